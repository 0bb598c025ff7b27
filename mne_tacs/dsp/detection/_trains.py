"""The trains of a current and the gaps in them, and how jumps cut a train."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._types import FloatArray
from ._jumps import Jump
from ._local_wave import LOUD

FAINT = 0.2  # of a run's size, below which a block is one of its own
STEADY = 0.02  # cycles by which the phase may leave a straight line
RARE = 0.02  # of a train's readings, which its edges may have spoiled


@dataclass(frozen=True, eq=False)
class Train:
    """Samples during which one current flows without a jump."""

    piece: int
    start: int
    stop: int
    freq: float  # Hz; the mean if it moves
    size: float  # the peak amplitude in the channel that showed it best
    error: float = 0.0  # the standard error of `freq`
    course: FloatArray | None = None  # (2, n): samples and phase in cycles, if the frequency moves
    large: bool = False  # it was found in time, and not as a line in the spectrum
    sinusoidal: bool = False
    resumes: bool = False  # the amplifier saw no edge: this follows the last after lost samples

    def freq_range(self, sfreq: float) -> tuple[float, float]:
        """Return the lowest and the highest frequency, but for the rarest."""
        if self.course is None:
            return self.freq, self.freq
        freqs = np.diff(self.course[1]) / np.diff(self.course[0]) * sfreq
        return float(np.quantile(freqs, RARE)), float(np.quantile(freqs, 1 - RARE))

    def overlaps(self, other: "Train") -> bool:
        """Return whether two trains share a sample."""
        return self.piece == other.piece and other.start < self.stop and self.start < other.stop

    def reaches(self, freq: float, tolerance: float, sfreq: float) -> bool:
        """Return whether the frequency comes within a share `tolerance` of `freq`."""
        low, high = self.freq_range(sfreq)
        return low - tolerance * freq <= freq <= high + tolerance * freq


@dataclass(frozen=True)
class Gap:
    """Samples that no model of the artifact fits: lost ones, or those within an abrupt edge."""

    piece: int
    start: int
    stop: int
    lost: bool


def cut_at_jumps(train: Train, jumps: Sequence[Jump]) -> tuple[list[Train], list[Gap]]:
    """Return the parts of a train between the jumps that change it, and all the gaps."""
    # The foot of a ramp is a surprise too, but nothing jumps there.
    jumps = [j for j in jumps if j.lost or max(j.before, j.after) > LOUD * train.size]
    cuts = [jump for jump in jumps if jump.changes]
    starts = [(train.start, train.resumes), *((jump.stop, jump.lost) for jump in cuts)]
    stops = [*(jump.start for jump in cuts), train.stop]
    parts = [
        replace(train, start=start, stop=stop, resumes=resumes)
        for (start, resumes), stop in zip(starts, stops, strict=True)
        if stop > start
    ]
    return parts, [Gap(train.piece, jump.start, jump.stop, jump.lost) for jump in jumps]
