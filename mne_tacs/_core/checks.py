"""Turn what scikit-learn and users hand to a remover into MNE objects."""

from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import mne
import numpy as np

INSTANCES = (mne.io.BaseRaw, mne.BaseEpochs, mne.Evoked)


def check_positive(name: str, value: Any, unit: str = "") -> float:
    """Return a parameter that must be a finite number above zero."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise ValueError(f"{name} must be a positive number{unit and ' of '}{unit}, got {value!r}.")
    return float(value)


def check_count(name: str, value: Any, least: int = 1) -> int:
    """Return a parameter that must be a whole number."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, got {value!r}.")
    return int(value)


def check_duration(duration: Any, freq: float, n_periods: int) -> None:
    """Refuse a parameter `duration` of fewer than `n_periods` periods."""
    if check_positive("duration", duration, "seconds") * freq < 0.99 * n_periods:
        raise ValueError(
            f"duration must be at least {n_periods / freq:.3g} s at {freq:.4g} Hz, got {duration}."
        )


def check_frequency(freq: Any, sfreq: float) -> float:
    """Return a typed frequency that the recording can hold."""
    value = check_positive("freq", freq, "hertz")
    if value >= sfreq / 2:
        raise ValueError(
            f"freq must be below the Nyquist frequency, {sfreq / 2:g} Hz at this sampling rate, "
            f"got {value:g} Hz. For AM-tACS, give the frequency of the envelope."
        )
    return value


def check_rate(what: str, sfreq: float, other: str, expected: float) -> None:
    """Refuse two sampling rates that differ by more than a FIF file's rounding."""
    if not np.isclose(sfreq, expected, rtol=2e-7, atol=0):
        raise ValueError(
            f"The sampling rate of {what} is {sfreq:.10g} Hz, but that of {other} is "
            f"{expected:.10g} Hz. Use one rate throughout, and resample or decimate after cleaning."
        )


def is_array(X: Any) -> bool:
    """Whether `X` is anything but an MNE object or a list of Epochs."""
    return not isinstance(X, INSTANCES) and not _is_epochs_list(X)


def as_instance(X: Any, sfreq: float | None, layouts: Sequence[Sequence[str]] = ()) -> Any:
    """Return `X` as Raw, Epochs or Evoked, which may share its memory.

    An array's channels take the first of `layouts` that has as many names, or else are numbered.
    """
    if is_array(X):
        return _wrap_array(X, sfreq, layouts)
    if _is_epochs_list(X):  # how scikit-learn's cross-validation hands over a fold
        X = mne.concatenate_epochs([part.copy() for part in X], add_offset=False, verbose="error")
    if sfreq is not None:
        check_rate("the recording", X.info["sfreq"], "the parameter sfreq", sfreq)
    return X


def _is_epochs_list(X: Any) -> bool:
    return (
        isinstance(X, list | tuple)
        and len(X) > 0
        and all(isinstance(part, mne.BaseEpochs) for part in X)
    )


def _wrap_array(X: Any, sfreq: float | None, layouts: Sequence[Sequence[str]]) -> Any:
    holds_objects = isinstance(X, list | tuple) and any(isinstance(x, INSTANCES) for x in X)
    data = np.empty(0) if holds_objects else np.asarray(X)
    if data.dtype.kind not in "fiu" or not data.ndim or not data.size:
        raise TypeError(
            "Give one Raw, Epochs or Evoked, or a real array of shape (..., n_channels, n_times) "
            f"that is not empty, got {type(X).__name__}. Read a file with mne.io.read_raw first."
        )
    if sfreq is None:
        raise ValueError("An array has no sampling rate. Give it to the remover as sfreq.")
    data = np.atleast_2d(data).astype(np.float64, copy=False)
    n_channels = data.shape[-2]
    names = next((list(names) for names in layouts if len(names) == n_channels), None)
    if layouts and names is None:
        raise ValueError(
            f"The array has {n_channels} channels where {len(layouts[0])} are expected. "
            "Its shape must be (..., n_channels, n_times), with no channel missing."
        )
    info = mne.create_info(names or n_channels, check_positive("sfreq", sfreq, "hertz"), "eeg")
    if data.ndim == 2:
        return mne.io.RawArray(data, info, verbose="error")
    return mne.EpochsArray(data.reshape(-1, *data.shape[-2:]), info, verbose="error")


def like_input(X: Any, out: Any) -> Any:
    """Return a result as an array if the input was one."""
    if not is_array(X):
        return out
    return out._data.reshape(np.shape(X))
