"""Place an abrupt onset to the sample."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._types import FloatArray

_ORDER = 4  # of the autoregression that whitens the background
_DECISIVE = 8.0  # a prediction error of this many standard deviations is the current
_PLAUSIBLE = 30.0  # onsets within this much of the best chi-square cannot be ruled out


def abrupt_onset(
    trace: FloatArray, outer: int, inner: int, freq: float, sfreq: float
) -> int | None:
    """Return the first sample with current, or None if it does not start at full strength.

    The trace starts in a pause, and the onset lies between `outer` and `inner`. `freq` is in
    cycles a sample.
    """
    least = max(int(0.15 * sfreq), 6 * _ORDER)
    outer = max(outer, least)
    skipped = max(outer - int(2 * sfreq) - least, 0)
    cycle = int(np.ceil(np.ceil(0.05 * sfreq * freq) / freq))  # whole periods, 50 ms or more
    stop = min(inner + max(inner - outer, 2 * cycle), len(trace))
    if inner <= outer or stop - inner < cycle:
        return None
    trace = trace[skipped:stop] - trace[skipped:outer].mean()
    outer, inner = outer - skipped, inner - skipped
    wave = _sinusoid(trace[inner:], freq, np.arange(len(trace), dtype=float) - inner)
    size = np.sqrt(2) * wave[inner:].std()
    if not size > 0:
        return None
    whitener = _whitener(trace[:outer], 1e-7 * size)
    errors = np.convolve(trace, whitener)[: len(trace)]

    onset = _matched_onset(errors, wave, whitener, outer, inner)
    if (jump := _first_jump(errors, outer, inner)) is not None:
        # A sinusoid may have begun a little earlier, unseen, only where it is close to zero.
        unseen = onset < jump and np.abs(wave[onset:jump] * whitener[0]).max() < 2 * _DECISIVE
        crossing = onset == jump - 1 and abs(wave[onset]) < 0.5 * abs(wave[jump])
        onset = onset if unseen or crossing else jump
    before = trace[max(onset - 4 * cycle, 0) : onset]
    after = trace[onset : onset + (cycle if jump is not None else 4 * cycle)]
    # Less than a period of silence may be the time between two pulses.
    silent = len(before) * freq > 1.1 and sinusoid_size(before, freq) < 0.15 * size
    return skipped + onset if silent and sinusoid_size(after, freq) > 0.75 * size else None


def _sinusoid(trace: FloatArray, freq: float, samples: FloatArray) -> FloatArray:
    """Return the sinusoid that fits a trace, at `samples` counted from the trace's first."""
    angle = 2 * np.pi * freq * np.arange(len(trace))
    design = np.c_[np.cos(angle), np.sin(angle), np.ones(len(trace))]
    cosine, sine, _ = np.linalg.lstsq(design, trace)[0]
    angle = 2 * np.pi * freq * samples
    return cosine * np.cos(angle) + sine * np.sin(angle)


def sinusoid_size(trace: FloatArray, freq: float) -> float:
    """Return the peak amplitude of the sinusoid that fits a trace, every sample counting."""
    return float(np.hypot(*_sinusoid(trace, freq, np.array([0, 0.25 / freq]))))


def _whitener(background: FloatArray, least_error: float) -> FloatArray:
    """Return the filter that turns the background into prediction errors of unit variance."""
    rows = sliding_window_view(background, _ORDER + 1)[:, ::-1]
    past = rows[:, 1:]
    ridge = len(rows) * least_error**2 * np.eye(_ORDER)
    taps = np.r_[1, -np.linalg.lstsq(past.T @ past + ridge, past.T @ rows[:, 0])[0]]
    return taps / max(np.sqrt(np.mean((rows @ taps) ** 2)), least_error)


def _matched_onset(
    errors: FloatArray, wave: FloatArray, whitener: FloatArray, outer: int, inner: int
) -> int:
    """Return the earliest sample at which switching `wave` on explains the prediction errors."""
    onsets = np.arange(outer, min(inner, len(wave) - _ORDER - 1))
    steady = np.convolve(wave, whitener)[: len(wave)]
    gains = np.cumsum((steady * (2 * errors - steady))[::-1])[::-1][onsets + _ORDER]
    for step in range(_ORDER):  # the filter's response to the switch itself
        early = sum(whitener[k] * wave[onsets + step - k] for k in range(step + 1))
        gains += early * (2 * errors[onsets + step] - early)
    return int(onsets[np.argmax(gains >= gains.max() - _PLAUSIBLE)])


def _first_jump(errors: FloatArray, outer: int, inner: int) -> int | None:
    """Return the first prediction error of the size that a switch makes, whatever the waveform."""
    sizes = np.abs(errors[outer:inner])
    jumps = np.flatnonzero(sizes > max(_DECISIVE, 0.003 * sizes.max()))
    return outer + int(jumps[0]) if len(jumps) else None
