"""The slow part of the artifact: direct current, and the amplifier's settling after an edge.

An amplifier's high-pass turns each edge of a train into a decaying offset, whose size follows
from the wave's phase at the edge. One time constant therefore explains every edge of a recording.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise

import numpy as np
from scipy import ndimage, optimize, signal

from .._sinusoids import phasor
from .._splines import Cells
from .._stats import mad
from .._types import ComplexArray, FloatArray
from ._block import Block, Setting, SlowPart
from ._template import own_lines

_CELL = 0.1  # seconds over which samples are averaged: short against any time constant
_RATES = 2 * np.pi * np.geomspace(0.005, 2, 14)  # EEG amplifiers' high-pass lies within these hertz
# Squared standard errors. A response to the trains' ends, of the usual size, stays well below.
_EVIDENCE = 100.0
LEAST_OFFSET = 0.05  # of the amplitude: less may be an error in following a ramp
_MOST_PIECES = 30  # that the time constant is fitted on
_SETTLED = 1e-5  # of the artifact
# The least and the most of the steps' variance that is slow: the rest is left of the wave.
_SLOW_NOISE = np.array([0.01, 1.0])
_MARGIN = 0.3  # seconds beside a block that show the baseline without current
_LEAST_OFF = 0.15  # seconds without current: more than one cell, and than an amplifier rings
_OFF = 0.5  # of its level, below which a current counts as starting or stopping
TINY = np.finfo(float).tiny ** 0.25  # keeps flat channels from dividing by zero
_FUNDAMENTAL = np.ones(1, int)


def fit_high_pass(pieces: Sequence[FloatArray], blocks: Sequence[Block], rows: list[int]) -> float:
    """Return the inverse of the amplifier's time constant, or 0 if it shows none."""
    switched = [(k, own) for k, own in _by_piece(blocks) if is_switched(own, pieces[k].shape[1])]
    parts = [_SlowTraces(pieces[index], own, rows) for index, own in switched[:_MOST_PIECES]]
    if not parts:
        return 0.0

    def misfit(rate: float) -> float:
        return sum(part.misfit(rate) for part in parts)

    rate = best_rate(misfit)
    variance = (least := misfit(rate)) / sum(part.steps.size for part in parts)
    return rate if misfit(0.0) - least > _EVIDENCE * variance else 0.0


def best_rate(misfit: Callable[[float], float]) -> float:
    """Return the inverse time constant with the least misfit, among those of EEG amplifiers."""
    best = int(np.argmin([misfit(rate) for rate in _RATES]))
    bounds = _RATES[max(best - 1, 0)], _RATES[min(best + 1, len(_RATES) - 1)]
    options = {"xatol": _SETTLED * _RATES[best]}
    return float(optimize.minimize_scalar(misfit, bounds=bounds, options=options).x)


def find_slow_parts(
    pieces: Sequence[FloatArray], blocks: Sequence[Block], rows: list[int], high_pass: float
) -> list[SlowPart]:
    """Return the offsets and settling of the blocks that have any, and note them in the blocks."""
    found = []
    for index, own in _by_piece(blocks):
        piece, runs = pieces[index], _runs(own)
        ends = [0, *(end for b in own for end in (b.train.start, b.train.stop)), piece.shape[1]]
        margins = np.diff(ends)[::2].clip(0, int(_MARGIN * own[0].sfreq))
        margins[:-1] *= [not block.train.resumes for block in own]
        traces = _SlowTraces(piece, own, rows) if is_switched(own, piece.shape[1]) else None
        offsets = traces.offsets(high_pass) if traces else np.zeros(len(runs))
        for run, offset in zip(runs, offsets, strict=True):
            for k, block in enumerate(own[run], run.start):
                edges = traces.edges[k] if traces else np.zeros(2, complex)
                direct, settling = _slow_parts(piece, block, offset, edges, high_pass)
                found += [part for part in (direct, settling) if part]
                beside = int(margins[k]), int(margins[k + 1])
                block.offset, block.setting = offset, Setting(piece, beside, high_pass, k, direct)
    return found


def real_axis(pattern: ComplexArray) -> complex:
    """Return the turn that makes a pattern most nearly real, as that of a direct current is."""
    return np.exp(-0.5j * np.angle(np.sum(pattern**2)))


