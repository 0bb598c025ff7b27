"""Choose the samples whose power is compared: all that are usable, or windows around events."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._core.checks import check_events, check_number
from .._core.signals import Signals
from ..dsp._spans import true_spans
from ..dsp._types import BoolArray, IntArray
from ._trials import Caveats

FEWEST_TRIALS = 10
_USUAL_WINDOW = 4.0  # seconds
_FEWEST_BINS = 4  # in the band and below it, if the stretches are long enough
_TOO_SHORT = 0.1  # of the time may lie in stretches that are shorter than a window


def check_interval(name: str, value: Any, unit: str) -> tuple[float, float]:
    """Return two finite numbers in rising order."""
    if np.ndim(value) != 1 or len(value) != 2:
        raise ValueError(f"{name} must be two numbers of {unit}, (start, end), got {value!r}.")
    low, high = (check_number(f"Each end of {name}", end, unit=unit) for end in value)
    if low >= high:
        raise ValueError(f"{name} must run upwards, got {value!r}.")
    return low, high


def runs(masks: Sequence[BoolArray]) -> IntArray:
    """Return the (piece, start, stop) of every run of True."""
    spans = [true_spans(mask) for mask in masks]
    return np.vstack([np.c_[np.full(len(own), k), own] for k, own in enumerate(spans)])


def lengths(spans: IntArray) -> IntArray:
    """Return the samples in each span."""
    return spans[:, 2] - spans[:, 1]


def window_length(spans: Sequence[IntArray], band: tuple[float, float], sfreq: float) -> int:
    """Return the samples of a window that resolves the band and fits into most of each set."""
    wanted = sfreq * max(_USUAL_WINDOW, _FEWEST_BINS / min(band[0], band[1] - band[0]))
    longest = min(
        np.quantile(lengths(own), _TOO_SHORT, weights=lengths(own), method="inverted_cdf")
        for own in spans
    )
    return round(min(wanted, float(longest)))


def around_events(
    signals: Signals,
    name: str,
    events: IntArray | None,
    windows: Sequence[tuple[float, float]],
    on: Sequence[BoolArray] | None,
    caveats: Caveats,
) -> list[IntArray]:
    """Return for each window its spans in the usable trials.

    The current must be `on` throughout the first window, and either on or off throughout the rest.
    """
    pieces, zeros = _time_zeros(signals, name, events, windows)
    offsets = [np.round(np.array(window) * signals.sfreq).astype(int) for window in windows]
    spans = np.array([np.c_[pieces, zeros[:, None] + offset] for offset in offsets])
    used, reasons = np.ones(len(zeros), bool), Counter[str]()
    for trial in range(len(zeros)):
        if reason := _unusable(spans[:, trial], signals.good, on):
            used[trial], reasons[reason] = False, reasons[reason] + 1
    why = " and ".join(f"{count} {reason}" for reason, count in reasons.items())
    if used.sum() < FEWEST_TRIALS:
        raise ValueError(
            f"At least {FEWEST_TRIALS} trials are needed, but {name} has {used.sum()} usable ones"
            f"{why and ', since '}{why}. Check the events and the windows."
        )
    if why:
        caveats.notes.append(f"Of the {len(used)} trials of {name}, {why}. They were left out.")
    return list(spans[:, used])


def _time_zeros(
    signals: Signals, name: str, events: IntArray | None, windows: Sequence[tuple[float, float]]
) -> tuple[IntArray, IntArray]:
    """Return the piece of each trial, and the sample of its event within that piece."""
    parameter, inst = "events" if name == "stim" else "sham_events", signals.inst
    if signals.is_raw:
        if events is None:
            raise ValueError(f"A window in a Raw needs its events. Give {parameter}.")
        samples = check_events(events, parameter)[:, 0] - inst.first_samp
        pieces = np.maximum(np.searchsorted(signals.starts, samples, "right") - 1, 0)
        return pieces, samples - np.array(signals.starts)[pieces]
    if events is not None:
        raise ValueError(f"{name} is already cut into epochs. Leave {parameter} out.")
    slack = 1.01 / signals.sfreq
    if np.min(windows) < inst.times[0] - slack / 2 or np.max(windows) > inst.times[-1] + slack:
        raise ValueError(
            f"window and baseline must lie within the epochs of {name}, from {inst.times[0]:g} to "
            f"{inst.times[-1]:g} s, got {' and '.join(map(str, windows))}."
        )
    count = len(signals.pieces)
    return np.arange(count), np.full(count, -round(inst.times[0] * signals.sfreq))


def _unusable(spans: IntArray, good: Sequence[BoolArray], on: Sequence[BoolArray] | None) -> str:
    for index, (piece, start, stop) in enumerate(spans):
        if start < 0 or stop > len(good[piece]) or not good[piece][start:stop].all():
            return "reach a BAD span or an end of the recording"
        flows = True if on is None else on[piece][start:stop]
        if not np.all(flows) and (index == 0 or np.any(flows)):
            return "lie outside the stimulation or across its edge"
    return ""
