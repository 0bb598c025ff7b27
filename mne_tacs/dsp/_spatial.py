"""Remove spatial components from many channels at once."""

from collections.abc import Sequence

import numpy as np

from ._threads import thread_map
from ._types import FloatArray

_TASK = 1 << 15  # samples that a thread takes at a time
_BLOCK = 1 << 16  # values that stay in the cache


def principal_components(covariance: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the variances above rounding, largest first, and their directions as rows."""
    variances, axes = np.linalg.eigh(covariance)
    real = variances > 1e-12 * variances[-1]
    return variances[real][::-1], axes.T[real][::-1]


def remove_components(
    pieces: Sequence[FloatArray], filters: FloatArray, patterns: FloatArray, n_jobs: int | None
) -> None:
    """Subtract the sources that `filters` extract, spread by `patterns` (both rows), in place."""
    step = max(_BLOCK // filters.shape[1], 256)

    def remove(part: FloatArray) -> None:
        for start in range(0, part.shape[1], step):
            block = part[:, start : start + step]
            block -= patterns.T @ (filters @ block)

    parts = [x[:, start : start + _TASK] for x in pieces for start in range(0, x.shape[1], _TASK)]
    thread_map(remove, parts, n_jobs)
