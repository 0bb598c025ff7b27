"""Read a BIDS dataset through mne-bids, and write a derivative of it."""

import csv
import json
import shutil
import tempfile
import warnings
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

from mne.io import BaseRaw

from .._version import __version__
from ._brainvision import open_brainvision
from ._brainvision_markers import NEW_SEGMENT, from_annotations
from ._encodings import decode
from ._formats import OpenRecording, naming, open_with_mne, set_types
from ._messages import one_line

DESCRIPTION = "dataset_description.json"
DATATYPES = ("eeg", "meg", "ieeg")
_CHANNEL_TYPES = {"mag": "MEGMAG", "grad": "MEGGRADPLANAR", "ref_meg": "MEGOTHER", "stim": "TRIG"}


def is_bids(root: Path) -> bool:
    """Return whether a folder is the root of a BIDS dataset."""
    return (root / DESCRIPTION).is_file() and any(root.glob("sub-*"))


def import_mne_bids() -> ModuleType:
    """Return mne-bids, or say how to get it."""
    try:
        import mne_bids
    except ImportError as error:
        raise ImportError("Reading BIDS needs mne-bids: pip install mne-bids") from error
    return mne_bids


def open_bids(path: Path, root: Path, ch_types: Mapping[str, str]) -> OpenRecording:
    """Open a recording with what its sidecar files say."""
    with naming(path), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The unit for channel|Unable to map the following")
        warnings.filterwarnings("ignore", "Did not find any events|participants.tsv file not")
        if path.suffix.lower() == ".vhdr":
            raw, files = _open_brainvision(path, root)
        else:
            raw, files = open_with_mne(path, lambda: _read(path, root))
    sidecars = [_sidecar(path, root, name) for name in ("events.tsv", "channels.tsv", ".json")]
    return OpenRecording(raw, files + list(filter(None, sidecars)), set_types(raw, ch_types))


def _bids_path(path: Path, root: Path) -> Any:
    found = import_mne_bids().get_bids_path_from_fname(path.name, check=False)
    return found.update(root=root, datatype=path.parent.name, check=False)


def _read(path: Path, root: Path) -> BaseRaw:
    return import_mne_bids().read_raw_bids(_bids_path(path, root))


def _sidecar(path: Path, root: Path, name: str) -> Path | None:
    suffix, extension = name.split(".")
    found = _bids_path(path, root).find_matching_sidecar(
        suffix or path.parent.name, f".{extension}", on_error="ignore"
    )
    return Path(found) if found else None


def _open_brainvision(path: Path, root: Path) -> tuple[BaseRaw, list[Path]]:
    """Let mne-bids read a tidy header, among copies of the sidecars that apply to it."""
    listed = []
    with tempfile.TemporaryDirectory() as temporary:
        mirror, relative = Path(temporary), path.relative_to(root)
        for folder in reversed(relative.parents):
            (mirror / folder).mkdir(exist_ok=True)
            for file in (root / folder).iterdir():
                if file.suffix in (".json", ".tsv") and file.is_file():
                    shutil.copyfile(file, mirror / folder / file.name)

        def read(tidy: Path) -> BaseRaw:
            raw = _read(tidy, mirror)
            listed.append(raw.annotations.copy())
            return raw

        raw, files, _ = open_brainvision(path, read, mirror / relative.parent)
    if len(events := listed[-1]):
        # The events table overrules the markers, but seldom lists the pauses.
        for pause in raw.annotations:
            is_listed = (abs(events.onset - pause["onset"]) < 0.5 / raw.info["sfreq"]) & (
                events.description == pause["description"]
            )
            if pause["description"].startswith(NEW_SEGMENT) and not is_listed.any():
                events.append(pause["onset"], pause["duration"], pause["description"])
        raw.set_annotations(events)
    return raw, files


def description_text(root: Path) -> str:
    """Return the derivative's dataset_description.json."""
    description = {
        "Name": f"{root.name} without the tACS artifact",
        "BIDSVersion": "1.9.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "mne-tacs", "Version": __version__}],
        "DatasetLinks": {"raw": root.as_uri()},
    }
    return json.dumps(description, indent=2) + "\n"


