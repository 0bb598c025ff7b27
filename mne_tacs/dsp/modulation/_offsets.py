"""The direct current in each channel, once the gains of the alternating one are known.

Both pass through the same gains. The direct part of a channel is therefore a multiple of the size
of its wave, and that multiple shows wherever the size changes: at the edges, or as the skin drifts.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from .._spans import span_mask
from .._splines import Cells, at_centres
from .._stats import mad
from .._types import BoolArray, ComplexArray, FloatArray
from ._block import Block, Setting
from ._settling import (
    LEAST_OFFSET,
    averaged,
    high_passed,
    is_switched,
    real_axis,
    settling_samples,
)

_FINE = 0.008  # seconds over which samples are averaged: the brain moves little across an edge
_SMEAR = 0.06  # seconds beside an abrupt edge in which the amplifier's low-pass may ring
_RINGING = 4.0  # times the usual step, which the brain hardly reaches in all channels together
_CELLS_A_RAMP = 16  # and no finer, for speed
_COARSE = 0.5  # seconds: over so long the heart's own signal averages out, and the drift does not
_AGREE = 0.5  # the mean sign at which baseline and gains move together in three steps of four
_BEYOND_CHANCE = 3.5  # standard errors of that mean
# By how much the direct part's map may depart from the wave's: from not at all to wholly.
_DEPARTURES = np.geomspace(1e-5, 1, 21)
# Of a channel's error, no other channel predicts the first share; the second if data are few.
_OWN_NOISE, _MOST_OWN_NOISE = 0.02, 0.5
_TINY = np.finfo(float).tiny ** 0.25  # keeps flat channels from dividing by zero


@dataclass(frozen=True)
class Subtracted:
    """The wave that was subtracted from a block: its gain is steady * envelope + a spline."""

    block: Block
    steady: ComplexArray  # (n_channels,)
    cells: Cells
    weights: ComplexArray  # (n_channels, n_cells)

    def changes(self, rows: int | slice = slice(None)) -> FloatArray:
        """Return the weights of the changes in size, without those in phase."""
        return (self.weights[rows].T * np.exp(-1j * np.angle(self.steady[rows]))).real.T

    def size(self, row: int) -> FloatArray:
        """Return the size of the wave in one channel, at every sample."""
        steady = abs(self.steady[row]) * self.block.envelope
        return steady + self.cells.at_samples(self.changes(row))


def subtract_offsets(waves: Sequence[Subtracted]) -> None:
    """Subtract the direct current of one piece's blocks, in place of the first estimate of it."""
    runs: list[list[tuple[Subtracted, Setting]]] = []
    for wave in waves:
        if (setting := wave.block.setting) is not None:
            if not (
                runs and wave.block.train.resumes and runs[-1][-1][1].index + 1 == setting.index
            ):
                runs.append([])
            runs[-1].append((wave, setting))
    for run in runs:
        own, settings = zip(*run, strict=True)
        blocks, rate = [wave.block for wave in own], settings[0].high_pass
        first = blocks[0].train.start - settings[0].margins[0]
        span = slice(first, blocks[-1].train.stop + settings[-1].margins[1])
        switched = is_switched(blocks, span.stop - span.start)
        if not blocks[0].offset:
            longest = max(own, key=lambda wave: wave.block.good.sum())
            if switched or not _shows_drift(longest, rate):
                continue
        for setting in settings:
            if switched and setting.direct:
                setting.direct.subtract(-1)
        if not switched:
            span = slice(blocks[0].train.start, blocks[-1].train.stop)
        _subtract(own, settings[0].piece, span, rate, switched)


def _shows_drift(wave: Subtracted, rate: float) -> bool:
    """Return whether the baseline plainly follows the gains, with the artifact's map.

    Signs judge this, so that blinks, which move both the gains and the baseline, do not count.
    """
    block, cells = wave.block, wave.cells
    coarse = Cells(cells.count, max(_COARSE * block.sfreq / cells.hop, 1))
    good = coarse.means(cells.means(block.good & block.trusted)) == 1
    if (count := np.count_nonzero(good := good[1:] & good[:-1])) < _BEYOND_CHANCE**2:
        return False
    steps = np.diff(coarse.means(cells.means(block.data)))[:, good]
    sizes = np.diff(coarse.means(at_centres(wave.changes())))
    sizes = high_passed(sizes, rate * coarse.hop * cells.hop / block.sfreq)[:, good]
    signs = np.cos(np.angle(wave.steady * real_axis(wave.steady)))
    weighted = sizes * signs[:, None] / (mad(steps)[:, None] ** 2 + _TINY)
    products = np.sum(weighted * steps, axis=0)
    agreement = abs(np.sign(products).mean())
    expected = np.sum(weighted * sizes * signs[:, None], axis=0)
    large = abs(np.median(products)) > LEAST_OFFSET * np.median(expected)
    return bool(large and agreement > max(_AGREE, _BEYOND_CHANCE / np.sqrt(count)))


