"""Refuse, before any data are read, what a file does not hold or memory cannot."""

from bisect import bisect_left
from pathlib import Path

from mne.io import BaseRaw

from .._core.checks import RawOrEpochs, warn
from .._core.room import available_memory, size_text


def check_length(path: Path, held: int, frame: int, claimed: int | None, remedy: str = "") -> None:
    """Compare the bytes of data in a file with the number of frames that its header claims.

    A file that ends within a frame was cut off, and its whole frames are good. One that ends
    neatly but early may belong to another header.
    """
    n_frames, rest = divmod(held, frame)
    if claimed is not None and claimed > n_frames and not (rest and n_frames):
        raise ValueError(
            f"The header claims {claimed * frame:,} bytes of data, but {path.name} holds "
            f"{held:,}. Copy the recording again{remedy}."
        )
    if not n_frames:
        raise ValueError(
            f"{path.name} holds {held:,} bytes of data, and one sample of every channel takes "
            f"{frame:,}. Copy the recording again."
        )
    if rest:
        whole = "" if claimed is None else f" of {claimed * frame:,}"
        warn(
            f"{path.name} is truncated: it ends in mid-sample, after {held:,}{whole} bytes. "
            "What is whole is used."
        )


def sample_count(inst: RawOrEpochs) -> int:
    """Return the samples that each channel has, in all epochs together."""
    return int(inst.n_times) if isinstance(inst, BaseRaw) else len(inst.events) * len(inst.times)


def data_bytes(inst: RawOrEpochs) -> int:
    """Return the memory that a recording takes once loaded."""
    return 8 * len(inst.ch_names) * sample_count(inst)


def check_memory(n_channels: int, n_times: int, needed: int, limit: float | None = None) -> None:
    """Refuse work on a recording that needs more bytes than `limit` (None: those available)."""
    if needed > (limit := available_memory() if limit is None else limit):
        raise MemoryError(
            f"{n_channels:,} channels of {n_times:,} samples take "
            f"{size_text(8 * n_channels * int(n_times))} in memory, and this job needs about "
            f"{size_text(needed)}, but {size_text(limit)} is available. Split the recording, "
            "or use a machine with more memory."
        )


def drop_unreadable_end(raw: BaseRaw, path: Path) -> None:
    """Crop a truncated file to the samples that can be read."""

    def readable(n_times: int) -> bool:
        try:
            raw.get_data([0], start=n_times - 1, stop=n_times, verbose="error")
        except (ValueError, RuntimeError, AssertionError, EOFError):
            return False
        return True

    if readable(claimed := int(raw.n_times)):
        return
    good = bisect_left(range(claimed), True, key=lambda last: not readable(last + 1))
    if not good:
        raise ValueError(
            f"The header of {path.name} claims {claimed:,} samples, but none can be read from its "
            f"{path.stat().st_size:,} bytes. Copy the recording again."
        )
    warn(f"{path.name} is truncated after {good:,} of {claimed:,} samples. What is whole is used.")
    raw.crop(tmax=(good - 1) / raw.info["sfreq"])
