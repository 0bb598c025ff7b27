"""Fine spectra around a carrier, and tests for peaks at a given distance from it."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, signal, special

from .._sinusoids import harmonic_design
from .._spans import equal_segments
from .._spectra import alias
from .._stats import divide, t_test
from .._types import BoolArray, ComplexArray, FloatArray, IntArray
from ._band_transform import BandTransform

_BATCH = 2**17  # samples at a time, which then stay in the cache
_TIME_BANDWIDTH = 6
_NEIGHBOURS = 16
_HANN_BINS = (1.0, 4 / 9, 1 / 36)  # correlation of power between bins 0, 1 and 2 apart
_HANN_OVERLAP = 1.09  # how much overlapping by half adds to the variance of a mean
_FLANK = 0.45  # of the rate, on either side: clear of the carrier and of the next side peak


def make_tapers(method: str, length: int) -> FloatArray:
    """Return (n_tapers, length) windows of unit energy."""
    if method == "multitaper":
        n_tapers = 2 * _TIME_BANDWIDTH - 1
        return signal.windows.dpss(length, _TIME_BANDWIDTH, n_tapers, sym=False, norm=2)
    hann = signal.windows.hann(length, sym=False)
    return hann[None] / np.linalg.norm(hann)


def harmonics_near(harmonics: IntArray, freq: float, sfreq: float, freqs: FloatArray) -> IntArray:
    """Return the fundamental and the harmonics within or nearest to `freqs`.

    A pulse train has hundreds, and the far ones do not leak through a taper.
    """
    folded = alias(harmonics * freq, sfreq)
    outside = np.maximum(freqs[0] - folded, folded - freqs[-1])
    count = np.count_nonzero(outside <= 0) + _NEIGHBOURS
    return np.union1d(harmonics[:1], harmonics[np.argsort(outside)[:count]])


def sinusoid_basis(tapers: FloatArray, cycles_per_sample: float, harmonics: IntArray) -> FloatArray:
    """Return orthonormal columns that span a constant and the harmonics, under the tapers.

    Weighted so, the fit is not misled by the lines that it leaves out.
    """
    length = tapers.shape[1]
    design = harmonic_design(np.arange(length), cycles_per_sample, harmonics)
    waves = np.vstack([np.ones(length), design]).T
    return linalg.orth(waves * np.linalg.norm(tapers, axis=0)[:, None], 1e-6)


class SegmentSpectra:
    """One-sided densities of segments in some bins: without the mean, and without a basis too."""

    def __init__(
        self, sfreq: float, tapers: FloatArray, bins: slice, basis: FloatArray | None
    ) -> None:
        basis = np.empty((tapers.shape[1], 0)) if basis is None else basis
        weights = np.linalg.norm(tapers, axis=0)
        self._tapers, self._scale = tapers, 2 / sfreq / len(tapers)
        self._band = BandTransform(tapers.shape[1], bins)
        self._solver = basis * weights[:, None]
        # The fit is taken from the few bins, so that one transform serves both densities.
        self._waves = self._transform(divide(basis.T, weights)) if basis.size else None

    def __call__(self, segment: FloatArray) -> FloatArray:
        """Return the densities, shape (2, n_channels, n_bins)."""
        batches = equal_segments(len(segment), max(_BATCH / segment.shape[1], 1))
        return np.hstack([self._densities(segment[rows]) for rows in batches])

    def _densities(self, segment: FloatArray) -> FloatArray:
        segment = segment - segment.mean(axis=1, keepdims=True)
        whole = self._transform(segment)
        rest = whole if self._waves is None else whole - (segment @ self._solver) @ self._waves
        return np.sum(np.abs([whole, rest]) ** 2, axis=1) * self._scale

    def _transform(self, x: FloatArray) -> ComplexArray:
        return np.array([self._band(x * taper) for taper in self._tapers])


@dataclass(frozen=True)
class SideBand:
    """The bins of an expected side peak, and of its flanks towards and away from the carrier."""

    peak: BoolArray
    inner: BoolArray
    outer: BoolArray
    lean: float  # the inner flank's share of a baseline that is a power law of the distance


def side_bands(freqs: FloatArray, freq: float, rate: float, spread: float) -> list[SideBand] | None:
    """Return the lower and upper band (only the upper at 0 Hz), or None if they do not fit."""
    resolution = freqs[1] - freqs[0]
    width = max(min(spread, 0.15 * rate), 0.55 * resolution)
    bands = []
    for side in (-1, 1) if freq else (1,):
        distance = side * (freqs - freq)
        flank = (np.abs(distance - rate) > width + resolution / 2) & (distance > 2.5 * resolution)
        flank &= np.abs(distance - rate) <= _FLANK * rate
        peak = np.abs(distance - rate) <= width
        inner, outer = flank & (distance < rate), flank & (distance > rate)
        if not (inner.any() and outer.any()) or distance.max() < (1 + _FLANK) * rate:
            return None
        near, middle, far = (np.log(distance[bins]).mean() for bins in (inner, peak, outer))
        bands.append(SideBand(peak, inner, outer, (far - middle) / (far - near)))
    return bands


def power_peak(power: FloatArray, band: SideBand) -> tuple[FloatArray, FloatArray]:
    """Return the height in dB and the p-value of a peak in (n_segments, n_channels, n_freqs) power.

    The peak must rise above the line between its flanks, and above the outer flank itself, or
    else the shoulder of a remover's notch would count.
    """
    # Each segment counts alike, so that a few loud ones do not void the degrees of freedom.
    level = power[..., band.peak | band.inner | band.outer].mean(axis=-1, keepdims=True)
    power = divide(power, level).mean(axis=0) + np.finfo(float).tiny
    logs, variances = [], []
    for bins in (band.peak, band.inner, band.outer):
        count = int(bins.sum())
        overlap = count + 2 * sum(_HANN_BINS[lag] * max(count - lag, 0) for lag in (1, 2))
        shape = len(level) * count**2 / overlap / _HANN_OVERLAP
        logs.append(np.log(power[:, bins].mean(axis=1) * shape) - special.digamma(shape))
        variances.append(special.polygamma(1, shape))
    weights = _contrasts(band)
    heights = weights @ np.array(logs)
    zscores = heights / np.sqrt(weights**2 @ np.array(variances))[:, None]
    return 10 / np.log(10) * heights.min(axis=0), special.ndtr(-zscores.min(axis=0))


def correlation_peak(correlations: FloatArray, band: SideBand) -> float:
    """Return the p-value of a peak in (n_segments, n_freqs) correlations, by a t-test."""
    fisher = np.arctanh(np.clip(correlations, -1 + 1e-12, 1 - 1e-12))
    means = [fisher[:, bins].mean(axis=1) for bins in (band.peak, band.inner, band.outer)]
    tvalues, _ = t_test((_contrasts(band) @ np.array(means)).T)
    return float(special.stdtr(len(fisher) - 1, -tvalues.min() / np.sqrt(_HANN_OVERLAP)))


def _contrasts(band: SideBand) -> FloatArray:
    return np.array([[1, -band.lean, band.lean - 1], [1, 0, -1]])
