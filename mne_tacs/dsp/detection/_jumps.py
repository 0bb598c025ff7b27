"""Find the samples at which a current changes abruptly: its edges, and losses of samples."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from .._spans import merge_spans, true_spans
from .._types import BoolArray, FloatArray, IntArray

_LAG_RATE = 500.0  # Hz; an amplifier's low-pass hides a kink from steps any shorter than this
_LAGS_A_PERIOD = 16  # at least, so that a lag is short against the wave
_WINDOW = 50  # samples, or a period: the largest of so many errors of noise is 2.5 deviations
_SURPRISING = 4.0  # times that usual largest error: ten deviations, which noise never reaches
_RAMP = 0.01  # of the size in a lag; in a monitor channel even so slow a ramp is above the noise
_NEIGHBOURS = 15  # windows over which the usual error is taken
_IN_ALL_CHANNELS = 100.0  # mean squared error, in lower quartiles, that extends a jump
_PERIODS = 2  # fitted on either side of a jump
_LEAST_FIT = 0.75  # periods; clusters any closer are judged together
_CHANGED = 5.0  # times what the fits leave unexplained
_SAME_SIZE = 0.05
_SILENT = 0.3  # of the wave that should be there
_AGAIN = (1, 2, 3)  # periods after which an edge of the waveform is there again, and no other is
_QUIET = 0.1  # of the swing on the other side; the foot of a ramp over one period leaves more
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
    lag = _lag(period, sfreq)
    on_a_ramp = _RAMP * (2 * np.pi * lag / period) ** 2
    clusters = _surprises(data[row], span, core, freq_at, lag, period, on_a_ramp)
    extents = []
    for start, stop in clusters:
        turn = 2 * np.pi * float(freq_at(np.array([start]))[0])
        start, stop = _in_all_channels(data, start, stop, turn, lag)
        extents.append(_with_held(data, start, max(stop - 3 * lag, start), lag, sfreq))
    if not extents:
        return []
    apart = merge_spans(np.array([extent[:2] for extent in extents]))
    groups = merge_spans(apart, _LEAST_FIT * period)
    bounds = np.r_[0, groups.ravel(), data.shape[1]]
    jumps = []
    for index, (first, last) in enumerate(groups):
        turn = 2 * np.pi * float(freq_at(np.array([first]))[0])
        held = any(is_held for start, _, is_held in extents if first <= start <= last)
        earliest, latest = bounds[2 * index], bounds[2 * index + 3]
        verdict = _judge(data[row], earliest, first, last, latest, turn, held)
        if verdict[2] or verdict[3]:
            inside = apart[(apart[:, 0] >= first) & (apart[:, 1] <= last)]
            jumps += [Jump(int(start), int(stop), *verdict) for start, stop in inside]
    return jumps


def find_glitches(
    trace: FloatArray, freq_at: Callable[[FloatArray], FloatArray], sfreq: float
) -> tuple[IntArray, BoolArray]:
    """Return the spans in which a trace leaves its wave, and which of them step its baseline."""
    span = 0, len(trace)
    period = 1 / float(freq_at(np.array([len(trace) / 2]))[0])
    lag, reach = _lag(period, sfreq), _reach(2 * np.pi / period)
    spans = _surprises(trace, span, span, freq_at, lag, period)
    spans[:, 1] = np.maximum(spans[:, 1] - 3 * lag, spans[:, 0]) + 1
    steps = np.zeros(len(spans), bool)
    for index, (start, stop) in enumerate(spans):
        turn = 2 * np.pi * float(freq_at(np.array([start]))[0])
        _, before, rest = _wave_at(trace, np.arange(max(start - reach, 0), start), start, turn)
        _, after, other = _wave_at(
            trace, np.arange(stop, min(stop + reach, len(trace))), stop, turn
        )
        steps[index] = abs(after - before) > 2 * _CHANGED * max(rest, other)
    return spans, steps


def _lag(period: float, sfreq: float) -> int:
    return max(int(min(period / _LAGS_A_PERIOD, sfreq / _LAG_RATE)), 1)


def _reach(turn: float) -> int:
    return int(max(_PERIODS * 2 * np.pi / turn, _WINDOW / 2))


def _errors(x: FloatArray, turn: float | np.ndarray, lag: int) -> FloatArray:
    """Return by how much each sample from the third lag on departs from a sinusoid and offset."""
    n_times = x.shape[-1]
    inner = x[..., 2 * lag : n_times - lag] - x[..., lag : n_times - 2 * lag]
    return x[..., 3 * lag :] - x[..., : n_times - 3 * lag] - (1 + 2 * np.cos(turn * lag)) * inner


def _surprises(
    trace: FloatArray,
    span: tuple[int, int],
    core: tuple[int, int],
    freq_at: Callable[[FloatArray], FloatArray],
    lag: int,
    period: float,
    least: float = 0.0,
) -> IntArray:
    """Return the clusters of errors that are far larger than the largest of a usual period.

    They also exceed a share `least` of the wave's swing.
    """
    first, window = span[0] + 3 * lag, int(max(period + 1, min(_WINDOW, np.diff(core)[0] / 5)))
    starts = np.arange(0, span[1] - first, window)
    inside = (first + starts >= core[0]) & (first + starts + window <= core[1])
    if not inside.any():
        return np.zeros((0, 2), int)
    lengths = np.diff(starts, append=span[1] - first)
    freqs = freq_at((first + starts).astype(float) + window / 2)
    turns = 2 * np.pi * (np.repeat(freqs, lengths) if np.ptp(freqs) else freqs[0])
    errors = np.abs(_errors(trace[span[0] : span[1]], turns, lag))
    largest = np.maximum.reduceat(errors, starts)
    usual = ndimage.percentile_filter(largest[inside], 40, min(_NEIGHBOURS, inside.sum()))
    limits = _SURPRISING * np.interp(starts, starts[inside], usual)
    middle = sum(core) // 2
    limits += (least + np.finfo(np.float32).eps) * np.ptp(trace[middle : middle + window])
    if not (largest > limits).any():
        return np.zeros((0, 2), int)
    clusters = merge_spans(first + true_spans(errors > np.repeat(limits, lengths)), 3 * lag)
    periods = 1 / freq_at(clusters[:, 0].astype(float))
    own = [_is_own_edge(trace, a, z, p, lag) for (a, z), p in zip(clusters, periods, strict=True)]
    return clusters[~np.array(own, bool)]


def _is_own_edge(trace: FloatArray, start: int, stop: int, period: float, lag: int) -> bool:
    """Return whether a cluster of errors is an edge of the waveform, and not that of a block.

    On a ramp, the edges of a square wave are a surprise beside the silence. But they come again
    in each period, and the wave has not gone from silence to its full size at one of them.
    """
    if stop - start + 2 * lag > period:  # it would be compared with itself
        return False
    turn = 2 * np.pi / period

    def largest(periods: int) -> float:
        shift = round(periods * period)
        part = trace[max(start + shift - 4 * lag, 0) : max(stop + shift + lag, 0)]
        return float(np.abs(_errors(part, turn, lag)).max()) if len(part) > 3 * lag else 0.0

    def swing(first: float) -> float:
        part = trace[max(round(first), 0) : max(round(first + period), 0)]
        return float(np.ptp(part)) if len(part) else 0.0

    least = largest(0) / _SURPRISING
    if not any(all(largest(way * k) > least for k in _AGAIN) for way in (-1, 1)):
        return False
    before, after = start - 3 * lag - period, stop
    sides = [swing(before), swing(before - period)], [swing(after), swing(after + period)]
    (quiet, _), (loud, further) = sorted(sides)
    return not (quiet < _QUIET * loud and loud > (1 - _SAME_SIZE) * further)


def _in_all_channels(
    data: FloatArray, start: int, stop: int, turn: float, lag: int
) -> tuple[int, int]:
    """Widen a cluster by a lag: where one channel starts at zero, the others need not."""
    first = max(start - _WINDOW - 3 * lag, 0)
    errors = _errors(data[:, first : stop + _WINDOW], turn, lag) ** 2
    usual = np.partition(errors, errors.shape[1] // 4)[:, [errors.shape[1] // 4]]
    seen = usual[:, 0] > 0
    if not seen.any():
        return start, stop
    large = (
        first + 3 * lag + np.flatnonzero((errors[seen] / usual[seen]).mean(0) > _IN_ALL_CHANNELS)
    )
    near = large[(large >= start - lag) & (large < stop + lag)]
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
    trace: FloatArray, earliest: int, start: int, stop: int, latest: int, turn: float, held: bool
) -> tuple[float, float, bool, bool]:
    """Return the sizes before and after a span, if the wave changes and if samples are lost."""
    reach = _reach(turn)
    before, level, rest = _wave_at(
        trace, np.arange(max(start - reach, earliest), start), start, turn
    )
    after, _, other = _wave_at(trace, np.arange(stop, min(stop + reach, latest)), stop, turn)
    size, noise = max(abs(before), abs(after)), min(rest, other)
    between = np.arange(stop - start)
    expected = np.real(before * np.exp(1j * turn * between))
    # The loss of one sample turns the wave by `turn`.
    least = max(_CHANGED * noise, min(turn / 3, _SAME_SIZE) * size)
    fits = max(rest, other) < max(_CHANGED * noise, _SAME_SIZE * size)
    jumped = abs(after - before * np.exp(1j * turn * len(between))) > least or not fits
    paused = np.linalg.norm(trace[start:stop] - level) < _SILENT * np.linalg.norm(expected)
    goes_on = fits and abs(abs(after) - abs(before)) < _SAME_SIZE * size and size > _CHANGED * noise
    lost = goes_on and (held or (jumped and not paused))
    return abs(before), abs(after), bool(jumped or (paused and not held)), bool(lost)


def _wave_at(
    trace: FloatArray, samples: IntArray, at: int, turn: float
) -> tuple[complex, float, float]:
    """Return a fitted wave's complex amplitude and baseline `at` a sample, and the RMS left."""
    if len(samples) * turn < np.pi or len(samples) < 4:
        return 0j, 0.0, np.inf
    times = samples - at
    waves, slope = [np.cos(turn * times), -np.sin(turn * times)], times / len(times)
    design = [*waves, slope**0]
    if len(samples) * turn > 0.9 * _PERIODS * 2 * np.pi:  # enough to follow a ramp and a drift
        design += [slope * column for column in design]
    weights = np.linalg.lstsq(np.transpose(design), trace[samples])[0]
    return complex(*weights[:2]), weights[2], float(np.std(trace[samples] - weights @ design))
