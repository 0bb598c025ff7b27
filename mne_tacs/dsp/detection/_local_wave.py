"""Fit a sinusoid to a period or two, beside a place where it may have changed."""

import numpy as np

from .._types import FloatArray, IntArray
from ._surprises import WINDOW

_PERIODS = 2  # fitted on either side of a jump
WHOLE_FIT = 0.9  # of the periods; rounding to samples takes a little off
LEAST_SAMPLES = 4  # one more than a wave and a baseline have weights
CHANGED = 5.0  # times what the fits leave unexplained
LOUD = 0.1  # of the level: more than this is the current


def fit_reach(turn: float) -> int:
    """Return the samples on which a wave that turns so far in each is fitted."""
    return int(max(_PERIODS * 2 * np.pi / turn, WINDOW / 2))


def wave_at(
    trace: FloatArray, samples: IntArray, at: int, turn: float
) -> tuple[complex, float, float]:
    """Return a fitted wave's complex amplitude and baseline `at` a sample, and the RMS left."""
    if len(samples) * turn < np.pi or len(samples) < LEAST_SAMPLES:
        return 0j, 0.0, np.inf
    times = samples - at
    waves, slope = [np.cos(turn * times), -np.sin(turn * times)], times / len(times)
    design = [*waves, slope**0]
    if len(samples) * turn > WHOLE_FIT * _PERIODS * 2 * np.pi:  # enough for a ramp and a drift
        design += [slope * column for column in design]
    weights = np.linalg.lstsq(np.transpose(design), trace[samples])[0]
    return complex(*weights[:2]), weights[2], float(np.std(trace[samples] - weights @ design))


def is_on(trace: FloatArray, size: float, freq: float) -> bool:
    """Return whether a trace moves as much as some of a wave of this size and cycles a sample."""
    lag = max(min(round(0.25 / freq), len(trace) // 2), 1)
    steps = trace[lag:] - trace[:-lag]
    return bool(len(steps) and np.abs(steps).mean() > LOUD * size * np.sin(np.pi * freq * lag))
