"""Open a recording in any format that MNE reads."""

import os
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne

from ._brainvision_reader import find_header, open_brainvision, read_header
from ._channels import set_types
from ._limits import check_edf, check_memory, data_bytes
from ._text import describe, warn


@dataclass
class Recording:
    """A recording that is open, but not loaded."""

    raw: Any
    files: list[Path]  # all that it is read from
    retyped: dict[str, str]


def read_raw(
    fname: str | os.PathLike[str],
    *,
    ch_types: Mapping[str, str] | None = None,
    preload: bool = True,
) -> mne.io.BaseRaw:
    """Read a recording as the lab keeps it, with its channels rightly typed.

    Parameters
    ----------
    fname : path-like
        Anything that :func:`mne.io.read_raw` opens, or any of the three files of a BrainVision
        recording. Those may have been renamed, and may be in Unicode or Latin-1. A missing marker
        file or a truncated data file gets a warning.
    ch_types : dict | None
        MNE's channel types by channel name, in any case. They override those recognised by name.
    preload : bool
        Whether to load the samples into memory.

    Returns
    -------
    raw : mne.io.Raw
        The recording.

    See Also
    --------
    write_brainvision : Writes a recording with its markers intact.

    Notes
    -----
    Many formats call every channel EEG. Channels named like ECG or EKG, EOG, EMG and resp get
    those types; trigger channels become ``"stim"``; and audio, stim, tACS, current and voltage
    channels become ``"misc"``. The choice is logged.
    """
    raw = open_recording(Path(fname).expanduser(), ch_types).raw
    if preload:
        check_memory(raw, data_bytes(raw))
        raw.load_data()
    return raw


def open_recording(path: Path, ch_types: Mapping[str, str] | None = None) -> Recording:
    """Open a file, and type its channels."""
    if not path.exists():
        raise FileNotFoundError(f"There is no file {path}.")
    with naming(path):
        if header_file := find_header(path):
            header = read_header(header_file)
            raw, files = open_brainvision(header)
            return Recording(raw, files, set_types(raw, ch_types, not header.channel_note))
        raw, files = open_other(path, lambda: mne.io.read_raw(path))
        return Recording(raw, files, set_types(raw, ch_types))


def open_other(path: Path, reader: Any) -> tuple[Any, list[Path]]:
    """Return what `reader` makes of a file that is not BrainVision, and the files behind it."""
    suffix = path.suffix.lower()
    if suffix in (".edf", ".bdf"):
        check_edf(path)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "(?s).*naming conventions|Number of records from")
        try:
            raw = reader()
        except Exception as error:
            if suffix in (".eeg", ".vmrk"):
                hint = f"If it is BrainVision, put its header {path.stem}.vhdr beside it."
            elif path.is_dir():
                hint = "It is a folder: give a file in it, or use the batch command."
            else:
                hint = describe(error)
            raise ValueError(f"{path.name} cannot be read as a recording. {hint}") from error
    _drop_unreadable_end(raw, path)
    files = sorted(f for f in path.rglob("*") if f.is_file()) if path.is_dir() else [path]
    return raw, list(dict.fromkeys([*files, *(Path(f) for f in raw.filenames if f)]))


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Name the file when a reader trips over it without saying why."""
    try:
        yield
    except (ValueError, OSError, MemoryError, Warning):
        raise
    except Exception as error:
        raise ValueError(f"{path.name} cannot be read as a recording. {describe(error)}") from error


def _drop_unreadable_end(raw: Any, path: Path) -> None:
    """Crop a truncated file to the samples that can be read."""

    def readable(n_times: int) -> bool:
        try:
            raw.get_data([0], start=n_times - 1, stop=n_times, verbose="error")
        except (ValueError, RuntimeError, AssertionError, EOFError):
            return False
        return True

    if readable(claimed := int(raw.n_times)):
        return
    good, bad = 0, claimed
    while bad - good > 1:
        middle = (good + bad) // 2
        good, bad = (middle, bad) if readable(middle) else (good, middle)
    if not good:
        raise ValueError(
            f"The header of {path.name} claims {claimed:,} samples, but none can be read from its "
            f"{path.stat().st_size:,} bytes. Copy the recording again."
        )
    warn(f"{path.name} is truncated after {good:,} of {claimed:,} samples. What is whole is used.")
    raw.crop(tmax=(good - 1) / raw.info["sfreq"])


def stem_of(path: Path) -> str:
    """Return a recording's name without its extensions, or the '_raw' that MNE asks for."""
    return re.sub(r"(?i)([-_]raw)?\.fif(\.gz)?$|\.[^.]+$", "", path.name) or path.stem
