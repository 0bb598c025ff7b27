"""How much of a band around the carrier is artifact, from what brain activity cannot do.

Demodulated at the carrier, activity that is not locked to the current has no preferred phase:
its complex samples are circular. The evidence is gathered per band of modulation frequency,
because a remover may leave artifact in one band and take brain signal from another, and the two
would cancel in a sum.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, stats

from .._demodulation import baseband_step, demodulate
from .._sinusoids import harmonic_design
from .._spans import equal_segments
from .._stats import divide
from .._types import ComplexArray, FloatArray

FEWEST_COEFFICIENTS = 16  # a band; a stretch gives two per second and hertz
_SLOW = 0.25  # Hz: brain rhythms make no peak narrower than this on either side
_BASEBAND_VALUES = 2**20  # demodulated at a time, which bounds the memory
_MOST_COMPONENTS = 8
_PURE = 20  # a component is artifact if it has this many times the power of its quadrature twin


@dataclass(frozen=True)
class Modulations:
    """The band around the carrier, as orthonormal cosine coefficients of complex amplitudes.

    The squared moduli of a row sum to its mean power, without the steady line.
    """

    before: ComplexArray  # (n_channels, n_coefficients)
    after: ComplexArray
    courses: FloatArray  # (n_courses, n_coefficients), of heartbeats and breaths
    freqs: FloatArray  # distance from the carrier, in Hz
    steady_before: FloatArray  # (n_channels,) power
    steady_after: FloatArray


@dataclass(frozen=True)
class _Axes:
    """The principal axes of complex samples, as powers per sample."""

    major: FloatArray
    minor: FloatArray
    direction: ComplexArray
    error: FloatArray  # the standard error of major - minor

    def excess(self, threshold: float) -> FloatArray:
        """Return major - minor at its least, at its likeliest, and as the upper bound's base.

        Chance adds to it in quadrature. Taking off two errors keeps the estimate low where
        nothing is there; taking off one leaves it nearly unbiased where something is.
        """
        difference = self.major - self.minor
        squares = difference**2 - (np.array([[2], [1]]) * self.error) ** 2
        least = np.maximum(difference - threshold * self.error, 0)
        return np.vstack([least, np.sqrt(np.maximum(squares, 0))])


def split_band(
    before: Sequence[FloatArray],
    after: Sequence[FloatArray],
    marks: Sequence[Sequence[FloatArray]],
    sfreq: float,
    freq: float,
    half_width: float,
    n_jobs: int | None = None,
) -> Modulations:
    """Demodulate matching stretches. `marks` has, per stretch, the event times of each course."""
    width = 1.5 * half_width  # the filter is flat over the band that is then cut out
    step = baseband_step(sfreq, width)
    sizes = np.array([piece.shape[1] for piece in before])
    shares = sizes / sizes.sum()
    lengths, rate = -(-sizes // step), sfreq / step
    freqs = [np.arange(n) * rate / (2 * n) for n in lengths]
    freqs = [own[own < half_width] for own in freqs]
    parts = [
        [
            _line_and_rest(piece, sfreq, freq, width, len(own), n_jobs)
            for piece, own in zip(pieces, freqs, strict=True)
        ]
        for pieces in (before, after)
    ]
    # Each stretch may start at any phase of the current, which all channels share.
    lines = np.array([line for line, _ in parts[0]])
    common = np.linalg.svd(lines * np.sqrt(shares)[:, None], full_matrices=False)[0][:, 0]
    phasors = np.exp(-1j * np.angle(common))

    def joined(rows: Sequence[np.ndarray]) -> np.ndarray:
        return np.hstack([x * np.sqrt(share / 2) for x, share in zip(rows, shares, strict=True)])

    coefficients, steady = [], []
    for part in parts:
        mean = (shares * phasors) @ np.array([line for line, _ in part])
        for (line, rest), phasor in zip(part, phasors, strict=True):
            rest *= phasor
            rest[:, 0] += line * phasor - mean
        coefficients.append(joined([rest for _, rest in part]))
        steady.append(np.abs(mean) ** 2 / 2)
    trains = [
        _cosines(_pulses(times, rate, n), len(own))
        for times, n, own in zip(marks, lengths, freqs, strict=True)
    ]
    return Modulations(coefficients[0], coefficients[1], joined(trains), np.hstack(freqs), *steady)


def artifact_power(band: Modulations, confidence: float) -> FloatArray:
    """Return the lower bound, estimate and upper bound of the power, shape (3, n_channels)."""
    groups = _group(band.freqs)
    tail = (1 - confidence) / 2
    slow = [band.freqs[rows].max() < min(_SLOW, band.freqs.max() / 4) for rows in groups]
    flanks = [rows for rows, is_slow in zip(groups, slow, strict=True) if not is_slow][:2]
    brain = 2 * _principal_axes(band.after[:, np.concatenate(flanks)]).minor

    powers, variance = np.tile(band.steady_after, (3, 1)), np.zeros_like(brain)
    # The steady line is one coefficient, and brain activity fills it like its neighbours.
    nearest = np.maximum(brain, 2 * _principal_axes(band.after[:, groups[0]]).minor)
    by_chance = np.sqrt(-1.5 * np.log(tail / 3) * nearest)
    powers[0] = np.maximum(np.sqrt(band.steady_after) - by_chance, 0) ** 2
    for rows, is_slow in zip(groups, slow, strict=True):
        before, after = band.before[:, rows], band.after[:, rows]
        found, spread = _band_evidence(before, after, band.courses[:, rows], tail / len(groups) / 3)
        if is_slow:  # a wandering clock moves the phase as drift moves the size: circular again
            peak = _power(after) - len(rows) * brain * np.array([[1.5], [1.0]])
            found[1:] = np.maximum(found[1:], peak)
        powers += found
        variance += spread
    powers[2] += stats.norm.isf(tail) * np.sqrt(variance)
    return np.minimum(powers, band_power(band.steady_after, band.after))


def background_power(band: Modulations) -> FloatArray:
    """Return the band's power if all were like its quietest part in quadrature, before cleaning."""
    quadrature = []
    for rows in _group(band.freqs):
        z = fft.idct(band.before[:, rows], norm="ortho")
        across = (z * _principal_axes(z).direction.conj()[:, None]).imag
        # The median over time is blind to the edges of blocks, where the artifact has every phase.
        quadrature.append(np.median(across**2, axis=1) / stats.chi2.median(1))
    return 2 * len(band.freqs) * np.min(quadrature, axis=0)


