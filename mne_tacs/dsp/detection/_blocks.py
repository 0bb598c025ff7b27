"""Find when the current is on. In doubt it is on, since only blocks are cleaned."""

from collections.abc import Sequence

import numpy as np

from .._spans import true_spans
from .._types import BoolArray, FloatArray, IntArray
from ._edges import abrupt_onset, sinusoid_size
from ._line_course import OVERLAP, Carrier, Frames, line_amplitude

_FAINT = 5.0  # level over noise below which a pause cannot be told from a dip
_CLEAR = 30.0  # level over noise from which even one quiet frame is a pause
SHORTEST_PAUSE = 0.2  # seconds; a briefer dip is a trough of one current

# The threshold is set twice: from the phase noise, and then from the pauses that this shows.
_FIRST_MARGIN = 4  # times the noise's RMS, which noise alone hardly reaches
_FIRST_LEAST = 0.02  # of the level, as pauses may be noisier than the phase suggests
_MARGIN = 6  # times the median of a pause, which none of its frames reaches by chance
_LEAST, _MOST = 1e-3, 0.4  # of the level: above what the taper leaks, and well below the current
_ROUNDING = 1e-7  # of the level: a pause without noise still holds this much
_FLOOR = 1.5  # times the median of a pause; four in five of its frames lie below
_TRUSTED = 0.1  # of the level; the phase of a weaker frame is mostly noise

# Pieces that are too short for frames, and the ends of longer ones.
_LEVEL_QUANTILE = 0.98  # few epochs may hold the current, but one outlier must not set its level
_OFF = 0.03  # of the level, below which a piece may be without current
_LIKE_OTHERS = 5  # times the median of such pieces; a larger one holds the foot of a ramp
_OFF_RANGE = 0.5  # of the level; half a cycle of the current would span more
_LOUD, _LOUD_SHARE = 8, 2e-3  # times the floor, and of the level: one hop is noisier than a frame

# Which runs above the threshold are current, and which runs below it are pauses.
_SUSTAINED = 4  # frame lengths; beside so long a block, a brief spike is no train
_NARROW = 5  # amplitude over that beside the line, where a movement is as large
_FULL, _FULL_POWER = 0.6, 3  # of the level, and over the power beside: a train of a frame or two
_FAINT_MARGIN = 1.5  # times the threshold, which noise that just crosses it does not hold
_POP_FRAMES = 3  # an impulse is above half its peak in fewer frames than this
_DIP = 0.25  # of the level; a run that stays above this is a change of gain

# Onsets.
_ALREADY_ON = 0.97  # of the next frames: the first is full, but for the heartbeat's modulation
_RISEN = 6  # times the floor, at which a ramp is timed
_NEARLY_FULL = 0.9  # of the block's median, at which a faint ramp is timed instead
_FAINT_RISE = 1.5  # times that time, since more of a faint ramp lies under the noise
_MOST_HOPS = 1000  # that are searched before an onset, which bounds the work
_QUIET_QUANTILE, _LOUD_POWER = 0.2, 10  # a hop with so many times the quiet ones' power is loud
_UNSEEN_PARTS = 4  # one such part of the loud hops is added for the ramp's unseen foot


def frames_on(carrier: Carrier) -> tuple[list[BoolArray], float]:
    """Return per piece the frames with current, and the amplitude that counts as none."""
    level = carrier.level
    if not level > _FAINT * carrier.noise:
        return [np.ones(len(frames.good), bool) for frames in carrier.pieces], 0.0
    amplitudes = np.concatenate([np.abs(f.values[f.good]) for f in carrier.pieces])
    threshold = float(np.clip(_FIRST_MARGIN * carrier.noise, _FIRST_LEAST * level, _MOST * level))
    off = amplitudes[amplitudes < threshold]
    rest = max(float(np.median(off)) if len(off) else carrier.noise, _ROUNDING * level)
    threshold = float(np.clip(_MARGIN * rest, min(_LEAST * level, threshold), _MOST * level))
    return [_on(frames, carrier, threshold) for frames in carrier.pieces], _FLOOR * rest


def steady_frames(frames: Frames, on: BoolArray, level: float) -> BoolArray:
    """Return the frames whose phase can be trusted: good, strong and clear of any edge."""
    near_pause = np.convolve(np.r_[~on, False], np.ones(2 * OVERLAP + 1))[OVERLAP : -OVERLAP - 1]
    return (near_pause == 0) & frames.good & (np.abs(frames.values) > _TRUSTED * level)


def whole_or_nothing(
    traces: Sequence[FloatArray], freq: float, level: float | None = None
) -> list[IntArray]:
    """Return the blocks of pieces that are too short to place an edge in."""
    sizes = np.array([line_amplitude(x, freq) if len(x) * freq >= 2 else np.nan for x in traces])
    off = np.zeros(len(traces), bool)
    if np.isfinite(sizes).any():
        level = float(np.nanquantile(sizes, _LEVEL_QUANTILE)) if level is None else level
        off = sizes < _OFF * level
    if off.any():
        off &= sizes < _LIKE_OTHERS * np.median(sizes[off])
        # The fit hardly sees the ends of a piece, where a block may just begin.
        ranges = np.array([np.ptp(trace) for trace in traces])
        off &= ranges <= min(
            _LIKE_OTHERS * float(np.median(ranges[off])), _OFF_RANGE * (level or 0)
        )
    return [np.array([[0, len(x)]])[: 0 if no else 1] for x, no in zip(traces, off, strict=True)]


