"""Find every current that ModulationFilter is to remove, and say what is not."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._core.checks import check_channel, check_frequency, warn
from .._core.safeguards import NoStimulationError, warn_of_other_currents
from .._core.signals import Signals
from ..dsp._types import FloatArray
from ..dsp.detection._currents import find_currents
from ..dsp.detection._search import CurrentSearch, measure_in
from ._base import Finding

_MIN_PERIODS = 2


def recorded_current(signals: Signals, name: str | None) -> list[FloatArray] | None:
    """Return the samples of a monitor channel for each piece, if one is named."""
    if name is None:
        return None
    check_channel("current", name, signals.inst.ch_names)
    samples = signals.inst.get_data([name])[..., 0, :]
    pairs = zip(signals.starts, signals.good, strict=True)
    traces = (
        list(samples) if samples.ndim > 1 else [samples[a : a + len(good)] for a, good in pairs]
    )
    if not all(np.isfinite(trace).all() for trace in traces):
        raise ValueError(f"The channel {name} holds NaN or infinite samples. Leave current out.")
    return traces


def make_search(
    signals: Signals, recorded: Sequence[FloatArray] | None, rows: Sequence[int] | None = None
) -> CurrentSearch:
    """Return the search in a monitor channel, or else in channels that do not clip."""
    if recorded is not None:
        return CurrentSearch(
            [trace[None] for trace in recorded], signals.sfreq, signals.good, is_current=True
        )
    return CurrentSearch(
        signals.pieces, signals.sfreq, signals.good, rows=rows, avoid=signals.clipped_rows
    )


def find_typed(stim: Signals, typed: Any, current: str | None) -> Finding:
    """Return the main frequency, what was found at it, and all currents."""
    hints, recorded = _hints(typed, stim), recorded_current(stim, current)
    currents, results = find_currents(make_search(stim, recorded), hints)
    where = "" if current is None else f" in the channel {current}"
    removed = [train.freq for train in currents.trains]
    if not removed and typed is None:
        raise NoStimulationError(f"No stimulation was found{where}. Give its frequency as freq.")
    for freq, detection in results:
        if detection is None and freq not in currents.carriers:
            warn(
                f"No stimulation was found{where} near {freq:g} Hz, so nothing is removed there. "
                "Check the frequency, and that the recording was made during stimulation."
            )
    if first := next((detection for _, detection in results if detection), None):
        warn_of_other_currents(first, removed)
    freq, detection = results[0]
    if detection is not None and recorded is not None:
        detection = measure_in(detection, stim.pieces, stim.sfreq, stim.good)
    return Finding(freq, detection, currents)


def _hints(typed: Any, stim: Signals) -> list[float | None]:
    if typed is None:
        return [None]
    several = isinstance(typed, list | tuple) or np.ndim(typed) == 1
    hints = [check_frequency(freq, stim.sfreq) for freq in (typed if several else [typed])]
    if not hints or len(set(hints)) < len(hints):
        raise ValueError(f"freq must be None or hold each frequency once, got {typed!r}.")
    longest = max(len(good) for good in stim.good) / stim.sfreq
    if longest * min(hints) < _MIN_PERIODS:
        raise ValueError(
            f"The data are too short: {longest:.3g} s hold fewer than {_MIN_PERIODS} periods of "
            f"{min(hints):g} Hz. Clean the continuous recording, or cut longer epochs."
        )
    return list(hints)