def high_passed(x: np.ndarray, rate: float) -> np.ndarray:
    """Return a signal after a first-order high-pass that forgets `rate` in each sample."""
    kept = np.exp(-rate)
    return signal.lfilter(np.sqrt(kept) * np.array([1, -1]), [1, -kept], x) if rate else x


def averaged(x: FloatArray, length: int) -> FloatArray:
    """Return a signal after two moving averages."""
    for origin in (0, length % 2 - 1):  # two even lengths, shifted against each other, are centred
        x = ndimage.uniform_filter1d(x, length, mode="constant", origin=origin)
    return x


def settling_samples(size: float, rate: float, sfreq: float) -> int:
    """Return how long a step takes to settle, given its size over that of the artifact."""
    return int(np.log(max(size / _SETTLED, 1)) / rate * sfreq) if rate else 0


def _by_piece(blocks: Sequence[Block]) -> list[tuple[int, list[Block]]]:
    return [(index, list(own)) for index, own in groupby(blocks, lambda block: block.train.piece)]


def _runs(blocks: Sequence[Block]) -> list[slice]:
    """Return the runs of one piece's blocks through which the current flows on."""
    starts = [k for k, block in enumerate(blocks) if not (k and block.train.resumes)]
    return [slice(*ends) for ends in pairwise([*starts, len(blocks)])]


def is_switched(blocks: Sequence[Block], n_times: int) -> bool:
    """Return whether a current starts or stops in a piece, beside its blocks or within them."""
    off = n_times - sum(np.count_nonzero(b.envelope > _OFF * b.level) for b in blocks)
    return bool(off > _LEAST_OFF * blocks[0].sfreq)


def _slow_parts(
    piece: FloatArray, block: Block, offset: float, edges: ComplexArray, rate: float
) -> tuple[SlowPart | None, SlowPart | None]:
    """Return a block's direct current, and the settling after the edges of its wave."""
    settling = rate * np.abs(edges).max() / block.level
    if not offset and settling <= _SETTLED:
        return None, None
    data, pattern = piece[:, block.train.start :], own_lines(block, _FUNDAMENTAL)[:, 0]

    def part(size: float, during: np.ndarray, after: complex) -> SlowPart:
        length = len(block.good) + settling_samples(size, rate, block.sfreq)
        course = np.full(min(length, data.shape[1]), after, complex)
        course[: len(block.good)] = during
        if block.train.start == 0 and rate:  # the current was on before, and has settled
            course -= course[0]
        return SlowPart(data, pattern, high_passed(course, rate / block.sfreq))

    direct = part(abs(offset), offset * real_axis(pattern) * block.envelope, 0) if offset else None
    if settling <= _SETTLED:
        return direct, None
    return direct, part(settling, rate * edges[0], rate * (edges[0] - edges[1]))


@dataclass
class _Shown:
    """One run of blocks within the cells of a slow part."""

    cells: slice
    sizes: FloatArray  # the pattern's real part in each row
    steps: FloatArray  # of the envelope
    probe: FloatArray  # the same, averaged over a period: blind to what is left of the wave
    period: int  # in cells


