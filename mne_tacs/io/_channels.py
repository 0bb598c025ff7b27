"""Channel types from channel names, and names as users type them."""

from collections.abc import Iterable, Mapping
from typing import Any

from mne.utils import logger

from .._core.channels import guess_type
from ._text import fold


def set_types(raw: Any, given: Mapping[str, str] | None, guess: bool = True) -> dict[str, str]:
    """Type channels as given, or else by name, and return those that changed."""
    current = dict(zip(raw.ch_names, raw.get_channel_types(), strict=True))
    types = {}
    for name, kind in current.items():
        guessed = guess_type(name) if guess else None
        if guessed and (kind == "eeg" or (kind == "misc" and guessed != "stim")):
            types[name] = guessed
    if given:
        types.update(zip(find_names(given, raw.ch_names), given.values(), strict=True))
    changed = {name: kind for name, kind in types.items() if kind != current[name]}
    if changed:
        raw.set_channel_types(changed, on_unit_change="ignore")
        logger.info(f"Channel types set: {types_text(changed)}")
    return changed


def types_text(types: Mapping[str, str]) -> str:
    """Return channel types as the command line takes them."""
    return ", ".join(f"{name}={kind}" for name, kind in types.items())


def find_names(typed: Iterable[str], ch_names: list[str]) -> list[str]:
    """Return the channels that are meant, whatever the case that they were typed in."""
    found = []
    for name in typed:
        matches = [name] if name in ch_names else [c for c in ch_names if fold(c) == fold(name)]
        if len(matches) != 1:
            shown = ", ".join(ch_names[:70]) + (", ..." if len(ch_names) > 70 else "")
            raise ValueError(f"The recording has no channel {name!r}. It has: {shown}.")
        found += matches
    return found
