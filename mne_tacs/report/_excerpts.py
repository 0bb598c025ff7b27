"""The parts of a recording on which heartbeat and breathing are tested."""

import copy

import mne
import numpy as np

from .._core.signals import read_signals
from ..dsp._spans import span_mask, true_spans
from ..dsp._types import FloatArray

# The tests hold several copies of a band of every channel, so their memory grows with the time.
MOST_SECONDS = 720.0
N_EXCERPTS = 4


def marked(raw: mne.io.BaseRaw, spans: FloatArray, text: str) -> mne.io.BaseRaw:
    """Return a Raw that shares the samples, with further annotations at (start, stop) seconds."""
    marks, own = mne.Annotations(spans[:, 0], np.diff(spans)[:, 0], text), raw.annotations
    marks.append(own.onset - raw.first_time, own.duration, own.description, own.ch_names)
    return copy.copy(raw).set_annotations(marks, emit_warning=False)


def left_out(raw: mne.io.BaseRaw, name: str, blocks: FloatArray) -> FloatArray:
    """Return the seconds between excerpts that share the blocks' good time evenly, if too long.

    Without blocks, the whole recording counts.
    """
    signals, usable = read_signals(raw, [name]), np.zeros(raw.n_times, bool)
    for start, good in zip(signals.starts, signals.good, strict=True):
        usable[start : start + len(good)] = good
    if len(blocks):
        usable &= span_mask(np.round(blocks * signals.sfreq), raw.n_times)
    samples, most = np.flatnonzero(usable), round(MOST_SECONDS * signals.sfreq)
    if len(samples) <= most:
        return np.empty((0, 2))
    length = most // N_EXCERPTS
    firsts = np.linspace(0, len(samples) - length, N_EXCERPTS).astype(int)
    kept = span_mask(np.c_[samples[firsts], samples[firsts + length - 1] + 1], raw.n_times)
    return true_spans(~kept) / signals.sfreq


def without(raw: mne.io.BaseRaw, spans: FloatArray) -> mne.io.BaseRaw:
    """Return a Raw in which no analysis uses these seconds."""
    return marked(raw, spans, "BAD_not_in_excerpt") if len(spans) else raw
