"""Find the stimulation in arrays: large sinusoids in time, and all else in the spectrum."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import pairwise

import numpy as np

from .._spans import merge_spans, span_mask, true_spans
from .._types import BoolArray, FloatArray, IntArray
from . import _plausibility as plausibility
from ._channels import scout_rows
from ._choice import near_mains
from ._edges import sinusoid_size
from ._filled import filled_packets
from ._harmonics import measure_harmonics
from ._jumps import find_jumps
from ._others import lines_beside
from ._persistence import holds_line
from ._steady import CLOCK_ERROR, Line, cut_spans, find_line, good_parts
from ._trains import FAINT, Gap, Train, cut_at_jumps, find_trains, is_on

TYPED_TOLERANCE = 0.03  # a large artifact this close to a typed frequency is the one that is meant
_SAME_FREQUENCY = 4.0  # standard errors within which trains are taken to share their frequency
_MAIN = 0.01  # of the main frequency, within which a block is one of its blocks
_WANDER = 1e-3  # of the frequency, by which a stimulator's clock may wander
_END_CYCLES = 4  # at the end of a piece, which are too few to be found as a train
_END_SIZE = 0.02  # of the artifact, from which a wave there is taken for the current
_FAINT_SECONDS = 5.0  # between trains, in which a fainter block could show as a line
_MOST_LINES = 3  # searches for further blocks
_SAME_MAP, _MAP_CHANNELS = 0.98, 8  # the correlation, over so many channels, that no brain has
_BEYOND_ECHOES = 60e-6  # V; no rhythm keeps the current's very frequency for seconds at this size
_SIDE_BAND, _SIDE_REACH = 0.02, 3.0  # of a line, and Hz: what heart and breath put beside it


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
        return tuple(
            {
                round(freq, 1): freq for freq in freqs if abs(freq - self.freq) > _WANDER * freq
            }.values()
        )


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
    return (
        CurrentSearch(pieces, sfreq, good, is_current=is_current).at(hint) if len(pieces) else None
    )


def measure_in(
    found: Detection, pieces: Sequence[FloatArray], sfreq: float, good: Sequence[BoolArray]
) -> Detection:
    """Return `found` with the harmonics and amplitudes of other channels of the same pieces."""
    during = cut_spans(pieces, good_parts(found.blocks, good)) or cut_spans(pieces, found.blocks)
    harmonics, amplitudes = measure_harmonics(during, found.freq, sfreq)
    return replace(found, harmonics=harmonics, amplitudes=amplitudes)


def whole_blocks(trains: Sequence[Train]) -> list[Train]:
    """Return the trains joined across lost samples and steps of size, as they were given."""
    runs: list[list[Train]] = []
    for train in trains:
        last = runs[-1][-1] if runs and runs[-1][-1].piece == train.piece else None
        if last and (train.resumes or (train.start == last.stop and _is_alike(train, last))):
            runs[-1].append(train)
        else:
            runs.append([train])
    return [replace(run[0], stop=run[-1].stop, freq=_mean_freq(run)) for run in runs]


def _is_alike(train: Train, other: Train) -> bool:
    sizes = train.size, other.size
    return abs(train.freq - other.freq) < _WANDER * other.freq and min(sizes) > FAINT * max(sizes)


def _mean_freq(trains: Sequence[Train]) -> float:
    freqs = np.array([train.freq for train in trains])
    seconds = [train.stop - train.start for train in trains]
    return float(freqs[0] + np.average(freqs - freqs[0], weights=seconds))


def spans_of(trains: Sequence[Train], n_pieces: int) -> list[IntArray]:
    """Return each piece's (start, stop) rows."""
    spans: list[list[tuple[int, int]]] = [[] for _ in range(n_pieces)]
    for train in trains:
        spans[train.piece].append((train.start, train.stop))
    return [np.array(rows, int).reshape(-1, 2) for rows in spans]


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
        rows = [row for row in rows or () if row not in avoid] or scout_rows(
            stretches, sfreq, avoid
        )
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
        if found and hint and abs(found.freq - hint) > _WANDER * hint:
            # A weaker current may lie exactly where the user said.
            exact = self.steady(hint)
            if exact and abs(exact.freq - hint) < _WANDER / 10 * hint and not near_mains(hint):
                found, asked = exact, []
        if found is None and (found := self.steady(hint)) is None:
            return None
        unasked = set(self.trains) - set(asked)
        found = replace(found, unasked=tuple(t.freq for t in self.trains if t in unasked))
        found = self._with_faint_blocks(found, hint)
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
                    if part.stop - part.start > min(2 * self.sfreq + 6 / cycles, stop - start - 1)
                    or is_on(piece[row, part.start : part.stop], amplitudes[0, row], cycles)
                ]
                gaps += lost
        return tuple(trains), tuple(gaps)

    def _of_trains(self, trains: Sequence[Train], hint: float | None) -> Detection:
        trains = _pool_frequencies(trains, hint)
        for index, (last, train) in enumerate(pairwise(trains), 1):
            if last.piece == train.piece and train.start > last.stop and _is_alike(train, last):
                # Whatever a BAD span holds, it ends no block.
                hidden = not self.good[train.piece][last.stop + 1 : train.start - 1].any()
                trains[index] = replace(train, resumes=train.resumes or hidden)
        blocks = whole_blocks(trains)
        energy = [train.size**2 * (train.stop - train.start) for train in blocks]
        distinct, which = np.unique([train.freq for train in blocks], return_inverse=True)
        freq = float(distinct[np.argmax(np.bincount(which, energy))])

        def main(trains: Sequence[Train]) -> list[IntArray]:
            own = [train for train in trains if train.reaches(freq, _MAIN, self.sfreq)]
            return spans_of(own or trains, len(self.pieces))

        during = cut_spans(self.pieces, good_parts(main(trains), self.good))
        harmonics, amplitudes, alongside = lines_beside(
            during or cut_spans(self.pieces, main(trains)), freq, self.sfreq
        )
        if any(train.course is not None for train in trains):
            lines = [freq, *alongside]
            alongside = tuple(f for f in alongside if holds_line(during, f, lines, self.sfreq))
        near = span_mask_of(trains, self.pieces)
        gaps = [g for g in self.gaps if near[g.piece][max(g.start - 1, 0) : g.stop + 1].any()]
        ends, more = self._at_the_ends(freq, amplitudes)
        trains = sorted([*trains, *ends], key=lambda train: (train.piece, train.start))
        spans = main(whole_blocks(trains))
        return Detection(
            freq, harmonics, amplitudes, spans, alongside, tuple(trains), (*gaps, *more)
        )

    def _at_the_ends(self, freq: float, amplitudes: FloatArray) -> tuple[list[Train], list[Gap]]:
        """Return what the ends of the pieces have cut off from trains, as epochs do."""
        row, period = int(np.argmax(amplitudes[0])), self.sfreq / freq
        window, reach = int(max(period, 8)), int(_END_CYCLES * period + self.sfreq / 4)
        full, spans = amplitudes[0, row], []
        traces = [piece[row] for piece in self.pieces]
        background = cache(partial(plausibility.background_size, traces, freq, self.sfreq))

        def is_current(trace: FloatArray) -> bool:
            size = sinusoid_size(trace, 1 / period)
            return size > _END_SIZE * full and (
                size > full / 2 or plausibility.is_beyond_rhythms(size, background())
            )

        masks = span_mask_of(self.trains, self.pieces)
        for trace, good, taken in zip(traces, self.good, masks, strict=True):
            free, own = true_spans(~taken), np.zeros(len(taken), bool)
            for way in (slice(None), slice(None, None, -1)) if len(taken) >= window else ():
                length = min(int(np.argmax(np.r_[taken[way], True])), reach)
                if (
                    length >= window
                    and good[way][:window].all()
                    and is_current(trace[way][:window])
                ):
                    own[way][:length] = True
            # A piece in which no train was found may be filled by one all the same.
            spans.append(free if own[0] and own[-1] and len(free) == 1 else true_spans(own))
        trains, gaps = self.cut(freq, amplitudes, spans)
        lengths = [len(mask) for mask in self.good]
        return [t for t in trains if t.start == 0 or t.stop == lengths[t.piece] or t.resumes], list(
            gaps
        )

    def _is_side_band(self, line: Line) -> bool:
        """Return whether switching and modulating the large trains could have made a line."""
        for train in whole_blocks(self.trains):
            distance, n_times = abs(train.freq - line.freq), train.stop - train.start
            switched = n_times < len(self.good[train.piece])
            share = _SIDE_BAND * (distance < _SIDE_REACH)
            share += switched * self.sfreq / (np.pi * n_times * max(distance, 1e-9))
            orders = line.freq / train.freq
            overlaps = (line.blocks[train.piece] - [train.stop, train.start]) * [-1, 1] > 0
            is_harmonic = abs(orders - round(orders)) < 1e-3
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


