"""The direct current in each channel, once the gains of the alternating one are known.

Both pass through the same gains. The direct part of a channel is therefore a multiple of the size
of its wave, and that multiple shows wherever the size changes: at the edges, or as the skin drifts.
"""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from scipy import fft

from .._linalg import real_axis
from .._spans import span_mask
from .._splines import Cells
from .._stats import divide
from .._types import BoolArray, ComplexArray, FloatArray
from ._baseline import COARSE, Baseline, Subtracted
from ._block import Block, Setting
from ._high_pass import best_rate, high_passed, settling_samples
from ._settling import is_switched
from ._slow_traces import FLAT, averaged

# What the high-pass had forgotten at the first sample: nothing, since the current or the filter
# started there, or the direct current as it was then, or its mean.
Settled = Literal["none", "rest", "first", "mean"]

_FINE = 0.008  # seconds over which samples are averaged: the brain moves little across an edge
_SMEAR = 0.06  # seconds beside an abrupt edge in which the amplifier's low-pass may ring
_RINGING = 4.0  # times the usual step, which the brain hardly reaches in all channels together
_CONTRADICTED = 4.0  # squared standard errors
_CELLS_A_RAMP = 16  # finer cells would cost time, and show no more of it
_RATE_ROWS = 4  # channels that are enough for the time constant
_RATE_ERROR = 0.01  # of the high-pass, which was fitted before the gains' drift was known
# By how much the direct part's map may depart from the wave's: from not at all to wholly.
_DEPARTURES = np.geomspace(1e-5, 1, 21)
# Of a channel's error, no other channel predicts the first share; the second if data are few.
_OWN_NOISE, _MOST_OWN_NOISE = 0.02, 0.5


def subtract_offsets(waves: Sequence[Subtracted]) -> None:
    """Subtract the direct current of one piece's blocks, in place of the first estimate of it."""
    runs: list[list[tuple[Subtracted, Setting]]] = []
    for wave in waves:
        if (setting := wave.block.setting) is not None:
            next_in_line = runs and runs[-1][-1][1].index + 1 == setting.index
            if not (next_in_line and wave.block.train.resumes):
                runs.append([])
            runs[-1].append((wave, setting))
    for run in runs:
        own, settings = zip(*run, strict=True)
        blocks, rate = [wave.block for wave in own], settings[0].high_pass
        first = blocks[0].train.start - settings[0].margins[0]
        span = slice(first, blocks[-1].train.stop + settings[-1].margins[1])
        switched = is_switched(blocks, span.stop - span.start)
        if not switched:
            span = slice(blocks[0].train.start, blocks[-1].train.stop)
        if blocks[0].offset:
            for setting in settings:
                if setting.direct:
                    setting.direct.subtract(-1)
            was_on = rate and not blocks[0].train.start  # before the first sample, and has settled
            settled: Settled = "rest" if settings[0].from_rest else "first" if was_on else "none"
            _subtract(own, settings[0].piece, span, rate, settled)
        elif not switched:
            baseline = Baseline(max(own, key=lambda wave: wave.block.good.sum()))
            if baseline.follows_gains(rate):
                _subtract(own, settings[0].piece, span, rate or baseline.rate_of_drift(), "mean")


def _subtract(
    run: Sequence[Subtracted],
    piece: FloatArray,
    span: slice,
    rate: float,
    settled: Settled,
) -> None:
    """Measure the direct part of every channel within a span around blocks, and subtract it.

    The part of it that has `settled`, or cannot be told from the electrode's own offset, stays.
    """
    blocks, first, last = [wave.block for wave in run], span.start, span.stop
    sfreq, start, stop = blocks[0].sfreq, blocks[0].train.start, blocks[-1].train.stop
    end = min(max(last, stop + settling_samples(1.0, rate, sfreq)), piece.shape[1])

    def course(row: int, until: int) -> FloatArray:
        sizes = np.zeros(until - first)
        for wave in run:
            own = slice(wave.block.train.start - first, wave.block.train.stop - first)
            sizes[own] = wave.size(row)
            sizes[own.stop : stop - first] = sizes[own.stop - 1]  # through lost samples
        if settled == "mean":
            sizes[: stop - first] -= sizes[: stop - first].mean()
        elif settled == "first":
            sizes -= sizes[0]
        return high_passed(sizes, rate / sfreq)

    # Errors in following a ramp cancel over its length.
    abrupt = (first, last) != (start, stop)
    length = (sum(block.ramping for block in blocks) or (0 if abrupt else COARSE * sfreq)) / 2
    cells, rows = Cells(last - first, max(_FINE * sfreq, length / _CELLS_A_RAMP)), range(len(piece))
    means = cells.means(piece[:, first:last])
    kept, plain = _usable(blocks, cells, first, means)
    if not plain.any():
        return
    if settled == "rest":  # the gains' drift biased the first estimate
        some, rate = np.argsort(np.abs(run[0].steady))[-_RATE_ROWS:], 0.0
        sizes = np.array([cells.means(course(row, last)) for row in some])
        rate = _rate_from_rest(means[some], sizes, kept, plain, cells.hop / sfreq)
    courses = np.array([cells.means(course(row, last)) for row in rows])
    steps, sizes = (np.diff(each[:, kept]) * plain for each in (means, courses))
    measured = _regress(steps, sizes, int(length / cells.hop) + 1)
    if abrupt and length < (longer := COARSE * sfreq):
        # The samples beside an edge tell most, unless they also hold an error of the wave.
        coarse = _regress(steps, sizes, int(longer / cells.hop) + 1)
        if np.mean(divide((measured[0] - coarse[0]) ** 2, np.diag(coarse[1]))) > _CONTRADICTED:
            measured = coarse
    ratios = _pooled(*measured, run[0].steady * real_axis(run[0].steady))
    if rate and settled in ("none", "first"):
        direct, per_cell = ratios[:, None] * courses, rate * cells.hop / sfreq
        faster = np.diff((high_passed(direct, per_cell) - direct)[:, kept]) * plain
        left = steps - ratios[:, None] * sizes
        rate *= 1 + _rate_error(left, faster, int(COARSE * sfreq / cells.hop) + 1)
    for row in rows:
        piece[row, first:end] -= ratios[row] * course(row, end)


