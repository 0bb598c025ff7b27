"""Remove the principal components of a signal's periods (Guggenberger 2017, section 2.4.3)."""

import numpy as np
from scipy import fft, signal

from .._interpolation import continued, interpolate, shortest_continuable, sinc_half_length
from .._spans import true_spans
from .._threads import thread_map
from .._types import BoolArray, FloatArray, IntArray

_BLOCK = 8192  # samples interpolated at a time
_GROUP = 1 << 18  # samples decomposed at a time, so that they stay in the cache
_SPARE_COMPONENTS = 6
_MIN_PERIODS = 6
_LINE_OVER_MEAN = 5.0  # one bin of noise rarely exceeds this many times the mean power


def shortest_for_pca(period: float) -> int:
    """Return the fewest samples that `periodic_pca` takes."""
    return max(int(np.ceil((_MIN_PERIODS + 1) * period)), shortest_continuable(period))


def periodic_pca(
    x: FloatArray,
    good: BoolArray,
    sfreq: float,
    freq: float,
    lags: FloatArray,
    max_components: int,
    *,
    subtract: bool = True,
    n_jobs: int | None = None,
) -> IntArray:
    """Return how many components each row needs removed, and remove them in place.

    The periods are cut at each of `lags`, in shares of a period, and the results are averaged.
    Only the artifact's estimate is interpolated: the signal keeps its own samples.
    """
    grid = _PeriodGrid(x.shape[1], sfreq / freq)
    periods = grid.sample(x, n_jobs)
    usable = grid.usable_periods(good)
    offsets = (lags * grid.width).astype(int)
    size = max(_GROUP // periods[0].size, 1)

    def decompose(first: int) -> IntArray:
        group = periods[first : first + size]
        shapes = _shapes(group, usable, offsets, max_components)
        counts = _count_components(group, usable, shapes[0], offsets[0], freq)
        if subtract:
            _keep_components(group, shapes, offsets, counts)
        return counts

    counts = np.concatenate(thread_map(decompose, range(0, len(x), size), n_jobs))
    if subtract:
        grid.subtract(periods, x, n_jobs)
    return counts


class _PeriodGrid:
    """A whole number of points a period, from some periods before the data to some after."""

    def __init__(self, n_times: int, period: float) -> None:
        self.period, self.width = period, max(int(np.ceil(period)), 4)
        self._half = sinc_half_length(period)
        self._margin = 1 + int(np.ceil(self._half / period))
        self._n_periods = int(np.ceil(n_times / period)) + 2 * self._margin + 1

    def sample(self, x: FloatArray, n_jobs: int | None) -> FloatArray:
        """Return the rows as (n_rows, n_periods, width)."""
        out = np.empty((len(x), self._n_periods * self.width))

        def fill(start: int) -> None:
            points = np.arange(start, min(start + _BLOCK, out.shape[1]))
            times = (points / self.width - self._margin) * self.period
            low, high = int(times[0]) - self._half - 1, int(times[-1]) + self._half + 2
            window = continued(x, low, high, self.period)
            out[:, start : start + _BLOCK] = interpolate(window, times - low, self._half)

        thread_map(fill, range(0, out.shape[1], _BLOCK), n_jobs)
        return out.reshape(len(x), -1, self.width)

    def subtract(self, periods: FloatArray, x: FloatArray, n_jobs: int | None) -> None:
        """Subtract from `x` a signal given on the grid."""
        flat = periods.reshape(len(x), -1)

        def remove(start: int) -> None:
            times = np.arange(start, min(start + _BLOCK, x.shape[1]))
            points = (times / self.period + self._margin) * self.width
            x[:, start : start + _BLOCK] -= interpolate(flat, points, self._half)

        thread_map(remove, range(0, x.shape[1], _BLOCK), n_jobs)

    def usable_periods(self, good: BoolArray) -> BoolArray:
        """Return the periods that, with the next, hold only good samples; if few do, all within."""
        starts = (np.arange(self._n_periods - 1) - self._margin) * self.period
        stops = starts + 2 * self.period
        inside = (starts >= 0) & (stops <= len(good))
        n_bad = np.concatenate([[0], np.cumsum(~good)])
        low, high = (np.clip(np.round(t), 0, len(good)).astype(int) for t in (starts, stops))
        usable = inside & (n_bad[high] == n_bad[low])
        return usable if np.diff(true_spans(usable)).max(initial=0) >= _MIN_PERIODS else inside


def _project(periods: FloatArray, shapes: FloatArray) -> FloatArray:
    """Return the scores of every pair of periods on shapes (n_rows, 2 * width, n_shapes)."""
    width = periods.shape[2]
    return periods[:, :-1] @ shapes[:, :width] + periods[:, 1:] @ shapes[:, width:]


def _shapes(
    periods: FloatArray, usable: BoolArray, offsets: IntArray, max_components: int
) -> FloatArray:
    """Return the principal shapes at each offset, (n_offsets, n_rows, width, n_components).

    A period cut at any offset lies within a pair of periods, so one decomposition of the pairs,
    by subspace iteration, serves all offsets. The cost per sample does not grow with the width.
    """
    width, n_usable = periods.shape[2], int(usable.sum())
    count = min(max_components, width - 1, n_usable - 1)
    rank = min(count + _SPARE_COMPONENTS, 2 * width, n_usable)

    def gather(scores: FloatArray) -> FloatArray:
        return np.concatenate([scores.mT @ periods[:, :-1], scores.mT @ periods[:, 1:]], axis=2)

    start = np.random.default_rng(0).standard_normal((len(usable), rank)) * usable[:, None]
    scores = _project(periods, np.linalg.qr(gather(start).mT).Q) * usable[:, None]
    root = gather(np.linalg.qr(scores).Q)
    cuts = np.stack([root[..., offset : offset + width] for offset in offsets])
    cuts -= cuts.mean(axis=-1, keepdims=True)  # offsets and slow waves are not the artifact's
    powers, mixing = np.linalg.eigh(cuts @ cuts.mT)
    powers, mixing = powers[..., : -count - 1 : -1], mixing[..., : -count - 1 : -1]
    floor = 1e-14 * powers[..., :1] + 1e-26 * (root**2).sum(axis=(1, 2))[:, None]
    norms = np.sqrt(np.where(powers > floor, powers, np.inf))
    return cuts.mT @ (mixing / norms[..., None, :])


def _count_components(
    periods: FloatArray, usable: BoolArray, shapes: FloatArray, offset: int, freq: float
) -> IntArray:
    """Return the fewest components that bring the peak down to its neighbours, or else all."""
    n_rows, width, count = shapes.shape
    wave = np.exp(-2j * np.pi * np.arange(width) / width)
    probes = np.zeros((n_rows, 2 * width, count + 2))
    probes[:, offset : offset + width, :count] = shapes
    probes[:, offset : offset + width, count:] = np.c_[wave.real, wave.imag]
    scores = _project(periods, probes)
    # The stimulation's Fourier coefficient in each period, after removing 0, 1, ... components.
    series = (scores[..., -2] + 1j * scores[..., -1])[:, None]
    parts = scores[..., :count].mT * (wave @ shapes)[..., None]
    series = np.concatenate([series, series - parts.cumsum(axis=1)], axis=1)

    taper = np.zeros(len(usable))
    for start, stop in true_spans(usable):
        taper[start:stop] = signal.windows.hann(stop - start + 2)[1:-1]
    peak_width = min(0.5, freq / 16)
    size = fft.next_fast_len(max(len(taper), int(2 * freq / peak_width)))
    power = np.abs(fft.fft(series * taper, size)) ** 2
    away = np.abs(fft.fftfreq(size, 1 / freq)) / peak_width
    peak = np.maximum(power[..., away <= 1].mean(axis=-1), power[..., 0] / _LINE_OVER_MEAN)
    nearby = power[:, :2, (away >= 2) & (away <= 6)].mean(axis=-1)
    # The artifact may reach the neighbours too. Its first component takes that away, and with it
    # half of their own power.
    level = np.minimum(nearby[:, 0], 2 * nearby[:, 1])
    done = peak <= level[:, None]
    done[:, -1] = True
    return done.argmax(axis=1)


def _keep_components(
    periods: FloatArray, shapes: FloatArray, offsets: IntArray, counts: IntArray
) -> None:
    """Replace the periods by their first components, averaged over the offsets."""
    n_rows, _, width = periods.shape
    most = counts.max()
    chosen = np.arange(most) < counts[:, None, None]
    placed = np.zeros((n_rows, 2 * width, len(offsets), most))
    for k, offset in enumerate(offsets):
        placed[:, offset : offset + width, k] = shapes[k, ..., :most] * chosen
    basis = placed.reshape(n_rows, 2 * width, len(offsets) * most)
    scores = _project(periods, basis) / len(offsets)
    np.matmul(scores, basis[:, :width].mT, out=periods[:, :-1])
    periods[:, -1] = 0
    periods[:, 1:] += scores @ basis[:, width:].mT