def band_power(steady: FloatArray, coefficients: ComplexArray) -> FloatArray:
    """Return all the power in the band."""
    return steady + _power(coefficients)


def _power(z: np.ndarray) -> FloatArray:
    return np.sum(np.abs(z) ** 2, axis=-1)


def _line_and_rest(
    piece: FloatArray, sfreq: float, freq: float, width: float, count: int, n_jobs: int | None
) -> tuple[ComplexArray, ComplexArray]:
    """Return the steady complex amplitude, and the first `count` cosines of the rest.

    The rest is free of the line's ringing at the ends.
    """
    waves = harmonic_design(-np.arange(piece.shape[1]), freq / sfreq)  # cosine, and minus sine
    lines = demodulate(waves, sfreq, freq, width, 1)
    solver = np.linalg.pinv((lines @ lines.conj().T).real)
    line, rest = np.empty(len(piece), complex), np.empty((len(piece), count), complex)
    for rows in equal_segments(len(piece), max(_BASEBAND_VALUES / lines.shape[1], 1)):
        z = demodulate(piece[rows], sfreq, freq, width, n_jobs)
        parts = (z @ lines.conj().T).real @ solver
        line[rows], rest[rows] = parts @ [1, 1j], _cosines(z - parts @ lines, count)
    return line, rest


def _cosines(x: np.ndarray, count: int) -> np.ndarray:
    """Return the first cosine coefficients, scaled so that the very first is the mean."""
    return fft.dct(x, norm="ortho")[:, :count] / np.sqrt(x.shape[1])


def _pulses(marks: Sequence[FloatArray], rate: float, n_times: int) -> FloatArray:
    trains = np.zeros((len(marks), n_times))
    for train, times in zip(trains, marks, strict=True):
        samples = np.round(times * rate).astype(int)
        train[samples[(samples >= 0) & (samples < n_times)]] = 1
    return trains - trains.mean(axis=1, keepdims=True)


def _group(freqs: FloatArray) -> list[np.ndarray]:
    """Return the columns of bands that widen away from the carrier, each with enough of them."""
    edges = np.r_[1 / 16, 1 / 8, 1 / 4, 1 / 2, np.arange(1, freqs.max(), 0.5)]
    groups, low = [], 0.0
    for high in edges:
        inside = np.flatnonzero((freqs >= low) & (freqs < high))
        if min(len(inside), np.sum(freqs >= high)) >= FEWEST_COEFFICIENTS:
            groups.append(inside)
            low = high
    return [*groups, np.flatnonzero(freqs >= low)]