class _SlowTraces:
    """Some channels of one piece without their waves, averaged over cells."""

    def __init__(self, piece: FloatArray, blocks: Sequence[Block], rows: list[int]) -> None:
        sfreq, traces = blocks[0].sfreq, piece[rows]
        cells = Cells(piece.shape[1], _CELL * sfreq)
        self._seconds, self._shown, self.edges = cells.hop / sfreq, [], []
        integrals, envelope, sizes = np.zeros(traces.shape), np.zeros(piece.shape[1]), []
        for index, block in enumerate(blocks):
            start, stop = block.train.start, block.train.stop
            pattern = own_lines(replace(block, data=traces[:, start:stop]), _FUNDAMENTAL)
            wave = block.envelope * phasor(block.phase)
            traces[:, start:stop] -= (pattern * wave).real
            traces[:, start:stop] = _bridged(traces[:, start:stop], block.good & block.trusted)
            goes_on = index + 1 < len(blocks) and blocks[index + 1].train.resumes
            seen = [start > 0 and not block.train.resumes, stop < piece.shape[1] and not goes_on]
            turns = 2 * np.pi * np.diff(block.phase[[0, 1, -2, -1]])[::2]  # in each end's sample
            ends = wave[[0, -1]] * np.exp(0.5j * turns * [-1, 1])
            areas = [_bridge_edge(traces, start - block.smeared[0], start, pattern[:, 0])]
            areas.append(_bridge_edge(traces, stop, stop + block.smeared[1], pattern[:, 0]))
            self.edges.append((ends / (1j * turns) + np.multiply(areas, [-1, 1])) * seen / sfreq)
            integrals[:, start] += (pattern[:, 0] * self.edges[-1][0]).real
            integrals[:, min(stop, piece.shape[1] - 1)] -= (pattern[:, 0] * self.edges[-1][1]).real
            sizes.append(pattern[:, 0].real)
        for run in _runs(blocks):
            own = blocks[run]
            start, stop = own[0].train.start, own[-1].train.stop
            period = int(sfreq / own[0].freq / cells.hop + 1)
            first = max(start // cells.hop - period - 1, 0)
            last = min(stop // cells.hop + period + 2, cells.count)
            for block in own:  # the last size holds through lost samples
                envelope[block.train.start : stop] = block.envelope[-1]
                envelope[block.train.start : block.train.stop] = block.envelope
            near = envelope[first * cells.hop : last * cells.hop if last < cells.count else None]
            steps = np.diff(_cell_means(near, cells.hop, last - first))
            envelope[start:stop] = 0
            size = np.average(sizes[run], axis=0, weights=[len(block.good) for block in own])
            self._shown.append(
                _Shown(slice(first, last - 1), size, steps, averaged(steps, period), period)
            )
        means = _cell_means(traces, cells.hop, cells.count)
        self.steps = np.diff(means)
        self._integrals = np.diff(_cell_means(integrals.cumsum(axis=1), cells.hop, cells.count))
        self._levels = (means[:, 1:] + means[:, :-1]) / 2 - np.median(means, axis=1, keepdims=True)
        self._noise = mad(self.steps, axis=1) + TINY

    def offsets(self, rate: float) -> FloatArray:
        """Return each run's direct current, or 0 where it does not stand out."""
        # Undoing the high-pass leaves each run's steps in its own cells.
        steps = self.steps + rate * (self._levels * self._seconds - self._integrals)
        offsets = np.zeros(len(self._shown))
        for index, shown in enumerate(self._shown):
            sizes, match = shown.sizes / self._noise, shown.probe @ shown.steps
            if not (match > 0 and sizes.any()):
                continue
            own = sizes / self._noise @ steps[:, shown.cells] / (sizes @ sizes)
            if abs(offset := own @ shown.probe / match) > LEAST_OFFSET:
                left = averaged(own - offset * shown.steps, shown.period)
                noise = np.clip(mad(left) ** 2 * shown.period, *_SLOW_NOISE / (sizes @ sizes))
                evidence = (offset * match) ** 2 / (noise * shown.probe @ shown.probe)
                offsets[index] = offset * (evidence > _EVIDENCE)
        return offsets

    def misfit(self, rate: float) -> float:
        """Return the squared steps that a high-pass of this rate leaves unexplained."""
        steps = rate * self._integrals
        for shown, offset in zip(self._shown, self.offsets(rate), strict=True):
            if offset:
                steps[:, shown.cells] += offset * np.outer(shown.sizes, shown.steps)
        left = self.steps - high_passed(steps, rate * self._seconds)
        return float(np.sum((left / self._noise[:, None]) ** 2))


def _bridge_edge(traces: FloatArray, start: int, stop: int, pattern: ComplexArray) -> complex:
    """Draw a line through a smeared edge, and return the sum of its current, for a unit pattern.

    That current has charged the high-pass too.
    """
    if not 0 < start < stop < traces.shape[1]:
        return 0j
    line = np.linspace(traces[:, start - 1], traces[:, stop], stop - start + 2, axis=1)[:, 1:-1]
    sums, row = (traces[:, start:stop] - line).sum(axis=1), np.argmax(np.abs(pattern))
    traces[:, start:stop] = line
    return complex(sums[row] / pattern[row]) if pattern[row] else 0j


def _cell_means(x: FloatArray, hop: int, count: int) -> FloatArray:
    """Return means with triangular weights, which let little of a wave through."""
    centres = np.minimum(np.arange(count) * hop + hop // 2, x.shape[-1] - 1)
    for _ in range(2):
        x = ndimage.uniform_filter1d(x, hop, mode="nearest")
    return x[..., centres]


def _bridged(traces: FloatArray, good: np.ndarray) -> FloatArray:
    if good.all() or not good.any():
        return traces
    index = np.arange(len(good))
    return np.array([np.interp(index, index[good], trace[good]) for trace in traces])
