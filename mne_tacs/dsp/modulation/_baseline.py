"""What the baseline shows of a current that is on throughout, once its wave is gone.

No edge then tells of a direct current or of the amplifier's high-pass. But the baseline follows
the drift of the gains, and a high-pass that starts with the recording takes time to settle.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._sinusoids import phasor
from .._splines import Cells, at_centres
from .._stats import mad
from .._types import ComplexArray, FloatArray
from ._block import Block, SlowPart
from ._settling import LEAST_OFFSET, TINY, best_rate, high_passed, real_axis, settling_samples

COARSE = 0.5  # seconds: over so long the heart's own signal averages out, and the drift does not
_AGREE = 0.5  # the mean sign at which baseline and gains move together in three steps of four
_BEYOND_CHANCE = 3.5  # standard errors of that mean
_EVIDENCE = 25.0  # squared standard errors, for a model in which only the time constant is free
_MOSTLY = 0.1  # of the steps' power, at most, that the settling of a direct current leaves
_START = 0.2  # seconds within which a block counts as starting with the recording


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


class Baseline:
    """The steps of one block's baseline and gains, from one coarse cell to the next."""

    def __init__(self, wave: Subtracted) -> None:
        block, cells = wave.block, wave.cells
        self._block, self._steady = block, wave.steady
        coarse = Cells(cells.count, max(COARSE * block.sfreq / cells.hop, 1))
        good = coarse.means(cells.means(block.good & block.trusted)) > 1 - 1 / (2 * cells.hop)
        self._good = good[1:] & good[:-1]
        self._bounds = block.origin + np.r_[cells.starts[coarse.starts], cells.n_times]
        self._hop = coarse.hop * cells.hop
        self._steps = np.diff(coarse.means(cells.means(block.data)))[:, self._good]
        self._changes = coarse.means(at_centres(wave.changes()))
        self._changes -= self._changes.mean(axis=1, keepdims=True)
        self._signs = np.cos(np.angle(wave.steady * real_axis(wave.steady)))[:, None]
        self._enough = self._steps.shape[1] > _BEYOND_CHANCE**2
        self._noise = mad(self._steps)[:, None] + TINY if self._enough else np.ones(1)

    def follows_gains(self, rate: float) -> bool:
        """Return whether the baseline plainly follows the gains, with the artifact's map.

        Signs judge this, so that blinks, which move both the gains and the baseline, do not count.
        """
        if not self._enough:
            return False
        expected = self._sizes(rate, False) * self._signs / self._noise
        products = np.sum(expected * self._steps / self._noise, axis=0)
        large = abs(np.median(products)) > LEAST_OFFSET * np.median(np.sum(expected**2, axis=0))
        least = max(_AGREE, _BEYOND_CHANCE / np.sqrt(len(products)))
        return bool(large and abs(np.sign(products).mean()) > least)

    def rate_of_drift(self) -> float:
        """Return the inverse time constant of the high-pass that the drift has passed, or 0."""
        return self._if_evident(lambda rate: self._misfit(self._steps, self._sizes(rate, False)))

    def start_up(self, known: float) -> tuple[float, bool]:
        """Return the rate of a high-pass that started at rest, or 0, and if it held an offset."""
        if not self._enough or self._block.origin > _START * self._block.sfreq:
            return 0.0, False

        def left(rate: float) -> FloatArray:
            return self._steps - np.outer((self._steady * self._edge(rate)).real, self._decay(rate))

        def with_offset(rate: float) -> float:
            return self._misfit(left(rate), self._sizes(rate, True))

        rate = known or best_rate(with_offset)
        expected = self._sizes(rate, True) * self._signs
        offset = np.vdot(expected, left(rate)) / (np.vdot(expected, expected) + TINY)
        if abs(offset) > LEAST_OFFSET and with_offset(rate) < _MOSTLY * self._misfit(self._steps):
            return rate, True
        return self._if_evident(lambda rate: self._misfit(left(rate)), known), False

    def settling(self, rate: float) -> SlowPart:
        """Return what the wave leaves in a high-pass that started at rest."""
        block = self._block
        count = min(settling_samples(1.0, rate, block.sfreq), len(block.good))
        decay = np.exp(-rate * (block.origin + np.arange(count)) / block.sfreq)
        return SlowPart(block.data, self._steady, self._edge(rate) * decay)

    def _edge(self, rate: float) -> complex:
        block = self._block
        cycles = block.phase[:1] - (block.origin + 0.5) * (turn := block.phase[1] - block.phase[0])
        return complex(rate * block.level * phasor(cycles)[0] / (2j * np.pi * turn * block.sfreq))

    def _decay(self, rate: float) -> FloatArray:
        """Return the steps of an exponential that is 1 at the recording's start."""
        spans = rate * np.diff(self._bounds) / self._block.sfreq + TINY
        means = np.exp(-rate * self._bounds[:-1] / self._block.sfreq) * -np.expm1(-spans) / spans
        return np.diff(means)[self._good]

    def _sizes(self, rate: float, from_rest: bool) -> FloatArray:
        """Return the steps of the wave's size, after a high-pass."""
        steps = np.diff(high_passed(self._changes, rate * self._hop / self._block.sfreq))
        sizes = np.abs(self._steady) * self._block.level * from_rest
        return steps[:, self._good] + np.outer(sizes, self._decay(rate))

    def _misfit(self, steps: FloatArray, sizes: FloatArray | None = None) -> float:
        """Return the mean channel's squared steps, beyond a multiple of its sizes."""
        if sizes is not None:
            ratios = np.sum(steps * sizes, axis=1) / (np.sum(sizes**2, axis=1) + TINY)
            steps = steps - ratios[:, None] * sizes
        return float(np.sum((steps / self._noise) ** 2) / len(steps))

    def _if_evident(self, misfit: Callable[[float], float], known: float = 0.0) -> float:
        rate = known or best_rate(misfit)
        variance = misfit(rate) / self._steps.shape[1]
        return rate if misfit(0.0) - misfit(rate) > _EVIDENCE * variance else 0.0
