"""Arrays that lie in a scratch file, of which the system keeps in memory what it has room for.

The file has no name, so it goes with the last view of its array, however the process ends.
"""

import errno
import math
import mmap
import os
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ._threads import quiet_map
from ._types import FloatArray


class _ScratchFile(mmap.mmap):
    folder: Path


def scratch_array(shape: Sequence[int], folder: Path | None) -> FloatArray:
    """Return an empty array on the disk of `folder`; None is in memory."""
    if folder is None or not (size := 8 * math.prod(map(int, shape))):
        return np.empty(shape)
    with tempfile.TemporaryFile(dir=folder) as file:
        file.truncate(size)
        _reserve(file.fileno(), size)
        mapped = _ScratchFile(file.fileno(), size)
    mapped.folder = folder
    return np.ndarray(shape, np.float64, mapped)


def _reserve(descriptor: int, size: int) -> None:
    """Claim the room now: a disk that fills up under a mapped file kills the process."""
    if hasattr(os, "posix_fallocate"):
        try:
            os.posix_fallocate(descriptor, 0, size)
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.EOPNOTSUPP):  # not every file system can
                raise


def scratch_folder(array: object) -> Path | None:
    """Return the folder of a scratch array or of a view of one, and None for any other."""
    while isinstance(array, np.ndarray):
        array = array.base
    return array.folder if isinstance(array, _ScratchFile) else None


def copy_rows(array: FloatArray, rows: Sequence[int], n_jobs: int | None = 1) -> FloatArray:
    """Return a copy of rows of (..., n_rows, n_times), on disk if the array is."""
    out = scratch_array((*array.shape[:-2], len(rows), array.shape[-1]), scratch_folder(array))

    def copy(target: int) -> None:
        out[..., target, :] = array[..., rows[target], :]

    quiet_map(copy, range(len(rows)), out.size, n_jobs)
    return out
