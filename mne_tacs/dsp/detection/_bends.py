"""Tell the corners of steep ramps, and steps of the baseline, from jumps of the current."""

from collections.abc import Callable
from typing import Literal

import numpy as np

from .._types import FloatArray, IntArray
from ._local_wave import CHANGED, LEAST_SAMPLES, WHOLE_FIT, fit_reach, wave_at
from ._surprises import QUIET

_BENT = 0.02  # of the wave: the RMS by which a ramp may leave a straight line within a period
_LEAST_FALL = 0.2  # of the size in a period; the corner of a slower ramp is never taken for a jump
_GROWING = 0.7  # the first half period's size over that a period on; 0.58 if the ramp is as long


def without_bends(
    trace: FloatArray, spans: IntArray, turn_at: Callable[[int], float], period: float
) -> IntArray:
    """Return the surprising spans through which the wave does not simply run on."""
    bounds = np.r_[0, spans.ravel(), len(trace)]
    kept, ramps = np.zeros((2, len(spans)), bool)
    for k, (start, stop) in enumerate(spans):
        bend = _bend(trace, bounds[2 * k], start, stop, bounds[2 * k + 3], turn_at(start))
        kept[k], ramps[k] = bend is None, bend == "corner" or _is_foot(trace, start, stop, period)
    # Whatever lies within a period of a steep ramp's foot or top belongs to that ramp.
    return spans[kept & (np.abs(spans[:, :1] - spans[ramps, 0]) > period).all(axis=1)]


def _bend(
    trace: FloatArray, earliest: int, start: int, stop: int, latest: int, turn: float
) -> Literal["corner", "step"] | None:
    """Return whether a span is the corner of a steep ramp, or a step of the baseline near an edge.

    One side is then no wave that could be fitted, so the other side's is carried across.
    """
    period, reach = 2 * np.pi / turn, fit_reach(turn)
    before = np.arange(start - 1, max(start - reach, earliest) - 1, -1)
    after = np.arange(stop, min(stop + reach, latest))
    for steady, other in ((before, after), (after, before)):
        if len(steady) < WHOLE_FIT * reach or len(other) < LEAST_SAMPLES:
            continue
        amplitude, level, rest = wave_at(trace, steady, start, turn)
        if rest >= _BENT * abs(amplitude):
            continue
        near = other[: int(period)]
        wave = np.real(amplitude * np.exp(1j * turn * (near - start)))
        away, left = np.abs(near - (start + stop - 1) / 2) / period, trace[near] - level - wave
        if len(other) < period and left.std() < CHANGED * rest < abs(left.mean()):
            return "step"
        design = np.array([away * wave, away])  # a direct current falls with the wave
        weights = np.linalg.lstsq(design.T, left)[0]
        misfit = np.sqrt(np.mean((left - weights @ design) ** 2))
        if weights[0] < -_LEAST_FALL and misfit < _BENT * abs(amplitude):
            return "corner"
    return None


def _is_foot(trace: FloatArray, start: int, stop: int, period: float) -> bool:
    """Return whether a span has silence on one side, and a wave that grows on the other."""
    half = max(round(period / 2), 2)
    for quiet, loud in ((trace[:start][::-1], trace[stop:]), (trace[stop:], trace[:start][::-1])):
        if len(quiet) >= half and len(loud) >= round(period) + half:
            silence, first, later = (
                np.linalg.norm(x[:half] - quiet[0]) for x in (quiet, loud, loud[round(period) :])
            )
            if silence < QUIET * later and first < _GROWING * later:
                return True
    return False
