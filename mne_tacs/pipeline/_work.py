"""Fit the remover, make the report, and say what they found."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from .._core.recordings import NoStimulationError, damaged_channels, glaring_stimulation
from .._core.signals import read_signals
from ..dsp.detection._search import detect_stimulation
from ..io._text import one_line, warn
from ..removers._base import BaseRemover
from ..removers._clean import METHODS, make_remover
from ._inputs import mark_bad
from ._job import Job, Settings

# These mix channels without regard to clipping, which would spread it to the others.
_SPOILED_BY_CLIPPING = ("sass", "template_pca")


def choose_remover(settings: Settings) -> BaseRemover:
    """Return the unfitted remover that the settings ask for."""
    if len(settings.freq) > 1 and settings.method not in ("auto", "modulation"):
        raise ValueError(
            f"The method {settings.method} takes one --freq. The default method takes several."
        )
    remover = make_remover(settings.method, settings.hint)
    known = sorted(set(remover.get_params()) - {"freq", "sfreq"})
    if unknown := [name for name in settings.params if name not in known]:
        raise ValueError(
            f"--param {unknown[0]} is not a setting of {type(remover).__name__}. "
            f"It has: {', '.join(known)}."
        )
    return remover.set_params(**settings.params)


def remove_artifact(job: Job, stim: Any, sham: Any) -> tuple[Any, Any, dict[str, Any]]:
    """Return the fitted remover, the cleaned recording, and their part of the record."""
    remover = choose_remover(job.settings)
    method = next(name for name, kind in METHODS.items() if type(remover) is kind)
    flat, clipped = _leave_out_damaged(stim, sham, method)
    try:
        cleaned = remover.fit_transform(stim, sham=sham)
    except NoStimulationError as error:
        raise ValueError(
            f"No stimulation was found in {job.stim.name}. If there is some, give its frequency "
            "as --freq; if this is a recording without, give it as --sham."
        ) from error
    _refuse_wrong_frequency(job, stim, cleaned, remover.info_["ch_names"])
    freqs = getattr(remover, "freqs_", [remover.freq_])
    changed = remover.info_["ch_names"] if freqs else []
    notes = cleaned.annotations
    on = notes.description == "tACS"
    starts = notes.onset[on] - cleaned.first_time
    facts = {
        "method": {
            "requested": job.settings.method,
            "used": method,
            "class": type(remover).__name__,
            "parameters": remover.get_params(),
        },
        "freqs": freqs,
        "blocks": np.c_[starts, starts + notes.duration[on]] if on.any() else None,
        "recording": {
            "sfreq": stim.info["sfreq"],
            "n_samples": stim.n_times,
            "n_channels": len(stim.ch_names),
        },
        "channels": {
            "cleaned": changed,
            "unchanged": [c for c in stim.ch_names if c not in changed],
            "bad": list(stim.info["bads"]),
            "flat": flat,
            "clipped": clipped,
        },
    }
    return remover, cleaned, facts


def _refuse_wrong_frequency(job: Job, stim: Any, cleaned: Any, names: list[str]) -> None:
    """Write no file that is called clean and holds the whole artifact, for a slip in --freq."""
    if not (typed := job.settings.freq) or 0 in typed:
        return
    before = read_signals(stim, names)
    if any(detect_stimulation(before.pieces, before.sfreq, hint, before.good) for hint in typed):
        return
    if (found := glaring_stimulation(read_signals(cleaned, names))) is not None:
        raise ValueError(
            f"The stimulation in {job.stim.name} is at {found.freq:.5g} Hz, not at "
            f"{' or '.join(f'{hint:g}' for hint in typed)} Hz. Correct --freq, or leave it out."
        )


def _leave_out_damaged(stim: Any, sham: Any, method: str) -> tuple[list[str], list[str]]:
    """Return the flat and the clipped channels, and mark those bad that would do harm."""
    signals = read_signals(stim)
    flat, clipped = damaged_channels(signals)
    if len(flat) == len(signals.ch_names):
        raise ValueError("Every data channel is flat. Check the file and its channel types.")
    raws = [stim] if sham is None else [stim, sham]
    if flat:
        mark_bad(raws, flat)
        warn(f"These channels are flat, and were marked bad: {', '.join(flat)}.")
    if clipped and method in _SPOILED_BY_CLIPPING and len(signals.ch_names) > len(flat + clipped):
        mark_bad(raws, clipped)
        warn(f"These channels are clipped, and were marked bad: {', '.join(clipped)}.")
    return flat, clipped


def write_report(
    job: Job, path: Path, stim: Any, sham: Any, cleaned: Any = None, remover: Any = None
) -> dict[str, Any]:
    """Write the report, and return its part of the record."""
    # Imported here since plotting takes a second to load, which --no-report saves.
    from ..report._assessment import assess
    from ..report._page import render_report
    from ..report._verdict import verdict

    freq = job.settings.hint if remover is None else None
    found = assess(stim, cleaned=cleaned, sham=sham, remover=remover, freq=freq)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # on fonts and layout, not on the data
        report = render_report(found, title=one_line(job.label or job.stim.name))
        report.save(path, open_browser=False)
    return {"diagnostics": found.key_figures(), "verdict": verdict(found)}
