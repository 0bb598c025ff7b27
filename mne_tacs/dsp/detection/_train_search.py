"""Find the trains of a large current in time, whatever their lengths and frequencies."""

from bisect import bisect
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from .._stats import mad
from .._types import BoolArray, FloatArray
from ._blocks import SHORTEST_PAUSE
from ._plausibility import ABOVE_RHYTHMS, in_volts
from ._purity import BEYOND_BURSTS
from ._runs import Run, examine_run
from ._surprises import prediction_errors, step_lag
from ._tone_envelope import STEPS, Envelope, between_dips, tone_envelope
from ._tones import Tone, find_tones, join_tones
from ._train_lists import WANDER
from ._trains import FAINT, STEADY, Gap, Train

_UNIT_SAMPLES = 1000  # of a trace, which are enough to tell whether it is in volts
_SAME_LENGTH = 0.15  # a share; the dips beside a train of five cycles are placed no better
_LINE_PERIODS = 30  # five of the frames in which a line's blocks are placed
_FEW_CYCLES, _MOVES = 4, 2e-3  # over so many, a change of shape moves the frequency by less
_MANY_TWINS = 3  # two movements may be alike by chance


def find_trains(
    index: int, piece: FloatArray, good: BoolArray, rows: Sequence[int], sfreq: float
) -> tuple[list[Train], list[Gap]]:
    """Return the trains that some `rows` of a piece show, and the gaps at their edges."""
    if len(good) < 2:
        return [], []
    traces = piece[list(rows)]
    steps = np.abs(np.diff(traces[:, :: 1 + len(good) // _UNIT_SAMPLES]))
    # Volts spare most of the work, since nothing as small as a brain rhythm will be accepted.
    least = ABOVE_RHYTHMS / 2 * all(in_volts(step) for step in np.median(steps, axis=1))
    tones = find_tones(traces, good, sfreq, least)

    examined: list[Run] = []  # in order of time

    def examine(envelope: Envelope, first: int, last: int) -> Run | None:
        if np.abs(envelope.values[:, first:last]).max() < least:
            return None
        # Joining two tones changes only the runs where they meet.
        core, slack = (
            envelope.samples[[first, last - 1]],
            np.ptp(envelope.samples[: STEPS // 2 + 1]),
        )
        nearest = bisect(examined, core[0] - slack, key=lambda run: run.core[0])
        if nearest < len(examined) and np.abs(core - examined[nearest].core).max() < slack:
            return examined[nearest]
        return examine_run(index, piece, rows, envelope, first, last, sfreq)

    def runs_of(tones: Sequence[Tone]) -> list[list[Run]]:
        middles = [int(a.centres[-1] + b.centres[0]) // 2 for a, b in pairwise(tones)]
        found = []
        for tone, (start, stop) in zip(tones, pairwise([0, *middles, len(good)]), strict=False):
            envelope = tone_envelope(traces, good, start, stop, tone, sfreq)
            runs = [examine(envelope, *span) for span in between_dips(envelope, tone)]
            found.append([run for run in runs if run])
        every = [run for own in found for run in own]
        return [[run for run in own if run.purity.sure or _has_twins(run, every)] for own in found]

    found = runs_of(tones)
    if not all(found):  # a blink or a rhythm has cut into the time of a true tone
        examined += [run for own in found for run in own if run.purity.sure]
        found = runs_of(join_tones([tone for tone, own in zip(tones, found, strict=True) if own]))
    runs = [run for own in found for run in own]
    if _make_a_line([run.longest for run in runs if run.purity.sharp], sfreq):
        runs = [run for run in runs if not run.purity.sharp]
    for earlier, later in pairwise(runs):
        _share_out(earlier, later, traces, sfreq)
    trains = [train for run in runs for train in run.trains if train.stop > train.start]
    return trains, [gap for run in runs for gap in run.gaps]


def _has_twins(run: Run, runs: Sequence[Run]) -> bool:
    """Return whether a protocol shows: a sure train of the same length, or several large ones."""
    own = run.longest

    def is_twin(other: Run) -> bool:
        seconds = np.log(np.ptp(run.core) / np.ptp(other.core))
        cycles = seconds + np.log(own.freq / other.longest.freq)
        return bool(min(abs(seconds), abs(cycles)) < _SAME_LENGTH)

    twins = [other for other in runs if is_twin(other)]
    is_large = max(other.longest.size for other in twins) > BEYOND_BURSTS
    return any(other.purity.sure for other in twins) or (len(twins) >= _MANY_TWINS and is_large)


def _make_a_line(trains: Sequence[Train], sfreq: float) -> bool:
    """Return whether the trains of a sharp wave are left to the search in the spectrum.

    That finds weaker blocks too, and is not misled where a change of shape turns the fundamental.
    """
    for train in trains:
        if train.course is not None:
            samples, cycles = np.diff(train.course[:, ::_FEW_CYCLES])
            if not len(samples) or mad(cycles / samples) * sfreq > _MOVES * train.freq:
                return False
    periods = [(train.stop - train.start) * train.freq / sfreq for train in trains]
    freqs = [train.freq for train in trains]
    return bool(trains) and max(periods) > _LINE_PERIODS and np.ptp(freqs) < WANDER * max(freqs)


def _share_out(earlier: Run, later: Run, traces: FloatArray, sfreq: float) -> None:
    """Give the samples that two runs claim to one of them."""
    last, first = earlier.trains[-1], later.trains[0]
    if last.stop <= first.start:
        return
    border = int(np.clip((earlier.core[1] + later.core[0]) // 2, first.start, last.stop))
    is_brief = later.core[0] - earlier.core[1] < SHORTEST_PAUSE * sfreq
    moves = first.course is not None and last.course is not None
    same = moves or abs(first.freq - last.freq) < STEADY * last.freq
    cycle = int(sfreq / min(first.freq, last.freq))
    is_on = np.ptp(traces[:, max(border - cycle, 0) : border + cycle], axis=1).max() > last.size
    if is_brief and is_on and not same:  # between two ramps, the dip tells better
        both = traces[:, first.start : last.stop]
        border = first.start + _change_of_frequency(both, (last.freq, first.freq), sfreq)
    border = first.start if later.exact[0] else last.stop if earlier.exact[1] else border
    earlier.trains[:] = [replace(t, stop=min(t.stop, border)) for t in earlier.trains]
    later.trains[:] = [replace(t, start=max(t.start, border)) for t in later.trains]
    if is_brief and not (earlier.exact[1] or later.exact[0]):
        resumes = same and FAINT < first.size / last.size < 1 / FAINT
        later.trains[0] = replace(later.trains[0], resumes=resumes)


def _change_of_frequency(traces: FloatArray, freqs: tuple[float, float], sfreq: float) -> int:
    """Return the sample from which a wave is better predicted by the second frequency."""
    lag = step_lag(sfreq / max(freqs), sfreq)
    if traces.shape[1] <= 3 * lag:
        return traces.shape[1] // 2
    first, second = (np.abs(prediction_errors(traces, 2 * np.pi * f / sfreq, lag)) for f in freqs)
    return int(np.argmin((first - second).sum(axis=0).cumsum())) + 2 * lag
