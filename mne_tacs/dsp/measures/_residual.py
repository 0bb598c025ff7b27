"""How much of a band around the carrier is artifact, from what brain activity cannot do.

Demodulated at the carrier, activity that is not locked to the current has no preferred phase:
its complex samples are circular. The evidence is gathered per band of modulation frequency,
because a remover may leave artifact in one band and take brain signal from another, and the two
would cancel in a sum.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, stats

from .._stats import divide
from .._types import BoolArray, ComplexArray, FloatArray, IntArray
from ._modulations import Modulations

FEWEST_COEFFICIENTS = 16  # a band; a stretch gives two per second and hertz
_SLOW = 0.25  # Hz: brain rhythms make no peak narrower than this on either side
_PEAK = 1.5  # times the level beside it, which the top of a rhythm can reach
_FALLING = 2.0  # Hz from the line, beyond which the artifact only falls
_MOST_COMPONENTS = 8
_PURE = 20  # a component is artifact if it has this many times the power of its quadrature twin
_ROUNDING = 1e-12  # of the largest component's power; weaker ones may be rounding errors
_RARE = 0.01  # what chance gives this seldom in a band is plain, and cancels against nothing


@dataclass(frozen=True)
class Evidence:
    """The artifact's power in each channel. That of separate lines or times adds up."""

    least: FloatArray
    likely: FloatArray
    base: FloatArray  # the upper bound before chance is allowed for
    variance: FloatArray  # of `base`

    def __add__(self, other: "Evidence") -> "Evidence":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Evidence(*(mine + theirs for mine, theirs in pairs))

    def times(self, share: float) -> "Evidence":
        """Return the evidence as a mean over a longer time, of which it covers `share`."""
        sizes = (share * power for power in (self.least, self.likely, self.base))
        return Evidence(*sizes, share**2 * self.variance)  # type: ignore[call-arg]

    def margin(self, tail: float) -> FloatArray:
        """Return by how much chance makes `base` too low with the probability `tail`."""
        return stats.norm.isf(tail) * np.sqrt(self.variance)

    def bounds(self, tail: float, unseen: FloatArray, total: FloatArray) -> FloatArray:
        """Return the lower bound, the estimate and the upper bound, to which `unseen` adds."""
        return np.minimum([self.least, self.likely, self.base + self.margin(tail) + unseen], total)


@dataclass(frozen=True)
class _Axes:
    """The principal axes of complex samples, as powers per sample."""

    major: FloatArray
    minor: FloatArray
    direction: ComplexArray
    error: FloatArray  # the standard error of major - minor

    @property
    def clear(self) -> BoolArray:
        """Where the axes differ by more than chance."""
        return self.major - self.minor > np.sqrt(-2 * np.log(_RARE)) * self.error

    def along(self, axis: ComplexArray) -> FloatArray:
        """Return the power along an axis less that across it."""
        return (self.major - self.minor) * ((self.direction * axis.conj()) ** 2).real

    def excess(self, threshold: float) -> FloatArray:
        """Return major - minor at its least, at its likeliest, and as the upper bound's base.

        Chance adds to it in quadrature. Taking off two errors keeps the estimate low where
        nothing is there; taking off one leaves it nearly unbiased where something is.
        """
        difference = self.major - self.minor
        squares = difference**2 - (np.array([[2], [1]]) * self.error) ** 2
        least = np.maximum(difference - threshold * self.error, 0)
        return np.vstack([least, np.sqrt(np.maximum(squares, 0))]) * self.clear


