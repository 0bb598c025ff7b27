"""Find the samples at which a current changes abruptly: its edges, and losses of samples."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._spans import merge_spans, true_spans
from .._types import BoolArray, FloatArray, IntArray
from ._bends import without_bends
from ._local_wave import CHANGED, fit_reach, is_on, wave_at
from ._surprises import WINDOW, find_surprises, prediction_errors, step_lag

_IN_ALL_CHANNELS = 100.0  # mean squared error, in lower quartiles, that extends a jump
_LEAST_FIT = 0.75  # periods; clusters any closer are judged together
_SAME_SIZE = 0.05  # the skin changes the size by less within a few periods
_SILENT = 0.3  # of the wave that should be there
LONGEST_LOSS = 2.0  # seconds; a constant stretch any longer is a pause or a fault of its own


@dataclass(frozen=True)
class Jump:
    """The samples between what came before and what comes after; often there are none."""

    start: int
    stop: int
    before: float  # the current's amplitude
    after: float
    changes: bool  # whether its size or phase does
    lost: bool  # samples are missing, or were filled in with a constant


def find_jumps(
    data: FloatArray,
    row: int,
    span: tuple[int, int],
    core: tuple[int, int],
    freq_at: Callable[[FloatArray], FloatArray],
    sfreq: float,
) -> list[Jump]:
    """Return the jumps within `span` of a current that is surely on during `core`.

    A wave's next sample follows from the last three. Where it does not, and the waves fitted
    before and after differ, the current has jumped. `freq_at` gives cycles a sample.
    """
    period = 1 / float(freq_at(np.array([sum(core) / 2]))[0])
    lag = step_lag(period, sfreq)
    clusters = find_surprises(data[row], span, core, freq_at, lag, period, of_current=True)
    trace, size = data[row], float(np.ptp(data[row, sum(core) // 2 :][: int(period) + 1])) / 2

    def turn_at(sample: int) -> float:
        return 2 * np.pi * float(freq_at(np.array([sample]))[0])

    extents, jumps, filled = [], [], np.zeros(len(trace), bool)
    for start, stop in clusters:
        start, stop = _in_all_channels(data, start, stop, turn_at(start), lag)
        start, stop, held = _with_held(data, start, max(stop - 3 * lag, start), lag, sfreq)
        quarter = max(int(period / 4), 2)
        sides = trace[max(start - quarter, 0) : start], trace[stop : stop + quarter]
        # A packet that was filled in keeps time, so it ends no train unless it hides an edge.
        if held and all(is_on(side, size, 1 / period) for side in sides):
            if not filled[start:stop].any():
                jumps.append(Jump(int(start), int(stop), size, size, False, True))
            filled[start:stop] = True
        else:
            extents.append((start, stop, held))
    apart = merge_spans(np.array([extent[:2] for extent in extents], int).reshape(-1, 2))
    apart = without_bends(trace, apart, turn_at, period)
    groups = merge_spans(apart, _LEAST_FIT * period)
    bounds = np.r_[0, groups.ravel(), len(trace)]
    for index, (first, last) in enumerate(groups):
        held = any(is_held for start, _, is_held in extents if first <= start <= last)
        reach = fit_reach(turn_at(first))
        earliest, latest = bounds[2 * index], bounds[2 * index + 3]
        around = np.arange(max(first - reach, earliest), min(last + reach, latest))
        verdict = _judge(trace, around[~filled[around]], first, last, turn_at(first), held)
        if verdict[2] or verdict[3]:
            inside = apart[(apart[:, 0] >= first) & (apart[:, 1] <= last)]
            jumps += [Jump(int(start), int(stop), *verdict) for start, stop in inside]
    return sorted(jumps, key=lambda jump: jump.start)


def find_glitches(
    trace: FloatArray, freq_at: Callable[[FloatArray], FloatArray], sfreq: float
) -> tuple[IntArray, BoolArray]:
    """Return the spans in which a trace leaves its wave, and which of them step its baseline."""
    span = 0, len(trace)
    period = 1 / float(freq_at(np.array([len(trace) / 2]))[0])
    lag, reach = step_lag(period, sfreq), fit_reach(2 * np.pi / period)
    spans = find_surprises(trace, span, span, freq_at, lag, period, of_current=False)
    spans[:, 1] = np.maximum(spans[:, 1] - 3 * lag, spans[:, 0]) + 1
    steps = np.zeros(len(spans), bool)
    for index, (start, stop) in enumerate(spans):
        turn = 2 * np.pi * float(freq_at(np.array([start]))[0])
        _, before, rest = wave_at(trace, np.arange(max(start - reach, 0), start), start, turn)
        _, after, other = wave_at(trace, np.arange(stop, min(stop + reach, len(trace))), stop, turn)
        steps[index] = abs(after - before) > 2 * CHANGED * max(rest, other)
    return spans, steps


def _in_all_channels(
    data: FloatArray, start: int, stop: int, turn: float, lag: int
) -> tuple[int, int]:
    """Widen a cluster a little: where one channel starts at zero, the others need not."""
    first = max(start - WINDOW - 3 * lag, 0)
    errors = prediction_errors(data[:, first : stop + WINDOW], turn, lag) ** 2
    usual = np.partition(errors, errors.shape[1] // 4)[:, [errors.shape[1] // 4]]
    seen = usual[:, 0] > 0
    if not seen.any():
        return start, stop
    large = (
        first + 3 * lag + np.flatnonzero((errors[seen] / usual[seen]).mean(0) > _IN_ALL_CHANNELS)
    )
    reach = lag * (1 + (start - 1 in large))  # the first sample may be too small as well
    near = large[(large >= start - reach) & (large < stop + lag)]
    return int(near.min(initial=start)), int(near.max(initial=stop - 1)) + 1


def _with_held(
    data: FloatArray, start: int, stop: int, lag: int, sfreq: float
) -> tuple[int, int, bool]:
    """Extend a span over samples at which every channel is zero, or repeats its last value."""

    def held_within(reach: int) -> IntArray:
        first = max(start - reach, 1)
        part = data[:, first - 1 : stop + reach]
        held: BoolArray = (part[:, 1:] == part[:, :-1]).all(axis=0) | ~part[:, 1:].any(axis=0)
        runs = first + true_spans(held)
        return runs[(runs[:, 1] >= start - 3 * lag) & (runs[:, 0] <= stop + 3 * lag)]

    longest = int(LONGEST_LOSS * sfreq)
    if len(held_within(3 * lag + 1)):
        runs = held_within(longest + 3 * lag)
        if runs[-1, 1] - runs[0, 0] < longest:
            return min(start, int(runs[0, 0])), max(stop, int(runs[-1, 1])), True
    return start, stop, False


def _judge(
    trace: FloatArray, around: IntArray, start: int, stop: int, turn: float, held: bool
) -> tuple[float, float, bool, bool]:
    """Return the sizes before and after a span, if the wave changes and if samples are lost."""
    before, level, rest = wave_at(trace, around[around < start], start, turn)
    after, _, other = wave_at(trace, around[around >= stop], stop, turn)
    size, noise = max(abs(before), abs(after)), min(rest, other)
    between = np.arange(stop - start)
    expected = np.real(before * np.exp(1j * turn * between))
    # The loss of one sample turns the wave by `turn`.
    least = max(CHANGED * noise, min(turn / 3, _SAME_SIZE) * size)
    fits = max(rest, other) < max(CHANGED * noise, _SAME_SIZE * size)
    jumped = abs(after - before * np.exp(1j * turn * len(between))) > least or not fits
    paused = np.linalg.norm(trace[start:stop] - level) < _SILENT * np.linalg.norm(expected)
    goes_on = fits and abs(abs(after) - abs(before)) < _SAME_SIZE * size and size > CHANGED * noise
    lost = goes_on and (held or (jumped and not paused))
    return abs(before), abs(after), bool(jumped or (paused and not held)), bool(lost)
