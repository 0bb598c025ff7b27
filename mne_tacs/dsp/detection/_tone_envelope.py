"""Read a tone's amplitude cycle by cycle, and find the runs between its dips."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from .._sinusoids import phasor
from .._spans import true_spans
from .._types import BoolArray, ComplexArray, FloatArray
from ._tones import Tone
from ._trains import FAINT, STEADY

_BATCH = 30_000  # samples that are demodulated at a time, which bounds the memory
STEPS = 4  # readings of the envelope in a cycle
_SHORTEST_CYCLE = (12, 0.02)  # samples and seconds; of faster waves, several periods make a cycle
_NEAR_BAD = STEPS + 3  # readings around a bad sample: all whose cycle may hold it
_DIP, _DIP_REACH = 0.25, 2.5  # a pause is below this share of the most within so many cycles
_FAINT_CYCLES = 20  # that a faint block must last, or it may be the foot of a ramp
QUARTILES = (0.25, 0.75)
_FLAT = 0.7  # its lower quartile over its upper; that of a ramp is a third
LEAST_CYCLES = 2.5  # of readings; fewer cannot show that a wave repeats


@dataclass(frozen=True)
class Envelope:
    """A tone's complex amplitude in each trace, over cycles that overlap."""

    samples: FloatArray
    cycles: FloatArray  # the phase that it is measured against
    values: ComplexArray
    width: float  # of a reading, in periods
    usable: BoolArray  # the readings that reach no BAD span


def tone_envelope(
    traces: FloatArray, good: BoolArray, start: int, stop: int, tone: Tone, sfreq: float
) -> Envelope:
    """Demodulate over whole periods, which cancels offsets and harmonics and does not ring."""
    usual = float(np.median(tone.freqs))
    width = float(np.ceil(usual * max(_SHORTEST_CYCLE[0], _SHORTEST_CYCLE[1] * sfreq)))
    margin = int(width / usual)
    start, stop = max(start - margin, 0), min(stop + margin, traces.shape[1])
    corners = np.unique(np.r_[start, tone.centres.clip(start, stop), stop])
    freqs = tone.freq_at((corners[1:] + corners[:-1]) / 2)
    if np.ptp(freqs) < usual * STEADY:
        freqs[:] = usual
    turned = np.r_[0, np.cumsum(freqs * np.diff(corners))]
    cycles = np.arange(0, turned[-1], width / STEPS)
    edges = np.interp(cycles, turned, corners) - start
    whole = np.minimum(edges.astype(int), stop - start - 1)
    rows = np.flatnonzero(tone.shown.any(axis=1))  # the others may be in another unit
    offsets = traces[rows, start : stop : 1 + (stop - start) // _BATCH].mean(axis=1, keepdims=True)
    sums, fractions = np.zeros((2, len(traces), len(edges) + 1), complex)
    step = max(int(_BATCH * usual / width * STEPS), 1)
    for first in range(0, len(edges), step):
        own = whole[first : first + step]
        end = whole[first + step] if first + step < len(whole) else own[-1] + 1
        samples, cuts = start + np.arange(own[0], end), own - own[0]
        products = traces[rows, samples[0] : samples[-1] + 1] - offsets
        products = products * phasor(-np.interp(samples + 0.5, corners, turned))
        sums[rows, first + 1 : first + 1 + len(own)] = np.add.reduceat(products, cuts, axis=1)
        fractions[rows, first : first + len(own)] = products[:, cuts]
    sums = sums.cumsum(axis=1)[:, :-1] + (edges - whole) * fractions[:, :-1]
    values = 2 * (sums[:, STEPS:] - sums[:, :-STEPS]) / (edges[STEPS:] - edges[:-STEPS])
    middle = slice(STEPS // 2, -(STEPS // 2))
    centres = start + edges[middle] - 0.5
    usable = ndimage.minimum_filter1d(good[centres.astype(int)], _NEAR_BAD)
    return Envelope(centres, cycles[middle], values, width, usable)


def between_dips(envelope: Envelope, tone: Tone) -> list[tuple[int, int]]:
    """Return the runs of readings between dips that are long enough and hold one of the frames."""
    if not len(envelope.samples):
        return []
    sizes = np.linalg.norm(envelope.values, axis=0)
    usable = envelope.usable
    near = ndimage.maximum_filter1d(sizes * usable, 2 * int(_DIP_REACH * STEPS) + 1)
    on = sizes > _DIP * near
    for start, stop in true_spans(~usable):  # whatever a BAD span holds, it ends no block
        on[start:stop] |= on[max(start - STEPS, 0)] and on[min(stop + STEPS, len(on) - 1)]
    for start, stop in true_spans(on):  # a faint block may follow a strong one without a dip
        for first, last in start + true_spans(sizes[start:stop] < FAINT * sizes[start:stop].max()):
            low, high = np.quantile(sizes[first:last], QUARTILES)
            if last - first > _FAINT_CYCLES * STEPS and low > _FLAT * high:
                plateau = first + np.flatnonzero(sizes[first:last] < 2 * high)[[0, -1]]
                on[plateau[[first > start, last < stop]]] = False
    runs = true_spans(on)
    frames = np.searchsorted(tone.centres, envelope.samples[runs - np.array([0, 1])] + [-1, 1])
    seen = np.diff(np.r_[0, usable.cumsum()][runs])[:, 0] >= min(LEAST_CYCLES * STEPS, len(on))
    return runs[seen & (frames[:, 1] > frames[:, 0])].tolist()
