"""Read BrainVision files as labs keep them, and write ones that read back as they were.

MNE reads the samples, from a tidy copy of the header.
"""

import json
import os
import re
import tempfile
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import Any

import mne
import numpy as np
from mne.io import BaseRaw

from .._core.channels import VOLTAGE_TYPES
from .._core.checks import Verbose, check_raw, warn
from .._core.docs import verbose
from .._core.staging import publish, staging
from . import _brainvision_markers as vmrk
from ._encodings import decode, fold
from ._sizes import available_memory, check_length, check_memory

# Starts the line of a header's comment that gives channel types and bad channels.
_CHANNEL_NOTE = "mne_tacs 1 "
_SAMPLE_BYTES = {"INT_16": 2, "INT_32": 4, "IEEE_FLOAT_32": 4}
WRITTEN_SUFFIXES = (".eeg", ".vmrk", ".vhdr")  # the header last: it makes a recording of them
_DATA_SUFFIXES = (".eeg", ".dat", ".seg")
_SECTIONS = ("Common Infos", "Binary Infos", "ASCII Infos", "Channel Infos", "Coordinates")
_CHUNK = 2**22  # values


@dataclass
class Header:
    """A header file, parsed."""

    path: Path
    sections: dict[str, dict[str, str]]  # keys in lower case
    comment: str

    def get(self, key: str, section: str = "Common Infos") -> str:
        """Return a value, or an empty string."""
        return self.sections.get(section, {}).get(key.lower(), "")

    def number(self, key: str) -> float:
        """Return a positive number that the header must give."""
        text = self.get(key)
        if not re.fullmatch(r"\d+\.?\d*([eE][-+]?\d{1,2})?", text) or float(text) == 0:
            raise ValueError(
                f"{self.path.name} is not a whole BrainVision header: {key} must be a positive "
                f"number, but is {repr(text) if text else 'missing'}."
            )
        return float(text)

    @property
    def channel_note(self) -> dict[str, Any] | None:
        """The channel types and bad channels that `write_brainvision` noted."""
        match = re.search(f"^{_CHANNEL_NOTE}(.*)", self.comment, re.MULTILINE)
        return json.loads(match[1]) if match else None


def _read_header(path: Path) -> Header:
    """Parse a header in any encoding."""
    text = decode(path.read_bytes())
    settings, *comment = re.split(r"(?im)^\s*\[Comment\]", text, maxsplit=1)
    known = {fold(name): name for name in _SECTIONS}
    sections: dict[str, dict[str, str]] = {}
    entries: dict[str, str] = {}
    for line in map(str.strip, settings.split("\n")):
        if line.startswith("[") and line.endswith("]"):
            name = known.get(fold(line[1:-1]))
            entries = sections.setdefault(name, {}) if name else {}
        elif "=" in line and not line.startswith(";"):
            key, value = line.split("=", 1)
            entries[key.strip().lower()] = value.strip()
    return Header(path, sections, "".join(comment).replace("[Comment]", ""))


def find_header(path: Path) -> Path | None:
    """Return the header of the BrainVision recording that a file is part of, if it is."""
    suffix = path.suffix.lower()
    if suffix == ".vhdr":
        return path
    if suffix not in (*_DATA_SUFFIXES, ".vmrk"):
        return None
    if header := _find_file(path.parent, f"{path.stem}.vhdr"):
        return header
    key = "MarkerFile" if suffix == ".vmrk" else "DataFile"
    headers = (file for file in sorted(path.parent.iterdir()) if file.suffix.lower() == ".vhdr")
    return next((h for h in headers if fold(_read_header(h).get(key)) == fold(path.name)), None)


