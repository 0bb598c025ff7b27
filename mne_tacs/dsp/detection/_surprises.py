"""Find the samples that do not follow from those before them, as a steady wave's would."""

from collections.abc import Callable
from functools import reduce

import numpy as np
from scipy import ndimage

from .._spans import merge_spans, true_spans
from .._types import FloatArray, IntArray

_LAG_RATE = 500.0  # Hz; an amplifier's low-pass hides a kink from steps any shorter than this
_LAGS_A_PERIOD = 16  # at least, so that a lag is short against the wave
WINDOW = 50  # samples, or a period: the largest of so many errors of noise is 2.5 deviations
_SURPRISING = 4.0  # times that usual largest error: ten deviations, which noise never reaches
_RAMP = 0.01  # of the size in a lag; in a monitor channel even so slow a ramp is above the noise
_NEIGHBOURS = 15  # windows over which the usual error is taken
_AGAIN = np.arange(1, 4)  # periods after which a waveform's edge is there again, and no other is
_ABOVE_CALM = 2.0  # times what would surprise in the calmest window: such edges are never missed
_RINGING = 0.02  # of an edge's error; an amplifier's low-pass rings on below it
_RINGS_FOR = 12  # lags, at most, until it has fallen so far
_STEEP = 0.2  # an edge's error over the wave's RMS; noise on a large sinusoid stays far below
QUIET = 0.1  # of the size on the other side of a switch; the foot of a ramp leaves more
_AT_ONCE = 0.8  # the first period's size over the second's; a ramp of one period gives 0.6
_LEAST_WINDOWS = 5  # in a short train, so that its two edges spoil only a minority
_USUAL = 40  # the percentile of the windows' largest errors; jumps may fill over half of them


def step_lag(period: float, sfreq: float) -> int:
    """Return the samples between those from which the next is predicted."""
    return max(int(min(period / _LAGS_A_PERIOD, sfreq / _LAG_RATE)), 1)


def prediction_errors(x: FloatArray, turn: float | np.ndarray, lag: int) -> FloatArray:
    """Return by how much each sample from the third lag on departs from a sinusoid and offset."""
    n_times = x.shape[-1]
    inner = x[..., 2 * lag : n_times - lag] - x[..., lag : n_times - 2 * lag]
    return x[..., 3 * lag :] - x[..., : n_times - 3 * lag] - (1 + 2 * np.cos(turn * lag)) * inner


def find_surprises(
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
        int(max(period + 1, min(WINDOW, np.diff(core)[0] / _LEAST_WINDOWS))),
    )
    starts = np.arange(0, span[1] - first, window)
    inside = (first + starts >= core[0]) & (first + starts + window <= core[1])
    if not inside.any():
        return np.zeros((0, 2), int)
    lengths = np.diff(starts, append=span[1] - first)
    freqs = freq_at((first + starts).astype(float) + window / 2)
    turns = 2 * np.pi * (np.repeat(freqs, lengths) if np.ptp(freqs) else freqs[0])
    errors = np.abs(prediction_errors(trace[span[0] : span[1]], turns, lag))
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
    return quiet < QUIET * loud and _AT_ONCE * further < loud < edge / _STEEP