def _usable(
    blocks: Sequence[Block], cells: Cells, first: int, means: FloatArray
) -> tuple[BoolArray, BoolArray]:
    """Return the cells that show the baseline, and which steps between those are no accident."""
    start, stop = blocks[0].train.start - first, blocks[-1].train.stop - first
    good, accidents = ~span_mask([(start, stop)], cells.n_times), np.zeros(cells.n_times)
    any_good = any(block.good.any() for block in blocks)
    for block in blocks:
        own = block.good | (not any_good)  # a wholly bad block is still cleaned
        good[block.train.start - first : block.train.stop - first] = own & block.trusted
        accidents[[block.train.start - first + step for step, _ in block.steps]] = 1
    kept, leaps = cells.means(good) == 1, np.linalg.norm(np.diff(means), axis=0)
    inside, reach = cells.means(span_mask([(start, stop)], cells.n_times)), _SMEAR * blocks[0].sfreq
    kept &= inside % 1 == 0
    # An edge's step is taken from beyond its smear.
    for way in (slice(None), slice(None, None, -1)):
        edge = int(np.argmax(inside[way] > 0))
        near = np.arange(max(edge - int(reach / cells.hop) - 1, 0), edge - 1)
        if len(near) and len(wild := near[leaps[way][near] > _RINGING * np.median(leaps)]):
            kept[way][wild[0] + 1 : edge] = False
    return kept, np.diff(np.cumsum(cells.means(accidents))[kept]) == 0


def _regress(steps: FloatArray, sizes: FloatArray, length: int) -> tuple[FloatArray, FloatArray]:
    """Return the baseline's steps over the size's, averaged over cells, and their covariance."""
    readers = averaged(sizes, length)
    readers /= np.sum(readers * sizes, axis=1, keepdims=True) + FLAT
    ratios, count = np.sum(readers * steps, axis=1), steps.shape[1]
    # The errors are what the same readers find at every other time.
    spectra = fft.rfft(readers)
    errors = fft.irfft(fft.rfft(steps - ratios[:, None] * sizes) * spectra.conj(), count)
    covariance = errors @ errors.T / count
    own = min(_OWN_NOISE + len(steps) * length / count, _MOST_OWN_NOISE)
    return ratios, (1 - own) * covariance + own * np.diag(np.diag(covariance))


def _rate_from_rest(
    means: FloatArray, sizes: FloatArray, kept: BoolArray, plain: BoolArray, seconds: float
) -> float:
    """Return the high-pass after which the sizes, in cells of so many seconds, best fit `means`."""
    coarse = Cells(len(plain), COARSE / seconds / 2)
    steps = coarse.means(np.diff(means[:, kept]) * plain)

    def misfit(rate: float) -> float:
        own = coarse.means(np.diff(high_passed(sizes, rate * seconds)[:, kept]) * plain)
        return float(
            np.sum(steps**2) - divide(np.vecdot(own, steps) ** 2, np.vecdot(own, own)).sum()
        )

    return best_rate(misfit)


def _rate_error(left: FloatArray, faster: FloatArray, length: int) -> float:
    """Return the share by which the high-pass is faster, given the steps that this would add."""
    left, faster = (Cells(each.shape[1], length).means(each) for each in (left, faster))
    weighted = faster / (len(left) * np.mean(left**2, axis=1, keepdims=True) + FLAT)
    return float(np.vdot(weighted, left) / (np.vdot(weighted, faster) + _RATE_ERROR**-2))


def _pooled(estimates: FloatArray, errors: FloatArray, steady: ComplexArray) -> FloatArray:
    """Draw the ratios towards one offset with the wave's map, as far as their errors allow.

    The maps are the same for one pair of electrodes, and differ where pairs have phase lags.
    """
    shown = np.diag(errors) > 0
    if not shown.any():
        return estimates
    sizes = np.abs(steady[shown]) + FLAT
    scales = np.hypot(sizes, sizes.mean()) / sizes
    variances, axes = np.linalg.eigh(errors[shown][:, shown] / np.outer(scales, scales))
    found, expected = (
        axes.T @ (x / scales) for x in (estimates[shown], steady[shown].real / sizes)
    )
    totals = variances.clip(0) + _DEPARTURES[:, None] ** 2
    offsets = (1 / totals) @ (found * expected) / ((1 / totals) @ expected**2 + FLAT)
    misses = found - np.outer(offsets, expected)
    best = np.argmin(np.sum(misses**2 / totals + np.log(totals), axis=1))
    pooled = estimates.copy()
    pooled[shown] -= scales * (axes @ (misses[best] * variances / totals[best]))
    return pooled
