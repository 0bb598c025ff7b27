"""Run jobs here, on joblib's processes, or on a Dask cluster."""

import os
import threading
import time
from collections.abc import Iterator
from concurrent.futures.process import BrokenProcessPool
from dataclasses import replace

import joblib

from ..io._limits import available_memory
from ..io._text import describe
from ._job import FAILED, Job, Outcome
from ._run import attempt

_DIED = "The process that worked on it died, most likely for lack of memory."
_CONNECT_SECONDS = 10


def run_locally(jobs: list[Job], n_jobs: int) -> Iterator[Outcome]:
    """Yield the outcome of each job as it comes."""
    n_jobs = min(joblib.effective_n_jobs(n_jobs), len(jobs))
    if n_jobs <= 1:
        yield from map(attempt, jobs)
        return
    share = (jobs[0].memory or available_memory()) / n_jobs
    left = {job.label: job for job in jobs}
    alone = []
    while left:
        shared = [replace(job, memory=share) for job in left.values()]
        for outcome in _in_processes(shared, n_jobs):
            job = left.pop(outcome.job.label)
            if outcome.lacked_memory:
                alone.append(job)
            else:
                yield outcome
        # Jobs are left only if a process died, and then one of those that were running is to blame.
        alone += [left.pop(label) for label in list(left)[:n_jobs]]
    for job in alone:
        yield [*_in_processes([job], n_jobs), Outcome(job, FAILED, error=_DIED)][0]


def _in_processes(jobs: list[Job], n_jobs: int) -> Iterator[Outcome]:
    """Yield outcomes until all are there or a process dies."""
    pool = joblib.Parallel(n_jobs, backend="loky", return_as="generator_unordered", batch_size=1)
    try:
        yield from pool(joblib.delayed(_attempt_in_child)(job, os.getpid()) for job in jobs)
    except BrokenProcessPool:
        return


def _attempt_in_child(job: Job, parent: int) -> Outcome:
    """Do a job, but do not outlive a killed command: the next would find this one still writing."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    is_watched = any(thread.name == "watch parent" for thread in threading.enumerate())
    if os.name == "posix" and os.getpid() != parent and not is_watched:
        threading.Thread(target=watch, name="watch parent", daemon=True).start()
    return attempt(job)


def run_on_cluster(jobs: list[Job], address: str) -> Iterator[Outcome]:
    """Yield the outcome of each job as it comes. Dask gives a lost worker's jobs to the others."""
    try:
        import distributed
    except ImportError as error:
        raise ImportError("--scheduler needs Dask: pip install 'dask[distributed]'") from error
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(
            f"No Dask scheduler answers at {address}. Start one, or check the address."
        ) from error
    with client:
        if not client.nthreads():
            print(f"Waiting for workers to join {address}.", flush=True)
        futures = {client.submit(_attempt_on_worker, job, pure=False): job for job in jobs}
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                outcome = future.result()
            except distributed.KilledWorker:
                outcome = Outcome(futures[future], FAILED, error=_DIED)
            except Exception as error:
                cause = f"The cluster could not run it: {describe(error)}"
                outcome = Outcome(futures[future], FAILED, error=cause)
            # Or Dask would do the job again if the worker that holds its result were lost.
            future.release()
            yield outcome


def _attempt_on_worker(job: Job) -> Outcome:
    import distributed

    allowed = distributed.get_worker().memory_manager.memory_limit or float("inf")
    return attempt(replace(job, memory=job.memory or min(allowed, available_memory())))
