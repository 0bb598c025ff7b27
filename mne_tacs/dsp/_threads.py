"""Spread NumPy and SciPy work, which releases the interpreter lock, over threads."""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from numbers import Integral
from typing import Any, TypeVar

import joblib
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")
Watcher = Callable[[Iterator[Any], int], Iterator[Any]]

# The work is bound by memory traffic, which more threads do not speed up.
_DEFAULT_THREADS = 4
THREADED = 1_000_000  # values from which starting threads pays
_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)
_blas_lock = threading.Lock()
# Both take milliseconds to find out.
_controller, _n_cores = cache(ThreadpoolController), cache(joblib.cpu_count)


def n_threads(n_jobs: int | None) -> int:
    """Return the thread count for `n_jobs`: None is up to four cores, -1 all of them."""
    if n_jobs is None:
        return min(_DEFAULT_THREADS, _n_cores())
    if not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise ValueError(f"n_jobs must be None or a whole number other than 0, got {n_jobs!r}.")
    return n_jobs if n_jobs > 0 else max(_n_cores() + 1 + n_jobs, 1)


def thread_map(
    function: Callable[[Item], Result], items: Iterable[Item], n_jobs: int | None = None
) -> list[Result]:
    """Return `function` of every item, in order."""
    items = list(items)
    threads = min(n_threads(n_jobs), len(items))
    watch = _watcher.get() or (lambda results, total: results)
    with watching(None):  # only the outermost loop reports
        if threads <= 1:
            return list(watch(map(function, items), len(items)))
        with serial_blas(), ThreadPoolExecutor(threads) as pool:
            return list(watch(pool.map(function, items), len(items)))


def quiet_map(
    function: Callable[[Item], Result], items: Iterable[Item], n_values: int, n_jobs: int | None
) -> list[Result]:
    """Do `thread_map` for one quick pass over so many values, which is not worth a progress bar."""
    with watching(None):
        return thread_map(function, items, n_jobs if n_values > THREADED else 1)


@contextmanager
def watching(watcher: Watcher | None) -> Iterator[None]:
    """Pass the results of every `thread_map`, and their number, through `watcher`."""
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


@contextmanager
def serial_blas() -> Iterator[None]:
    """Keep BLAS from starting threads beside ours. The limit is global, so one caller sets it."""
    if not _blas_lock.acquire(blocking=False):
        yield
        return
    try:
        with _controller().limit(limits=1, user_api="blas"):
            yield
    finally:
        _blas_lock.release()
