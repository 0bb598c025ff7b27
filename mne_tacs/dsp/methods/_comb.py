"""Comb filters: subtract a weighted mean of other periods (Guggenberger 2017)."""

from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np
from scipy import fft

from .._fir import Kernel, convolve_in_place, convolved
from .._interpolation import sinc_taps
from .._types import FloatArray, IntArray

SHAPES = ("uniform", "linear", "exponential", "gaussian")
_HALF = 32  # samples either side of a fractional delay: accurate to 0.88 of Nyquist
_EDGE_ZONES = 8  # at either end


def shaped_weights(shape: str, count: int, tau: float) -> FloatArray:
    """Return the weights of periods 1 to `count`: equations 5 and 9 to 15."""
    n = np.arange(1.0, count + 1)
    exponents = {
        "uniform": 0 * n,
        "linear": np.log(count - n + 1),
        "exponential": -tau * n / count,
        "gaussian": -tau * (n / count) ** 2 / 2,
    }[shape]
    weights = np.exp(exponents - exponents.max())
    return weights / weights.sum()


def periodic_autocorrelation(
    stretches: Iterable[FloatArray], period: float, lags: IntArray
) -> FloatArray:
    """Return the autocorrelation at `lags` periods, averaged over the rows that vary."""
    whole = np.floor(lags * period).astype(int)
    reach = np.abs(whole[:, None] + np.arange(1 - _HALF, _HALF + 1))
    n_lags = reach.max() + 1
    sums, counts = np.zeros((1, n_lags)), np.zeros(n_lags)
    for stretch in stretches:
        size = fft.next_fast_len(stretch.shape[1] + n_lags, real=True)
        powers = (np.abs(fft.rfft(row - row.mean(), size)) ** 2 for row in stretch)
        sums = sums + np.array([fft.irfft(power, size)[:n_lags].copy() for power in powers])
        counts += np.maximum(stretch.shape[1] - np.arange(n_lags), 0)
    covariance = sums[sums[:, 0] > 0] / np.maximum(counts, 1)
    correlation = (covariance / covariance[:, :1]).sum(axis=0) / max(len(covariance), 1)
    return (correlation[reach] * sinc_taps(lags * period - whole, _HALF)).sum(axis=1)


class Comb:
    """Subtracts `weights` times the signal `lags` steps ago; a step is `stride` periods."""

    def __init__(self, period: float, lags: IntArray, weights: FloatArray, stride: int = 1) -> None:
        self.period, self.lags, self.weights = period, lags, weights
        self._step = stride * period
        self._half = min(_HALF, int(period))  # so that a causal kernel stays causal
        self._gap = int(np.abs(lags[lags != 0]).min())
        self._edge_kernels: dict[tuple[int, ...], Kernel] = {}

    @cached_property
    def kernel(self) -> Kernel:
        """The filter wherever all its lags lie within the data."""
        return self._build(self.lags, self.weights)

    @property
    def shortest(self) -> int:
        """The fewest samples in which every sample has another period to be compared with."""
        return 2 * self._reach(self._gap)

    @property
    def span(self) -> float:
        """The samples from the kernel's first lag to its last."""
        return float(np.ptp(np.append(self.lags, 0)) * self._step)

    def reversed(self) -> "Comb":
        """Return the comb that looks ahead where this one looks back."""
        return Comb(self.period, -self.lags, self.weights, round(self._step / self.period))

    def apply(self, x: FloatArray) -> None:
        """Filter the rows in place, from the first sample to the last."""
        ends = [(a, b, convolved(x, kernel, a, b)) for a, b, kernel in self._ends(x.shape[1])]
        convolve_in_place(x, self.kernel)
        for start, stop, cleaned in ends:
            x[:, start:stop] = cleaned

    def _reach(self, lag: int) -> int:
        return int(lag * self._step) + self._half + 1

    def _ends(self, n_times: int) -> Iterator[tuple[int, int, Kernel]]:
        """Cut the ends into zones, each with a kernel on the periods that all of it can reach."""
        head, tail = self.kernel.last, n_times + self.kernel.first
        furthest = int(np.abs(self.lags).max())
        spacing = -(-furthest // _EDGE_ZONES)
        cuts = {0, n_times, min(head, n_times), max(tail, 0)}
        for lag in range(self._gap, furthest + 1, spacing):
            cuts.update(np.clip([self._reach(lag), n_times - self._reach(lag)], 0, n_times))
        edges = sorted(cut for cut in cuts if not head < cut < tail)
        for start, stop in zip(edges[:-1], edges[1:], strict=True):
            if start < head or stop > tail:
                yield start, stop, self._edge_kernel(start, n_times - stop)

    def _edge_kernel(self, n_before: int, n_after: int) -> Kernel:
        """Move the weights to the nearest periods at hand, and tilt them to follow a drift."""
        steps = range(self._gap, self._gap + len(self.lags))
        near = [0] if 0 in self.lags else []
        near += [lag for lag in steps if self._reach(lag) <= n_before]
        near += [-lag for lag in steps if self._reach(lag) <= n_after]
        key = tuple(sorted(near, key=abs)[: len(self.lags)])
        if key not in self._edge_kernels:
            lags = np.array(key)
            by_distance = self.weights[np.argsort(np.abs(self.lags), kind="stable")]
            weights = np.abs(by_distance[: len(lags)]) + 1e-12
            weights /= weights.sum()
            centre = weights @ lags
            spread = weights @ (lags - centre) ** 2
            if spread > 0.5:  # fewer than three periods give no slope worth having
                weights *= 1 - centre * (lags - centre) / spread
            self._edge_kernels[key] = self._build(lags, weights)
        return self._edge_kernels[key]

    def _build(self, lags: IntArray, weights: FloatArray) -> Kernel:
        delays = np.round(lags * self._step, 9)
        whole = np.floor(delays).astype(int)
        bursts = whole[:, None] + np.arange(1 - self._half, self._half + 1)
        values = sinc_taps(delays - whole, self._half)
        used = (delays != whole)[:, None] | (bursts == whole[:, None])
        first, last = min(bursts[used].min(), 0), max(bursts[used].max(), 0)
        taps = np.zeros(last - first + 1)
        taps[-first] = 1
        np.subtract.at(taps, bursts[used] - first, (weights[:, None] * values)[used])
        if self.period < 2 * _HALF and (delays != whole).any():
            self._null_harmonics(Kernel(taps, int(first)), np.unique(bursts[used]))
        return Kernel(taps, int(first))

    def _null_harmonics(self, kernel: Kernel, free: IntArray) -> None:
        """Make the notches exact with the least change: short sincs miss them near Nyquist."""
        orders = np.arange(max(int(0.475 * self.period), 1) + 1)
        waves = np.exp(-2j * np.pi * np.outer(orders / self.period, kernel.delays))
        waves = np.vstack([waves.real, waves.imag[1:]])
        columns = free - kernel.first
        kernel.taps[columns] -= np.linalg.lstsq(waves[:, columns], waves @ kernel.taps, 1e-9)[0]