def open_brainvision(
    path: Path, reader: Callable[[Path], BaseRaw] | None = None, folder: Path | None = None
) -> tuple[BaseRaw, list[Path], bool]:
    """Return a recording, not loaded, its files, and whether they state the channels' types.

    `reader` opens a tidy copy of the header, which is written to `folder`.
    """
    header = _read_header(path)
    header.number("SamplingInterval")
    data = _companion(header, "DataFile", _DATA_SUFFIXES)
    if data is None:
        names = dict.fromkeys(filter(None, [header.get("DataFile"), f"{header.path.stem}.eeg"]))
        raise FileNotFoundError(
            f"The data file of {header.path.name} is missing. Put {' or '.join(names)} beside it."
        )
    _check_sizes(header, data)
    marker_file = _companion(header, "MarkerFile", (".vmrk",))
    if marker_file is None and header.get("MarkerFile"):
        warn(
            f"The marker file of {header.path.name} is missing, so there are no markers, and "
            "pauses in the recording are not known."
        )
    markers, date = vmrk.read_markers(marker_file) if marker_file else ([], None)
    with tempfile.TemporaryDirectory() as temporary:
        tidy = (folder or Path(temporary)) / f"{header.path.stem}.vhdr"
        tidy.with_suffix(".vmrk").write_text(
            vmrk.marker_text([], date, "data.eeg"), encoding="utf-8"
        )
        raw = _read_tidy(header, data, tidy, reader or mne.io.read_raw_brainvision)
    if note := header.channel_note:
        types = {name: kind for name, kind in note["ch_types"].items() if name in raw.ch_names}
        raw.set_channel_types(types, on_unit_change="ignore")
        raw.info["bads"] = [name for name in note["bads"] if name in raw.ch_names]
    raw.set_annotations(vmrk.to_annotations(markers, raw))
    return raw, [header.path, data, *filter(None, [marker_file])], bool(note)


def _read_tidy(
    header: Header, data: Path, tidy: Path, reader: Callable[[Path], BaseRaw]
) -> BaseRaw:
    files = {"datafile": str(data.absolute()), "markerfile": tidy.with_suffix(".vmrk").name}
    lines = ["Brain Vision Data Exchange Header File Version 1.0"]
    for name, entries in header.sections.items():
        if name == "Common Infos":
            entries = {key: value for key, value in entries.items() if key != "codepage"} | files
        lines += [f"[{name}]", *(f"{key}={value}" for key, value in entries.items())]
    # MNE knows the micro sign only, and would read a channel in Greek-mu volts as not EEG.
    settings = re.sub(r",(\u03bc|Âµ|\ufffd)V\b", ",µV", "\n".join(lines))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Not setting position|No info on DataPoints")
        if header.channel_note:
            warnings.filterwarnings("ignore", "No coordinate information")
        try:
            _write_escaped(tidy, f"{settings}\n[Comment]{header.comment}")
            return reader(tidy)
        except (AssertionError, IndexError, ValueError):
            # MNE parses the free text too, and trips if channels were renamed or removed.
            _write_escaped(tidy, settings)
            raw = reader(tidy)
    warn(f"The amplifier's filter settings in {header.path.name} cannot be read, and are ignored.")
    return raw


def _write_escaped(path: Path, text: str) -> None:
    """Write a header in the one code page that can spell any path, even one that is not UTF-8."""
    text = text.replace("[Common Infos]", "[Common Infos]\nCodepage=unicode_escape", 1)
    path.write_bytes(b"\n".join(line.encode("unicode_escape") for line in text.split("\n")))


def _find_file(folder: Path, name: str) -> Path | None:
    if name and (folder / name).is_file():
        return folder / name
    return next((file for file in sorted(folder.iterdir()) if fold(file.name) == fold(name)), None)


def _companion(header: Header, key: str, suffixes: tuple[str, ...]) -> Path | None:
    """Return the data or marker file: the header's namesake, or else the one that it names."""
    folder, stem = header.path.parent, header.path.stem
    entry = header.get(key).replace("$b", stem)
    name = PureWindowsPath(entry).name
    named = _find_file(folder, entry) or _find_file(folder, name)
    if named and fold(named.stem) == fold(stem):
        return named
    tried = [named.suffix] if named else [*filter(None, [Path(name).suffix]), *suffixes]
    namesake = next(filter(None, (_find_file(folder, stem + suffix) for suffix in tried)), None)
    if named and namesake:
        warn(
            f"{header.path.name} names {named.name}, but {namesake.name} lies beside it. The "
            f"files seem to have been copied or renamed, so {namesake.name} is used."
        )
    return namesake or named


