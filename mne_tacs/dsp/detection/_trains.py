"""Find the trains of a large sinusoidal current in time, whatever their lengths and frequencies."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import ndimage

from .._sinusoids import phasor
from .._spans import true_spans
from .._types import BoolArray, ComplexArray, FloatArray
from ._choice import MAINS
from ._jumps import Jump, find_jumps
from ._plausibility import ABOVE_RHYTHMS, in_volts
from ._tones import Tone, find_tones, join_tones

_BATCH = 30_000  # samples that are demodulated at a time
_STEPS = 4  # readings of the envelope in a cycle
_SHORTEST_CYCLE = (12, 0.02)  # samples and seconds; of faster waves, several periods make a cycle
_DIP, _DIP_REACH = 0.25, 2.5  # a pause is below this share of the most within so many cycles
_OFF_TONE = 0.4  # of the tone's frequency: a run further off is a drift that the frames took for it
FAINT, _FAINT_CYCLES = 0.2, 20  # a block of its own is below this share of a run, for so long
_FLAT = 0.7  # its lower quartile over its upper; that of a ramp is a third
_LEAST_CYCLES = 2.5
_SEARCH = (4, 0.5)  # cycles plus seconds beyond a run in which its true edge may lie
_SHORTEST_PAUSE = 0.2  # seconds; a briefer dip between two ramps is a trough of one current
_MARGIN = 2  # cycles that are added to a ramp's foot
_FOOT = 0.05  # of the level; the time that a ramp takes to get there bounds its unseen foot
_LOUD = 0.1  # of the level: more than this is the current
# Amplitude over the RMS of all else. Alpha stays below the first, and below the second
# by so far that its size need not be known.
_PURE, _PURE_IN_ANY_UNIT = 15.0, 30.0
# Volts. A larger wave may wax and wane by a polynomial of this degree, as short ramps make it.
_BEYOND_BURSTS, _RAMPED_DEGREE = 6e-4, 5
_TESTED_CYCLES, _TESTED_WINDOWS = 5, 5
_HARMONICS = np.arange(1, 4)
_UNDISTORTED = 0.02  # harmonics below this share do not disturb the reading of the fundamental
_STEADY = 0.02  # cycles by which the phase may leave a straight line
_RARE = 0.02  # of a train's readings, which its edges may have spoiled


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
        return float(np.quantile(freqs, _RARE)), float(np.quantile(freqs, 1 - _RARE))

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


@dataclass(frozen=True)
class _Envelope:
    """A tone's complex amplitude in each trace, over cycles that overlap."""

    samples: FloatArray
    cycles: FloatArray  # the phase that it is measured against
    values: ComplexArray
    width: float  # of a reading, in periods


@dataclass
class _Run:
    """The trains between two dips of an envelope. Only edges at a jump are `exact`."""

    core: tuple[int, int]
    trains: list[Train]
    gaps: list[Gap]
    exact: tuple[bool, bool]