def place_blocks(
    trace: FloatArray,
    frames: Frames,
    on: BoolArray,
    carrier: Carrier,
    floor: float,
    freq: float,
    sfreq: float,
) -> IntArray:
    """Return the (start, stop) samples of the blocks in one piece; `freq` is per sample."""
    amplitudes, hop = np.abs(frames.values), carrier.hop
    covered = (len(on) + OVERLAP - 1) * hop
    inside = np.zeros(len(trace), bool)
    for first, last in true_spans(on):
        start = _onset(trace, amplitudes, on, first, last, 0, hop, floor, freq, sfreq)
        # An offset is an onset in reversed time.
        backwards = (trace[::-1], amplitudes[::-1], on[::-1], len(on) - last, len(on) - first)
        stop = len(trace) - _onset(*backwards, len(trace) - covered, hop, floor, freq, sfreq)
        inside[start:stop] = True
    loud = max(_LOUD * floor, _LOUD_SHARE * carrier.level)
    for samples, mask in ((trace, inside), (trace[::-1], inside[::-1])):
        if not mask[0] and _begins_loud(samples, carrier, loud):
            mask[: (OVERLAP - 1) * hop] = True
    for start, stop in true_spans(~inside):
        inside[start:stop] = stop - start < SHORTEST_PAUSE * sfreq
    return true_spans(inside)


def _begins_loud(trace: FloatArray, carrier: Carrier, loud: float) -> bool:
    """Return whether the first hop, which the frames hardly see, holds the end of a block."""
    hops = trace[: OVERLAP * carrier.hop].reshape(OVERLAP, -1)
    sizes = [sinusoid_size(hop, carrier.freq) for hop in hops]
    return bool(sizes[0] > max(loud, _MARGIN * np.median(sizes[1:])))


def _on(frames: Frames, carrier: Carrier, threshold: float) -> BoolArray:
    amplitudes, level = np.abs(frames.values), carrier.level
    on = (amplitudes > threshold) & frames.good
    sustained = np.diff(true_spans(on)).max(initial=0) > _SUSTAINED * OVERLAP
    for start, stop in true_spans(on):
        run, beside = amplitudes[start:stop], frames.beside[start:stop]
        narrow = np.median(run) > _NARROW * np.median(beside)
        lasting = stop - start >= OVERLAP or start == 0 or stop == len(on)
        full = run.max() > _FULL * level and run @ run > _FULL_POWER * beside @ beside
        faint = narrow and lasting and np.median(run) > _FAINT_MARGIN * threshold
        pop = (
            sustained and start > 0 and stop < len(on) and np.sum(run > run.max() / 2) < _POP_FRAMES
        )
        on[start:stop] = (full or faint) and not pop
    for start, stop in true_spans(~frames.good):
        seen = (amplitudes > np.maximum(level / 2, _NARROW * frames.beside))[start:stop]
        on[start:stop] = seen | on[max(start - 1, 0) : stop + 1].any()
    shortest = 1 if level > _CLEAR * carrier.noise else 2 * OVERLAP
    for start, stop in true_spans(~on):
        brief = stop - start < min(shortest, len(on))
        on[start:stop] = brief or np.median(amplitudes[start:stop]) > _DIP * level
    return on


def _onset(
    trace: FloatArray,
    amplitudes: FloatArray,
    on: BoolArray,
    first: int,
    last: int,
    origin: int,
    hop: int,
    floor: float,
    freq: float,
    sfreq: float,
) -> int:
    """Return the first sample of the run of frames `first` to `last`; frame 0 is at `origin`."""

    def centre(frame: int) -> int:
        return origin + (frame + OVERLAP // 2) * hop

    if first == 0 and amplitudes[0] > _ALREADY_ON * amplitudes[: min(last, OVERLAP + 1)].max():
        return 0
    earlier = np.flatnonzero(on[:first])
    pause = earlier[-1] + 1 if len(earlier) else 0
    quiet = np.flatnonzero(amplitudes[pause:first] <= floor)
    foot = pause + quiet[-1] if len(quiet) else pause
    # A ramp begins under the noise. Even a parabola takes less time to reach the noise than to
    # rise from there to six times as much; a faint line, which never does, gets more margin.
    rising = amplitudes[foot:last]
    target = min(_RISEN * floor, _NEARLY_FULL * np.median(amplitudes[first:last]))
    risen = int(np.argmax(rising >= target) * (1 if target == _RISEN * floor else _FAINT_RISE))
    limit = centre((pause + first) // 2) if len(earlier) else 0
    outer = max(centre(foot - risen - 1), limit) if first else 0
    outer = _past_other_lines(trace, limit, outer, hop)
    inner = min(centre(first + OVERLAP), centre((first + last) // 2))
    exact = abrupt_onset(trace[limit : centre(last)], outer - limit, inner - limit, freq, sfreq)
    return outer if exact is None else limit + exact


def _past_other_lines(trace: FloatArray, limit: int, start: int, hop: int) -> int:
    """Move an onset back while the trace is loud: a carrier shows before its demodulation."""
    count = min((start - limit) // hop, _MOST_HOPS)
    if count < 2:
        return start
    power = np.diff(trace[start - count * hop : start].reshape(count, hop)).var(axis=1)[::-1]
    loud = int(np.argmin(power > _LOUD_POWER * np.quantile(power, _QUIET_QUANTILE)))
    return max(start - (loud + 1 + loud // _UNSEEN_PARTS) * hop, limit) if loud else start
