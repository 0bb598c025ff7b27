"""Channels: which ones are meant, what their names say of them, and their units."""

import re
from collections.abc import Sequence
from typing import Any

import mne
import numpy as np
from mne.defaults import DEFAULTS

from ..dsp._types import FloatArray, IntArray

DATA_TYPES = ("eeg", "csd", "mag", "grad", "seeg", "ecog", "dbs")
VOLTAGE_TYPES = ("eeg", "seeg", "ecog", "dbs", "ecg", "eog", "emg", "bio")
_TYPES = {
    r".*(ecg|ekg)": "ecg",
    r".*eog": "eog",
    r".*emg": "emg",
    r".*(resp(?!onse)|breath|belt|(?<![a-z])rsp(?![a-z]))": "resp",
    r"(.*[^a-z])?trig|sti ?\d|status$": "stim",
    # A lead named "stim" carries the stimulator's analogue output, not MNE's event codes.
    r"(.*[^a-z])?audio|(eeg )?(stim|tacs|current|voltage|response)": "misc",
}


def guess_type(name: str) -> str | None:
    """Return the type that a channel's name gives away, if it is not EEG."""
    return next(
        (kind for pattern, kind in _TYPES.items() if re.match(pattern, name.strip().lower())), None
    )


def pick_names(info: mne.Info, picks: Any = None) -> list[str]:
    """Return the good channels among `picks` (names, types or indices; None: all brain data)."""
    # MNE's own reader of picks is private.
    names, types = info["ch_names"], info.get_channel_types()
    if picks is None:
        picks = "data"
    if isinstance(picks, slice):
        picks = range(len(names))[picks]
    chosen: set[int] = set()
    wanted: list[Any] = [picks] if isinstance(picks, str | int | np.integer) else list(picks)
    if not wanted or any(isinstance(pick, bool | np.bool_) for pick in wanted):
        raise ValueError(f"picks must hold channel names, types or indices, got {picks!r}.")
    for pick in wanted:
        if isinstance(pick, int | np.integer) and -len(names) <= int(pick) < len(names):
            chosen.add(int(pick) % len(names))
        elif pick in names:
            chosen.add(names.index(pick))
        else:
            groups = {"data": DATA_TYPES, "meg": ("mag", "grad"), "all": types}
            matches = [k for k, kind in enumerate(types) if kind in groups.get(pick, [pick])]
            if not matches:
                raise ValueError(
                    f"picks={pick!r} matches no channel. Give channel names, indices or one of "
                    f"the recording's types: {', '.join(sorted(set(types)))}."
                )
            chosen.update(matches)
    good = [names[k] for k in sorted(chosen) if names[k] not in info["bads"]]
    if not good:
        raise ValueError("Every picked channel is marked bad. Check picks and info['bads'].")
    return good


def reference_sensors(info: mne.Info) -> list[str]:
    """Return the MEG reference sensors, good or bad."""
    types = zip(info["ch_names"], info.get_channel_types(), strict=True)
    return [name for name, kind in types if kind == "ref_meg"]


def names_to_clean(info: mne.Info, picks: Any = None) -> list[str]:
    """Return `pick_names`, and with all MEG its reference sensors.

    Compensation subtracts those from the others, and would put their artifact back.
    """
    names = pick_names(info, picks)
    wanted = picks if isinstance(picks, list | tuple) else ["data" if picks is None else picks]
    if not any(isinstance(pick, str) and pick in ("data", "meg") for pick in wanted):
        return names
    types = dict(zip(info["ch_names"], info.get_channel_types(), strict=True))
    if not any(types[name] in ("mag", "grad") for name in names):
        return names
    return pick_names(info, names + reference_sensors(info))


def channel_rows(
    present: Sequence[str], names: Sequence[str], what: str = "recording"
) -> list[int]:
    """Return where the named channels are, or say which are missing."""
    if missing := [name for name in names if name not in present]:
        raise ValueError(
            f"The {what} is missing the channels {', '.join(missing)}. "
            "Give one that has them, or fit with picks that leave them out."
        )
    return [present.index(name) for name in names]


def type_scales(info: mne.Info, variances: FloatArray) -> FloatArray:
    """Return for each channel the typical size of its type, to even out units."""
    types, scales = np.array(info.get_channel_types()), np.ones(len(variances))
    for kind in set(types[variances > 0]):
        scales[types == kind] = np.sqrt(np.median(variances[(types == kind) & (variances > 0)]))
    return scales


def brain_channels(info: mne.Info) -> list[str]:
    """Return the good data channels, but for ECG and breathing leads that are typed as data."""
    return [
        name
        for name, kind in zip(info["ch_names"], info.get_channel_types(), strict=True)
        if kind in DATA_TYPES
        and name not in info["bads"]
        and guess_type(name) not in ("ecg", "resp")
    ]


def data_names(info: mne.Info, picks: Any = None) -> list[str]:
    """Return the channels to analyse: the picked ones, or for None `brain_channels`."""
    return (picks is None and brain_channels(info)) or pick_names(info, picks)


def rows_by_type(info: mne.Info) -> dict[str, IntArray]:
    """Return the rows of each type of channel, types in order of first appearance."""
    types = info.get_channel_types()
    return {kind: np.flatnonzero(np.array(types) == kind) for kind in dict.fromkeys(types)}


def display_unit(ch_type: str) -> tuple[float, str]:
    """Return the factor from SI units, and the unit's name, such as (1e6, "µV")."""
    kind = "eeg" if ch_type in VOLTAGE_TYPES else ch_type  # MNE would show some of them in mV
    if kind not in DATA_TYPES:
        return 1.0, "a.u."
    return DEFAULTS["scalings"][kind], DEFAULTS["units"][kind]


def plain_info(source: mne.Info, sfreq: float | None = None, other: str = "misc") -> mne.Info:
    """Return the names, types and places alone: projectors do not hold for envelopes or power.

    Channels that hold no brain data get the type `other`.
    """
    types = source.get_channel_types()
    new_types = [kind if kind in DATA_TYPES else other for kind in types]
    info = mne.create_info(source["ch_names"], sfreq or source["sfreq"], new_types)
    info["dev_head_t"] = source["dev_head_t"]
    for new, old, kind in zip(info["chs"], source["chs"], types, strict=True):
        if kind in DATA_TYPES:
            new.update(loc=old["loc"].copy(), coil_type=old["coil_type"], unit=old["unit"])
    return info
