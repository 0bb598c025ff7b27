"""Place the abrupt edges of a sinusoid that no single sample gives away.

An amplifier's low-pass spreads an edge over many samples, and a closed loop makes each sample hard
to predict. Silence on one side and the whole wave on the other still tell where the edge is.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import signal

from .._types import BoolArray, FloatArray
from ._jumps import Jump
from ._local_wave import fit_reach, wave_at

_SMEAR = 0.04  # seconds for which a low-pass of 70 Hz or more rings
_LONGEST = 0.25  # periods; an edge that takes longer is a ramp
_STILL, _FULL = 0.04, 0.9  # of the wave, on either side of an edge; within a ramp it is neither
_LEAST_STILL = 10  # samples; a line fits fewer, silent or not
_MISFIT = 6.0  # times what the fit leaves, from which a sample is neither silence nor wave
_LEAST_MISFIT, _MOST_MISFIT = 0.04, 0.3  # of the wave; the second would let a ramp pass


def find_switches(
    trace: FloatArray,
    core: tuple[int, int],
    abrupt: BoolArray,
    cycle: float,
    jumps: list[Jump],
    freq_at: Callable[[FloatArray], FloatArray],
    sfreq: float,
) -> list[Jump]:
    """Return the `jumps` of a run, with a whole switch at each `abrupt` end of it."""
    found, n_times = list(jumps), len(trace)
    for end in np.flatnonzero(abrupt).tolist():
        turn = 2 * np.pi * float(freq_at(np.array([core[end]]))[0])
        near = n_times - core[1] if end else core[0]
        if not (switch := _switch_on(trace[::-1] if end else trace, near, cycle, turn, sfreq)):
            continue
        start, stop, size = switch
        start, stop = (n_times - stop, n_times - start) if end else (start, stop)
        known = [jump for jump in found if jump.start - cycle < stop and start < jump.stop + cycle]
        if not known:
            found.append(Jump(start, stop, size * end, size * (1 - end), True, False))
        elif stop > start and len(known) == 1 and not known[0].lost:
            start, stop = min(start, known[0].start), max(stop, known[0].stop)
            found[found.index(known[0])] = replace(known[0], start=start, stop=stop)
    return sorted(found, key=lambda jump: jump.start)


def _switch_on(
    trace: FloatArray, near: int, cycle: float, turn: float, sfreq: float
) -> tuple[int, int, float] | None:
    """Return the span in which a wave sets in within a cycle of `near`, and the wave's size."""
    smear = int(min(_SMEAR * sfreq, _LONGEST * 2 * np.pi / turn)) + 1
    lag = max(smear // 2, 1)  # steps this long are blind to the baseline, and outweigh the noise
    first, edge = max(int(near - cycle), lag), int(near + cycle / 2)
    noise = np.inf
    for _ in range(2):  # the second fit lies right beside the edge
        inner = np.arange(edge + smear + lag, min(edge + smear + lag + fit_reach(turn), len(trace)))
        amplitude, level, rest = wave_at(trace, inner, edge, turn)
        if not amplitude:
            return None
        size, noise = abs(amplitude), min(noise, rest)
        times = np.arange(first, inner[0])
        wave = amplitude * np.exp(1j * turn * (times - edge))
        turned = wave * (1 - np.exp(-1j * turn * lag))
        steps = trace[times] - trace[times - lag]
        as_silence, as_wave = np.abs(steps), np.abs(steps - turned.real)
        place = int(np.argmin(np.r_[0, np.cumsum(as_silence - as_wave)]))
        edge = first + place
    limit = max(_MISFIT * noise, _LEAST_MISFIT * size)
    neither = times[np.r_[as_silence[:place], as_wave[place:]] > limit]
    if len(neither):
        start, stop = int(neither[0]), int(neither[-1]) + 1 - lag
    else:  # a soft start, which the steps have placed up to a lag late
        own = slice(max(place - lag - 1, 0), place + 1)
        x = trace[times[own]]
        misfits = np.abs(x - x[0]) - np.abs(x - level - wave.real[own])
        start = stop = int(times[own.start] + np.argmin(np.r_[0, misfits.cumsum()]))
    if stop - start > smear or limit > _MOST_MISFIT * size:
        return None
    if start <= lag:  # the current was on, but a filter that starts with the data makes an edge
        return (0, stop, size) if len(neither) and stop > 0 else None
    stop, half = max(stop, start), max(round(np.pi / turn), smear, _LEAST_STILL)
    before, after = trace[max(start - half, 0) : start], trace[stop : stop + half]
    later = trace[stop + round(2 * np.pi / turn) :][:half]
    if len(before) <= half / 2 or len(later) < half:
        return None
    is_still = signal.detrend(before).std() < _STILL * size
    return (start, stop, size) if is_still and after.std() > _FULL * later.std() else None