def find_trains(
    index: int, piece: FloatArray, good: BoolArray, rows: Sequence[int], sfreq: float
) -> tuple[list[Train], list[Gap]]:
    """Return the trains that some `rows` of a piece show, and the gaps at their edges."""
    if len(good) < 2:
        return [], []
    traces = piece[list(rows)]
    steps = np.abs(np.diff(traces[:, :: 1 + len(good) // 1000]))
    # Volts spare most of the work, since nothing as small as a brain rhythm will be accepted.
    least = ABOVE_RHYTHMS / 2 * all(in_volts(step) for step in np.median(steps, axis=1))
    tones = find_tones(traces, good, sfreq, least)

    def runs_of(tones: Sequence[Tone]) -> list[list[_Run]]:
        middles = [int(a.centres[-1] + b.centres[0]) // 2 for a, b in pairwise(tones)]
        found = []
        for tone, (start, stop) in zip(tones, pairwise([0, *middles, len(good)]), strict=False):
            envelope = _envelope(traces, start, stop, tone, sfreq)
            spans = _between_dips(envelope, tone, good)
            found.append(
                [
                    run
                    for span in spans
                    if (run := _examine(index, piece, rows, tone, envelope, *span, sfreq))
                ]
            )
        return found

    found = runs_of(tones)
    if not all(found):  # a blink or a rhythm has cut into the time of a true tone
        found = runs_of(join_tones([tone for tone, own in zip(tones, found, strict=True) if own]))
    runs = [run for own in found for run in own]
    for earlier, later in pairwise(runs):
        _share_out(earlier, later, sfreq)
    trains = [train for run in runs for train in run.trains if train.stop > train.start]
    return trains, [gap for run in runs for gap in run.gaps]


def cut_at_jumps(train: Train, jumps: Sequence[Jump]) -> tuple[list[Train], list[Gap]]:
    """Return the parts of a train between the jumps that change it, and all the gaps."""
    # The foot of a ramp is a surprise too, but nothing jumps there.
    jumps = [j for j in jumps if j.lost or max(j.before, j.after) > _LOUD * train.size]
    cuts = [jump for jump in jumps if jump.changes]
    starts = [(train.start, train.resumes), *((jump.stop, jump.lost) for jump in cuts)]
    stops = [*(jump.start for jump in cuts), train.stop]
    parts = [
        replace(train, start=start, stop=stop, resumes=resumes)
        for (start, resumes), stop in zip(starts, stops, strict=True)
        if stop > start
    ]
    return parts, [Gap(train.piece, jump.start, jump.stop, jump.lost) for jump in jumps]


def is_on(trace: FloatArray, size: float, freq: float) -> bool:
    """Return whether a trace moves as much as some of a wave of this size and cycles a sample."""
    lag = max(min(round(0.25 / freq), len(trace) // 2), 1)
    steps = trace[lag:] - trace[:-lag]
    return bool(len(steps) and np.abs(steps).mean() > _LOUD * size * np.sin(np.pi * freq * lag))


def _envelope(traces: FloatArray, start: int, stop: int, tone: Tone, sfreq: float) -> _Envelope:
    """Demodulate over whole periods, which cancels offsets and harmonics and does not ring."""
    usual = float(np.median(tone.freqs))
    width = float(np.ceil(usual * max(_SHORTEST_CYCLE[0], _SHORTEST_CYCLE[1] * sfreq)))
    start, stop = (
        max(start - int(width / usual), 0),
        min(stop + int(width / usual), traces.shape[1]),
    )
    corners = np.unique(np.r_[start, tone.centres.clip(start, stop), stop])
    freqs = tone.freq_at((corners[1:] + corners[:-1]) / 2)
    if np.ptp(freqs) < usual * _STEADY:
        freqs[:] = usual
    turned = np.r_[0, np.cumsum(freqs * np.diff(corners))]
    cycles = np.arange(0, turned[-1], width / _STEPS)
    edges = np.interp(cycles, turned, corners) - start
    whole = np.minimum(edges.astype(int), stop - start - 1)
    rows = np.flatnonzero(tone.shown.any(axis=1))  # the others may be in another unit
    offsets = traces[rows, start : stop : 1 + (stop - start) // _BATCH].mean(axis=1, keepdims=True)
    sums, fractions = np.zeros((2, len(traces), len(edges) + 1), complex)
    step = max(int(_BATCH * usual / width * _STEPS), 1)
    for first in range(0, len(edges), step):
        own = whole[first : first + step]
        samples = start + np.arange(
            own[0], whole[first + step] if first + step < len(whole) else own[-1] + 1
        )
        products = traces[rows, samples[0] : samples[-1] + 1] - offsets
        products = products * phasor(-np.interp(samples + 0.5, corners, turned))
        sums[rows, first + 1 : first + 1 + len(own)] = np.add.reduceat(
            products, own - own[0], axis=1
        )
        fractions[rows, first : first + len(own)] = products[:, own - own[0]]
    sums = sums.cumsum(axis=1)[:, :-1] + (edges - whole) * fractions[:, :-1]
    values = 2 * (sums[:, _STEPS:] - sums[:, :-_STEPS]) / (edges[_STEPS:] - edges[:-_STEPS])
    middle = slice(_STEPS // 2, -(_STEPS // 2))
    return _Envelope(start + edges[middle] - 0.5, cycles[middle], values, width)


def _between_dips(envelope: _Envelope, tone: Tone, good: BoolArray) -> list[tuple[int, int]]:
    """Return the runs of readings between dips that are long enough and hold one of the frames."""
    if not len(envelope.samples):
        return []
    sizes = np.linalg.norm(envelope.values, axis=0)
    usable = ndimage.minimum_filter1d(good[envelope.samples.astype(int)], _STEPS + 3)
    near = ndimage.maximum_filter1d(sizes * usable, 2 * int(_DIP_REACH * _STEPS) + 1)
    on = sizes > _DIP * near
    for start, stop in true_spans(~usable):  # whatever a BAD span holds, it ends no block
        on[start:stop] |= on[max(start - _STEPS, 0)] and on[min(stop + _STEPS, len(on) - 1)]
    for start, stop in true_spans(on):  # a faint block may follow a strong one without a dip
        for first, last in start + true_spans(sizes[start:stop] < FAINT * sizes[start:stop].max()):
            low, high = np.quantile(sizes[first:last], [0.25, 0.75])
            if last - first > _FAINT_CYCLES * _STEPS and low > _FLAT * high:
                plateau = first + np.flatnonzero(sizes[first:last] < 2 * high)[[0, -1]]
                on[plateau[[first > start, last < stop]]] = False
    runs = true_spans(on)
    frames = np.searchsorted(tone.centres, envelope.samples[runs - np.array([0, 1])] + [-1, 1])
    seen = np.diff(np.r_[0, usable.cumsum()][runs])[:, 0] >= min(_LEAST_CYCLES * _STEPS, len(on))
    return runs[seen & (frames[:, 1] > frames[:, 0])].tolist()


def _examine(
    index: int,
    piece: FloatArray,
    rows: Sequence[int],
    tone: Tone,
    envelope: _Envelope,
    first: int,
    last: int,
    sfreq: float,
) -> _Run | None:
    """Return a run's trains with their edges, or None if it is not a stimulator's."""
    every = np.abs(envelope.values[:, first:last])
    best = int(np.argmax(np.mean(every, axis=1)))
    row, sizes, samples = rows[best], every[best], envelope.samples[first:last]
    level = float(np.quantile(sizes, 0.5, weights=sizes**2, method="inverted_cdf"))
    angles = np.unwrap(np.angle(envelope.values[best, first:last])) / (2 * np.pi)
    course = np.array([samples, envelope.cycles[first:last] + angles, sizes])
    if (
        last - first <= _STEPS
        or abs(np.median(np.diff(angles))) * _STEPS > _OFF_TONE * envelope.width
    ):
        return None
    cycle, n_times = float(np.median(np.diff(samples))) * _STEPS, piece.shape[1]
    core = int(samples[0]), int(samples[-1]) + 1
    reach = int(_SEARCH[0] * cycle + _SEARCH[1] * sfreq)
    feet = _foot(samples, sizes, level, cycle), -_foot(-samples[::-1], sizes[::-1], level, cycle)
    span = max(min(core[0] - reach, feet[0]), 0), min(max(core[1] + reach, feet[1]), n_times)
    freq_at = _local_frequency(course[:, sizes >= _FOOT * level])
    jumps = find_jumps(piece, row, span, core, freq_at, sfreq)
    freq = float(np.median(freq_at(samples)))
    parts, gaps = cut_at_jumps(Train(index, *span, freq * sfreq, level), jumps)
    # A part beyond the run is a pause or another train, and so is one that barely reaches into it.
    parts = [
        part
        for part in parts
        if min(part.stop, core[1]) - max(part.start, core[0])
        > min(cycle, (part.stop - part.start) / 2)
        and (len(parts) == 1 or _part_is_on(piece[row], part, core, sizes, sfreq))
    ]
    if not parts:
        return None
    exact = (
        any(j.stop == parts[0].start > span[0] and j.after > _LOUD * level for j in jumps),
        any(j.start == parts[-1].stop < span[1] and j.before > _LOUD * level for j in jumps),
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
    gaps = [gap for gap in gaps if parts[0].start <= gap.stop and gap.start <= parts[-1].stop]
    # A filter rings at the ends of a recording, which leaves some samples too few to fit.
    for start, stop in ((0, parts[0].start), (parts[-1].stop, n_times)):
        if stop - start < cycle and is_on(piece[row, start:stop], level, freq):
            gaps.append(Gap(index, start, stop, False))
    parts = [replace(part, large=True, sinusoidal=distortion < _UNDISTORTED) for part in parts]
    return _Run(core, parts, gaps, exact)


def _part_is_on(
    trace: FloatArray, part: Train, core: tuple[int, int], sizes: FloatArray, sfreq: float
) -> bool:
    inside = trace[max(part.start, core[0]) : min(part.stop, core[1])]
    return is_on(inside, float(np.quantile(sizes, 0.25)), part.freq / sfreq)


def _foot(samples: FloatArray, sizes: FloatArray, level: float, cycle: float) -> int:
    """Return the earliest sample at which a ramp may have begun, beneath the noise.

    Even a parabola takes no longer to reach a size than to go on to four times as much.
    """
    loud = int(np.argmax(sizes >= _LOUD * level))
    level_off = np.flatnonzero(sizes[: max(loud - _STEPS, 0)] >= sizes[_STEPS : max(loud, _STEPS)])
    first = level_off[-1] + _STEPS if len(level_off) else 0
    risen = np.argmax(sizes[first:] >= min(max(4 * sizes[first], _FOOT * level), level))
    cycle = max(cycle, samples[_STEPS] - samples[0])  # a sweep may be slower here than it mostly is
    return int(samples[first] - (_MARGIN + risen / _STEPS) * cycle)


def _local_frequency(course: FloatArray) -> Callable[[FloatArray], FloatArray]:
    """Return the frequency as a function of samples, undisturbed by edges and jumps."""
    samples, cycles, _ = course
    lag = min(_STEPS, len(samples) - 1)
    freqs = (cycles[lag:] - cycles[:-lag]) / (samples[lag:] - samples[:-lag])
    freqs = ndimage.median_filter(freqs, min(5 * _STEPS + 1, len(freqs)), mode="mirror")
    if np.ptp(freqs) < _STEADY / 10 * freqs[0]:
        freqs[:] = np.median(freqs)
    return lambda at: np.interp(at, (samples[lag:] + samples[:-lag]) / 2, freqs)


def _within(course: FloatArray, part: Train, cycle: float) -> FloatArray:
    """Return the readings that lie wholly within a part, and are near its full size."""
    inside = course[:, (course[0] >= part.start + cycle / 2) & (course[0] < part.stop - cycle / 2)]
    return inside[:, inside[2] >= inside[2].max(initial=0) * _LOUD]


def _measured(part: Train, course: FloatArray, cycle: float, sfreq: float) -> Train:
    """Return a part with its own size and frequency, and its course if that is no line."""
    samples, cycles, sizes = _within(course, part, cycle)
    if len(samples) <= _STEPS:
        return replace(part, error=np.inf)
    size = float(np.quantile(sizes, 0.5, weights=sizes**2, method="inverted_cdf"))
    weights = np.minimum(sizes / size, 1) ** 2
    times = samples - np.average(samples, weights=weights)
    slope = (weights * times) @ cycles / (weights @ times**2)
    left = cycles - slope * times - np.average(cycles, weights=weights)
    error = np.sqrt(_STEPS * np.average(left**2, weights=weights) / (weights @ times**2))
    moves = np.quantile(np.abs(left) * weights, 0.98) > _STEADY and len(samples) > 2 * _STEPS
    knots = np.array([samples, cycles])[:, ::_STEPS] if moves else None
    return replace(part, freq=slope * sfreq, size=size, error=error * sfreq, course=knots)


def _purity(
    trace: FloatArray, part: Train, course: FloatArray, cycle: float, sfreq: float
) -> tuple[bool, float]:
    """Return whether a part is too clean a wave for the body to make, and its distortion."""
    samples, cycles, sizes = _within(course, part, cycle)
    strong = samples[sizes >= part.size / 2]
    if len(strong) <= (_LEAST_CYCLES - 1) * _STEPS:
        return False, 0.0
    length = int(min(_TESTED_CYCLES * cycle, strong[-1] - strong[0] + cycle))
    count = int(np.clip((strong[-1] - strong[0]) // length, 1, _TESTED_WINDOWS))
    # The body's waves wax and wane too, so only a large one of steady frequency may do so freely.
    degree = _RAMPED_DEGREE if part.course is None else 1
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
        weights = np.linalg.lstsq(design.T, trace[times], rcond=1e-3)[0]
        lines = np.hypot(weights[: len(waves)], weights[len(waves) : 2 * len(waves)])
        freedom = max(len(times) - len(design), 1)
        rest = np.sqrt(np.sum((trace[times] - weights @ design) ** 2) / freedom)
        results.append((lines[0], rest, lines[1 : len(_HARMONICS)].max() / (lines[0] + 1e-300)))
    size, rest, distortion = np.median(results, axis=0)
    if in_volts(rest):
        return bool(size > max(_PURE * rest, ABOVE_RHYTHMS)), distortion
    return bool(size > _PURE_IN_ANY_UNIT * rest), distortion


def _share_out(earlier: _Run, later: _Run, sfreq: float) -> None:
    """Give the samples that two runs claim to one of them."""
    last, first = earlier.trains[-1], later.trains[0]
    if last.stop <= first.start:
        return
    border = int(np.clip((earlier.core[1] + later.core[0]) // 2, first.start, last.stop))
    border = first.start if later.exact[0] else last.stop if earlier.exact[1] else border
    earlier.trains[:] = [replace(t, stop=min(t.stop, border)) for t in earlier.trains]
    later.trains[:] = [replace(t, start=max(t.start, border)) for t in later.trains]
    if (
        not (earlier.exact[1] or later.exact[0])
        and later.core[0] - earlier.core[1] < _SHORTEST_PAUSE * sfreq
    ):
        same = abs(first.freq - last.freq) < _STEADY * last.freq
        same &= FAINT < first.size / last.size < 1 / FAINT
        later.trains[0] = replace(later.trains[0], resumes=same)
