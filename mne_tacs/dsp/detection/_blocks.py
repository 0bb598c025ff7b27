"""Find when the current is on. In doubt it is on, since only blocks are cleaned."""

from collections.abc import Sequence

import numpy as np

from .._spans import true_spans
from .._types import BoolArray, FloatArray, IntArray
from ._edges import abrupt_onset, sinusoid_size
from ._line_course import OVERLAP, Carrier, Frames, line_amplitude

_FAINT = 5.0  # level over noise below which a pause cannot be told from a dip
_CLEAR = 30.0
_SHORTEST_PAUSE = 0.2  # seconds


def frames_on(carrier: Carrier) -> tuple[list[BoolArray], float]:
    """Return per piece the frames with current, and the amplitude that counts as none."""
    level = carrier.level
    if not level > _FAINT * carrier.noise:
        return [np.ones(len(frames.good), bool) for frames in carrier.pieces], 0.0
    amplitudes = np.concatenate([np.abs(f.values[f.good]) for f in carrier.pieces])
    threshold = float(np.clip(4 * carrier.noise, 0.02 * level, 0.4 * level))
    off = amplitudes[amplitudes < threshold]
    rest = max(float(np.median(off)) if len(off) else carrier.noise, 1e-7 * level)
    threshold = float(np.clip(6 * rest, min(1e-3 * level, threshold), 0.4 * level))
    return [_on(frames, carrier, threshold) for frames in carrier.pieces], 1.5 * rest


def steady_frames(frames: Frames, on: BoolArray, level: float) -> BoolArray:
    """Return the frames whose phase can be trusted: good, strong and clear of any edge."""
    near_pause = np.convolve(np.r_[~on, False], np.ones(2 * OVERLAP + 1))[OVERLAP : -OVERLAP - 1]
    return (near_pause == 0) & frames.good & (np.abs(frames.values) > 0.1 * level)


def whole_or_nothing(
    traces: Sequence[FloatArray], freq: float, level: float | None = None
) -> list[IntArray]:
    """Return the blocks of pieces that are too short to place an edge in."""
    sizes = np.array([line_amplitude(x, freq) if len(x) * freq >= 2 else np.nan for x in traces])
    off = np.zeros(len(traces), bool)
    if np.isfinite(sizes).any():
        level = float(np.nanquantile(sizes, 0.98)) if level is None else level
        off = sizes < 0.03 * level
    if off.any():
        off &= sizes < 5 * np.median(sizes[off])
        # The fit hardly sees the ends of a piece, where a block may just begin.
        ranges = np.array([np.ptp(trace) for trace in traces])
        off &= ranges <= min(5 * float(np.median(ranges[off])), 0.5 * (level or 0))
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
    loud = max(8 * floor, 2e-3 * carrier.level)
    for samples, mask in ((trace, inside), (trace[::-1], inside[::-1])):
        if not mask[0] and _begins_loud(samples, carrier, loud):
            mask[: (OVERLAP - 1) * hop] = True
    for start, stop in true_spans(~inside):
        inside[start:stop] = stop - start < _SHORTEST_PAUSE * sfreq
    return true_spans(inside)


def _begins_loud(trace: FloatArray, carrier: Carrier, loud: float) -> bool:
    """Return whether the first hop, which the frames hardly see, holds the end of a block."""
    hops = trace[: OVERLAP * carrier.hop].reshape(OVERLAP, -1)
    sizes = [sinusoid_size(hop, carrier.freq) for hop in hops]
    return bool(sizes[0] > max(loud, 6 * np.median(sizes[1:])))


def _on(frames: Frames, carrier: Carrier, threshold: float) -> BoolArray:
    amplitudes, level = np.abs(frames.values), carrier.level
    on = (amplitudes > threshold) & frames.good
    sustained = np.diff(true_spans(on)).max(initial=0) > 4 * OVERLAP
    for start, stop in true_spans(on):
        run, beside = amplitudes[start:stop], frames.beside[start:stop]
        narrow = np.median(run) > 5 * np.median(beside)
        lasting = stop - start >= OVERLAP or start == 0 or stop == len(on)
        full = run.max() > 0.6 * level and run @ run > 3 * beside @ beside
        faint = narrow and lasting and np.median(run) > 1.5 * threshold
        pop = sustained and start > 0 and stop < len(on) and np.sum(run > run.max() / 2) < 3
        on[start:stop] = (full or faint) and not pop
    for start, stop in true_spans(~frames.good):
        seen = (amplitudes > np.maximum(0.5 * level, 5 * frames.beside))[start:stop]
        on[start:stop] = seen | on[max(start - 1, 0) : stop + 1].any()
    shortest = 1 if level > _CLEAR * carrier.noise else 2 * OVERLAP
    for start, stop in true_spans(~on):
        brief = stop - start < min(shortest, len(on))
        on[start:stop] = brief or np.median(amplitudes[start:stop]) > 0.25 * level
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

    if first == 0 and amplitudes[0] > 0.97 * amplitudes[: min(last, OVERLAP + 1)].max():
        return 0
    earlier = np.flatnonzero(on[:first])
    pause = earlier[-1] + 1 if len(earlier) else 0
    quiet = np.flatnonzero(amplitudes[pause:first] <= floor)
    foot = pause + quiet[-1] if len(quiet) else pause
    # A ramp begins under the noise. Even a parabola takes less time to reach the noise than to
    # rise from there to six times as much; a faint line, which never does, gets more margin.
    rising = amplitudes[foot:last]
    target = min(6 * floor, 0.9 * np.median(amplitudes[first:last]))
    risen = int(np.argmax(rising >= target) * (1 if target == 6 * floor else 1.5))
    limit = centre((pause + first) // 2) if len(earlier) else 0
    outer = max(centre(foot - risen - 1), limit) if first else 0
    outer = _past_other_lines(trace, limit, outer, hop)
    inner = min(centre(first + OVERLAP), centre((first + last) // 2))
    exact = abrupt_onset(trace[limit : centre(last)], outer - limit, inner - limit, freq, sfreq)
    return outer if exact is None else limit + exact


def _past_other_lines(trace: FloatArray, limit: int, start: int, hop: int) -> int:
    """Move an onset back while the trace is loud: a carrier shows before its demodulation."""
    count = min((start - limit) // hop, 1000)
    if count < 2:
        return start
    power = np.diff(trace[start - count * hop : start].reshape(count, hop)).var(axis=1)[::-1]
    loud = int(np.argmin(power > 10 * np.quantile(power, 0.2)))
    return max(start - (loud + 1 + loud // 4) * hop, limit) if loud else start
