"""A simulated recording, as files that a lab would have."""

import filecmp
from pathlib import Path

import mne
import numpy as np

from .._core.staging import publish, staging
from ..io._brainvision_writer import write_files
from ..io._read import read_raw
from ..simulation import SimulatedRecording, simulate_recording

STIM, SHAM = "demo.vhdr", "demo_sham.vhdr"
_MARK = "; Simulated by mne-tacs demo\n"


def write_demo(folder: Path, overwrite: bool) -> SimulatedRecording:
    """Write a run with stimulation and a sham, and return them with the truth."""
    simulated = simulate_recording(10.0, n_channels=32, duration=90.0, sfreq=250.0, random_state=0)
    for name, raw in ((STIM, simulated.stim), (SHAM, simulated.sham)):
        header = folder / name
        names = [header.with_suffix(suffix).name for suffix in (".eeg", ".vmrk", ".vhdr")]
        is_demo = header.is_file() and header.read_text("latin-1").endswith(_MARK)
        with staging(header) as stage:
            write_files(raw, stage / name)
            with (stage / name).open("a", newline="\r\n") as file:
                file.write(_MARK)
            for path in (folder / name for name in names if not (overwrite or is_demo)):
                if path.exists() and not filecmp.cmp(path, stage / path.name, shallow=False):
                    raise FileExistsError(f"{path} exists. Give another --out, or --overwrite.")
            publish(stage, names)
    return simulated


def score_text(simulated: SimulatedRecording, cleaned: Path) -> str:
    """Say how near to the truth the cleaning came."""
    with mne.use_log_level("warning"):
        raws = (simulated.stim, read_raw(cleaned))
    before, after = (np.median(simulated.snr(raw)) for raw in raws)
    return (
        f"Against the simulation's truth, within 2 Hz of the stimulation, brain signal over error "
        f"went from {before:.0f} dB to {after:.0f} dB in the median channel."
    )
