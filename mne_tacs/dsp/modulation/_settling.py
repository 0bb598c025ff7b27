"""The slow part of the artifact: direct current, and the amplifier's settling after an edge.

An amplifier's high-pass turns each edge of a train into a decaying offset, whose size follows
from the wave's phase at the edge. One time constant therefore explains every edge of a recording.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np
from scipy import ndimage, optimize, signal

from .._linalg import subtract_sources
from .._sinusoids import phasor
from .._splines import Cells, GainSpline
from .._types import ComplexArray, FloatArray
from ._block import Block
from ._template import own_lines

_CELL = 0.1  # seconds over which samples are averaged: short against any time constant
_CORNERS = np.geomspace(0.005, 2, 14)  # Hz; the high-pass of EEG amplifiers lies within these
# Squared standard errors. A response to the trains' ends, of the usual size, stays well below.
_EVIDENCE = 100.0
_LEAST_OFFSET = 0.05  # of the amplitude: less may be an error in following a ramp
_MOST_PIECES = 30  # that the time constant is fitted on
_SETTLED = 1e-5  # of the artifact
_FUNDAMENTAL = np.ones(1, int)


@dataclass(frozen=True)
class SlowPart:
    """The slow artifact of one block: the real part of a pattern times a course."""

    data: FloatArray  # from the block's start on
    pattern: ComplexArray
    course: ComplexArray

    def subtract(self, sign: int = 1) -> None:
        """Take it off the data, or put it back."""
        mixing = sign * np.c_[self.pattern.real, -self.pattern.imag]
        subtract_sources(self.data, mixing, np.array([self.course.real, self.course.imag]))


def fit_high_pass(pieces: Sequence[FloatArray], blocks: Sequence[Block], rows: list[int]) -> float:
    """Return the inverse of the amplifier's time constant, or 0 if it shows none."""
    parts = [
        _SlowTraces(pieces[index], own, rows)
        for index, own in _with_edges(pieces, blocks)[:_MOST_PIECES]
    ]
    if not parts:
        return 0.0

    def misfit(rate: float) -> float:
        return sum(part.misfit(rate) for part in parts)

    rates = 2 * np.pi * _CORNERS
    best = int(np.argmin([misfit(rate) for rate in rates]))
    bounds = rates[max(best - 1, 0)], rates[min(best + 1, len(rates) - 1)]
    fit = optimize.minimize_scalar(misfit, bounds=bounds, options={"xatol": 1e-4 * rates[best]})
    variance = fit.fun / sum(part.steps.size for part in parts)
    return float(fit.x) if misfit(0.0) - fit.fun > _EVIDENCE * variance else 0.0


def find_slow_parts(
    pieces: Sequence[FloatArray], blocks: Sequence[Block], rows: list[int], high_pass: float
) -> list[SlowPart]:
    """Return the offsets and settling of the blocks that have any, and note them in the blocks."""
    found = []
    for index, own in _with_edges(pieces, blocks):
        traces = _SlowTraces(pieces[index], own, rows)
        for block, edges, offset in zip(own, traces.edges, traces.offsets(high_pass), strict=True):
            block.offset, block.high_pass = 0.0, high_pass
            if offset or high_pass * max(np.abs(edges)) > _SETTLED * block.level:
                data, pattern = (
                    pieces[index][:, block.train.start :],
                    own_lines(block, _FUNDAMENTAL)[:, 0],
                )
                block.offset = offset * _axis(pattern)
                found.append(SlowPart(data, pattern, _course(block, edges, data.shape[1])))
    return found


def subtract_offset_changes(block: Block, cells: Cells, weights: ComplexArray) -> None:
    """Subtract what the changes of gain, read from the alternating part, do to the direct one."""
    if block.offset:
        changes = _high_passed(weights, block.high_pass * cells.hop / block.sfreq)
        GainSpline(cells, np.full(cells.n_times, block.offset), block.trusted).subtract(
            block.data, changes
        )


def _with_edges(
    pieces: Sequence[FloatArray], blocks: Sequence[Block]
) -> list[tuple[int, list[Block]]]:
    """Return the pieces in which a current starts or stops, with their blocks."""
    groups = [(index, list(own)) for index, own in groupby(blocks, lambda block: block.train.piece)]
    return [
        (index, own)
        for index, own in groups
        if sum(len(block.good) for block in own) < pieces[index].shape[1] - 3 * _CELL * own[0].sfreq
    ]


def _axis(pattern: ComplexArray) -> complex:
    """Return the turn that makes a pattern most nearly real, as that of a direct current is."""
    return np.exp(-0.5j * np.angle(np.sum(pattern**2)))


def _high_passed(x: np.ndarray, rate: float) -> np.ndarray:
    """Return a signal after a first-order high-pass that forgets `rate` in each sample."""
    kept = np.exp(-rate)
    return signal.lfilter(np.sqrt(kept) * np.array([1, -1]), [1, -kept], x) if rate else x


