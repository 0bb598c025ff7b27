"""Every check of an argument. Each names the argument, the rule and the value that broke it."""

import inspect
import os
import warnings
from collections.abc import Collection, Sequence
from numbers import Integral, Real
from typing import Any, TypeAlias, TypeVar

import mne
import numpy as np
from numpy.typing import ArrayLike

from ..dsp._types import FloatArray, IntArray

RawOrEpochs: TypeAlias = mne.io.BaseRaw | mne.BaseEpochs
Instance: TypeAlias = mne.io.BaseRaw | mne.BaseEpochs | mne.Evoked
Data: TypeAlias = Instance | np.ndarray
SameKind = TypeVar("SameKind", bound=Data)  # a result is of the kind that was given
Verbose: TypeAlias = bool | str | int | None
Picks: TypeAlias = str | int | slice | Sequence[str] | Sequence[int] | np.ndarray | None

_KINDS = {"Raw": mne.io.BaseRaw, "Epochs": mne.BaseEpochs, "Evoked": mne.Evoked}
_RATE_TOLERANCE = 2e-7  # a FIF file holds the sampling rate in single precision
_FEWEST_EVENTS = 3  # two intervals, the least that can show a rate and its spread
_PACKAGE = __name__.partition(".")[0]


def warn(message: str | RuntimeWarning) -> None:
    """Warn at the caller's line outside this package, whatever MNE's log level is."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == _PACKAGE:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, RuntimeWarning, stacklevel=level)


def check_number(
    name: str,
    value: Any,
    low: float = -np.inf,
    high: float = np.inf,
    *,
    unit: str = "",
    allow_low: bool = False,
) -> float:
    """Return a finite number strictly between `low` and `high`; `allow_low` admits `low` too."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if np.isfinite(number) and (low < number < high or (allow_low and number == low)):
            return number
    sign = "finite" if low != 0 else "non-negative" if allow_low else "positive"
    limits = [f" {'from' if allow_low else 'above'} {low:g}"] if low not in (0, -np.inf) else []
    limits += [f" below {high:g}"] if high < np.inf else []
    raise ValueError(
        f"{name} must be a {sign} number{unit and ' of '}{unit}{' and'.join(limits)}, "
        f"got {value!r}."
    )


def check_positive(name: str, value: Any, unit: str = "") -> float:
    """Return a finite number above zero."""
    return check_number(name, value, 0, unit=unit)


def check_non_negative(name: str, value: Any, unit: str = "") -> float:
    """Return a finite number from zero up."""
    return check_number(name, value, 0, unit=unit, allow_low=True)


def check_count(name: str, value: Any, least: int = 1) -> int:
    """Return a whole number from `least` up."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, got {value!r}.")
    return int(value)


def check_choice(name: str, value: Any, choices: Collection[str]) -> str:
    """Return one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(choices)}, got {value!r}.")
    return value


def check_finite(name: str, values: ArrayLike) -> FloatArray:
    """Return a copy of an array that is not empty and holds only finite numbers."""
    array = np.array(values, float)
    if not array.size or not np.isfinite(array).all():
        raise ValueError(f"{name} must hold finite numbers, but is empty or has NaN or infinity.")
    return array


def check_duration(duration: Any, freq: float, n_periods: int) -> None:
    """Refuse a parameter `duration` of fewer than `n_periods` periods."""
    if check_positive("duration", duration, "seconds") * freq < 0.99 * n_periods:
        raise ValueError(
            f"duration must be at least {n_periods / freq:.3g} s at {freq:.4g} Hz, got {duration}."
        )


def check_frequency(
    freq: Any,
    sfreq: float,
    name: str = "freq",
    *,
    allow_zero: bool = False,
    remedy: str = "For AM-tACS, give the frequency of the envelope.",
) -> float:
    """Return a frequency below the Nyquist frequency; `allow_zero` admits direct current."""
    value = check_number(name, freq, 0, unit="hertz", allow_low=allow_zero)
    if value >= sfreq / 2:
        raise ValueError(
            f"{name} must be below the Nyquist frequency, {sfreq / 2:g} Hz at this sampling rate, "
            f"got {value:g} Hz. {remedy}"
        )
    return value


def same_rate(sfreq: float, other: float) -> bool:
    """Whether two sampling rates differ by no more than a file's rounding."""
    return bool(np.isclose(sfreq, other, rtol=_RATE_TOLERANCE, atol=0))


def check_rate(what: str, sfreq: float, other: str, expected: float) -> None:
    """Refuse two sampling rates that are not the same."""
    if not same_rate(sfreq, expected):
        raise ValueError(
            f"The sampling rate of {what} is {sfreq:.10g} Hz, but that of {other} is "
            f"{expected:.10g} Hz. Use one rate throughout, and resample or decimate after cleaning."
        )


def check_instance(name: str, inst: Any, kinds: Sequence[str] = ("Raw", "Epochs")) -> None:
    """Refuse anything but the MNE containers in `kinds`: "Raw", "Epochs" or "Evoked"."""
    if not isinstance(inst, tuple(_KINDS[kind] for kind in kinds)):
        hint = " Read the file with read_raw." if isinstance(inst, str | os.PathLike) else ""
        raise TypeError(f"{name} must be {' or '.join(kinds)}, got {type(inst).__name__}.{hint}")


def check_raw(raw: Any, name: str = "raw") -> None:
    """Refuse anything but a continuous recording."""
    if not isinstance(raw, mne.io.BaseRaw):
        raise TypeError(
            f"{name} must be a Raw, that is a continuous recording, got {type(raw).__name__}."
        )


def check_channel(name: str, value: Any, ch_names: Sequence[str]) -> str:
    """Return the name of one channel of a recording."""
    if not isinstance(value, str) or value not in ch_names:
        raise ValueError(f"{name}={value!r} is not a channel of the recording. See its ch_names.")
    return value


def check_event_array(events: Any, name: str = "events") -> IntArray:
    """Return MNE events as they are: in any order, and however few."""
    events = np.asarray(events)
    if events.ndim != 2 or events.shape[1] != 3 or events.dtype.kind not in "iu":
        raise ValueError(
            f"{name} must be MNE events, integers of shape (n_events, 3), got {events.dtype} of "
            f"shape {events.shape}. mne.events_from_annotations, mne.find_events, "
            "find_heartbeats and find_breaths return them."
        )
    return events.astype(np.int64)


def check_events(events: Any, name: str = "events") -> IntArray:
    """Return MNE events in order of time, one a sample."""
    events = check_event_array(events, name)
    events = events[np.unique(events[:, 0], return_index=True)[1]]
    if len(events) < _FEWEST_EVENTS:
        raise ValueError(f"{name} holds only {len(events)} events, too few to analyse.")
    return events
