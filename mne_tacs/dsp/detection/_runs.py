"""Examine a run of a tone: its edges, its frequency, and whether a stimulator made it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from .._stats import weighted_median
from .._types import FloatArray
from ._jumps import find_jumps
from ._local_wave import LOUD, is_on
from ._purity import Purity, judge_purity
from ._switches import find_switches
from ._tone_envelope import QUARTILES, STEPS, Envelope
from ._trains import RARE, STEADY, Gap, Train, cut_at_jumps

_OFF_TONE = 0.4  # of the tone's frequency: a run further off is a drift that the frames took for it
_SLOWEST = 0.1  # of a run's usual frequency; no sweep is wider
_SEARCH = (4, 0.5)  # cycles plus seconds beyond a run in which its true edge may lie
_MARGIN = 2  # cycles that are added to a ramp's foot
_FOOT = 0.05  # of the level; the time that a ramp takes to get there bounds its unseen foot
_AT_ONCE = 0.8  # of the level, which a current that is switched on has reached a cycle later
_MEDIAN_CYCLES = 5  # over which the frequency's median is taken; a jump spoils two of them
_CONSTANT = STEADY / 10  # of the frequency: a smaller range is the noise of the readings


@dataclass
class Run:
    """The trains between two dips of an envelope. Only edges at a jump are `exact`."""

    core: tuple[int, int]
    trains: list[Train]
    gaps: list[Gap]
    exact: tuple[bool, bool]
    purity: Purity

    @property
    def longest(self) -> Train:
        """The train that lasts longest."""
        return max(self.trains, key=lambda train: train.stop - train.start)


def examine_run(
    index: int,
    piece: FloatArray,
    rows: Sequence[int],
    envelope: Envelope,
    first: int,
    last: int,
    sfreq: float,
) -> Run | None:
    """Return a run's trains with their edges, or None if it is not a stimulator's."""
    every = np.abs(envelope.values[:, first:last])
    best = int(np.argmax(np.mean(every, axis=1)))
    row, sizes, samples = rows[best], every[best], envelope.samples[first:last]
    level = weighted_median(sizes, sizes**2)
    if last - first <= STEPS:
        return None
    values = envelope.values[best, first:last]
    turn = np.median(np.angle(values[1:] * values[:-1].conj())) / (2 * np.pi)
    if abs(turn) * STEPS > _OFF_TONE * envelope.width:
        return None
    # The phase is carried across a BAD span at its usual pace, whatever the span holds.
    used = np.flatnonzero(envelope.usable[first:last])
    used = (
        used
        if np.sum(sizes[used] > RARE * np.median(sizes)) > 2 * STEPS
        else np.arange(len(values))
    )
    angles = np.unwrap(np.angle(values[used]) / (2 * np.pi) - turn * used, period=1) + turn * used
    course = np.array([samples[used], envelope.cycles[first + used] + angles, sizes[used]])
    cycle, n_times = float(np.median(np.diff(samples))) * STEPS, piece.shape[1]
    core = int(samples[0]), int(samples[-1]) + 1
    reach = int(_SEARCH[0] * cycle + _SEARCH[1] * sfreq)
    feet = _foot(samples, sizes, level, cycle), -_foot(-samples[::-1], sizes[::-1], level, cycle)
    span = max(min(core[0] - reach, feet[0]), 0), min(max(core[1] + reach, feet[1]), n_times)
    freq_at = _local_frequency(course[:, course[2] >= _FOOT * min(level, course[2].max())])
    jumps = find_jumps(piece, row, span, core, freq_at, sfreq)
    abrupt = sizes[[min(STEPS, len(sizes) - 1), max(-1 - STEPS, -len(sizes))]] > _AT_ONCE * level
    jumps = find_switches(piece[row], core, abrupt, cycle, jumps, freq_at, sfreq)
    freq = float(np.median(freq_at(samples)))
    parts, gaps = cut_at_jumps(Train(index, *span, freq * sfreq, level), jumps)
    # A part beyond the run is a pause or another train, and so is one that barely reaches into it.
    parts = [
        part
        for part in parts
        if min(part.stop, core[1]) - max(part.start, core[0])
        > min(cycle, (part.stop - part.start) / 2)
        and (len(parts) == 1 or _part_is_on(piece[row], part, core, course[2], sfreq))
    ]
    if not parts:
        return None
    exact = (
        any(j.stop == parts[0].start > span[0] and j.after > LOUD * level for j in jumps),
        any(j.start == parts[-1].stop < span[1] and j.before > LOUD * level for j in jumps),
    )
    if not exact[0]:
        parts[0] = replace(parts[0], start=max(parts[0].start, feet[0]))
    if not exact[1]:
        parts[-1] = replace(parts[-1], stop=min(parts[-1].stop, feet[1]))
    parts = [_measured(part, course, cycle, sfreq) for part in parts]
    longest = max(parts, key=lambda part: part.stop - part.start)
    purity = judge_purity(piece[row], longest, _within(course, longest, cycle), cycle, sfreq)
    if not (purity.sure or purity.likely):
        return None
    # What a BAD span holds, or a pause, has no frequency or size that the current could have had.
    slowest, least = _SLOWEST * sfreq / cycle, RARE * longest.size
    if not (parts := [part for part in parts if part.freq > slowest and part.size > least]):
        return None
    gaps = [gap for gap in gaps if parts[0].start <= gap.stop and gap.start <= parts[-1].stop]
    # A filter rings at the ends of a recording, which leaves some samples too few to fit.
    for start, stop in ((0, parts[0].start), (parts[-1].stop, n_times)):
        if stop - start < cycle and is_on(piece[row, start:stop], level, freq):
            gaps.append(Gap(index, start, stop, False))
    parts = [replace(part, large=True, sinusoidal=purity.sinusoidal) for part in parts]
    return Run(core, parts, gaps, exact, purity)


def _part_is_on(
    trace: FloatArray, part: Train, core: tuple[int, int], sizes: FloatArray, sfreq: float
) -> bool:
    inside = trace[max(part.start, core[0]) : min(part.stop, core[1])]
    size = max(float(np.quantile(sizes, QUARTILES[0])), LOUD * part.size)
    return is_on(inside, size, part.freq / sfreq)


def _foot(samples: FloatArray, sizes: FloatArray, level: float, cycle: float) -> int:
    """Return the earliest sample at which a ramp may have begun, beneath the noise.

    Even a parabola takes no longer to reach a size than to go on to four times as much.
    """
    loud = int(np.argmax(sizes >= LOUD * level))
    level_off = np.flatnonzero(sizes[: max(loud - STEPS, 0)] >= sizes[STEPS : max(loud, STEPS)])
    first = level_off[-1] + STEPS if len(level_off) else 0
    risen = np.argmax(sizes[first:] >= min(max(4 * sizes[first], _FOOT * level), level))
    cycle = max(cycle, samples[STEPS] - samples[0])  # a sweep may be slower here than it mostly is
    return int(samples[first] - (_MARGIN + risen / STEPS) * cycle)


def _local_frequency(course: FloatArray) -> Callable[[FloatArray], FloatArray]:
    """Return the frequency as a function of samples, undisturbed by edges and jumps."""
    samples, cycles, _ = course
    lag = min(STEPS, len(samples) - 1)
    freqs = (cycles[lag:] - cycles[:-lag]) / (samples[lag:] - samples[:-lag])
    freqs = ndimage.median_filter(freqs, min(_MEDIAN_CYCLES * STEPS + 1, len(freqs)), mode="mirror")
    if np.ptp(freqs) < _CONSTANT * freqs[0]:
        freqs[:] = np.median(freqs)
    return lambda at: np.interp(at, (samples[lag:] + samples[:-lag]) / 2, freqs)


def _within(course: FloatArray, part: Train, cycle: float) -> FloatArray:
    """Return the readings that lie wholly within a part, and are near its full size."""
    inside = course[:, (course[0] >= part.start + cycle / 2) & (course[0] < part.stop - cycle / 2)]
    return inside[:, inside[2] >= inside[2].max(initial=0) * LOUD]


def _measured(part: Train, course: FloatArray, cycle: float, sfreq: float) -> Train:
    """Return a part with its own size and frequency, and its course if that is no line."""
    samples, cycles, sizes = _within(course, part, cycle)
    if len(samples) <= STEPS:
        return replace(part, error=np.inf)
    size = weighted_median(sizes, sizes**2)
    weights = np.minimum(sizes / size, 1) ** 2
    times = samples - np.average(samples, weights=weights)
    slope = (weights * times) @ cycles / (weights @ times**2)
    left = cycles - slope * times - np.average(cycles, weights=weights)
    error = np.sqrt(STEPS * np.average(left**2, weights=weights) / (weights @ times**2))
    moves = np.quantile(np.abs(left) * weights, 1 - RARE) > STEADY and len(samples) > 2 * STEPS
    knots = np.array([samples, cycles])[:, ::STEPS] if moves else None
    return replace(part, freq=slope * sfreq, size=size, error=error * sfreq, course=knots)
