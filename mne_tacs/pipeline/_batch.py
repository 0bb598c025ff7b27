"""Clean a whole study."""

import re
import sys
from collections.abc import Iterable
from pathlib import Path

from tqdm import tqdm

from .._core.staging import write_text
from ..io import _bids
from ..io._channels import types_text
from ..io._text import one_line
from . import _summary
from ._job import CLEANED, FAILED, PLANNED, Outcome
from ._run import attempt
from ._study import Study
from ._workers import run_locally, run_on_cluster

# What a study's own files hold, by which a later run knows that it may replace them.
_SIGNATURES = {
    "summary.tsv": f"^{_summary.SUMMARY_START}",
    "index.html": f"^{re.escape(_summary.INDEX_START)}",
    _bids.DESCRIPTION: r'"GeneratedBy": \[\s*\{\s*"Name": "mne-tacs"',
    "participants.tsv": r"^participant_id\n(sub-\w+\n)*$",
}


def run_study(
    study: Study, out: Path, *, n_jobs: int, scheduler: str | None, dry_run: bool
) -> list[Outcome]:
    """Clean every recording that needs it, and write the summary."""
    jobs = study.jobs
    _check_study_files(study, out)
    print(
        one_line(f"Found {len(jobs)} recording(s) in {study.root}, read as {study.layout}."),
        flush=True,
    )
    if dry_run:
        return _follow((attempt(job, dry_run=True) for job in jobs), len(jobs))
    out.mkdir(parents=True, exist_ok=True)
    work = run_locally(jobs, n_jobs) if scheduler is None else run_on_cluster(jobs, scheduler)
    by_label = {outcome.job.label: outcome for outcome in _follow(work, len(jobs))}
    outcomes = [by_label[job.label] for job in jobs]
    earlier = _summary.read_rows(out / "summary.tsv")
    rows = [
        _summary.summary_row(by_label[label], out)
        if label in by_label
        else earlier[one_line(label)]
        for label in study.labels
        if label in by_label or one_line(label) in earlier
    ]
    texts = {
        "summary.tsv": _summary.summary_text(rows),
        "index.html": _summary.index_text(rows, study.root.name),
    }
    if study.is_bids:
        people = sorted(folder.name for folder in out.glob("sub-*") if folder.is_dir())
        texts["participants.tsv"] = "\n".join(["participant_id", *people, ""])
        texts[_bids.DESCRIPTION] = _bids.description_text(study.root)
    for name, text in texts.items():
        write_text(out / name, text)
    return outcomes


def _check_study_files(study: Study, out: Path) -> None:
    if out.exists() and not out.is_dir():
        raise NotADirectoryError(f"{out} is a file. Give a folder as --out.")
    names = list(_SIGNATURES) if study.is_bids else ["summary.tsv", "index.html"]
    for path in (out / name for name in names if not study.jobs[0].overwrite):
        if path.exists() and not re.search(_SIGNATURES[path.name], path.read_text("latin-1")):
            raise FileExistsError(
                f"{path} exists, and is not this command's to replace. "
                "Move it, give another --out, or add --overwrite."
            )


def _follow(work: Iterable[Outcome], total: int) -> list[Outcome]:
    """Collect outcomes, with a line for each, and a bar if someone is watching."""
    outcomes = []
    with tqdm(total=total, unit="recording", disable=None, leave=False) as bar:
        for outcome in work:
            outcomes.append(outcome)
            for line in _lines(outcome, f"[{len(outcomes)}/{total}]"):
                bar.write(line, file=sys.stdout)
            sys.stdout.flush()
            bar.update()
    return outcomes


def _lines(outcome: Outcome, count: str) -> list[str]:
    job, record = outcome.job, outcome.record
    lines = [f"{count} {one_line(job.label)}: {outcome.status}"]
    if outcome.status == FAILED:
        lines[0] += f": {outcome.error}"
    if outcome.status == PLANNED:
        lines[0] += f", since {record['reason']}" if record["reason"] else ""
        lines += [f"    output: {job.cleaned}"]
        lines += [f"    sham: {job.sham}"] if job.sham else []
        lines += [f"    bad: {', '.join(job.settings.bads)}"] if job.settings.bads else []
    if outcome.status in (CLEANED, PLANNED):
        retyped = record["channels"]["retyped"]
        lines += [f"    channel types: {one_line(types_text(retyped))}"] if retyped else []
        lines += [f"    warning: {text}" for text in record["warnings"]]
    return lines