def _course(block: Block, edges: ComplexArray, most: int) -> ComplexArray:
    """Return the slow artifact of a unit pattern, from the block's start until it has settled."""
    length, rate = len(block.good), block.high_pass
    size = (rate * np.abs(edges).max() + abs(block.offset) * block.level) / (_SETTLED * block.level)
    tail = int(np.log(max(size, 1)) / rate * block.sfreq) if rate else 0
    course = np.zeros(min(length + tail, most), complex)
    course[:length] = block.offset * block.envelope + rate * edges[0]
    course[length:] = rate * (edges[0] - edges[1])
    if block.train.start == 0 and rate:  # the current was on before, and has settled
        course -= course[0]
    return _high_passed(course, rate / block.sfreq)


@dataclass
class _Shown:
    """One block within the cells of a slow part."""

    cells: slice
    sizes: FloatArray  # the pattern's real part in each row
    steps: FloatArray  # of the envelope
    probe: FloatArray  # the same, averaged over a period: blind to what is left of the wave


class _SlowTraces:
    """Some channels of one piece without their waves, averaged over cells."""

    def __init__(self, piece: FloatArray, blocks: Sequence[Block], rows: list[int]) -> None:
        sfreq, traces = blocks[0].sfreq, piece[rows]
        cells = Cells(piece.shape[1], _CELL * sfreq)
        self._seconds, self._shown, self.edges = cells.hop / sfreq, [], []
        integrals = np.zeros(traces.shape)
        for index, block in enumerate(blocks):
            start, stop = block.train.start, block.train.stop
            pattern = own_lines(replace(block, data=traces[:, start:stop]), _FUNDAMENTAL)
            wave = block.envelope * phasor(block.phase)
            traces[:, start:stop] -= (pattern * wave).real
            traces[:, start:stop] = _bridged(traces[:, start:stop], block.good & block.trusted)
            goes_on = index + 1 < len(blocks) and blocks[index + 1].train.resumes
            seen = [start > 0 and not block.train.resumes, stop < piece.shape[1] and not goes_on]
            half_step = np.exp(1j * np.pi * block.freq / sfreq * np.array([-1, 1]))
            self.edges.append(wave[[0, -1]] * half_step * seen / (2j * np.pi * block.freq))
            integrals[:, start] += (pattern[:, 0] * self.edges[-1][0]).real
            integrals[:, min(stop, piece.shape[1] - 1)] -= (pattern[:, 0] * self.edges[-1][1]).real
            period = int(sfreq / block.freq / cells.hop + 1)
            own = slice(
                max(start // cells.hop - period - 1, 0),
                min(stop // cells.hop + period + 2, cells.count),
            )
            envelope = np.zeros((own.stop - own.start) * cells.hop)
            inside = envelope[start - own.start * cells.hop :][: stop - start]
            inside[:] = block.envelope[: len(inside)]
            steps = np.diff(envelope.reshape(-1, cells.hop).mean(axis=1))
            probe = ndimage.uniform_filter1d(ndimage.uniform_filter1d(steps, period), period)
            self._shown.append(
                _Shown(slice(own.start, own.stop - 1), pattern[:, 0].real, steps, probe)
            )
        means = cells.means(traces)
        self.steps, self._integrals = np.diff(means), np.diff(cells.means(integrals.cumsum(axis=1)))
        self._levels = (means[:, 1:] + means[:, :-1]) / 2 - np.median(means, axis=1, keepdims=True)
        self._noise = np.median(np.abs(self.steps), axis=1) / 0.675 + np.finfo(float).tiny ** 0.25

    def offsets(self, rate: float) -> FloatArray:
        """Return each block's direct current, or 0 where it does not stand out."""
        # Undoing the high-pass leaves each block's steps in its own cells.
        steps = self.steps + rate * (self._levels * self._seconds - self._integrals)
        offsets = np.zeros(len(self._shown))
        for index, shown in enumerate(self._shown):
            sizes, match = shown.sizes / self._noise, shown.probe @ shown.steps
            if match > 0 and sizes.any():
                offset = (
                    sizes
                    / self._noise
                    @ steps[:, shown.cells]
                    @ shown.probe
                    / (match * sizes @ sizes)
                )
                evidence = offset**2 * match**2 * (sizes @ sizes) / (shown.probe @ shown.probe)
                offsets[index] = offset * (evidence > _EVIDENCE and abs(offset) > _LEAST_OFFSET)
        return offsets

    def misfit(self, rate: float) -> float:
        """Return the squared steps that a high-pass of this rate leaves unexplained."""
        steps = rate * self._integrals
        for shown, offset in zip(self._shown, self.offsets(rate), strict=True):
            if offset:
                steps[:, shown.cells] += offset * np.outer(shown.sizes, shown.steps)
        left = self.steps - _high_passed(steps, rate * self._seconds)
        return float(np.sum((left / self._noise[:, None]) ** 2))


def _bridged(traces: FloatArray, good: np.ndarray) -> FloatArray:
    if good.all() or not good.any():
        return traces
    index = np.arange(len(good))
    return np.array([np.interp(index, index[good], trace[good]) for trace in traces])