def span_mask_of(trains: Sequence[Train], pieces: Sequence[FloatArray]) -> list[BoolArray]:
    """Return for each piece the samples that lie within a train."""
    pairs = zip(spans_of(trains, len(pieces)), pieces, strict=True)
    return [span_mask(spans, piece.shape[1]) for spans, piece in pairs]


def _is_artifact(line: Line, found: Detection, pieces: Sequence[FloatArray], sfreq: float) -> bool:
    """Return whether a line between blocks is too large for a response, or has the blocks' map."""
    sizes, known = line.amplitudes[0], found.amplitudes[0]
    if len(sizes) >= _MAP_CHANNELS and np.corrcoef(sizes, known)[0, 1] > _SAME_MAP:
        return True
    if abs(line.freq - found.freq) < _WANDER * found.freq and 1 > sizes.max() > _BEYOND_ECHOES:
        return True
    row = int(np.argmax(sizes))
    background = plausibility.background_size([x[row] for x in pieces], line.freq, sfreq)
    return plausibility.is_beyond_rhythms(
        float(np.linalg.norm(line.amplitudes[:, row])), background
    )


def _pool_frequencies(trains: Sequence[Train], hint: float | None) -> list[Train]:
    """Give steady trains whose frequencies agree within their errors the mean of those."""
    freqs, errors = np.array([(train.freq, train.error) for train in trains]).T
    # A few cycles tell their own error poorly, so none counts as better than its like.
    spans = np.array([train.stop - train.start for train in trains], float) ** 1.5
    spans *= np.array([train.size for train in trains])
    known = np.isfinite(errors)
    if known.any():
        errors = np.maximum(errors, np.median((errors * spans)[known]) / spans)
    errors = np.clip(errors, 1e-12 * freqs, TYPED_TOLERANCE * freqs)
    left = np.array([train.course is None for train in trains])
    while left.any():
        best = np.argmin(np.where(left, errors, np.inf))
        reach = _SAME_FREQUENCY * np.hypot(errors, errors[best]) + CLOCK_ERROR * freqs
        same = left & (np.abs(freqs - freqs[best]) <= reach)
        freq, weight = np.average(freqs[same], weights=errors[same] ** -2, returned=True)
        if hint is not None and weight**-0.5 > max(CLOCK_ERROR * hint, abs(freq - hint) / 3):
            freq = hint  # the data cannot improve on it
        freqs[same], left[same] = freq, False
    return [replace(train, freq=float(freq)) for train, freq in zip(trains, freqs, strict=True)]