def _subtract(
    run: Sequence[Subtracted], piece: FloatArray, span: slice, rate: float, switched: bool
) -> None:
    """Measure the direct part of every channel within a span around blocks, and subtract it."""
    blocks, first, last = [wave.block for wave in run], span.start, span.stop
    sfreq, start, stop = blocks[0].sfreq, blocks[0].train.start, blocks[-1].train.stop
    end = min(max(last, stop + settling_samples(1.0, rate, sfreq)), piece.shape[1])

    def course(row: int, until: int) -> FloatArray:
        sizes = np.zeros(until - first)
        for wave in run:
            own = slice(wave.block.train.start - first, wave.block.train.stop - first)
            sizes[own] = wave.size(row)
            sizes[own.stop : stop - first] = sizes[own.stop - 1]  # through lost samples
        if not switched:  # the constant cannot be told from the electrode's own
            sizes[start - first : stop - first] -= sizes[start - first : stop - first].mean()
        elif rate and not start:  # the current was on before, and has settled
            sizes -= sizes[0]
        return high_passed(sizes, rate / sfreq)

    # Errors in following a ramp cancel over its length.
    length = (sum(block.ramping for block in blocks) if switched else _COARSE * sfreq) / 2
    cells, rows = Cells(last - first, max(_FINE * sfreq, length / _CELLS_A_RAMP)), range(len(piece))
    means = cells.means(piece[:, first:last])
    kept, plain = _usable(blocks, cells, first, means)
    if not plain.any():
        return
    courses = np.array([cells.means(course(row, last)) for row in rows])
    steps, sizes = (np.diff(each[:, kept]) * plain for each in (means, courses))
    measured = _regress(steps, sizes, int(length / cells.hop) + 1)
    ratios = _pooled(*measured, run[0].steady * real_axis(run[0].steady))
    for row in rows:
        piece[row, first:end] -= ratios[row] * course(row, end)


def _usable(
    blocks: Sequence[Block], cells: Cells, first: int, means: FloatArray
) -> tuple[BoolArray, BoolArray]:
    """Return the cells that show the baseline, and which steps between those are no accident."""
    start, stop = blocks[0].train.start - first, blocks[-1].train.stop - first
    good, accidents = ~span_mask([(start, stop)], cells.n_times), np.zeros(cells.n_times)
    for block in blocks:
        good[block.train.start - first : block.train.stop - first] = block.good & block.trusted
        accidents[[block.train.start - first + step for step, _ in block.steps]] = 1
    kept, leaps = cells.means(good) == 1, np.linalg.norm(np.diff(means), axis=0)
    inside, reach = cells.means(span_mask([(start, stop)], cells.n_times)), _SMEAR * blocks[0].sfreq
    kept &= inside % 1 == 0
    for way in (
        slice(None),
        slice(None, None, -1),
    ):  # an edge's step is taken from beyond its smear
        edge = int(np.argmax(inside[way] > 0))
        near = np.arange(max(edge - int(reach / cells.hop) - 1, 0), edge - 1)
        if len(near) and len(wild := near[leaps[way][near] > _RINGING * np.median(leaps)]):
            kept[way][wild[0] + 1 : edge] = False
    return kept, np.diff(np.cumsum(cells.means(accidents))[kept]) == 0


def _regress(steps: FloatArray, sizes: FloatArray, length: int) -> tuple[FloatArray, FloatArray]:
    """Return the baseline's steps over the size's, averaged over cells, and their covariance."""
    readers = averaged(sizes, length)
    readers /= np.sum(readers * sizes, axis=1, keepdims=True) + _TINY
    ratios, count = np.sum(readers * steps, axis=1), steps.shape[1]
    # The errors are what the same readers find at every other time.
    spectra = fft.rfft(readers)
    errors = fft.irfft(fft.rfft(steps - ratios[:, None] * sizes) * spectra.conj(), count)
    covariance = errors @ errors.T / count
    own = min(_OWN_NOISE + len(steps) * length / count, _MOST_OWN_NOISE)
    return ratios, (1 - own) * covariance + own * np.diag(np.diag(covariance))


def _pooled(estimates: FloatArray, errors: FloatArray, steady: ComplexArray) -> FloatArray:
    """Draw the ratios towards one offset with the wave's map, as far as their errors allow.

    The maps are the same for one pair of electrodes, and differ where pairs have phase lags.
    """
    shown = np.diag(errors) > 0
    if not shown.any():
        return estimates
    sizes = np.abs(steady[shown]) + _TINY
    scales = np.hypot(sizes, sizes.mean()) / sizes
    variances, axes = np.linalg.eigh(errors[shown][:, shown] / np.outer(scales, scales))
    found, expected = (
        axes.T @ (x / scales) for x in (estimates[shown], steady[shown].real / sizes)
    )
    totals = variances.clip(0) + _DEPARTURES[:, None] ** 2
    offsets = (1 / totals) @ (found * expected) / ((1 / totals) @ expected**2 + _TINY)
    misses = found - np.outer(offsets, expected)
    best = np.argmin(np.sum(misses**2 / totals + np.log(totals), axis=1))
    pooled = estimates.copy()
    pooled[shown] -= scales * (axes @ (misses[best] * variances / totals[best]))
    return pooled
