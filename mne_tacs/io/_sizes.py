"""Refuse, before any data are read, what a file does not hold or memory cannot."""

import os
from bisect import bisect_left
from contextlib import suppress
from pathlib import Path

from mne.io import BaseRaw

from .._core.checks import RawOrEpochs, warn

_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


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
            f"{_size_text(8 * n_channels * int(n_times))} in memory, and this job needs about "
            f"{_size_text(needed)}, but {_size_text(limit)} is available. Split the recording, "
            "or use a machine with more memory."
        )


def available_memory() -> float:
    """Return the bytes that this process may still take; infinite where that cannot be told."""
    limits = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(OSError, IndexError):
        limits.append(
            1024 * int(Path("/proc/meminfo").read_text().split("Available:")[1].split()[0])
        )
    for name in _CGROUP_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(name).read_text()))
    with suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    if os.name == "nt":
        with suppress(ImportError):
            import psutil

            limits.append(psutil.virtual_memory().available)
    return min(limit for limit in limits if limit > 0)


def _size_text(n_bytes: float) -> str:
    """Return a size such as '1.5 GB'."""
    for unit, factor in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if n_bytes >= factor:
            return f"{n_bytes / factor:,.1f} {unit}"
    return f"{n_bytes:.0f} bytes"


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
