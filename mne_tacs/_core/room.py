"""How much room there is, in memory and on disk."""

import os
import shutil
from contextlib import suppress
from pathlib import Path

_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available_memory() -> float:
    """Return the bytes that this process may still take; infinite where that cannot be told."""
    limits = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(OSError, IndexError):
        limits.append(_stated_bytes("/proc/meminfo", "MemAvailable"))
    for name in _CGROUP_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(name).read_text()))
    if os.name == "nt":
        with suppress(ImportError):
            import psutil

            limits.append(psutil.virtual_memory().available)
    known = min(limit for limit in limits if limit > 0)
    return min(known, address_space(), _left_under("RLIMIT_DATA", "VmData"))


def address_space() -> float:
    """Return the bytes that `ulimit -v` leaves, against which mapped files count too."""
    return _left_under("RLIMIT_AS", "VmSize")


def _left_under(limit: str, usage: str) -> float:
    try:
        import resource
    except ImportError:
        return float("inf")
    if (allowed := resource.getrlimit(getattr(resource, limit))[0]) <= 0:
        return float("inf")
    with suppress(OSError, IndexError):
        allowed -= _stated_bytes("/proc/self/status", usage)
    return max(allowed, 0)


def _stated_bytes(file: str, field: str) -> int:
    return 1024 * int(Path(file).read_text("latin-1").split(f"{field}:")[1].split()[0])


def existing_folder(path: Path) -> Path:
    """Return the nearest folder that exists at or above a path, which is on the same disk."""
    return next((folder for folder in (path, *path.parents) if folder.is_dir()), path)


def disk_shortfall(folder: Path, results: float, scratch: float = 0) -> str:
    """Return a sentence with the sizes if a disk has no room for so many bytes, or else nothing."""
    try:
        usage = shutil.disk_usage(folder)
    except OSError:
        return ""
    if results + scratch <= usage.free or not usage.total:  # some network drives state no size
        return ""
    parts = {"the cleaned recording": results, "scratch files": scratch}
    needs = " and ".join(f"{size_text(size)} for {name}" for name, size in parts.items() if size)
    return f"This job needs {needs}, but the disk of {folder} has {size_text(usage.free)} free."


def size_text(n_bytes: float) -> str:
    """Return a size such as '1.5 GB'."""
    for unit, factor in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if n_bytes >= factor:
            return f"{n_bytes / factor:,.1f} {unit}"
    return f"{n_bytes:.0f} bytes"
