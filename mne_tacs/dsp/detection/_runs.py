"""Examine a run of a tone: its edges, its frequency, and whether a stimulator made it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from .._sinusoids import phasor
from .._stats import divide
from .._types import BoolArray, FloatArray
from ._choice import MAINS
from ._jumps import find_jumps
from ._plausibility import ABOVE_RHYTHMS, in_volts
from ._tone_envelope import LEAST_CYCLES, QUARTILES, STEPS, Envelope, usable_readings
from ._trains import LOUD, RARE, STEADY, Gap, Train, cut_at_jumps, is_on

_OFF_TONE = 0.4  # of the tone's frequency: a run further off is a drift that the frames took for it
_SLOWEST = 0.1  # of a run's usual frequency; no sweep is wider
_SEARCH = (4, 0.5)  # cycles plus seconds beyond a run in which its true edge may lie
_MARGIN = 2  # cycles that are added to a ramp's foot
_FOOT = 0.05  # of the level; the time that a ramp takes to get there bounds its unseen foot
_MEDIAN_CYCLES = 5  # over which the frequency's median is taken; a jump spoils two of them
_CONSTANT = STEADY / 10  # of the frequency: a smaller range is the noise of the readings
# Amplitude over the RMS of all else. Alpha stays below the first, and below the second
# by so far that its size need not be known.
_PURE, _PURE_IN_ANY_UNIT = 15.0, 30.0
# Volts. A larger wave may wax and wane by a polynomial of this degree, as short ramps make it.
_BEYOND_BURSTS, _RAMPED_DEGREE = 6e-4, 5
_BRIEFEST = 0.2  # seconds of such a train; the beats of AM-tACS are briefer
_RAMPED_WINDOWS = 2  # of the test of purity; in a longer train, most lie clear of the ramps
_TESTED_CYCLES = 5  # in a window of the test of purity: so few that the gain hardly moves
_TESTED_WINDOWS = 5  # at most; their median is not swayed by a blink or an edge
_HARMONICS = np.arange(1, 4)  # that count as the wave, since a stimulator distorts a little
_UNDISTORTED = 0.02  # harmonics below this share do not disturb the reading of the fundamental
_RCOND = 1e-3  # of the largest singular value; a harmonic may alias onto another term


@dataclass
class Run:
    """The trains between two dips of an envelope. Only edges at a jump are `exact`."""

    core: tuple[int, int]
    trains: list[Train]
    gaps: list[Gap]
    exact: tuple[bool, bool]


def examine_run(
    index: int,
    piece: FloatArray,
    good: BoolArray,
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
    level = float(np.quantile(sizes, 0.5, weights=sizes**2, method="inverted_cdf"))
    if last - first <= STEPS:
        return None
    values = envelope.values[best, first:last]
    turn = np.median(np.angle(values[1:] * values[:-1].conj())) / (2 * np.pi)
    if abs(turn) * STEPS > _OFF_TONE * envelope.width:
        return None
    # The phase is carried across a BAD span at its usual pace, whatever the span holds.
    used = np.flatnonzero(usable_readings(envelope, good)[first:last])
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
    is_pure, distortion = _purity(piece[row], longest, course, cycle, sfreq)
    if not is_pure:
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
    parts = [replace(part, large=True, sinusoidal=distortion < _UNDISTORTED) for part in parts]
    return Run(core, parts, gaps, exact)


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
    size = float(np.quantile(sizes, 0.5, weights=sizes**2, method="inverted_cdf"))
    weights = np.minimum(sizes / size, 1) ** 2
    times = samples - np.average(samples, weights=weights)
    slope = (weights * times) @ cycles / (weights @ times**2)
    left = cycles - slope * times - np.average(cycles, weights=weights)
    error = np.sqrt(STEPS * np.average(left**2, weights=weights) / (weights @ times**2))
    moves = np.quantile(np.abs(left) * weights, 1 - RARE) > STEADY and len(samples) > 2 * STEPS
    knots = np.array([samples, cycles])[:, ::STEPS] if moves else None
    return replace(part, freq=slope * sfreq, size=size, error=error * sfreq, course=knots)


def _purity(
    trace: FloatArray, part: Train, course: FloatArray, cycle: float, sfreq: float
) -> tuple[bool, float]:
    """Return whether a part is too clean a wave for the body to make, and its distortion."""
    samples, cycles, sizes = _within(course, part, cycle)
    strong = samples[sizes >= part.size / 2]
    if len(strong) <= (LEAST_CYCLES - 1) * STEPS:
        return False, 0.0
    length = int(min(_TESTED_CYCLES * cycle, strong[-1] - strong[0] + cycle))
    count = int(np.clip((strong[-1] - strong[0]) // length, 1, _TESTED_WINDOWS))
    # The body's waves wax and wane too, and so do carriers, only faster. So only a large, short
    # train of steady frequency may do so freely: a longer one is tested between its ramps.
    is_short = _BRIEFEST * sfreq < length and count <= _RAMPED_WINDOWS
    degree = _RAMPED_DEGREE if is_short and part.course is None else 1
    degree *= not ABOVE_RHYTHMS < part.size < _BEYOND_BURSTS
    results = []
    for centre in strong[((np.arange(count) + 0.5) * len(strong) / count).astype(int)]:
        start = int(np.clip(centre - length / 2, part.start, max(part.stop - length, part.start)))
        times = np.arange(start, min(start + length, part.stop))
        phase = times * part.freq / sfreq
        if part.course is not None:
            phase += np.interp(times, samples, cycles - samples * part.freq / sfreq)
        slope = np.linspace(-1, 1, len(times))
        hums = [times * hum / sfreq for hum in MAINS if abs(hum - part.freq) * length > 2 * sfreq]
        waves = phasor(np.vstack([np.outer(_HARMONICS, phase), *hums]))
        waves = np.vstack([waves, waves[0] * np.vander(slope, degree + 1, True).T[1:]])
        design = np.vstack([waves.real, waves.imag, slope**0, slope, slope**2])
        weights = np.linalg.lstsq(design.T, trace[times], rcond=_RCOND)[0]
        lines = np.hypot(weights[: len(waves)], weights[len(waves) : 2 * len(waves)])
        freedom = max(len(times) - len(design), 1)
        rest = np.sqrt(np.sum((trace[times] - weights @ design) ** 2) / freedom)
        results.append((lines[0], rest, divide(lines[1 : len(_HARMONICS)].max(), lines[0])))
    size, rest, distortion = np.median(results, axis=0)
    if in_volts(rest):
        return bool(min(size, 2 * part.size) > max(_PURE * rest, ABOVE_RHYTHMS)), distortion
    return bool(size > _PURE_IN_ANY_UNIT * rest), distortion
