"""Where the SASS dataset keeps its files, and what its authors' scripts say of them."""

import re
from os import PathLike
from pathlib import Path

DOI = "10.17632/fzcmhhjs76.3"
FREQ = 10.0
BAND = (9.0, 11.0)
TRIAL_DURATION = 2.0
N_TRIALS = 200
MONTAGE = "easycap-M1"
PUBLISHED_BADS = {"p1": ["CPz", "Pz", "P2", "CP2", "C2"]}
SHAM_STOP = {"p5": 420.0}
STIM_FILE, SHAM_FILE = "open.vhdr", "no_stim.vhdr"


def find_participants(root: str | PathLike[str]) -> list[str]:
    """List the participants in a folder that is laid out as the SASS dataset.

    Parameters
    ----------
    root : path-like
        The folder.

    Returns
    -------
    list of str
        The names of its folders ``p1``, ``p2``, ... that hold ``open.vhdr`` or ``no_stim.vhdr``,
        in numerical order. Empty if there are none, or no such folder.
    """
    names = [
        folder.name
        for folder in _entries(Path(root).expanduser())
        if re.fullmatch(r"[pP][0-9]+", folder.name)
        and any(path.name.lower() in (STIM_FILE, SHAM_FILE) for path in _entries(folder))
    ]
    return sorted(names, key=lambda name: int(name[1:]))


def require_participants(root: str | PathLike[str]) -> list[str]:
    """Return the participants, or say how to get the dataset."""
    if names := find_participants(root):
        return names
    raise FileNotFoundError(
        f"The SASS dataset is not in {root}. Download it from https://doi.org/{DOI} and unpack it "
        f"so that this folder holds p1 to p6, each with {SHAM_FILE} and {STIM_FILE} and their "
        ".eeg and .vmrk files. To try without it, write a simulated stand-in with "
        "mne_tacs.datasets.sass.make_stand_in."
    )


def recording_paths(root: str | PathLike[str], participant: str) -> tuple[Path, Path]:
    """Return the headers with and without stimulation, in any case; they may not exist."""
    folder = Path(root).expanduser() / participant
    found = {path.name.lower(): path for path in _entries(folder)}
    return found.get(STIM_FILE, folder / STIM_FILE), found.get(SHAM_FILE, folder / SHAM_FILE)


def _entries(folder: Path) -> list[Path]:
    try:
        return sorted(folder.iterdir())
    except OSError:
        return []
