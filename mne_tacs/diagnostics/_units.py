"""The units in which each type of channel is shown."""

import mne
import numpy as np

from ..dsp._types import IntArray

_UNITS = {"mag": (1e15, "fT"), "grad": (1e13, "fT/cm"), "csd": (1e3, "mV/m²")}
_VOLTAGES = ("eeg", "seeg", "ecog", "dbs", "ecg", "eog", "emg", "bio")


def display_unit(ch_type: str) -> tuple[float, str]:
    """Return the factor from SI units, and the unit's name, such as (1e6, "µV")."""
    return _UNITS.get(ch_type, (1e6, "µV") if ch_type in _VOLTAGES else (1.0, "a.u."))


def rows_by_type(info: mne.Info) -> dict[str, IntArray]:
    """Return the rows of each type of channel, types in order of first appearance."""
    types = info.get_channel_types()
    return {kind: np.flatnonzero(np.array(types) == kind) for kind in dict.fromkeys(types)}


def figure(value: float) -> str:
    """Return a size with two or three digits and no exponent."""
    digits = 3 if value >= 100 else 2
    return np.format_float_positional(value, digits, fractional=False, trim="-")
