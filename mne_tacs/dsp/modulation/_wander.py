"""Smooth a noisy phase no more than it takes to follow the clock."""

import numpy as np
from scipy import linalg

from .._types import FloatArray

_CUTOFFS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.4, 0.8)  # Hz
_LEAST = (1e-3, 0.02)  # radians; less wander than this is left to the gains
_TALLEST_RHYTHM = 10  # times the noise's power


def smooth_course(
    angles: FloatArray, weights: FloatArray, rate: float, sizes: FloatArray | None = None
) -> tuple[FloatArray, float]:
    """Return the slow course of noisy angles, and its cutoff frequency.

    An information criterion chooses among a constant, a line and ever looser splines. Given the
    line's relative `sizes`, it stops where the rest may be the skin's doing or the brain's: both
    move the size at least as much as the angle.
    """
    seen = weights > 0.3 * weights.max()
    course = np.full(len(angles), np.average(angles, weights=weights))
    if seen.sum() < 6:
        return course, 0.0
    noise = (np.median(np.abs(np.diff(angles[seen], 2))) / 1.65) ** 2
    best = np.inf, course, 0.0
    for cutoff in (None, 0.0, *(cutoff for cutoff in _CUTOFFS if cutoff < rate / 3.5)):
        if cutoff is not None:
            course = _spline(angles, weights, cutoff / rate)
        misfit = float(weights @ (angles - course) ** 2)
        freedom = 1 if cutoff is None else 2 + 2.2 * len(angles) * cutoff / rate
        if (cost := misfit + 8 * freedom * noise) < best[0]:
            best = cost, course, cutoff or 0.0
        if sizes is not None:
            swing = np.median(np.abs(sizes - _spline(sizes, weights, (cutoff or 0) / rate))[seen])
            skin = 0 if cutoff else np.clip(0.3 * swing, *_LEAST) ** 2
            brain = min(2.5 * (1.5 * swing) ** 2, _TALLEST_RHYTHM * noise)
            if misfit < max(skin, brain) * weights.sum():
                break
    return best[1:]


def _spline(values: FloatArray, weights: FloatArray, cutoff: float) -> FloatArray:
    """Return Whittaker's smoother, cut off at so many cycles a sample; a line at 0."""
    index = np.arange(len(values))
    line = np.polynomial.Polynomial.fit(index, values, 1, w=np.sqrt(weights))(index)
    if not cutoff:
        return line
    ones = np.ones(len(values) - 2)  # the squared second difference, as a banded matrix
    matrix = np.array([np.convolve(ones, taps) for taps in ([0, 0, 1], [0, -2, -2], [1, 4, 1])])
    matrix /= (2 * np.pi * cutoff) ** 4
    matrix[2] += weights + 1e-6
    return line + linalg.solveh_banded(matrix, weights * (values - line))
