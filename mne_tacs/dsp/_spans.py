"""Stretches of samples, as (start, stop) rows."""

import numpy as np

from ._types import BoolArray, IntArray


def true_spans(mask: BoolArray) -> IntArray:
    """Return the (start, stop) samples of every run of True, shape (n_runs, 2)."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