def weigh_evidence(
    band: Modulations,
    confidence: float,
    weights: FloatArray | None = None,
    of_line: float = 1.0,
    *,
    with_taken: bool = True,
    sifted: bool = False,
) -> Evidence:
    """Return the artifact in the band, or in the shares `weights` of its coefficients' power.

    `with_taken` makes the upper bound cover a faint lack of power along the artifact too.
    `sifted` says that the remover took what has a preferred phase, judging by all channels at once.
    Then an excess within chance in one channel is the brain's.
    """
    weights = np.ones(len(band.freqs)) if weights is None else weights
    tail, counted = (1 - confidence) / 2, np.flatnonzero(weights)
    everything = _group(band.freqs)
    slow = [rows for rows in everything if _is_slow(band, rows)]
    flanks = np.concatenate(everything[len(slow) :][:2])
    brain = 2 * _principal_axes(band.after[:, flanks]).minor

    # The steady line is one coefficient, and brain activity fills it like its neighbours.
    nearest = np.maximum(brain, 2 * _principal_axes(band.after[:, everything[0]]).minor)
    by_chance = np.sqrt(-1.5 * np.log(tail / 3) * nearest)
    least = of_line * np.maximum(np.sqrt(band.steady_after) - by_chance, 0) ** 2
    steady, variance = of_line * band.steady_after, np.zeros_like(brain)
    if len(counted) < FEWEST_COEFFICIENTS:
        return Evidence(least, steady, steady + np.abs(band.after) ** 2 @ weights, variance)

    groups = [counted[rows] for rows in _group(band.freqs[counted])]
    # Chance must not choose the axis along which the artifact is then measured.
    changes = _principal_axes(band.before)
    axis = np.where(changes.major > 2 * changes.minor, changes.direction, band.direction)
    drift = _circular_drift(band, slow, flanks)
    sums, circular = np.zeros((5, len(brain))), np.zeros_like(brain)
    for rows in groups:
        scale = np.sqrt(weights[rows])
        before, after = band.before[:, rows] * scale, band.after[:, rows] * scale
        courses = band.courses[:, rows] * scale
        found, spread = _band_evidence(before, after, courses, axis, tail / len(groups) / 3)
        if _is_slow(band, rows):  # a wandering clock moves the phase as drift moves the size
            peak = _power(after) - _PEAK * weights[rows].sum() * brain
            found[1:] = np.where(peak > 0, np.maximum(found[1:], peak), found[1:])
        reach = np.sum(weights[rows] / np.maximum(band.freqs[rows], _SLOW / 2) ** 2)
        circular += np.minimum(drift * reach, 2 * len(rows) * _principal_axes(after).minor)
        # Far out, the other side of the line may hold so much brain signal that the test is blind.
        limit = _far_limit(band, everything, band.freqs[rows].min()) * reach
        blind = (limit**2 < spread) & (found[0] == 0)
        sums += np.where(blind, np.outer([0, 0, 1, 1, 1], np.where(blind, limit, 0)), found)
        variance += spread * ~blind
    summed = np.maximum(sums[3:].max(axis=0), 0)
    likely = np.maximum(sums[1], np.sqrt(np.maximum(summed**2 - 4 * variance, 0)))
    base = np.max([sums[2], likely if sifted else summed, -sums[3] * with_taken], axis=0)
    return Evidence(least + sums[0], steady + likely, steady + base + circular, variance)


def _is_slow(band: Modulations, rows: IntArray) -> bool:
    return bool(band.freqs[rows].max() < min(_SLOW, band.freqs.max() / 4))


def _circular_drift(band: Modulations, slow: Sequence[IntArray], flanks: IntArray) -> FloatArray:
    """Return the power of drift without a preferred phase, in a coefficient 1 Hz from the line.

    It shows as a peak before cleaning, and falls at least as fast as that of a random walk.
    """
    if not slow:
        return np.zeros(len(band.before))
    nearest = np.maximum(band.freqs[slow[-1]], _SLOW / 4)
    peak, level = (2 * _principal_axes(_unexplained(band, x)).minor for x in (slow[-1], flanks))
    return np.maximum(peak - _PEAK * level, 0) / np.mean(nearest**-2.0)


def _far_limit(band: Modulations, groups: Sequence[IntArray], distance: float) -> FloatArray:
    """Return the most artifact that there ever was beyond a distance, scaled like the drift.

    From the heart's rate on, changes of gain fall at least with the square of their frequency.
    """
    limit = np.full(len(band.before), np.inf)
    for rows in groups:
        if band.freqs[rows].min() >= _FALLING and band.freqs[rows].max() < distance:
            axes = _principal_axes(band.before[:, rows])
            most = axes.major - axes.minor + 2 * axes.error
            limit = np.minimum(limit, most / np.mean(band.freqs[rows] ** -2.0))
    return limit


def _unexplained(band: Modulations, rows: IntArray) -> ComplexArray:
    """Return columns of the band before cleaning, without the known courses of the artifact."""
    before = band.before[:, rows]
    basis = _references(before, band.courses[:, rows])
    return (before - before @ basis.T @ basis) * np.sqrt(len(rows) / (len(rows) - len(basis)))


def background_power(band: Modulations) -> FloatArray:
    """Return the band's power if all were like its quietest part in quadrature, before cleaning."""
    quadrature = []
    for rows in _group(band.freqs):
        z = fft.idct(_unexplained(band, rows), norm="ortho")
        across = (z * _principal_axes(z).direction.conj()[:, None]).imag
        # The median over time is blind to the edges of blocks, where the artifact has every phase.
        quadrature.append(np.median(across**2, axis=1) / stats.chi2.median(1))
    return 2 * len(band.freqs) * np.min(quadrature, axis=0)


def band_power(steady: FloatArray, coefficients: ComplexArray) -> FloatArray:
    """Return all the power in the band."""
    return steady + _power(coefficients)


def _power(z: np.ndarray) -> FloatArray:
    return np.sum(np.abs(z) ** 2, axis=-1)


def _group(freqs: FloatArray) -> list[IntArray]:
    """Return the columns of bands that widen away from the carrier, each with enough of them."""
    groups, low = [], 0.0
    for high in (1 / 16, 1 / 8, 1 / 4, 1 / 2, 1, 1.5, 2, 3, 4, 6, 8):
        inside = np.flatnonzero((freqs >= low) & (freqs < high))
        if min(len(inside), int(np.sum(freqs >= high))) >= FEWEST_COEFFICIENTS:
            groups.append(inside)
            low = high
    return [*groups, np.flatnonzero(freqs >= low)]


