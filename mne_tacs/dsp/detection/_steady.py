"""Find a steady line of any size and waveform in the spectrum, then the blocks that hold it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._spans import spans_within, true_spans
from .._types import BoolArray, FloatArray, IntArray
from . import _plausibility as plausibility
from ._blocks import frames_on, place_blocks, steady_frames, whole_or_nothing
from ._candidates import Candidate, propose_lines
from ._channels import combine, line_filter
from ._choice import hint_reach, near_mains
from ._harmonics import measure_harmonics
from ._line_course import (
    OVERLAP,
    Carrier,
    fit_frequency,
    follow_line,
    phase_slope,
    shortest_frame,
)
from ._others import other_currents

CLOCK_ERROR = 1e-5  # what a stimulator's and an amplifier's clocks usually differ by
STANDARD_ERRORS = 3  # by which a measured frequency must differ from a typed one to count
_OFF_CENTRE = 0.2  # cycles a frame; a line that is farther off loses size under the taper
_SAME_UNIT = 30  # times the candidate's amplitude; a larger channel may be in another unit


@dataclass(frozen=True)
class Line:
    """A steady current."""

    freq: float
    harmonics: IntArray  # the orders that stand out, 1 first; some may lie past Nyquist
    amplitudes: FloatArray  # (n_harmonics, n_channels), peak, while the current is on
    blocks: list[IntArray]  # per piece, (n_blocks, 2) start and stop samples, ramps included
    others: tuple[float, ...] = ()  # rough frequencies of what seem further currents


def find_line(
    pieces: Sequence[FloatArray],
    sfreq: float,
    hint: float | None,
    good: Sequence[BoolArray],
    is_current: bool = False,
) -> Line | None:
    """Find the strongest current in continuous pieces of (n_channels, n_times), or return None.

    `hint` may be 1 % off, and `good` is False where samples must not count. `is_current` says
    that the rows recorded the stimulator itself, so that no line is too small to be it.
    """
    stretches = cut_spans(pieces, [true_spans(mask) for mask in good])
    if not stretches:
        return None
    for candidate in propose_lines(stretches, sfreq, hint):
        rows, weights = line_filter(stretches, candidate.row, candidate.freq, sfreq)
        traces = [combine(piece, rows, weights) for piece in pieces]
        carrier = _follow(traces, good, candidate, sfreq)
        freq, error, blocks = _time_course(traces, good, carrier, candidate, sfreq)
        if not 0 < freq < sfreq / 2:
            continue
        if hint is not None and abs(freq - hint) > hint_reach(hint, 0) + STANDARD_ERRORS * error:
            continue
        if hint is not None and error > max(CLOCK_ERROR * hint, abs(freq - hint) / STANDARD_ERRORS):
            freq = float(hint)  # the data cannot improve on it
        if not (during := cut_spans(pieces, good_parts(blocks, good))):
            continue
        found = Line(freq, *measure_harmonics(during, freq, sfreq, candidate.lines), blocks)
        if is_current:
            return found
        amplitude, background = _sizes(found, candidate, during, sfreq)
        if _is_stimulation(found, candidate, carrier, amplitude, background, hint):
            train = float(np.diff(np.vstack(blocks)).mean()) / sfreq
            others = other_currents(
                candidate.lines, freq, found.harmonics, sfreq, train, background
            )
            return replace(found, others=others)
    return None


def cut_spans(pieces: Sequence[FloatArray], spans: Sequence[IntArray]) -> list[FloatArray]:
    """Return views of each piece's spans."""
    return [piece[..., a:b] for piece, rows in zip(pieces, spans, strict=True) for a, b in rows]


def good_parts(blocks: Sequence[IntArray], good: Sequence[BoolArray]) -> list[IntArray]:
    """Return each piece's runs of good samples within its blocks."""
    return [spans_within(mask, spans) for spans, mask in zip(blocks, good, strict=True)]


def _follow(
    traces: Sequence[FloatArray], good: Sequence[BoolArray], candidate: Candidate, sfreq: float
) -> Carrier | None:
    """Demodulate at a candidate, and again if that was only a side band of short trains."""
    frame = shortest_frame(candidate.freq, candidate.order, sfreq, candidate.lines) * sfreq
    carrier = follow_line(traces, good, candidate.freq / sfreq, frame)
    if carrier is None:
        return None
    turn = sum(np.vdot(f.values[:-1] * f.good[:-1], f.values[1:]) for f in carrier.pieces)
    offset = float(np.angle(turn)) / (2 * np.pi * carrier.hop)
    if abs(offset) * OVERLAP * carrier.hop < _OFF_CENTRE:
        return carrier
    return follow_line(traces, good, carrier.freq + offset, frame)


def _time_course(
    traces: Sequence[FloatArray],
    good: Sequence[BoolArray],
    carrier: Carrier | None,
    candidate: Candidate,
    sfreq: float,
) -> tuple[float, float, list[IntArray]]:
    """Return the fundamental frequency and its standard error in Hz, and the blocks."""
    freq, order, slope = candidate.freq / sfreq, candidate.order, None
    if carrier is None:
        blocks = whole_or_nothing(traces, freq)
    else:
        on, floor = frames_on(carrier)
        pairs = list(zip(carrier.pieces, on, strict=True))
        slope = phase_slope(carrier, [steady_frames(*pair, carrier.level) for pair in pairs])
        freq = carrier.freq if slope is None else slope[0]
        blocks = [
            place_blocks(trace, frames, mask, carrier, floor, freq / order, sfreq)
            if len(mask) > OVERLAP
            else whole_or_nothing([trace], freq, carrier.level)[0]
            for trace, (frames, mask) in zip(traces, pairs, strict=True)
        ]
    if slope is None:
        during = cut_spans(traces, good_parts(blocks, good))
        slope = fit_frequency(during, freq) if during else (freq, np.inf)
    return float(slope[0] * sfreq / order), float(slope[1] * sfreq / order), blocks


def _sizes(
    found: Line, candidate: Candidate, during: Sequence[FloatArray], sfreq: float
) -> tuple[float, float]:
    """Return the artifact's size where it is largest, and that of the rest there."""
    own = found.amplitudes[0, candidate.row]
    row = int(np.argmax(found.amplitudes[0] * (found.amplitudes[0] <= _SAME_UNIT * own)))
    amplitude = float(np.linalg.norm(found.amplitudes[:, row]))
    return amplitude, plausibility.background_size([x[row] for x in during], found.freq, sfreq)


def _is_stimulation(
    found: Line,
    candidate: Candidate,
    carrier: Carrier | None,
    amplitude: float,
    background: float,
    hint: float | None,
) -> bool:
    """Judge a line. At a hint it need only be no brain rhythm."""
    if plausibility.could_be_rhythm(candidate, amplitude, background):
        return False
    return hint is not None or not (
        near_mains(found.freq)
        or plausibility.could_be_evoked(amplitude, background)
        or plausibility.could_be_heart(candidate, carrier)
        or plausibility.is_calibration(found.amplitudes[0])
    )
