"""Place an abrupt onset to the sample."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._sinusoids import harmonic_design
from .._types import FloatArray

_ORDER = 4  # of the autoregression that whitens the background
_DECISIVE = 8.0  # a prediction error of this many standard deviations is the current
_PLAUSIBLE = 30.0  # onsets within this much of the best chi-square cannot be ruled out
_LEAST_PAUSE, _SAMPLES_A_TAP = 0.15, 6  # seconds and samples that fitting the autoregression needs
_MOST_PAUSE = 2  # seconds; more would not improve it
_SHORTEST_FIT = 0.05  # seconds over which a sinusoid's size is not mostly noise
_FITS = 4  # such lengths on either side of an onset: a ramp is still far from full after them
_ROUNDING = 1e-7  # of the current's size, which stands in for the noise of data that have none
_SILENCE = 1.1  # periods; less may be the time between two pulses
_OFF, _FULL = 0.15, 0.75  # of the size before and after an onset; a ramp fails one of the two
_RINGING = 0.003  # of the largest error; an amplifier's low-pass rings below this before a switch


def abrupt_onset(
    trace: FloatArray, outer: int, inner: int, freq: float, sfreq: float
) -> int | None:
    """Return the first sample with current, or None if it does not start at full strength.

    The trace starts in a pause, and the onset lies between `outer` and `inner`. `freq` is in
    cycles a sample.
    """
    least = max(int(_LEAST_PAUSE * sfreq), _SAMPLES_A_TAP * _ORDER)
    outer = max(outer, least)
    skipped = max(outer - int(_MOST_PAUSE * sfreq) - least, 0)
    cycle = int(np.ceil(np.ceil(_SHORTEST_FIT * sfreq * freq) / freq))  # whole periods
    stop = min(inner + max(inner - outer, 2 * cycle), len(trace))
    if inner <= outer or stop - inner < cycle:
        return None
    trace = trace[skipped:stop] - trace[skipped:outer].mean()
    outer, inner = outer - skipped, inner - skipped
    wave = _sinusoid(trace[inner:], freq, np.arange(len(trace), dtype=float) - inner)
    size = np.sqrt(2) * wave[inner:].std()
    if not size > 0:
        return None
    whitener = _whitener(trace[:outer], _ROUNDING * size)
    errors = np.convolve(trace, whitener)[: len(trace)]

    onset = _matched_onset(errors, wave, whitener, outer, inner)
    if (jump := _first_jump(errors, outer, inner)) is not None:
        # A sinusoid may have begun a little earlier, unseen, only where it is close to zero.
        unseen = onset < jump and np.abs(wave[onset:jump] * whitener[0]).max() < 2 * _DECISIVE
        crossing = onset == jump - 1 and abs(wave[onset]) < abs(wave[jump]) / 2
        onset = onset if unseen or crossing else jump
    before = trace[max(onset - _FITS * cycle, 0) : onset]
    after = trace[onset : onset + (cycle if jump is not None else _FITS * cycle)]
    silent = len(before) * freq > _SILENCE and sinusoid_size(before, freq) < _OFF * size
    return skipped + onset if silent and sinusoid_size(after, freq) > _FULL * size else None


def _sinusoid(trace: FloatArray, freq: float, samples: FloatArray) -> FloatArray:
    """Return the sinusoid that fits a trace, at `samples` counted from the trace's first."""
    design = np.vstack([harmonic_design(np.arange(len(trace)), freq), np.ones(len(trace))])
    return np.linalg.lstsq(design.T, trace)[0][:2] @ harmonic_design(samples, freq)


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
    jumps = np.flatnonzero(sizes > max(_DECISIVE, _RINGING * sizes.max()))
    return outer + int(jumps[0]) if len(jumps) else None
