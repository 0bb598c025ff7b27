"""What the baseline shows of a current that is on throughout, once its wave is gone.

No edge then tells of a direct current or of the amplifier's high-pass. But the baseline follows
the drift of the gains.
"""

from dataclasses import dataclass

import numpy as np

from .._linalg import real_axis
from .._splines import Cells, at_centres
from .._stats import mad
from .._types import ComplexArray, FloatArray, IntArray
from ._block import Block
from ._high_pass import best_rate, high_passed
from ._slow_traces import FLAT, LEAST_OFFSET

COARSE = 0.5  # seconds: over so long the heart's own signal averages out, and the drift does not
_ROWS = 16  # with the largest artifact; the others would add little but time
_AGREE = 0.5  # the mean sign at which baseline and gains move together in three steps of four
_BEYOND_CHANCE = 3.5  # standard errors of that mean
_EVIDENCE = 25.0  # squared standard errors, for a model in which only the time constant is free


@dataclass(frozen=True)
class Subtracted:
    """The wave that was subtracted from a block: its gain is steady * envelope + a spline."""

    block: Block
    steady: ComplexArray  # (n_channels,)
    cells: Cells
    weights: ComplexArray  # (n_channels, n_cells)

    def changes(self, rows: int | IntArray) -> FloatArray:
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
        rows = np.argsort(np.abs(wave.steady))[-_ROWS:]
        coarse = Cells(cells.count, max(COARSE * block.sfreq / cells.hop, 1))
        good = coarse.means(cells.means(block.good & block.trusted)) > 1 - 1 / (2 * cells.hop)
        self._good = good[1:] & good[:-1]
        self._seconds = coarse.hop * cells.hop / block.sfreq
        self._steps = np.diff([coarse.means(cells.means(block.data[k])) for k in rows])[
            :, self._good
        ]
        self._changes = coarse.means(at_centres(wave.changes(rows)))
        self._changes -= self._changes.mean(axis=1, keepdims=True)
        self._signs = np.cos(np.angle(wave.steady * real_axis(wave.steady)))[rows, None]
        self._enough = self._steps.shape[1] > _BEYOND_CHANCE**2
        self._noise = mad(self._steps)[:, None] + FLAT if self._enough else np.ones(1)

    def follows_gains(self, rate: float) -> bool:
        """Return whether the baseline plainly follows the gains, with the artifact's map.

        Signs judge this, so that blinks, which move both the gains and the baseline, do not count.
        """
        if not self._enough:
            return False
        expected = self._sizes(rate) * self._signs / self._noise
        products = np.sum(expected * self._steps / self._noise, axis=0)
        large = abs(np.median(products)) > LEAST_OFFSET * np.median(np.sum(expected**2, axis=0))
        least = max(_AGREE, _BEYOND_CHANCE / np.sqrt(len(products)))
        return bool(large and abs(np.sign(products).mean()) > least)

    def rate_of_drift(self) -> float:
        """Return the inverse time constant of the high-pass that the drift has passed, or 0."""
        rate = best_rate(self._misfit)
        variance = self._misfit(rate) / self._steps.shape[1]
        return rate if self._misfit(0.0) - self._misfit(rate) > _EVIDENCE * variance else 0.0

    def _sizes(self, rate: float) -> FloatArray:
        """Return the steps of the wave's size, after a high-pass."""
        return np.diff(high_passed(self._changes, rate * self._seconds))[:, self._good]

    def _misfit(self, rate: float) -> float:
        """Return the mean channel's squared steps, beyond a multiple of its sizes."""
        sizes = self._sizes(rate)
        ratios = np.sum(self._steps * sizes, axis=1) / (np.sum(sizes**2, axis=1) + FLAT)
        steps = self._steps - ratios[:, None] * sizes
        return float(np.sum((steps / self._noise) ** 2) / len(steps))
