"""Read a participant of the SASS dataset."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

import mne

from ..io._channels import find_names
from ..io._read import read_raw
from . import _layout


def read_participant(
    root: str | PathLike[str], participant: str | int, *, bads: Sequence[str] | None = None
) -> tuple[mne.io.BaseRaw, mne.io.BaseRaw]:
    """Read a participant's two recordings from a local copy of the dataset.

    ``audio`` and ``stim`` become misc channels and ``ECG`` an ECG channel; the rest get the
    positions of the ``easycap-M1`` montage. As in the authors' scripts, only the first 420 s of
    the run of ``p5`` without stimulation are used.

    Parameters
    ----------
    root : path-like
        The folder that holds ``p1`` to ``p6``.
    participant : str | int
        The participant's folder, or its number.
    bads : list of str | None
        The channels to mark bad in both recordings, in any case. None takes those that the
        authors published, which they did only for ``p1``: look at the others' data yourself.

    Returns
    -------
    stim : mne.io.Raw
        The recording during AM-tACS, from ``open.vhdr``.
    sham : mne.io.Raw
        The recording without it, from ``no_stim.vhdr``.
    """
    name = participant_name(root, participant)
    stim, sham = (_read_run(path) for path in _layout.recording_paths(root, name))
    if (stop := _layout.SHAM_STOP.get(name.lower())) and sham.times[-1] > stop:
        sham.crop(tmax=stop)
    for raw in (stim, sham):
        if bads is None:
            published = {ch.lower() for ch in _layout.PUBLISHED_BADS.get(name.lower(), [])}
            raw.info["bads"] = [ch for ch in raw.ch_names if ch.lower() in published]
        else:
            raw.info["bads"] = find_names([bads] if isinstance(bads, str) else bads, raw.ch_names)
    return stim, sham


def participant_name(root: str | PathLike[str], participant: str | int) -> str:
    """Return the folder of a participant given by name or number."""
    names = _layout.require_participants(root)
    for name in names:
        if str(participant).lower() in (name.lower(), name[1:]):
            return name
    raise ValueError(f"{root} has no participant {participant!r}. It has {', '.join(names)}.")


def _read_run(path: Path) -> mne.io.BaseRaw:
    if not path.exists():
        raise FileNotFoundError(
            f"{path} is missing. Each participant needs {_layout.SHAM_FILE} and "
            f"{_layout.STIM_FILE}: download the dataset again from https://doi.org/{_layout.DOI}."
        )
    return read_raw(path).set_montage(_layout.MONTAGE, match_case=False, on_missing="warn")
