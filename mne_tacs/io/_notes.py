"""Keep the units and references of channels, for which MNE has no place, with a recording.

They are one line of ``info["description"]``, which survives copying, cleaning and a FIF file.
"""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import mne

from .._core.channels import VOLTAGE_TYPES

NOTE = "mne_tacs 1 "
VOLTS = {"V": 1.0, "mV": 1e-3, "µV": 1e-6, "uV": 1e-6, "nV": 1e-9}
_LINE = re.compile(f"(?m)\n?^{NOTE}(.*)")


class Unit(NamedTuple):
    """The unit in which a file gave a channel."""

    name: str
    factor: float  # what one of it is in memory


MICROVOLT, NO_UNIT = Unit("µV", 1e-6), Unit("n/a", 1.0)


def find_note(text: str | None) -> dict[str, Any]:
    """Return what our line in a free text says; nothing if there is none that can be read."""
    if match := _LINE.search(text or ""):
        with suppress(ValueError):
            return dict(json.loads(match[1]))
    return {}


def is_voltage(kind: str) -> bool:
    """Return whether a type of channel is sure to be in volts."""
    return kind in VOLTAGE_TYPES and kind != "bio"  # which may hold any quantity


def noted_units(info: mne.Info) -> dict[str, Unit]:
    """Return the units that were noted, by channel."""
    units = find_note(info["description"]).get("units", {})
    return {name: Unit(*unit) for name, unit in units.items()}


def noted_references(info: mne.Info) -> dict[str, str]:
    """Return each channel's reference, unless the data were given another since it was noted."""
    note = find_note(info["description"])
    is_stale = bool(info["custom_ref_applied"]) != note.get("custom_ref", False)
    is_stale |= any(p["active"] and "average" in p["desc"].lower() for p in info["projs"])
    return {} if is_stale else note.get("references", {})


def note_channels(
    info: mne.Info, units: Mapping[str, Unit], references: Mapping[str, str] | None = None
) -> None:
    """Add to the units and references that are noted."""
    references = {**noted_references(info), **(references or {})}
    note = {
        "units": {**noted_units(info), **units},
        "references": {name: text for name, text in references.items() if text},
    }
    _store(info, note)


def drop_plain_units(info: mne.Info) -> None:
    """Note no more than a channel's type leaves open, so that most recordings have no note."""
    types = dict(zip(info["ch_names"], info.get_channel_types(), strict=True))
    units = {
        name: unit
        for name, unit in noted_units(info).items()
        if name in types and not (unit == MICROVOLT and is_voltage(types[name]))
    }
    _store(info, {"units": units, "references": noted_references(info)})


def rename_channels(inst: Any, names: Mapping[str, str]) -> None:
    """Rename channels, in the note too."""
    units, references = (
        {names.get(name, name): value for name, value in noted(inst.info).items()}
        for noted in (noted_units, noted_references)
    )
    inst.rename_channels(dict(names))
    _store(inst.info, {"units": units, "references": references})


def _store(info: mne.Info, note: dict[str, Any]) -> None:
    lines = [_LINE.sub("", info["description"] or "")]
    if any(note.values()):
        text = json.dumps(note | {"custom_ref": bool(info["custom_ref_applied"])})
        lines.append(NOTE + text.replace("&", r"\u0026"))  # MNE would expand "&#...;" on reading
    info["description"] = "\n".join(filter(None, lines)) or None
