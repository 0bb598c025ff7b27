"""The four commands, given their parsed arguments."""

import os
import sys
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import mne

from ..io._brainvision_reader import find_header
from ..io._channels import types_text
from ..io._text import one_line
from . import _demo
from ._bads import read_bads_table, split_names
from ._batch import run_study
from ._job import CURRENT, FAILED, Job, Settings
from ._run import check_file, clean_file
from ._study import add_bads, find_study
from ._work import choose_remover


def demo(args: Namespace) -> int:
    """Simulate a recording, and clean it as a user's own would be."""
    folder = _absolute(args.out)
    print("Simulating 32 channels of EEG during 10 Hz tACS, and a sham.", flush=True)
    simulated = _demo.write_demo(folder, args.overwrite)
    job = Job(folder / _demo.STIM, folder, Settings(report=args.report), folder / _demo.SHAM)
    _clean(replace(job, overwrite=args.overwrite, update=True, debug=args.debug))
    print(_demo.score_text(simulated, job.cleaned))
    print(f"For a recording of your own: mne-tacs clean FILE --out {args.out}")
    return 0


def clean(args: Namespace) -> int:
    """Clean one recording."""
    job = _single_job(args)
    _check_method(job.settings, has_sham=job.sham is not None)
    _clean(job)
    return 0


def check(args: Namespace) -> int:
    """Write the report on one recording."""
    job = _single_job(args)
    _tell(check_file(job))
    print(f"Wrote {job.report}")
    return 0


def batch(args: Namespace) -> int:
    """Clean a study."""
    out = _absolute(args.out)
    template = replace(_job(args, out), update=True)
    study = find_study(args.sources, template, args.sham, args.match)
    _check_method(template.settings, any(job.sham or job.problem for job in study.jobs))
    if args.bads_table:
        study.jobs = add_bads(study.jobs, read_bads_table(_absolute(args.bads_table)))
    outcomes = run_study(
        study, out, n_jobs=args.jobs, scheduler=args.scheduler, dry_run=args.dry_run
    )
    print("Nothing was written." if args.dry_run else f"Wrote {out / 'index.html'}", flush=True)
    if failed := [outcome for outcome in outcomes if outcome.status == FAILED]:
        verb = "would fail" if args.dry_run else "failed"
        raise RuntimeError(
            f"{len(failed)} of {len(outcomes)} recordings {verb}. "
            f"The first is {failed[0].job.label}: {failed[0].error}"
        )
    return 0


def _absolute(path: str) -> Path:
    return Path(os.path.abspath(os.path.expanduser(path)))


def _job(args: Namespace, stim: Path) -> Job:
    settings = Settings(
        method=args.method,
        freq=tuple(dict.fromkeys(args.freq)),
        params=dict(args.param),
        sham_span=_span(args.sham_span),
        bads=tuple(name for names in args.bads for name in split_names(names)),
        ch_types={name: kind.lower() for name, kind in args.ch_type},
        montage=args.montage,
        format=args.format,
        report=args.report,
    )
    if args.montage and args.montage not in (known := mne.channels.get_builtin_montages()):
        raise ValueError(f"--montage must be one of {', '.join(known)}; got {args.montage!r}.")
    memory = args.max_memory and 1e9 * args.max_memory
    return Job(
        stim,
        _absolute(args.out),
        settings,
        overwrite=args.overwrite,
        memory=memory,
        debug=args.debug,
    )


def _span(span: list[float] | None) -> tuple[float, float] | None:
    if span is not None and span[0] >= span[1]:
        raise ValueError(f"--sham-span must end after it starts, got {span[0]:g} {span[1]:g}.")
    return None if span is None else (span[0], span[1])


def _single_job(args: Namespace) -> Job:
    stim = _absolute(args.stim)
    if stim.exists():
        stim = find_header(stim) or stim
    job = replace(_job(args, stim), sham=_absolute(args.sham) if args.sham else None)
    if args.bads_table:
        folders = [parent.name for parent in stim.parents if parent.name.startswith("sub-")]
        job = replace(job, participant=(folders or [stim.parent.name])[0], label=stim.name)
        (job,) = add_bads([job], read_bads_table(_absolute(args.bads_table)), warn_unused=False)
    return job


def _check_method(settings: Settings, has_sham: bool) -> None:
    """Refuse at once what would fail for every recording."""
    choose_remover(settings)
    if settings.method == "sass" and not has_sham and settings.sham_span is None:
        raise ValueError("SASS needs a sham: give --sham FILE, or --sham-span START STOP.")


def _clean(job: Job) -> None:
    outcome = clean_file(job)
    record = outcome.record
    freqs = " and ".join(f"{freq:.6f}" for freq in record["freqs"])
    print(
        f"Cleaned {len(record['channels']['cleaned'])} channel(s) of {job.stim.name} at {freqs} Hz "
        f"with {record['method']['class']}."
        if freqs
        else f"No stimulation was found in {job.stim.name}, so its samples are unchanged."
    )
    _tell(record)
    print(
        f"Already up to date in {job.folder}:"
        if outcome.status == CURRENT
        else f"Wrote to {job.folder}:"
    )
    for name in [*sorted(record["outputs"]), job.record.name]:
        print(f"  {name}")


def _tell(record: dict[str, Any]) -> None:
    if retyped := record["channels"]["retyped"]:
        print(f"Channel types set (change them with --ch-type): {one_line(types_text(retyped))}")
    for heading, text in (record["verdict"] or {}).items():
        print(f"{heading}: {one_line(text)}")
    sys.stdout.flush()
    for text in record["warnings"]:
        print(f"mne-tacs: warning: {text}", file=sys.stderr)
