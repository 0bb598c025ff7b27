"""Decide whether a job's samples lie in memory or on disk, and refuse one that has no room."""

from pathlib import Path

from mne.io import BaseRaw

from .._core.room import address_space, available_memory, disk_shortfall, existing_folder
from .._core.signals import reads_in_parts
from ..io._sizes import check_memory, data_bytes, sample_count
from ._inputs import Inputs
from ._settings import Job

# Copies in memory of the recording (itself, cleaned, and two for method and report) and the sham.
_COPIES = (4, 2)
_COMFORTABLE = 0.5  # of the memory: a job that needs more goes to disk if it can
_ON_DISK_METHODS = ("auto", "modulation")
# The memory of a job on disk: for a block of the method or an excerpt of the report, for each
# channel, and for the few whole channels that are worked on at a time, for each sample.
# Both are a fifth above what 64 channels took, from 10 to 100 minutes.
_BYTES_A_CHANNEL, _BYTES_A_SAMPLE = 5e6, 170


def choose_scratch(job: Job, inputs: Inputs, cleans: bool) -> Path | None:
    """Return the folder for a job's scratch files, or None if it works in memory."""
    stim, sizes = inputs.stim.raw, list(map(data_bytes, inputs.raws))
    n_channels, n_times = len(stim.ch_names), sample_count(stim)
    limit = job.memory or available_memory()
    needed = sum(n * size for n, size in zip(_COPIES, sizes, strict=False))
    working = int(_BYTES_A_CHANNEL * n_channels + _BYTES_A_SAMPLE * n_times)
    kept = min((job.settings.resample or float("inf")) / stim.info["sfreq"], 1)
    results = cleans * sizes[0] * kept * (1 if job.format == "fif" else 0.5)
    scratch = sum(sizes) + cleans * sizes[0] * (1 + (kept if kept < 1 else 0))

    can_spill = (
        job.settings.method in _ON_DISK_METHODS
        and all(isinstance(raw, BaseRaw) and reads_in_parts(raw) for raw in inputs.raws)
        and working < needed
        and working + scratch < address_space()
    )
    folder = existing_folder(job.folder)
    if can_spill and needed > _COMFORTABLE * limit:
        check_memory(n_channels, n_times, working, limit)
        if not (lack := disk_shortfall(folder, results, scratch)):
            return folder
        if needed > limit:
            raise OSError(f"{lack} Make room, or give an --out on another disk.")
    check_memory(n_channels, n_times, needed, limit)
    if lack := disk_shortfall(folder, results):
        raise OSError(f"{lack} Make room, or give an --out on another disk.")
    return None