def _band_evidence(
    before: ComplexArray, after: ComplexArray, courses: FloatArray, axis: ComplexArray, tail: float
) -> tuple[FloatArray, FloatArray]:
    """Return five levels of the artifact's power in one band, and their sampling variance.

    They are the least, the likeliest and all that is plain. The last two also hold what may be
    chance, as `after` and as `before` show it. They can be negative, so that chance cancels in a
    sum over bands.
    """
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
    beyond = explained - chance
    locked = np.array([np.maximum(explained - rare * chance, 0), beyond, beyond])
    locked *= explained > (stats.f.isf(_RARE, k, free) if k else 1.0) * chance

    # The threshold is that of the exact test for circularity of Gaussian samples.
    threshold = np.sqrt(free * (tail ** (-2 / (free - 1)) - 1))
    uneven = axes_y.excess(threshold)
    # Less power along the artifact than across it means that brain signal was taken, and a filter
    # that takes some of it passes some artifact too: at most as much, as a Wiener filter shows.
    uneven *= np.where(axes_y.along(axis) > 0, 1, np.array([[0], [0.4], [1]]))
    shares = divide(axes_x.excess(threshold), axes_x.major)
    passed = _passed_through(
        x, y, axes_x.direction, shares, np.array([[threshold], [1], [0]]), free
    )
    found = locked + n * np.maximum(uneven, passed)

    along = axes_x.along(axis)
    share = divide(2 * along, axes_x.major + axes_x.minor + along)
    faint = [axes_y.along(axis), _passed_through(x, y, axis, share, 0, free)]
    found = np.vstack([found, np.where(axes_y.clear, found[2], beyond + n * np.array(faint))])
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
    x: ComplexArray,
    y: ComplexArray,
    axis: ComplexArray,
    shares: FloatArray,
    errors: ArrayLike,
    free: int,
) -> FloatArray:
    """Return the least artifact that y can hold, given how closely it still follows x.

    `shares` of x are artifact, and the result is lowered by so many standard `errors`.
    Along the artifact's axis x is at an angle arctan(artifact / brain) from the brain signal.
    If y is at a smaller angle from x than that, the difference separates it from the brain
    signal. This finds a filter that scales artifact and brain alike until y looks circular.
    """
    old, new = ((z * axis.conj()[:, None]).real for z in (x, y))
    correlation = divide(np.abs(np.sum(old * new, axis=1)), np.sqrt(_power(old) * _power(new)))
    moved = np.arccos(np.minimum(correlation, 1))
    tilt = np.arcsin(np.sqrt(np.minimum(np.abs(shares), 1)))
    margin = errors * np.sin(moved) / np.sqrt(free)
    passed = np.sin(np.maximum(tilt - moved - margin, 0)) ** 2 * _power(new) / y.shape[1]
    return np.sign(shares) * passed


def _references(before: ComplexArray, courses: FloatArray) -> FloatArray:
    """Return orthonormal rows that span time courses known to be the artifact's."""
    n = before.shape[1]
    most = min(_MOST_COMPONENTS, n // 4)
    rows = [first := _pure_components(before, most)]
    if 0 < len(first) < most:  # a change of phase is pure only once that of size is gone
        rows.append(_pure_components(before - before @ first.T @ first, most - len(first)))
    if len(courses):
        _, sizes, directions = np.linalg.svd(courses, full_matrices=False)
        rows.append(directions[sizes > 0.15 * sizes[0]][: n // 4])
    _, sizes, directions = np.linalg.svd(np.vstack(rows), full_matrices=False)
    return directions[sizes > 0.05]


def _pure_components(z: ComplexArray, at_most: int) -> FloatArray:
    """Return the time courses of the principal components that are almost only artifact."""
    z = divide(z, np.sqrt(_principal_axes(z).minor)[:, None])
    parts, rotated = np.vstack([z.real, z.imag]), np.vstack([-z.imag, z.real])
    filters, powers, courses = _largest_components(parts, at_most)
    return courses[powers > _PURE * _power(filters @ rotated)]


def _largest_components(x: FloatArray, at_most: int) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return the first left singular vectors as rows, their squared values, and the right ones.

    The smaller of the two products gives them in a fifth of the time of the whole decomposition.
    """
    if x.shape[0] > x.shape[1]:
        return _largest_components(x.T, at_most)[::-1]
    powers, vectors = np.linalg.eigh(x @ x.T)
    kept = np.flatnonzero(powers > _ROUNDING * powers[-1])[::-1][:at_most]
    left = vectors.T[kept]
    return left, powers[kept], left @ x / np.sqrt(powers[kept])[:, None]