def _check_sizes(header: Header, data: Path) -> None:
    n_channels, held = int(header.number("NumberOfChannels")), data.stat().st_size
    if n_channels != (listed := len(header.sections.get("Channel Infos", {}))):
        raise ValueError(
            f"{header.path.name} claims {n_channels:,} channels, but lists {listed:,}; "
            f"{data.name} holds {held:,} bytes. Restore the original header."
        )
    if header.get("DataFormat") != "BINARY":
        return
    kind = header.get("BinaryFormat", "Binary Infos")
    if header.get("UseBigEndianOrder", "Binary Infos").upper() == "YES":
        kind = f"big-endian {kind}"
    if kind not in _SAMPLE_BYTES:
        raise ValueError(
            f"{header.path.name} gives the sample format {kind!r}. "
            f"Export the data as one of {', '.join(_SAMPLE_BYTES)}, little-endian."
        )
    frame = n_channels * _SAMPLE_BYTES[kind]
    claimed = int(header.get("DataPoints")) if header.get("DataPoints").isdigit() else None
    if header.get("DataOrientation") == "VECTORIZED":
        expected = frame * (claimed or -(-held // frame))
        if held != expected:
            raise ValueError(
                f"The header calls for {expected:,} bytes of data, but {data.name} holds {held:,}. "
                "It stores one channel after another, so no part is safe. Copy it again."
            )
    check_length(data, held, frame, claimed, ", or delete the header's DataPoints line")
    # MNE before 1.13 computes every sample's time just to open a file.
    if 8 * (n_times := held // frame) > available_memory():
        check_memory(n_channels, n_times, 8 * n_channels * n_times)


@verbose
def write_brainvision(
    raw: BaseRaw,
    fname: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    verbose: Verbose = None,
) -> None:
    """Write a recording as BrainVision files, with every marker on its sample.

    Parameters
    ----------
    raw : mne.io.Raw
        The recording.
    fname : path-like
        The header, ending in ``.vhdr``. The ``.eeg`` and ``.vmrk`` files go beside it. Each
        appears whole or not at all.
    overwrite : bool
        Whether to replace existing files.
    {verbose}

    See Also
    --------
    read_raw : Reads back annotations, channel types and bad channels exactly.

    Notes
    -----
    Samples are 32-bit floats, good to 1 nV in 20 mV. Unchanged samples of a recording that came
    from a BrainVision file read back exactly. The format has no place for projectors or the
    geometry of MEG sensors.

    MNE's own reader puts a type before each marker's text. ``"Stimulus/S  1"`` comes back as it
    is, ``"BAD_blink"`` as ``"Bad Interval/BAD_blink"``, which still counts as bad, and ``"rest"``
    as ``"Comment/rest"``.

    Examples
    --------
    >>> import os, tempfile
    >>> from mne_tacs import write_brainvision
    >>> from mne_tacs.simulation import simulate_recording
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_brainvision(simulate_recording(duration=1).stim, f"{folder}/tacs.vhdr")
    ...     sorted(os.listdir(folder))
    ['tacs.eeg', 'tacs.vhdr', 'tacs.vmrk']
    """
    path = Path(fname).expanduser()
    check_raw(raw)
    if path.suffix != ".vhdr":
        raise ValueError(f"fname must end in .vhdr, got {path.name!r}.")
    files = [path.with_suffix(suffix) for suffix in WRITTEN_SUFFIXES]
    if not overwrite and (taken := [file for file in files if file.exists()]):
        raise FileExistsError(f"{taken[-1]} exists. Pass overwrite=True to replace it.")
    if not raw.preload and files[0].resolve() in [Path(f).resolve() for f in raw.filenames]:
        raise ValueError(f"The recording is still read from {files[0]}. Call load_data() first.")
    with staging(path) as stage:
        write_unstaged(raw, stage / path.name)
        publish(stage, [file.name for file in files])


def write_unstaged(raw: BaseRaw, header: Path, *, note_channels: bool = True) -> None:
    """Write the three files, straight to where they belong.

    Without `note_channels` the header is like an amplifier's: it gives no types or bad channels.
    """
    if {"mag", "grad"} & set(raw.get_channel_types()) or raw.info["projs"]:
        warn("BrainVision files hold neither projectors nor MEG sensor geometry. FIF does.")
    scales = [_scale(raw.info, row) for row in range(len(raw.ch_names))]
    steps = np.array([[step * (1e-6 if unit == "µV" else 1)] for step, unit in scales])
    data = header.with_suffix(".eeg")
    length = max(_CHUNK // len(steps), 1)
    with data.open("wb") as file:
        for start in range(0, raw.n_times, length):
            chunk = raw.get_data(start=start, stop=min(start + length, raw.n_times)) / steps
            file.write(chunk.T.astype("<f4").tobytes())
    markers = vmrk.marker_text(vmrk.from_annotations(raw), vmrk.start_date(raw), data.name)
    settings = _header_text(raw, header.stem, scales)
    if note_channels:
        types = dict(zip(raw.ch_names, raw.get_channel_types(), strict=True))
        note = json.dumps({"ch_types": types, "bads": list(raw.info["bads"])})
        settings += f"{_CHANNEL_NOTE}{note}\n"
    for path, text in ((header.with_suffix(".vmrk"), markers), (header, settings)):
        path.write_text(text, encoding="utf-8", errors="replace", newline="\r\n")


def _scale(info: mne.Info, row: int) -> tuple[float, str]:
    """Return a channel's resolution and unit: its amplifier's step, so that counts stay whole."""
    channel, kind = info["chs"][row], mne.channel_type(info, row)
    step = abs(channel["cal"] * channel["range"])
    if 1e-12 <= step <= 1e-3 and kind not in ("mag", "grad", "ref_meg"):
        return float(f"{step * 1e6:.14g}"), "µV"
    if kind in VOLTAGE_TYPES and kind != "bio":  # which may hold any quantity
        return 1.0, "µV"
    return (float(step) if kind in ("misc", "resp") and step else 1.0), "n/a"


def _header_text(raw: BaseRaw, stem: str, scales: list[tuple[float, str]]) -> str:
    names = [name.replace(",", r"\1") for name in raw.ch_names]
    lines = [
        "Brain Vision Data Exchange Header File Version 1.0",
        "",
        "[Common Infos]",
        "Codepage=UTF-8",
        f"DataFile={stem}.eeg",
        f"MarkerFile={stem}.vmrk",
        "DataFormat=BINARY",
        "DataOrientation=MULTIPLEXED",
        f"NumberOfChannels={len(names)}",
        f"SamplingInterval={_decimal(1e6 / raw.info['sfreq'])}",
        "",
        "[Binary Infos]",
        "BinaryFormat=IEEE_FLOAT_32",
        "",
        "[Channel Infos]",
        *(
            f"Ch{k + 1}={names[k]},,{_decimal(step)},{unit}"
            for k, (step, unit) in enumerate(scales)
        ),
        *_coordinates(raw.info),
        "",
        "[Comment]",
    ]
    return "\n".join(lines) + "\n"


def _coordinates(info: mne.Info) -> list[str]:
    """Return electrode positions, if all are known: readers take one without for not EEG."""
    eeg = np.array(info.get_channel_types()) == "eeg"
    positions = np.nan_to_num([channel["loc"][:3] for channel in info["chs"]]) * eeg[:, None]
    if not eeg.any() or not positions[eeg].any(axis=1).all():
        return []
    lines = ["", "[Coordinates]"]
    for number, (x, y, z) in enumerate(1e3 * positions, 1):
        side = -1 if x < 0 else 1  # on the left, theta is negative and phi is mirrored
        theta = side * np.degrees(np.arctan2(np.hypot(x, y), z + 0.0))
        phi = np.degrees(np.arctan2(side * y, abs(x)))
        lines.append(f"Ch{number}={np.linalg.norm([x, y, z]):.4f},{theta:.4f},{phi:.4f}")
    return lines


def _decimal(value: float) -> str:
    return np.format_float_positional(value, trim="-")
