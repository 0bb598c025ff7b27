"""Run every check that a recording allows, once, for the report and the record."""

import copy
import warnings
from collections.abc import Callable
from typing import Any

import mne
import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._core.channels import data_names
from .._core.checks import check_frequency, check_rate
from .._core.recordings import (
    damaged_channels,
    refuse_artifact_in_sham,
    refuse_swapped,
    warn,
)
from .._core.signals import Signals, read_signals
from ..diagnostics._before_after import check_pair, line_left, refuse_unrelated
from ..diagnostics._kernel_spectrum import kernel_spectrum
from ..diagnostics._locking import envelope_locking
from ..diagnostics._physiology import find_breaths, find_heartbeats, find_lead
from ..diagnostics._residual import residual_artifact
from ..diagnostics._side_bands import find_side_peaks
from ..diagnostics._stability import spatial_stability
from ..dsp._types import IntArray
from ..dsp.detection._search import detect_stimulation
from ._evidence import ALPHA, Assessment

_MOST_HARMONICS = 2
_RHYTHMS: dict[str, tuple[str, str, Callable[..., IntArray]]] = {
    "heartbeat": ("ecg", "ECG", find_heartbeats),
    "breathing": ("resp", "breathing belt", find_breaths),
}


def assess(
    stim: Any, cleaned: Any = None, sham: Any = None, remover: Any = None, freq: Any = None
) -> Assessment:
    """Check a recording and, if it is given, its cleaned copy."""
    if not isinstance(stim, mne.io.BaseRaw | mne.BaseEpochs):
        raise TypeError(
            f"stim must be Raw or Epochs, got {type(stim).__name__}. Read a file with read_raw."
        )
    if remover is not None:
        check_is_fitted(remover, "freq_")
        cleaned = remover.transform(stim) if cleaned is None else cleaned
    after = stim if cleaned is None else cleaned
    check_pair(after, stim)
    signals = read_signals(stim, data_names(after.info))
    result = Assessment(stim, cleaned, sham, remover, signals.info, _hints(signals, remover, freq))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RuntimeWarning)
        warnings.filterwarnings("ignore", "The recording holds stimulation")  # see `overlooked`
        result.flat, result.clipped = damaged_channels(signals)
        result.bad_seconds = _bad_seconds(signals)
        _find_stimulation(result, signals)
        if cleaned is not None:
            _compare(result, signals, read_signals(cleaned, signals.ch_names))
        _check_sham(result)
        if result.freq is None:
            result.skipped["Residual artifact, heartbeat and breathing"] = (
                "They need a stimulation frequency, and none was found."
            )
        else:
            _find_rhythms(result)
            _estimate_residuals(result)
            _test_rhythms(result)
            _describe_modulation(result)
        if (left := result.overlooked) is not None:
            warn(
                f"The cleaned recording still holds what seems stimulation, at {left.freq:.4g} Hz."
            )
    ours = [str(w.message) for w in caught if issubclass(w.category, RuntimeWarning)]
    for message in dict.fromkeys(ours):
        warn(message)
    result.notes = list(dict.fromkeys(ours + result.notes))
    return result


def _hints(signals: Signals, remover: Any, freq: Any) -> list[float]:
    if freq is None and remover is not None:
        fitted = np.atleast_1d(getattr(remover, "freqs_", remover.freq_))
        main_first = sorted(fitted, key=lambda value: value != remover.freq_)
        return [float(value) for value in main_first if value < signals.sfreq / 2]
    given = [] if freq is None else list(freq) if np.ndim(freq) else [freq]
    return [0.0 if value == 0 else check_frequency(value, signals.sfreq) for value in given]


def _find_stimulation(result: Assessment, signals: Signals) -> None:
    if result.is_direct:
        return
    hint = next(iter(result.hints), None)
    result.found = detect_stimulation(signals.pieces, signals.sfreq, hint, signals.good)
    if result.found is None and hint is not None:
        result.found = detect_stimulation(signals.pieces, signals.sfreq, None, signals.good)
        if result.found is not None:
            warn(f"The stimulation is at {result.found.freq:.6g} Hz, not at {hint:g} Hz.")
    if result.found is not None and signals.is_raw:
        spans = zip(result.found.blocks, signals.starts, strict=True)
        result.blocks = np.vstack([blocks + start for blocks, start in spans]) / signals.sfreq


def _bad_seconds(signals: Signals) -> float:
    if not signals.is_raw:
        return 0.0
    return float(signals.inst.n_times - sum(map(np.sum, signals.good))) / signals.sfreq


def _compare(result: Assessment, before: Signals, after: Signals) -> None:
    result.bad_seconds = _bad_seconds(after)
    result.left = line_left(before, after, result.found)
    if result.found is not None:
        refuse_unrelated(before, after)


