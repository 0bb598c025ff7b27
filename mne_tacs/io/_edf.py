"""Read EDF and BDF files, checked against their header and with the units that it gives."""

from pathlib import Path

import mne
from mne.io import BaseRaw

from ._encodings import decode
from ._notes import MICROVOLT, VOLTS, Unit, note_channels
from ._sizes import check_length

# The units that MNE converts to volts. It leaves the numbers of any other as they are.
_CONVERTED = {"uV": MICROVOLT, "µV": MICROVOLT, "\u03bcV": MICROVOLT, "mV": Unit("mV", VOLTS["mV"])}


def read_edf(path: Path) -> BaseRaw:
    """Open a file, not loaded."""
    with path.open("rb") as file:
        head = file.read(256)
        try:
            n_records, n_signals = int(head[236:244]), int(head[252:256])
            labels = [decode(file.read(16)).strip() for _ in range(n_signals)]
            file.seek(256 + 96 * n_signals)
            units = [decode(file.read(8)).strip() for _ in range(n_signals)]
            file.seek(256 + 216 * n_signals)
            n_samples = sum(int(file.read(8)) for _ in range(n_signals))
        except (ValueError, OSError):
            # MNE reads some odd headers, and says what is wrong with the others.
            return mne.io.read_raw(path)
    if n_samples > 0:
        frame = n_samples * (3 if path.suffix.lower() == ".bdf" else 2)
        held = max(path.stat().st_size - 256 * (n_signals + 1), 0)
        check_length(path, held, frame, n_records if n_records > 0 else None)
    try:
        raw = mne.io.read_raw(path)
    except Exception as error:
        if not isinstance(error.__cause__, UnicodeDecodeError):
            raise
        raw = mne.io.read_raw(path, encoding="latin1")  # as older programs write annotations
    types = dict(zip(raw.ch_names, raw.get_channel_types(), strict=True))
    stated = {
        label: _CONVERTED.get(unit, Unit(unit, 1.0))
        for label, unit in zip(labels, units, strict=True)
        if unit and types.get(label, "stim") != "stim"
    }
    note_channels(raw.info, stated)
    return raw
