"""Read EEGLAB's files, and say why other MATLAB files are not read."""

from pathlib import Path
from typing import NoReturn

import mne

from .._core.checks import RawOrEpochs
from ._messages import Refusal, require


def read_eeglab(path: Path) -> RawOrEpochs:
    """Open a continuous or an epoched set."""
    with path.open("rb") as file:
        if file.read(10) == b"MATLAB 7.3":
            require("pymatreader", f"Reading {path.name}, which is in MATLAB's format 7.3,")
    try:
        return mne.io.read_raw_eeglab(path)
    except TypeError as error:
        if "number of trials" not in str(error):
            raise
    return mne.read_epochs_eeglab(path)


def refuse_matlab(path: Path) -> NoReturn:
    """Refuse a .mat file, whose numbers could be in any unit."""
    raise Refusal(
        f"{path.name} is a MATLAB file. Those are not read, not even FieldTrip's, because they "
        "need not state the units and types of their channels.",
        python="Read FieldTrip data with mne.io.read_raw_fieldtrip and the original's info.",
        command="Give the original recording, or export BrainVision files with ft_write_data.",
    )
