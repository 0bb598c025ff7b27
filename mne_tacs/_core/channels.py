"""What a channel's name says of its type."""

import re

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
