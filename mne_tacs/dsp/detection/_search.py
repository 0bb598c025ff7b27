"""Find the stimulation in arrays: large waves in time, and all else in the spectrum."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import pairwise

import numpy as np

from .._spans import merge_spans, true_spans
from .._types import BoolArray, FloatArray, IntArray
from . import _plausibility as plausibility
from ._channels import scout_rows
from ._choice import near_mains
from ._edges import sinusoid_size
from ._filled import filled_packets
from ._harmonics import at_steady_pace, measure_harmonics
from ._jumps import find_jumps
from ._line_course import SIDE_REACH
from ._local_wave import is_on
from ._others import lines_beside
from ._persistence import holds_line
from ._steady import Line, cut_spans, find_line, good_parts
from ._train_lists import (
    TYPED_TOLERANCE,
    WANDER,
    is_alike,
    pool_frequencies,
    span_mask_of,
    spans_of,
    whole_blocks,
)
from ._train_search import find_trains
from ._trains import Gap, Train, cut_at_jumps

_MAIN = 0.01  # of the main frequency, within which a block is one of its blocks
_END_CYCLES = 4  # at the end of a piece, which are too few to be found as a train
_END_SIZE = 0.02  # of the artifact, from which a wave there is taken for the current
_FAINT_SECONDS = 5.0  # between trains, in which a fainter block could show as a line
_MOST_LINES = 3  # searches for further blocks
_SAME_MAP, _MAP_CHANNELS = 0.98, 8  # the correlation, over so many channels, that no brain has
_BEYOND_ECHOES = 60e-6  # V; no rhythm keeps the current's very frequency for seconds at this size
_SIDE_BAND = 0.02  # of a line: the most that heart and breath put beside it
_EXACT = WANDER / 10  # of a typed frequency: a line so close is the one that was meant
_HIDDEN_PAUSE = (2, 6)  # seconds plus periods; the blocks show any longer pause themselves
_END_SAMPLES = 8  # at least, so that the size of a fast wave is not fitted to noise
_END_SECONDS = 0.25  # beside `_END_CYCLES`: the frames of the tones start so far from an end
_WHOLE_ORDER = 1e-3  # by which a harmonic's order may miss a whole number
_LEAST_DISTANCE = 1e-9  # Hz; keeps the leakage finite at a train's own frequency


@dataclass(frozen=True)
class Detection:
    """What was found. The first four fields describe the frequency with the most artifact."""

    freq: float
    harmonics: IntArray  # the orders that stand out, 1 first; some may lie past Nyquist
    amplitudes: FloatArray  # (n_harmonics, n_channels), peak, while the current is on
    blocks: list[IntArray]  # per piece, (n_blocks, 2) start and stop samples, ramps included
    alongside: tuple[float, ...] = ()  # rough frequencies of what seem currents at the same time
    trains: tuple[Train, ...] = ()  # at every frequency, in order of time
    gaps: tuple[Gap, ...] = ()
    unasked: tuple[float, ...] = ()  # the frequencies of trains that a typed one does not cover

    @property
    def others(self) -> tuple[float, ...]:
        """The frequencies of what seem further currents, at the same time or at other times."""
        freqs = [*self.alongside, *(train.freq for train in self.trains), *self.unasked]
        apart = [freq for freq in freqs if abs(freq - self.freq) > WANDER * freq]
        return tuple({round(freq, 1): freq for freq in apart}.values())


def detect_stimulation(
    pieces: Sequence[FloatArray],
    sfreq: float,
    hint: float | None = None,
    good: Sequence[BoolArray] | None = None,
    *,
    is_current: bool = False,
) -> Detection | None:
    """Find the stimulation in continuous pieces of (n_channels, n_times), or return None.

    `hint` may be somewhat off, and `good` is False where samples must not count. `is_current`
    says that the rows recorded the stimulator itself, so that no line is too small to be it.
    """
    if not len(pieces):
        return None
    return CurrentSearch(pieces, sfreq, good, is_current=is_current).at(hint)


def measure_in(
    found: Detection, pieces: Sequence[FloatArray], sfreq: float, good: Sequence[BoolArray]
) -> Detection:
    """Return `found` with the harmonics and amplitudes of other channels of the same pieces."""
    during = cut_spans(pieces, good_parts(found.blocks, good)) or cut_spans(pieces, found.blocks)
    during = _if_moving(pieces, good, found.trains, found.freq, sfreq) or during
    harmonics, amplitudes = measure_harmonics(during, found.freq, sfreq)
    return replace(found, harmonics=harmonics, amplitudes=amplitudes)


class CurrentSearch:
    """Finds the large trains of a recording once, then answers for any typed frequency."""

    def __init__(
        self,
        pieces: Sequence[FloatArray],
        sfreq: float,
        good: Sequence[BoolArray] | None,
        *,
        is_current: bool = False,
        rows: Sequence[int] | None = None,
        avoid: Sequence[int] = (),
    ) -> None:
        """Trains are sought in `rows`, or else in a few channels that are not to `avoid`."""
        if good is None or sum(np.count_nonzero(mask) for mask in good) < sfreq:
            good = [np.ones(piece.shape[1], bool) for piece in pieces]
        self.pieces, self.sfreq, self.good, self.is_current = pieces, sfreq, good, is_current
        self.trains: list[Train] = []
        self.gaps: list[Gap] = []
        stretches = cut_spans(pieces, [true_spans(mask) for mask in good])
        given = [row for row in rows or () if row not in avoid]
        rows = given or scout_rows(stretches, sfreq, avoid)
        for index, (piece, mask) in enumerate(zip(pieces, good, strict=True)):
            trains, gaps = find_trains(index, piece, mask, rows, sfreq)
            self.trains += trains
            self.gaps += gaps

    def at(self, hint: float | None) -> Detection | None:
        """Return the stimulation near a frequency, or all of it."""
        asked = [
            t for t in self.trains if hint is None or t.reaches(hint, TYPED_TOLERANCE, self.sfreq)
        ]
        found = self._of_trains(asked, hint) if asked else None
        if found and hint and abs(found.freq - hint) > WANDER * hint:
            # A weaker current may lie exactly where the user said.
            exact = self.steady(hint)
            if exact and abs(exact.freq - hint) < _EXACT * hint and not near_mains(hint):
                found, asked = exact, []
        if found is None and (found := self.steady(hint)) is None:
            return None
        unasked = set(self.trains) - set(asked)
        found = replace(found, unasked=tuple(t.freq for t in self.trains if t in unasked))
        found = self._with_faint_blocks(found, hint)
        found = self._with_ends(found) if asked else found
        filled = filled_packets(self.pieces, found.trains, found.gaps, self.sfreq)
        return replace(found, gaps=(*found.gaps, *filled))

    def steady(self, hint: float | None) -> Detection | None:
        """Return the steady line near a frequency or the strongest, unless a train explains it."""
        line = find_line(self.pieces, self.sfreq, hint, self.good, self.is_current)
        if line is None or (hint is not None and self._is_side_band(line)):
            return None
        trains, gaps = self.cut(line.freq, line.amplitudes, line.blocks)
        return Detection(
            line.freq, line.harmonics, line.amplitudes, line.blocks, line.others, trains, gaps
        )

    def cut(
        self, freq: float, amplitudes: FloatArray, blocks: Sequence[IntArray]
    ) -> tuple[tuple[Train, ...], tuple[Gap, ...]]:
        """Return the blocks of a steady line as trains, cut where the current jumps."""
        sizes = np.linalg.norm(amplitudes, axis=0)
        row, cycles = int(np.argmax(sizes)), freq / self.sfreq
        longest_pause = _HIDDEN_PAUSE[0] * self.sfreq + _HIDDEN_PAUSE[1] / cycles
        trains, gaps = [], []
        for index, (piece, spans) in enumerate(zip(self.pieces, blocks, strict=True)):
            for start, stop in spans.tolist():
                span = start, stop
                jumps = find_jumps(piece, row, span, span, lambda at: 0 * at + cycles, self.sfreq)
                parts, lost = cut_at_jumps(Train(index, *span, freq, sizes[row]), jumps)
                # Only a short part can be a pause that the blocks did not show.
                trains += [
                    part
                    for part in parts
                    if part.stop - part.start > min(longest_pause, stop - start - 1)
                    or is_on(piece[row, part.start : part.stop], amplitudes[0, row], cycles)
                ]
                gaps += lost
        return tuple(trains), tuple(gaps)

    def _of_trains(self, trains: Sequence[Train], hint: float | None) -> Detection:
        trains = pool_frequencies(trains, hint)
        for index, (last, train) in enumerate(pairwise(trains), 1):
            if last.piece == train.piece and train.start > last.stop and is_alike(train, last):
                # Whatever a BAD span holds, it ends no block.
                hidden = not self.good[train.piece][last.stop + 1 : train.start - 1].any()
                trains[index] = replace(train, resumes=train.resumes or hidden)
        blocks = whole_blocks(trains)
        energy = [train.size**2 * (train.stop - train.start) for train in blocks]
        distinct, which = np.unique([train.freq for train in blocks], return_inverse=True)
        freq = float(distinct[np.argmax(np.bincount(which, energy))])
        main = self._spans_at(trains, freq)
        during = cut_spans(self.pieces, good_parts(main, self.good))
        harmonics, amplitudes, alongside = lines_beside(
            during or cut_spans(self.pieces, main), freq, self.sfreq
        )
        if moving := _if_moving(self.pieces, self.good, trains, freq, self.sfreq):
            harmonics, amplitudes = measure_harmonics(moving, freq, self.sfreq)
        if any(train.course is not None for train in trains):
            lines = [freq, *alongside]
            alongside = tuple(f for f in alongside if holds_line(during, f, lines, self.sfreq))
        near = span_mask_of(trains, self.pieces)
        gaps = [g for g in self.gaps if near[g.piece][max(g.start - 1, 0) : g.stop + 1].any()]
        spans = self._spans_at(blocks, freq)
        return Detection(freq, harmonics, amplitudes, spans, alongside, tuple(trains), tuple(gaps))

    def _spans_at(self, trains: Sequence[Train], freq: float) -> list[IntArray]:
        own = [train for train in trains if train.reaches(freq, _MAIN, self.sfreq)]
        return spans_of(own or trains, len(self.pieces))

    def _with_ends(self, found: Detection) -> Detection:
        """Add what the ends of the pieces have cut off from trains, as epochs do."""
        freq, amplitudes = found.freq, found.amplitudes
        row, period = int(np.argmax(amplitudes[0])), self.sfreq / freq
        window = int(max(period, _END_SAMPLES))
        reach = int(_END_CYCLES * period + _END_SECONDS * self.sfreq)
        full, spans = amplitudes[0, row], []
        traces = [piece[row] for piece in self.pieces]
        background = cache(partial(plausibility.background_size, traces, freq, self.sfreq))

        def is_current(trace: FloatArray) -> bool:
            size = sinusoid_size(trace, 1 / period)
            return size > _END_SIZE * full and (
                size > full / 2 or plausibility.is_beyond_rhythms(size, background())
            )

        masks = span_mask_of([*self.trains, *self.gaps, *found.trains], self.pieces)
        for trace, good, taken in zip(traces, self.good, masks, strict=True):
            free, own = true_spans(~taken), np.zeros(len(taken), bool)
            for way in (slice(None), slice(None, None, -1)) if len(taken) >= window else ():
                length = min(int(np.argmax(np.r_[taken[way], True])), reach)
                is_readable = length >= window and good[way][:window].all()
                if is_readable and is_current(trace[way][:window]):
                    own[way][:length] = True
            # A piece in which no train was found may be filled by one all the same.
            spans.append(free if own[0] and own[-1] and len(free) == 1 else true_spans(own))
        trains, gaps = self.cut(freq, amplitudes, spans)
        lengths = [len(mask) for mask in self.good]
        at_ends = [t for t in trains if t.start == 0 or t.stop == lengths[t.piece] or t.resumes]
        trains = tuple(sorted([*found.trains, *at_ends], key=lambda t: (t.piece, t.start)))
        blocks = self._spans_at(whole_blocks(trains), freq)
        return replace(found, blocks=blocks, trains=trains, gaps=found.gaps + gaps)

    def _is_side_band(self, line: Line) -> bool:
        """Return whether switching and modulating the large trains could have made a line."""
        for train in whole_blocks(self.trains):
            distance, n_times = abs(train.freq - line.freq), train.stop - train.start
            switched = n_times < len(self.good[train.piece])
            share = _SIDE_BAND * (distance < SIDE_REACH)
            share += switched * self.sfreq / (np.pi * n_times * max(distance, _LEAST_DISTANCE))
            orders = line.freq / train.freq
            overlaps = (line.blocks[train.piece] - [train.stop, train.start]) * [-1, 1] > 0
            is_harmonic = abs(orders - round(orders)) < _WHOLE_ORDER
            is_faint = line.amplitudes[0].max() < min(share, 1) * train.size
            if overlaps.all(axis=1).any() and is_faint and not is_harmonic:
                return True
        return False

    def _with_faint_blocks(self, found: Detection, hint: float | None) -> Detection:
        """Add the blocks, too faint or too distorted to follow in time, that lie between."""
        for _ in range(_MOST_LINES):
            taken = span_mask_of([*self.trains, *found.trains], self.pieces)
            spans = [
                (index, start, stop)
                for index, mask in enumerate(taken)
                for start, stop in true_spans(~mask).tolist()
                if stop - start >= _FAINT_SECONDS * self.sfreq
            ]
            pieces = [self.pieces[index][:, start:stop] for index, start, stop in spans]
            good = [self.good[index][start:stop] for index, start, stop in spans]
            line = find_line(pieces, self.sfreq, hint, good) if spans else None
            if line is None or not _is_artifact(line, found, pieces, self.sfreq):
                break
            blocks = [np.zeros((0, 2), int)] * len(self.pieces)
            for (index, start, _), own in zip(spans, line.blocks, strict=True):
                blocks[index] = np.vstack([blocks[index], start + own])
            trains, gaps = self.cut(line.freq, line.amplitudes, blocks)
            if abs(line.freq - found.freq) < _MAIN * found.freq:
                pairs = zip(found.blocks, blocks, strict=True)
                found = replace(found, blocks=[merge_spans(np.vstack(pair), -1) for pair in pairs])
            trains = tuple(sorted(found.trains + trains, key=lambda t: (t.piece, t.start)))
            found = replace(found, trains=trains, gaps=found.gaps + gaps)
        return found


def _if_moving(
    pieces: Sequence[FloatArray],
    good: Sequence[BoolArray],
    trains: Sequence[Train],
    freq: float,
    sfreq: float,
) -> list[FloatArray]:
    """Return stretches in which a frequency that mostly moves makes a line, or else none."""
    own = [train for train in trains if train.reaches(freq, _MAIN, sfreq)]
    balance = sum((t.stop - t.start) * (-1 if t.course is None else 1) for t in own)
    return at_steady_pace(pieces, good, own, freq / sfreq) if balance > 0 else []


def _is_artifact(line: Line, found: Detection, pieces: Sequence[FloatArray], sfreq: float) -> bool:
    """Return whether a line between blocks is too large for a response, or has the blocks' map."""
    sizes, known = line.amplitudes[0], found.amplitudes[0]
    if len(sizes) >= _MAP_CHANNELS and np.corrcoef(sizes, known)[0, 1] > _SAME_MAP:
        return True
    if abs(line.freq - found.freq) < WANDER * found.freq and 1 > sizes.max() > _BEYOND_ECHOES:
        return True
    row = int(np.argmax(sizes))
    background = plausibility.background_size([x[row] for x in pieces], line.freq, sfreq)
    size = float(np.linalg.norm(line.amplitudes[:, row]))
    return plausibility.is_beyond_rhythms(size, background)
