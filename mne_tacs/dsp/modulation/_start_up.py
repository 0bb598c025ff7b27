"""The settling of a high-pass that starts at rest with the recording, while the current is on."""

from functools import partial
from typing import NamedTuple

import numpy as np

from .._spans import bridged, without_steps
from .._splines import Cells
from .._stats import mad
from .._types import FloatArray
from ._block import Block
from ._high_pass import best_rate
from ._slow_traces import LEAST_OFFSET, edge_charges, wave_pattern

_START = 0.2  # seconds within which a block counts as starting with the recording
_SECONDS = 120.0  # that are looked at, in which even a high-pass of 0.005 Hz has mostly settled
_CELL = 0.15  # seconds over which samples are averaged
_LEAST_CELLS = 12  # fewer fit some exponential by chance
_TIME_CONSTANTS = 8.0  # over which the fit is judged; what comes later says nothing of it
# The decay's size over the RMS that it leaves, and over where it ends. A drifting electrode seldom
# follows an exponential so well, and has no reason to end at zero as a high-pass does.
_CLEAR = 5.0


class StartUp(NamedTuple):
    """What a high-pass holds after its start."""

    rate: float  # the inverse of its time constant
    offset: float  # direct current, over the amplitude of the alternating one
    charge: complex  # of the wave at the start, as `edge_charges` gives it


def fit_start_up(block: Block, row: int, known: float) -> StartUp | None:
    """Return the decay with which one channel begins, if it plainly has one."""
    head, period = block.part(slice(int(_SECONDS * block.sfreq))), round(block.sfreq / block.freq)
    cells = Cells(max(len(head.good) - period, 1), block.sfreq * _CELL)
    if block.origin > _START * block.sfreq or cells.count < _LEAST_CELLS:
        return None
    (size,), wave = wave_pattern(head, head.data[[row]])
    left = bridged(head.data[[row]] - (size * wave).real, head.good)[0]
    trace = without_steps(left, head.trusted)
    sums = np.cumsum(trace)  # a mean over whole periods is blind to what is left of the wave
    levels = cells.means(sums[period:] - sums[:-period]) / period
    times = (block.origin + cells.centres + period / 2) / block.sfreq
    charge = edge_charges(block, block.origin)[0]

    def fit(rate: float, free: bool) -> tuple[float, FloatArray]:
        """Return the decay's size at the first sample, and the levels without it."""
        half = rate / block.freq / 2
        decay = np.exp(-rate * times) * np.sinh(half) / half
        first = (size * rate * charge).real
        if free:
            first = np.diff(levels) @ np.diff(decay) / np.sum(np.diff(decay) ** 2)
        return first, levels - first * decay

    def misfit(free: bool, rate: float) -> float:
        return float(np.sum(np.diff(fit(rate, free)[1]) ** 2))

    for free in (True, False):  # with a direct current of any size, or with none
        rate = known or best_rate(partial(misfit, free))
        first, left = fit(rate, free)
        offset = (first - fit(rate, False)[0]) / (size.real * block.level or np.inf)
        early = left[: max(np.searchsorted(times, _TIME_CONSTANTS / rate), _LEAST_CELLS)]
        noise = max(early.std(), abs(early.mean()), mad(np.diff(left)))
        stands_out = abs(levels[0] - left[0]) > _CLEAR * noise
        is_seen = times[0] / 2 < 1 / rate < times[-1]  # or else it may be a blink, or any drift
        if stands_out and is_seen and free == (abs(offset) > LEAST_OFFSET):
            return StartUp(rate, offset, charge)
    return None
