"""Spread NumPy and SciPy work, which releases the interpreter lock, over threads."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import joblib

Item = TypeVar("Item")
Result = TypeVar("Result")

# The work is bound by memory traffic, which more threads do not speed up.
_DEFAULT_THREADS = 4


def n_threads(n_jobs: int | None) -> int:
    """Return the thread count for `n_jobs`: None is up to four cores, -1 all of them."""
    if n_jobs is None:
        return min(_DEFAULT_THREADS, joblib.cpu_count())
    return n_jobs if n_jobs > 0 else max(joblib.cpu_count() + 1 + n_jobs, 1)


def thread_map(
    function: Callable[[Item], Result], items: Iterable[Item], n_jobs: int | None = None
) -> list[Result]:
    """Return `function` of every item, in order."""
    items = list(items)
    threads = min(n_threads(n_jobs), len(items))
    if threads <= 1:
        return [function(item) for item in items]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(function, items))