def write_sidecars(
    target: Path, stim: BaseRaw, cleaned: BaseRaw, root: Path, sources: list[Path], record_name: str
) -> None:
    """Write the sidecars of the first of `sources`, brought up to date, beside `target`."""
    sidecar, channels, events = (
        _sidecar(sources[0], root, name) for name in (".json", "channels.tsv", "events.tsv")
    )
    described = json.loads(decode(sidecar.read_bytes())) if sidecar else {}
    inside = [path.relative_to(root) for path in sources if path.is_relative_to(root)]
    described |= {
        "SamplingFrequency": cleaned.info["sfreq"],
        "Description": f"The tACS artifact was removed by mne-tacs; see {record_name}.",
        "Sources": [f"bids:raw:{path.as_posix()}" for path in inside],
    }
    target.with_suffix(".json").write_text(json.dumps(described, indent=2))
    stem = target.name.rpartition("_")[0]
    _write_table(
        target.parent / f"{stem}_channels.tsv", _channel_rows(_read_table(channels), cleaned)
    )
    if rows := _event_rows(_read_table(events), stim, cleaned):
        _write_table(target.parent / f"{stem}_events.tsv", rows)


def _channel_rows(source: list[dict[str, str]], raw: BaseRaw) -> list[dict[str, str]]:
    known, rows = {row.get("name"): row for row in source}, []
    for name, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True):
        row = {"name": name, "type": "MISC", "units": "n/a"} | known.get(name, {})
        if name not in known or row["type"].upper() in ("EEG", "MISC") or kind == "eeg":
            row["type"] = _CHANNEL_TYPES.get(kind, kind.upper())
        rows.append(row | {"status": "bad" if name in raw.info["bads"] else "good"})
    return rows


def _event_rows(
    source: list[dict[str, str]], stim: BaseRaw, cleaned: BaseRaw
) -> list[dict[str, str]]:
    """Return the source's events with all their columns, and the annotations that they lack."""
    sfreq, rows = cleaned.info["sfreq"], list(source)
    had = Counter((m.text, m.sample) for m in from_annotations(stim) if source)
    paused = {row["onset"] for row in source if NEW_SEGMENT in row.get("trial_type", "")}
    for marker in from_annotations(cleaned):
        is_new_pause = marker.text.startswith(NEW_SEGMENT) and not paused
        had[marker.text, marker.sample] -= 1
        if had[marker.text, marker.sample] < 0 or is_new_pause:
            row = {"onset": repr(marker.sample / sfreq), "duration": repr(marker.length / sfreq)}
            row |= {"trial_type": marker.text, "sample": str(marker.sample)}
            if marker.channels:
                row["channel"] = ",".join(cleaned.ch_names[k] for k in marker.channels)
            rows.append(row)
    if source and "trial_type" not in source[0]:  # mne-bids then names events by another column
        rows = [{**r, "trial_type": r.get("trial_type") or r.get("value", "n/a")} for r in rows]
    return sorted(rows, key=lambda row: float(row["onset"].replace("n/a", "inf")))


def _read_table(path: Path | None) -> list[dict[str, str]]:
    lines = filter(str.strip, decode(path.read_bytes()).split("\n") if path else [])
    header, *rows = list(csv.reader(lines, _Tabs)) or [[]]
    return [dict(zip(header, row, strict=False)) for row in rows]


def _write_table(path: Path, rows: list[dict[str, str]]) -> None:
    columns = list(dict.fromkeys(key for row in rows for key in row))
    cells = [columns, *([row.get(key) or "n/a" for key in columns] for row in rows)]
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, _Tabs)
        writer.writerows([c if c.isprintable() else one_line(c) for c in line] for line in cells)


class _Tabs(csv.excel_tab):
    """Cells go from the source's table to the derivative's as they are, quotation marks too."""

    quoting, quotechar, lineterminator = csv.QUOTE_NONE, None, "\n"
