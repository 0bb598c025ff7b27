"""Annotate the blocks of stimulation of a Raw, and the spans that cleaning cannot mend."""

from collections.abc import Sequence

import numpy as np

from .._core.checks import warn
from .._core.signals import Signals
from ..dsp._spans import merge_spans, true_spans
from ..dsp._types import IntArray
from ..dsp.modulation._engine import MIN_SAMPLES

# A BAD annotation rejects an epoch for all channels, which one saturated channel must not do.
_MOST_REJECTED = 0.2


def any_current_on(blocks: Sequence[IntArray]) -> IntArray:
    """Return the spans of one piece in which any of the currents is on."""
    return merge_spans(np.vstack([np.zeros((0, 2), int), *blocks]))


def annotate_blocks(signals: Signals, blocks: Sequence[Sequence[IntArray]]) -> None:
    """Annotate as ``tACS`` the blocks, given per current and piece."""
    for start, *spans in zip(signals.starts, *blocks, strict=True):
        _append(signals, start + any_current_on(spans), "tACS")


def annotate_clipping(signals: Signals, freq: float) -> None:
    """Annotate each channel's clipped spans, joining those of successive periods."""
    for row in signals.clipped_rows:
        pieces = zip(signals.starts, signals.clipped, strict=True)
        spans = np.vstack(
            [start + true_spans(piece[row]) for start, piece in pieces if row in piece]
        )
        spans = merge_spans(spans, max(0.5, 2 / freq) * signals.sfreq)
        lasting = np.diff(spans).sum() > _MOST_REJECTED * signals.inst.n_times
        _append(signals, spans, "clipped" if lasting else "BAD_clipped", signals.ch_names[row])


def mark_fragments(
    signals: Signals, freqs: Sequence[float], blocks: Sequence[Sequence[IntArray]]
) -> None:
    """Warn of the pieces and blocks that are too short to clean, and annotate them on a Raw."""
    if not freqs or not any(len(spans) for current in blocks for spans in current):
        return
    least = max(signals.sfreq / min(freqs), MIN_SAMPLES)
    fragments = []
    for start, good, *spans in zip(signals.starts, signals.good, *blocks, strict=True):
        on = any_current_on(spans) if len(good) >= least else np.array([[0, len(good)]])
        fragments += list(start + on[on[:, 1] - on[:, 0] < least])
    if fragments:
        warn(
            f"{len(fragments)} stretches hold less than a period of the stimulation, and may keep "
            "their artifact. On a Raw they are annotated as BAD_uncleaned: leave them out."
        )
        if signals.is_raw:
            _append(signals, np.array(fragments), "BAD_uncleaned")


def _append(signals: Signals, spans: IntArray, text: str, *channels: str) -> None:
    raw = signals.inst
    for start, stop in spans / signals.sfreq:
        onset, notes = raw.first_time + start, raw.annotations
        same = (notes.description == text) & (np.abs(notes.onset - onset) < 0.5 / signals.sfreq)
        if not any(tuple(notes.ch_names[k]) == channels for k in np.flatnonzero(same)):
            notes.append(onset, stop - start, text, ch_names=[channels])
