"""Find the samples at which a current changes abruptly: its edges, and losses of samples."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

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
_SAME_SIZE = 0.05  # the skin changes the size by less within a few periods
_SILENT = 0.3  # of the wave that should be there
_AGAIN = np.arange(1, 4)  # periods after which a waveform's edge is there again, and no other is
_ABOVE_CALM = 2.0  # times what would surprise in the calmest window: such edges are never missed
_RINGING = 0.02  # of an edge's error; an amplifier's low-pass rings on below it
_RINGS_FOR = 12  # lags, at most, until it has fallen so far
_STEEP = 0.2  # an edge's error over the wave's RMS; noise on a large sinusoid stays far below
_QUIET = 0.1  # of the size on the other side of a switch; the foot of a ramp leaves more
_AT_ONCE = 0.8  # the first period's size over the second's; a ramp of one period gives 0.6
LONGEST_LOSS = 2.0  # seconds; a constant stretch any longer is a pause or a fault of its own
_LEAST_WINDOWS = 5  # in a short train, so that its two edges spoil only a minority
_USUAL = 40  # the percentile of the windows' largest errors; jumps may fill over half of them
_LEAST_SAMPLES = 4  # one more than a wave and a baseline have weights
_WHOLE_FIT = 0.9  # of the periods; rounding to samples takes a little off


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
    clusters = _surprises(data[row], span, core, freq_at, lag, period, of_current=True)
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
    spans = _surprises(trace, span, span, freq_at, lag, period, of_current=False)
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
    of_current: bool,
) -> IntArray:
    """Return the clusters of errors that are far larger than the largest of a usual period.

    Those `of_current` are where it may have jumped, and include the switches of a steep wave.
    """
    first, window = (
        span[0] + 3 * lag,
        int(max(period + 1, min(_WINDOW, np.diff(core)[0] / _LEAST_WINDOWS))),
    )
    starts = np.arange(0, span[1] - first, window)
    inside = (first + starts >= core[0]) & (first + starts + window <= core[1])
    if not inside.any():
        return np.zeros((0, 2), int)
    lengths = np.diff(starts, append=span[1] - first)
    freqs = freq_at((first + starts).astype(float) + window / 2)
    turns = 2 * np.pi * (np.repeat(freqs, lengths) if np.ptp(freqs) else freqs[0])
    errors = np.abs(_errors(trace[span[0] : span[1]], turns, lag))
    largest = np.maximum.reduceat(errors, starts)
    usual = ndimage.percentile_filter(largest[inside], _USUAL, min(_NEIGHBOURS, inside.sum()))
    limits = _SURPRISING * np.interp(starts, starts[inside], usual)
    middle, on_a_ramp = sum(core) // 2, of_current * _RAMP * (2 * np.pi * lag / period) ** 2
    limits += (on_a_ramp + np.finfo(np.float32).eps) * np.ptp(trace[middle : middle + window])
    calm = _SURPRISING * largest[:-1].min(initial=largest[0])
    if largest.max() <= min(limits.min(), _ABOVE_CALM * calm):
        return np.zeros((0, 2), int)
    # Beside a silence, the edges of a square wave are a surprise. But they come again.
    recurring = _recurring(errors, period, lag)
    clusters = merge_spans(true_spans(errors > np.repeat(limits, lengths)), 3 * lag)
    own = np.array(
        [errors[a:z].max() < _SURPRISING * recurring[a:z].max() for a, z in clusters], bool
    )
    if of_current:
        # Where such a wave is switched, the step is no larger than its own edges.
        edge = float(recurring.max())
        beside = first + _beside_pauses(errors, edge, calm, period, lag)
        switches = np.array([_is_switch(trace, a, z, period, edge) for a, z in beside], np.bool_)
        return merge_spans(np.vstack([first + clusters[~own], beside[switches]]), 3 * lag)
    return first + clusters[~own | (np.diff(clusters)[:, 0] > period)]  # noise comes again too


def _recurring(errors: FloatArray, period: float, lag: int) -> FloatArray:
    """Return the error that each of the next periods on one side has at each sample's phase."""
    shifts = np.rint(_AGAIN * period).astype(int)
    padded = np.pad(ndimage.maximum_filter1d(errors, 2 * lag + 1), shifts[-1])
    before, after = (
        reduce(np.minimum, (padded[start:][: len(errors)] for start in shifts[-1] + way * shifts))
        for way in (-1, 1)
    )
    return np.maximum(before, after)


def _beside_pauses(
    errors: FloatArray, edge: float, calm: float, period: float, lag: int
) -> IntArray:
    """Return the errors from the last steep edge to each pause, and from there to the next."""
    pauses = true_spans(errors < max(calm, _RINGING * edge))
    pauses = pauses[(np.diff(pauses)[:, 0] > period) & (edge > _ABOVE_CALM * calm)]

    def length(away: FloatArray) -> int:
        """Return the errors of a sharp step. Behind a low-pass, it cannot be placed so well."""
        sharp = away[: lag + 1].max() > edge / _SURPRISING
        return 3 * lag + (0 if sharp else int(min(_RINGS_FOR * lag, period / 2)))

    spans = [(a - length(errors[a - 1 :: -1]), a) for a in pauses[:, 0] if a > 0]
    spans += [(z, z + length(errors[z:])) for z in pauses[:, 1] if z < len(errors)]
    return np.array(spans, int).reshape(-1, 2)


def _is_switch(trace: FloatArray, start: int, stop: int, period: float, edge: float) -> bool:
    """Return whether a span has silence on one side, and all of a steep wave on the other."""

    def size(first: float) -> float:
        part = trace[max(round(first), 0) : max(round(first + period), 0)]
        return float(part.std()) if len(part) else 0.0

    (quiet, _), (loud, further) = sorted(
        [size(first), size(first + way * period)]
        for first, way in ((2 * start - stop - period, -1), (stop, 1))
    )
    return quiet < _QUIET * loud and _AT_ONCE * further < loud < edge / _STEEP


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
    if len(samples) * turn < np.pi or len(samples) < _LEAST_SAMPLES:
        return 0j, 0.0, np.inf
    times = samples - at
    waves, slope = [np.cos(turn * times), -np.sin(turn * times)], times / len(times)
    design = [*waves, slope**0]
    if (
        len(samples) * turn > _WHOLE_FIT * _PERIODS * 2 * np.pi
    ):  # enough to follow a ramp and a drift
        design += [slope * column for column in design]
    weights = np.linalg.lstsq(np.transpose(design), trace[samples])[0]
    return complex(*weights[:2]), weights[2], float(np.std(trace[samples] - weights @ design))
