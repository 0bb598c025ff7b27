"""Clean or check one recording."""

import threading
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import mne
from threadpoolctl import threadpool_limits

from .._core.staging import publish, remove_leftovers, staging
from ..io import _bids
from ..io._brainvision_writer import write_files
from ..io._fif import write_fif
from ..io._text import describe, one_line
from . import _record, _work
from ._inputs import Inputs, open_inputs
from ._job import CLEANED, CURRENT, FAILED, PLANNED, Job, Outcome

# Ends a report of `check`, which a later run may replace: it says nothing that theirs will not.
_CHECK_MARK = b"\n<!-- mne-tacs check -->\n"
# Warnings, MNE's log level and Matplotlib belong to the process, and Dask workers run threads.
_ONE_AT_A_TIME = threading.Lock()


def attempt(job: Job, dry_run: bool = False) -> Outcome:
    """Clean a recording, and return a failure instead of raising it."""
    try:
        return clean_file(job, dry_run)
    except Exception as error:
        if job.debug:
            traceback.print_exc()
        lacked_memory = isinstance(error, MemoryError)
        return Outcome(job, FAILED, error=describe(error), lacked_memory=lacked_memory)


def clean_file(job: Job, dry_run: bool = False) -> Outcome:
    """Clean a recording, unless its results are up to date."""
    if job.problem:
        raise ValueError(job.problem)
    with _isolated(job) as raised:
        inputs = open_inputs(job)
        earlier, reason = _record.read_record(job.record), ""
        if earlier and not job.overwrite:
            reason = _record.what_changed(job, earlier, inputs.fingerprint)
            if not reason:
                if not dry_run:
                    remove_leftovers(job.record)
                    _record.forget_journal(job)
                return Outcome(job, CURRENT, earlier)
            if not _record.may_replace(job, earlier, inputs.fingerprint):
                raise FileExistsError(
                    f"{job.record} and its files exist, and {reason}. "
                    "Give another --out, or --overwrite to replace them."
                )
        inputs.check_memory(job.memory)
        own = _record.own_files(job, earlier)
        _check_targets(job, inputs, job.outputs, own)
        if dry_run:
            channels = {"retyped": inputs.stim.retyped}
            plan = {"reason": reason, "channels": channels, "warnings": raised()}
            return Outcome(job, PLANNED, plan)
        return Outcome(job, CLEANED, _clean_and_write(job, inputs, own, raised))


def check_file(job: Job) -> dict[str, Any]:
    """Write the report on a recording as it is, and return what it found."""
    with _isolated(job) as raised:
        inputs = open_inputs(job)
        inputs.check_memory(job.memory)
        _check_targets(job, inputs, [job.report], {})
        stim, sham = inputs.load()
        with staging(job.report) as stage:
            found = _work.write_report(job, stage / job.report.name, stim, sham)
            with (stage / job.report.name).open("ab") as file:
                file.write(_CHECK_MARK)
            publish(stage, [job.report.name])
        return {**found, "channels": {"retyped": inputs.stim.retyped}, "warnings": raised()}


def _clean_and_write(
    job: Job, inputs: Inputs, own: dict[str, str], raised: Callable[[], list[str]]
) -> dict[str, Any]:
    record = _record.new_record(job, inputs.fingerprint)
    stim, sham = inputs.load()
    remover, cleaned, facts = _work.remove_artifact(job, stim, sham)
    facts["channels"]["retyped"] = inputs.stim.retyped
    facts |= {"diagnostics": None, "verdict": None}
    with staging(job.record) as stage:
        if job.settings.report:
            facts |= _work.write_report(job, stage / job.report.name, stim, sham, cleaned, remover)
        remover.save(stage / job.remover.name)
        if job.bids_root is not None:
            _bids.write_sidecars(
                stage / job.cleaned.name,
                stim,
                cleaned,
                root=job.bids_root,
                sources=list(filter(None, (job.stim, job.sham))),
                record_name=job.record.name,
            )
        (write_fif if job.format == "fif" else write_files)(cleaned, stage / job.cleaned.name)
        _check_targets(job, inputs, [job.folder / file.name for file in stage.iterdir()], own)
        record |= _record.plain(facts) | {"warnings": raised()}
        sources = _resolved(job, inputs)
        own = {name: own[name] for name in own if (job.folder / name).resolve() not in sources}
        _record.commit(job, stage, record, own)
    return record


def _resolved(job: Job, inputs: Inputs) -> set[Path]:
    return {path.resolve() for path in (*inputs.files, *job.protected)}


def _check_targets(job: Job, inputs: Inputs, targets: list[Path], own: dict[str, str]) -> None:
    """Refuse to write over an input, or without leave over what is not ours."""
    if job.folder.exists() and not job.folder.is_dir():
        raise NotADirectoryError(f"{job.folder} is a file. Give a folder as --out.")
    sources = _resolved(job, inputs)
    for target in filter(Path.exists, targets):
        if target.resolve() in sources:
            raise FileExistsError(f"The output {target} is also an input. Give another --out.")
        if job.overwrite or target.name in own:
            continue
        if target != job.report or not target.read_bytes().endswith(_CHECK_MARK):
            raise FileExistsError(
                f"{target} exists, and is not this command's to replace. "
                "Move it, give another --out, or add --overwrite."
            )


@contextmanager
def _isolated(job: Job) -> Iterator[Callable[[], list[str]]]:
    """Set the process up the same wherever a job runs, and yield a way to get its warnings."""
    with (
        _ONE_AT_A_TIME,
        warnings.catch_warnings(record=True) as caught,
        mne.use_log_level("info" if job.debug else "warning"),
        # BLAS rounds differently with each number of threads. The removers run their own.
        threadpool_limits(1, user_api="blas"),
    ):
        matplotlib.use("agg")
        warnings.simplefilter("ignore")
        for category in (RuntimeWarning, UserWarning):
            warnings.simplefilter("always", category)
        yield lambda: list(dict.fromkeys(one_line(warning.message) for warning in caught))