def _band_evidence(
    before: ComplexArray, after: ComplexArray, courses: FloatArray, tail: float
) -> tuple[FloatArray, FloatArray]:
    """Return three levels of the artifact's power in one band, and their sampling variance."""
    n = after.shape[1]
    basis = _references(before, courses)
    k, free = len(basis), n - len(basis)
    explained = _power(after @ basis.T)
    # Back in time, bursts of brain activity show as such and widen the standard errors.
    x, y = (fft.idct(z - z @ basis.T @ basis, norm="ortho") for z in (before, after))
    x, y = (z * np.sqrt(n / free) for z in (x, y))
    axes_x, axes_y = _principal_axes(x), _principal_axes(y)

    chance = k * (axes_y.major + axes_y.minor)
    rare = stats.f.isf(tail, k, free) if k else 1.0
    locked = np.maximum(explained - np.array([[rare], [1], [1]]) * chance, 0)

    # The threshold is that of the exact test for circularity of Gaussian samples.
    threshold = np.sqrt(free * (tail ** (-2 / (free - 1)) - 1))
    uneven = axes_y.excess(threshold)
    # Less power along the artifact than across it means that brain signal was taken, and a filter
    # that takes some of it passes some artifact too: at most as much, as a Wiener filter shows.
    aligned = np.abs((axes_y.direction * axes_x.direction.conj()).real) > np.sqrt(0.5)
    uneven *= np.where(aligned, 1, np.array([[0], [0.4], [1]]))
    passed = _passed_through(x, y, axes_x, threshold, free)

    found = locked + n * np.maximum(uneven, passed)
    variance = 2 * k * (axes_y.major**2 + axes_y.minor**2) + 4 * locked[1] * axes_y.major
    return found, variance + n**3 / free * axes_y.error**2


def _principal_axes(z: ComplexArray) -> _Axes:
    pseudo, power = np.mean(z**2, axis=1), _power(z) / z.shape[1]
    direction = np.exp(0.5j * np.angle(pseudo))
    rotated = z * direction.conj()[:, None]
    major, minor = (power + np.abs(pseudo)) / 2, np.maximum(power - np.abs(pseudo), 0) / 2
    scatter = np.maximum(np.mean((rotated.real * rotated.imag) ** 2, axis=1), major * minor)
    return _Axes(major, minor, direction, 2 * np.sqrt(scatter / z.shape[1]))


def _passed_through(
    x: ComplexArray, y: ComplexArray, axes: _Axes, threshold: float, free: int
) -> FloatArray:
    """Return the least artifact that y can hold, given how closely it still follows x.

    Along the artifact's axis x is at an angle arctan(artifact / brain) from the brain signal.
    If y is at a smaller angle from x than that, the difference separates it from the brain
    signal. This finds a filter that scales artifact and brain alike until y looks circular.
    """
    old, new = ((z * axes.direction.conj()[:, None]).real for z in (x, y))
    correlation = divide(np.abs(np.sum(old * new, axis=1)), np.sqrt(_power(old) * _power(new)))
    moved = np.arccos(np.minimum(correlation, 1))
    tilt = np.arcsin(np.sqrt(np.minimum(divide(axes.excess(threshold), axes.major), 1)))
    margin = np.array([[threshold], [1], [0]]) * np.sin(moved) / np.sqrt(free)
    return np.sin(np.maximum(tilt - moved - margin, 0)) ** 2 * _power(new) / y.shape[1]


def _references(before: ComplexArray, courses: FloatArray) -> FloatArray:
    """Return orthonormal rows that span time courses known to be the artifact's."""
    n = before.shape[1]
    rows = [_pure_components(before, min(_MOST_COMPONENTS, n // 4))]
    if len(courses):
        _, sizes, directions = np.linalg.svd(courses, full_matrices=False)
        rows.append(directions[sizes > 0.15 * sizes[0]][: n // 4])
    _, sizes, directions = np.linalg.svd(np.vstack(rows), full_matrices=False)
    return directions[sizes > 0.05]


def _pure_components(z: ComplexArray, at_most: int) -> FloatArray:
    """Return the time courses of the principal components that are almost only artifact."""
    z = divide(z, np.sqrt(_principal_axes(z).minor)[:, None])
    parts, rotated = np.vstack([z.real, z.imag]), np.vstack([-z.imag, z.real])
    filters, sizes, courses = np.linalg.svd(parts, full_matrices=False)
    twins = _power(filters[:, :at_most].T @ rotated)
    large = sizes[:at_most] > 1e-6 * sizes[0]
    return courses[:at_most][large & (sizes[:at_most] ** 2 > _PURE * twins)]