def _check_sham(result: Assessment) -> None:
    check, names = "Comparison with a sham", result.info["ch_names"]
    if result.sham is None:
        result.skipped[check] = "No sham was given."
        return
    if not isinstance(result.sham, mne.io.BaseRaw | mne.BaseEpochs):
        raise TypeError(f"sham must be Raw or Epochs, got {type(result.sham).__name__}.")
    check_rate("the sham", result.sham.info["sfreq"], "the recording", result.info["sfreq"])
    if missing := [name for name in names if name not in result.sham.ch_names]:
        raise ValueError(f"The sham lacks the channels {', '.join(missing)}. Mark them bad.")
    if result.found is not None:
        result.attempt(check, refuse_artifact_in_sham, result.sham, names, result.found)
        if check in result.skipped:
            result.sham = None
    elif not result.is_direct:
        refuse_swapped(result.sham, names, None)


def _find_rhythms(result: Assessment) -> None:
    for rhythm, (kind, lead, find) in _RHYTHMS.items():
        check = f"Modulation by {rhythm}"
        if not isinstance(result.stim, mne.io.BaseRaw):
            result.skipped[check] = "It needs the continuous recording, not epochs."
        elif find_lead(result.stim.info, kind) is None:
            result.skipped[check] = f"The recording has no {lead} channel."
        elif (events := result.attempt(check, find, result.stim, freq=result.freq)) is not None:
            if len(events) < 3:
                result.skipped[check] = f"Too few events were found in the {lead} channel."
            else:
                result.events[rhythm] = events


def _estimate_residuals(result: Assessment) -> None:
    options: dict[str, Any] = {"picks": result.info["ch_names"]}
    if isinstance(result.stim, mne.io.BaseRaw):
        none = np.empty((0, 3), int)
        options["heartbeats"] = result.events.get("heartbeat", none)
        options["breaths"] = result.events.get("breathing", none)
    after = result.stim if result.cleaned is None else result.cleaned
    for freq in [result.freq, *result.hints[1:]]:
        check = "Residual artifact" + (f" at {freq:.4g} Hz" if len(result.hints) > 1 else "")
        residual = result.attempt(check, residual_artifact, after, result.stim, freq, **options)
        if residual is not None:
            result.residuals.append(residual)
    if result.cleaned is None or result.found is None or not result.residuals:
        return
    orders = result.found.harmonics[1:][np.argsort(-result.found.amplitudes[1:].max(axis=1))]
    tested = orders[(orders + 0.5) * result.found.freq < result.info["sfreq"] / 2][:_MOST_HARMONICS]
    for order in sorted(tested):
        residual = residual_artifact(after, result.stim, result.freq, harmonic=order, **options)
        result.harmonics.append(residual)
    if len(tested) < len(orders):
        result.skipped["Residual artifact at further harmonics"] = (
            "Only the two strongest below Nyquist are estimated here. For others, call "
            "residual_artifact with harmonic."
        )


def _with_blocks(result: Assessment) -> Any:
    """Return the cleaned Raw with its blocks marked, so that pauses do not dilute a test."""
    raw = result.cleaned
    if raw is None or not len(result.blocks) or "tACS" in raw.annotations.description:
        return raw
    marks = mne.Annotations(result.blocks[:, 0], np.diff(result.blocks)[:, 0], "tACS")
    for onset, duration, text, only in zip(
        raw.annotations.onset - raw.first_time,
        raw.annotations.duration,
        raw.annotations.description,
        raw.annotations.ch_names,
        strict=True,
    ):
        marks.append(onset, duration, text, [only])
    return copy.copy(raw).set_annotations(marks, emit_warning=False)  # shares the samples


def _test_rhythms(result: Assessment) -> None:
    if not result.events:
        return
    stim, freq, picks = result.stim, result.freq, result.info["ch_names"]
    conditions = [
        (stim, result.locking, ""),
        (_with_blocks(result), result.locking_after, ", cleaned"),
    ]
    for rhythm, events in result.events.items():
        for raw, tests, suffix in conditions[: 1 if result.cleaned is None else 2]:
            sham = result.raw_sham if raw is stim else None
            options: dict[str, Any] = {"sham": sham, "picks": picks, "random_state": 0}
            options["remove_ecg"] = rhythm == "heartbeat" and not result.is_direct
            check = f"Modulation by {rhythm}{suffix}"
            test = result.attempt(check, envelope_locking, raw, events, freq, **options)
            if test is None:
                break
            tests[rhythm] = test


def _describe_modulation(result: Assessment) -> None:
    """Look for side peaks, and follow up a heartbeat modulation that was shown."""
    if not result.events:
        return
    stim, freq, beats = result.stim, result.freq, result.events.get("heartbeat")
    common = {"sham": result.raw_sham, "picks": result.info["ch_names"]}
    rhythms = {"heartbeats": beats, "breaths": result.events.get("breathing")}
    result.side_peaks = result.attempt(
        "Side peaks", find_side_peaks, stim, freq, **rhythms, **common
    )
    if "heartbeat" not in result.locking or result.locking["heartbeat"].pvalue >= ALPHA:
        return
    result.reach = result.attempt(
        "Reach of the heartbeat", kernel_spectrum, stim, beats, freq, **common
    )
    options = {"picks": common["picks"], "random_state": 0}
    result.stability = result.attempt(
        "Spatial stability", spatial_stability, stim, beats, freq, **options
    )
