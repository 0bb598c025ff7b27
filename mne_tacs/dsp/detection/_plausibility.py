"""Tell a stimulator's line from the other steady lines that recordings hold."""

from collections.abc import Sequence

import numpy as np

from .._types import BoolArray, FloatArray
from ._candidates import Candidate
from ._line_course import Carrier
from ._spectra import Lines, cut_windows, usual_length

_VOLTS = (1e-8, 1e-2)  # backgrounds in this range are volts: MEG's is far below, µV far above
_ABOVE_EVOKED = 8e-6  # V peak; steady-state responses stay below
ABOVE_RHYTHMS = 150e-6  # V peak; alpha stays below
_HEART_RATES = 3.5  # Hz
_SHARP = 1000.0  # a prominence that neither brain nor heart reaches
_FINE_RESOLUTION = 0.15  # Hz


def could_be_rhythm(candidate: Candidate, amplitude: float, background: float) -> bool:
    """Return whether a line was seen so coarsely, and is so small, that it may be alpha."""
    if candidate.lines.resolution < _FINE_RESOLUTION or candidate.prominence > _SHARP:
        return False
    return not is_beyond_rhythms(amplitude, background)


def is_beyond_rhythms(amplitude: float, background: float) -> bool:
    """Return whether a line is larger than any rhythm of the brain."""
    return amplitude >= (ABOVE_RHYTHMS if in_volts(background) else 5 * background)


def could_be_heart(candidate: Candidate, carrier: Carrier | None) -> bool:
    """Return whether a line is as slow as a pulse, and not shown to keep a clock's time."""
    if candidate.fundamental > _HEART_RATES:
        return False
    if carrier is None or np.isnan(carrier.jitter):
        return candidate.prominence < _SHARP
    if candidate.prominence > 10 * _SHARP:
        return carrier.jitter > 0.3
    return carrier.jitter > (0.08 if candidate.lines.resolution < 0.05 else 0.02)


def could_be_evoked(amplitude: float, background: float) -> bool:
    """Return whether a line is no larger than a response to flicker."""
    return amplitude < (_ABOVE_EVOKED if in_volts(background) else background)


def beyond_the_body(lines: Lines, background: float) -> BoolArray:
    """Return the lines that neither brain nor heart makes, and that rival the strongest."""
    shares = lines.amplitudes / lines.amplitudes.max()
    sharp = lines.prominences > _SHARP
    if not in_volts(background):
        return sharp & (shares > 0.05)  # MEG has lines of its own, such as the head coils'
    large = (lines.amplitudes > ABOVE_RHYTHMS) & (shares > 0.01)
    return large & (sharp | (lines.freqs > _HEART_RATES))


def is_calibration(amplitudes: FloatArray) -> bool:
    """Return whether a line is an amplifier's test signal: small, and alike in all channels."""
    usual = np.median(amplitudes)
    alike = np.abs(amplitudes - usual) < 0.03 * usual
    return bool(len(amplitudes) >= 8 and alike.mean() > 0.75 and 1e-6 < usual < ABOVE_RHYTHMS)


def background_size(traces: Sequence[FloatArray], freq: float, sfreq: float) -> float:
    """Return the usual RMS, over a second, of what does not repeat with the line."""
    length = usual_length(traces, max(1, 3 / freq) * sfreq)
    windows = np.array(cut_windows(traces, length, 20))
    lag = int(np.clip(round(sfreq / freq), 1, length // 2))
    samples = np.arange(length - lag - 1)
    later = [np.interp(samples + sfreq / freq, np.arange(length), window) for window in windows]
    return float(np.median((later - windows[:, samples]).std(axis=1)) / np.sqrt(2))


def in_volts(background: float) -> bool:
    """Return whether a signal of this RMS is EEG in volts, whose usual sizes are known."""
    return _VOLTS[0] < background < _VOLTS[1]
