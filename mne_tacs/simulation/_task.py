"""What a study looks for: responses to events, and a rhythm that keeps the current's time."""

from typing import Any

import numpy as np
from scipy import signal

from ..dsp._types import FloatArray, IntArray
from ._brain import focal_patterns
from ._head import Head
from ._noise import bumps
from ._protocol import Schedule

# Latency (s), width (s) and size of the evoked response's two waves.
_EVOKED_WAVES = ((0.1, 0.02, -1.0), (0.2, 0.03, 0.7))
_EVOKED_SOURCE = np.array([[-0.02, -0.02, 0.05]])
_ECHO_SOURCE = np.array([[-0.01, -0.05, 0.03]])
_ECHO_CYCLES = 5.0  # in which the echo falls to 1/e


def read_events(events: Any, sfreq: float, n_times: int) -> IntArray:
    """Return the samples of events given in seconds, or refuse them."""
    try:
        samples = np.round(np.array(() if events is None else events, float) * sfreq)
    except (TypeError, ValueError):
        samples = np.array(np.nan)
    if samples.ndim != 1 or not (np.diff(np.r_[-1, samples, n_times]) > 0).all():
        raise ValueError(
            f"events must list seconds, in order and apart, from 0 to {(n_times - 1) / sfreq:g} s."
        )
    return samples.astype(np.int64)


def evoked_pattern(head: Head, rng: np.random.Generator) -> FloatArray:
    """Return the evoked response's size in each channel as a column, the largest being 1."""
    return head.units * focal_patterns(head, _EVOKED_SOURCE, rng)


def evoked_course(
    samples: IntArray, sizes: FloatArray | float, n_times: int, sfreq: float
) -> FloatArray:
    """Return a response of each size after each of `samples`."""
    waves = [
        weight * bumps(samples, sizes, at, width, n_times, sfreq)
        for at, width, weight in _EVOKED_WAVES
    ]
    return np.sum(waves, axis=0)


def entrained_rhythm(
    head: Head, schedule: Schedule, phase: FloatArray, rng: np.random.Generator
) -> FloatArray:
    """Return a damped oscillator that each block drives to a peak of 1, and that then rings on."""
    course = np.zeros(len(phase))
    for block in schedule.blocks:
        if np.isnan(phase[block]).all():  # direct current and noise have no time to keep
            continue
        freq, n_after = schedule.frequency[block.stop - 1], len(phase) - block.stop
        step = 2 * np.pi * freq / schedule.sfreq
        kept = np.r_[phase[block], phase[block.stop - 1] + step * np.arange(1, n_after + 1)]
        decay = np.exp(-freq / schedule.sfreq / _ECHO_CYCLES)
        drive = np.r_[schedule.envelope[block], np.zeros(n_after)]
        course[block.start :] += signal.lfilter([1 - decay], [1, -decay], drive) * np.cos(kept)
    return head.units * focal_patterns(head, _ECHO_SOURCE, rng) * course
