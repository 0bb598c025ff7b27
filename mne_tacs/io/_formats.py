"""Open a recording in any format, and give its channels their types."""

import os
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import mne
from mne.io import BaseRaw
from mne.utils import logger

from .._core.channels import guess_type
from .._core.checks import Verbose
from .._core.docs import verbose
from ._brainvision import find_header, open_brainvision, write_unstaged
from ._encodings import fold
from ._fif import write_fif
from ._messages import describe_error, types_text
from ._sizes import check_edf, check_memory, data_bytes, drop_unreadable_end

# A format that needs more than `mne.io.read_raw` has a file of its own, and its suffix here. Its
# reader returns the recording, not loaded, its files, and whether they state the channels' types.
_READERS = {".vhdr": open_brainvision}
# What is taken from a folder. MNE also reads .txt, .mat and .dat, which are seldom recordings.
RECORDING_SUFFIXES = (
    *_READERS,
    *(".ahdr", ".edf", ".bdf", ".gdf", ".fif", ".fif.gz", ".set", ".cnt", ".cdt"),
    *(".sqd", ".con", ".nedf", ".lay", ".ds", ".mff", ".mefd"),
)
WRITERS: dict[str, Callable[..., None]] = {"fif": write_fif, "brainvision": write_unstaged}
_UNREADABLE = "{} cannot be read as a recording. {}"


@dataclass
class OpenRecording:
    """A recording that is open, but not loaded."""

    raw: BaseRaw
    files: list[Path]  # all that it is read from
    retyped: dict[str, str]


@verbose
def read_raw(
    fname: str | os.PathLike[str],
    *,
    ch_types: Mapping[str, str] | None = None,
    preload: bool = True,
    verbose: Verbose = None,
) -> BaseRaw:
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
    {verbose}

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

    Examples
    --------
    >>> import tempfile
    >>> from mne_tacs import read_raw, write_brainvision
    >>> from mne_tacs.simulation import simulate_recording
    >>> raw = simulate_recording(n_channels=4, duration=2).stim.pick("eeg")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_brainvision(raw, f"{folder}/tacs.vhdr")
    ...     back = read_raw(f"{folder}/tacs.vhdr", ch_types={"F4": "eog"}, verbose=False)
    >>> back.get_channel_types()
    ['eog', 'eeg', 'eeg', 'eeg']
    """
    raw = open_recording(Path(fname).expanduser(), ch_types).raw
    if preload:
        check_memory(len(raw.ch_names), raw.n_times, data_bytes(raw))
        raw.load_data()
    return raw


def open_recording(path: Path, ch_types: Mapping[str, str] | None = None) -> OpenRecording:
    """Open a file, and type its channels."""
    if not path.exists():
        raise FileNotFoundError(f"There is no file {path}.")
    with naming(path):
        path = main_file(path)
        if reader := _READERS.get(path.suffix.lower()):
            raw, files, is_typed = reader(path)
        else:
            (raw, files), is_typed = open_with_mne(path, lambda: mne.io.read_raw(path)), False
        return OpenRecording(raw, files, set_types(raw, ch_types, guess=not is_typed))


def main_file(path: Path) -> Path:
    """Return the file that stands for a recording, given any of its files."""
    return (path.exists() and find_header(path)) or path


def open_with_mne(path: Path, reader: Callable[[], BaseRaw]) -> tuple[BaseRaw, list[Path]]:
    """Return what `reader` makes of a file that needs no reader of ours, and all its files."""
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
                hint = describe_error(error)
            raise ValueError(_UNREADABLE.format(path.name, hint)) from error
    drop_unreadable_end(raw, path)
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
        raise ValueError(_UNREADABLE.format(path.name, describe_error(error))) from error


def stem_of(path: Path) -> str:
    """Return a recording's name without its extensions, or the '_raw' that MNE asks for."""
    return re.sub(r"(?i)([-_]raw)?\.fif(\.gz)?$|\.[^.]+$", "", path.name) or path.stem


def set_types(raw: BaseRaw, given: Mapping[str, str] | None, guess: bool = True) -> dict[str, str]:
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
