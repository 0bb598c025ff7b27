"""Write BrainVision files that read back as they were."""

import json
import os
from pathlib import Path
from typing import Any

import mne
import numpy as np

from .._core.staging import publish, staging
from ._brainvision_markers import from_annotations, marker_text, start_date
from ._brainvision_reader import CHANNEL_NOTE
from ._text import warn

_VOLTAGES = ("eeg", "ecg", "eog", "emg", "seeg", "ecog", "dbs")
_CHUNK = 2**22  # values


def write_brainvision(
    raw: mne.io.BaseRaw, fname: str | os.PathLike[str], *, overwrite: bool = False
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
    """
    path = Path(fname).expanduser()
    if not isinstance(raw, mne.io.BaseRaw):
        raise TypeError(f"raw must be a Raw, got {type(raw).__name__}.")
    if path.suffix != ".vhdr":
        raise ValueError(f"fname must end in .vhdr, got {path.name!r}.")
    files = [path.with_suffix(suffix) for suffix in (".eeg", ".vmrk", ".vhdr")]
    if not overwrite and (taken := [file for file in files if file.exists()]):
        raise FileExistsError(f"{taken[-1]} exists. Pass overwrite=True to replace it.")
    if not raw.preload and files[0].resolve() in [Path(f).resolve() for f in raw.filenames]:
        raise ValueError(f"The recording is still read from {files[0]}. Call load_data() first.")
    with staging(path) as stage:
        write_files(raw, stage / path.name)
        publish(stage, [file.name for file in files])


def write_files(raw: Any, header: Path) -> None:
    """Write the three files, straight to where they belong."""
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
    markers = marker_text(from_annotations(raw), start_date(raw), data.name)
    texts = {header.with_suffix(".vmrk"): markers, header: _header_text(raw, header.stem, scales)}
    for path, text in texts.items():
        path.write_text(text, encoding="utf-8", errors="replace", newline="\r\n")


def _scale(info: mne.Info, row: int) -> tuple[float, str]:
    """Return a channel's resolution and unit: its amplifier's step, so that counts stay whole."""
    channel, kind = info["chs"][row], mne.channel_type(info, row)
    step = abs(channel["cal"] * channel["range"])
    if 1e-12 <= step <= 1e-3 and kind not in ("mag", "grad", "ref_meg"):
        return float(f"{step * 1e6:.14g}"), "µV"
    if kind in _VOLTAGES:
        return 1.0, "µV"
    return (float(step) if kind in ("misc", "resp") and step else 1.0), "n/a"


def _header_text(raw: Any, stem: str, scales: list[tuple[float, str]]) -> str:
    types = dict(zip(raw.ch_names, raw.get_channel_types(), strict=True))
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
        CHANNEL_NOTE + json.dumps({"ch_types": types, "bads": list(raw.info["bads"])}),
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
