"""The slow part of the artifact: direct current, and the amplifier's settling after an edge.

An amplifier's high-pass turns each edge of a train into a decaying offset, whose size follows
from the wave's phase at the edge. One time constant therefore explains every edge of a recording.
"""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from .._linalg import real_axis
from .._types import ComplexArray, FloatArray
from ._block import Block, Setting, SlowPart
from ._high_pass import SETTLED, best_rate, high_passed, settling_samples
from ._slow_traces import SlowTraces, flowing_runs, wave_pattern
from ._start_up import fit_start_up

# Squared standard errors of a high-pass. A response to the trains' ends, of the usual size, stays
# below the first. Less is asked beside a direct current, whose decay is larger than any response.
_EVIDENCE, _EVIDENCE_WITH_OFFSET = 20.0, 8.0
_MOST_PIECES = 30  # that the time constant is fitted on
_MARGIN = 0.3  # seconds beside a block that show the baseline without current
_OFF = 0.5  # of its level, below which a current counts as starting or stopping
_LEAST_OFF = 0.15  # seconds without current: more than one cell, and than an amplifier rings


def slow_parts(
    pieces: Sequence[FloatArray], blocks: Sequence[Block], rows: list[int], known: float | None
) -> tuple[list[SlowPart], float]:
    """Return the blocks' offsets and settling, which are also noted in them, and the high-pass.

    That is the inverse of the amplifier's time constant, or 0 if it shows none.
    """
    by_piece = [(pieces[k], list(own)) for k, own in groupby(blocks, lambda each: each.train.piece)]
    traces = [
        SlowTraces(piece, own, rows) if is_switched(own, piece.shape[1]) else None
        for piece, own in by_piece
    ]
    rate = _fit_high_pass([*filter(None, traces)][:_MOST_PIECES]) if known is None else known
    pairs = zip(by_piece, traces, strict=True)
    return [part for own, each in pairs for part in _in_piece(*own, each, rows[0], rate)], rate


def is_switched(blocks: Sequence[Block], n_times: int) -> bool:
    """Return whether a current starts or stops in a piece, beside its blocks or within them."""
    off = n_times - sum(np.count_nonzero(b.envelope > _OFF * b.level) for b in blocks)
    return bool(off > _LEAST_OFF * blocks[0].sfreq)


def _fit_high_pass(traces: Sequence[SlowTraces]) -> float:
    if not traces:
        return 0.0

    def misfit(rate: float) -> float:
        return sum(each.misfit(rate) for each in traces)

    rate = best_rate(misfit)
    variance = (least := misfit(rate)) / sum(each.steps.size / each.period for each in traces)
    has_offset = any(each.offsets(rate).any() for each in traces)
    needed = _EVIDENCE_WITH_OFFSET if has_offset else _EVIDENCE
    return rate if misfit(0.0) - least > needed * variance else 0.0


def _in_piece(
    piece: FloatArray, blocks: list[Block], traces: SlowTraces | None, row: int, rate: float
) -> list[SlowPart]:
    runs, start_up = flowing_runs(blocks), None
    ends = [0, *(end for b in blocks for end in (b.train.start, b.train.stop)), piece.shape[1]]
    margins = np.diff(ends)[::2].clip(0, int(_MARGIN * blocks[0].sfreq))
    margins[:-1] *= [not block.train.resumes for block in blocks]
    offsets, edges = np.zeros(len(runs)), np.zeros((len(blocks), 2), complex)
    if traces:
        offsets, edges = traces.offsets(rate), np.array(traces.edges)
    elif start_up := fit_start_up(blocks[0], row, rate):
        rate, offsets[0], edges[0, 0] = start_up
    found = []
    for run, offset in zip(runs, offsets, strict=True):
        for k, block in enumerate(blocks[run], run.start):
            settled = block.train.start == 0 and not start_up  # the current was on before
            direct, settling = _of_block(piece, block, offset, edges[k], rate, settled)
            found += [part for part in (direct, settling) if part]
            beside = int(margins[k]), int(margins[k + 1])
            block.offset = offset
            block.setting = Setting(piece, beside, rate, k, direct, start_up is not None)
    return found


def _of_block(
    piece: FloatArray, block: Block, offset: float, edges: ComplexArray, rate: float, settled: bool
) -> tuple[SlowPart | None, SlowPart | None]:
    """Return a block's direct current, and the settling after the edges of its wave."""
    settling = rate * np.abs(edges).max() / block.level
    if not offset and settling <= SETTLED:
        return None, None
    data, pattern = piece[:, block.train.start :], wave_pattern(block, block.data)[0]

    def part(size: float, during: np.ndarray, after: complex) -> SlowPart:
        length = len(block.good) + settling_samples(size, rate, block.sfreq)
        course = np.full(min(length, data.shape[1]), after, complex)
        course[: len(block.good)] = during
        if settled and rate:
            course -= course[0]
        return SlowPart(data, pattern, high_passed(course, rate / block.sfreq))

    direct = part(abs(offset), offset * real_axis(pattern) * block.envelope, 0) if offset else None
    if settling <= SETTLED:
        return direct, None
    return direct, part(settling, rate * edges[0], rate * (edges[0] - edges[1]))
