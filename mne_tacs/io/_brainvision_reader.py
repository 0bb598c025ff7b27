"""Open BrainVision files as labs keep them, by handing MNE a tidy copy of the header."""

import json
import re
import tempfile
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import Any

import mne

from ._brainvision_markers import marker_text, read_markers, to_annotations
from ._limits import check_length, check_time_axis
from ._text import decode, fold, warn

# Starts the line of a header's comment that gives channel types and bad channels.
CHANNEL_NOTE = "mne_tacs 1 "
_SAMPLE_BYTES = {"INT_16": 2, "INT_32": 4, "IEEE_FLOAT_32": 4}
_DATA_SUFFIXES = (".eeg", ".dat", ".seg")
_SECTIONS = ("Common Infos", "Binary Infos", "ASCII Infos", "Channel Infos", "Coordinates")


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
        match = re.search(f"^{CHANNEL_NOTE}(.*)", self.comment, re.MULTILINE)
        return json.loads(match[1]) if match else None


def read_header(path: Path) -> Header:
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
    return next((h for h in headers if fold(read_header(h).get(key)) == fold(path.name)), None)


def open_brainvision(
    header: Header, reader: Callable[[Path], Any] | None = None, folder: Path | None = None
) -> tuple[Any, list[Path]]:
    """Return a recording, not loaded, and its files. `reader` opens a tidy header in `folder`."""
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
    markers, date = read_markers(marker_file) if marker_file else ([], None)
    with tempfile.TemporaryDirectory() as temporary:
        tidy = (folder or Path(temporary)) / f"{header.path.stem}.vhdr"
        tidy.with_suffix(".vmrk").write_text(marker_text([], date, "data.eeg"), encoding="utf-8")
        raw = _read_tidy(header, data, tidy, reader or mne.io.read_raw_brainvision)
    if note := header.channel_note:
        types = {name: kind for name, kind in note["ch_types"].items() if name in raw.ch_names}
        raw.set_channel_types(types, on_unit_change="ignore")
        raw.info["bads"] = [name for name in note["bads"] if name in raw.ch_names]
    raw.set_annotations(to_annotations(markers, raw))
    return raw, [header.path, data, *filter(None, [marker_file])]


def _read_tidy(header: Header, data: Path, tidy: Path, reader: Callable[[Path], Any]) -> Any:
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
    check_time_axis(n_channels, held // frame)
