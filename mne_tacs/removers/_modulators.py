"""The time courses that move the artifact's gain, read from an ECG lead and a breathing belt."""

from dataclasses import dataclass

import mne
import numpy as np
from scipy import signal

from .._core.signals import Signals, read_signals
from ..diagnostics._physiology import find_heartbeats
from ..dsp._types import FloatArray, IntArray
from ..dsp.measures._physiology import average_period
from ..dsp.methods._gain_regression import bump_table, place_table

KERNEL_SPAN = (-0.25, 1.1)  # s around the R peak
N_BUMPS = 20  # 60 ms apart, which reaches about 8 Hz either side of the carrier
N_BELT_TERMS = 3
_BELT_BANDWIDTH = 1.5  # Hz
_SHORTEST_EPOCH = 3.0  # s


@dataclass(frozen=True)
class Modulators:
    """The heartbeat's and the belt's time courses within one piece."""

    table: FloatArray  # the heartbeat kernel's basis; no rows without an ECG
    onsets: IntArray  # where each beat's kernel starts
    belt: FloatArray  # (N_BELT_TERMS or 0, n_times)

    def rows(self, start: int, stop: int) -> FloatArray:
        """Return all time courses between two samples."""
        beats = place_table(self.table, self.onsets, start, stop)
        return np.vstack([beats, self.belt[:, start:stop]])


def kernel_basis(sfreq: float) -> tuple[FloatArray, FloatArray]:
    """Return the times of the heartbeat kernel and the bumps that it is made of."""
    times = np.arange(*np.round(np.array(KERNEL_SPAN) * sfreq)) / sfreq
    return times, bump_table(len(times), N_BUMPS)


def read_lead(signals: Signals, name: str) -> list[FloatArray]:
    """Return a copy of another channel, cut like the pieces."""
    if name not in signals.inst.ch_names:
        raise ValueError(f"the recording has no channel {name}")
    if signals.is_raw:
        trace = signals.inst.get_data([signals.inst.ch_names.index(name)])[0]
        spans = zip(signals.starts, signals.pieces, strict=True)
        traces = [trace[start : start + piece.shape[1]] for start, piece in spans]
    else:
        traces = [piece[0].copy() for piece in read_signals(signals.inst, [name]).pieces]
    if not all(np.isfinite(trace).all() for trace in traces):
        raise ValueError(f"channel {name} holds NaN")
    if not any(np.ptp(trace) for trace in traces):
        raise ValueError(f"channel {name} is flat")
    return traces


def read_beats(signals: Signals, name: str, freq: float | None) -> list[IntArray]:
    """Return the R peaks of every piece, with one guessed beyond each end."""
    traces = read_lead(signals, name)
    lengths = np.array([len(trace) for trace in traces])
    if signals.is_raw:
        raw, starts = signals.inst, np.array(signals.starts) + signals.inst.first_samp
    elif lengths[0] < _SHORTEST_EPOCH * signals.sfreq:
        raise ValueError(f"beats cannot be found in epochs under {_SHORTEST_EPOCH:g} s")
    else:
        info = mne.create_info([name], signals.sfreq, "ecg")
        raw = mne.io.RawArray(np.concatenate(traces)[None], info, verbose="error")
        starts = np.cumsum(lengths) - lengths
        raw.annotations.append(starts[1:] / signals.sfreq, 0, "EDGE")
    peaks = find_heartbeats(raw, name, freq=freq)[:, 0]
    beats = [
        peaks[(peaks >= a) & (peaks < a + n)] - a for a, n in zip(starts, lengths, strict=True)
    ]
    intervals = np.concatenate([np.diff(piece) for piece in beats])
    if not len(intervals):
        raise ValueError(f"no heartbeats were found in {name}")
    usual = int(np.median(intervals))
    return [np.r_[own[:1] - usual, own, own[-1:] + usual] for own in beats]


def read_belt(signals: Signals, name: str, freq: float | None) -> list[FloatArray]:
    """Return the belt in every piece, without the stimulation and the noise on it."""
    traces = read_lead(signals, name)
    if freq:
        traces = [average_period(x, signals.sfreq, freq) + x.mean() for x in traces]
    lowpass = signal.butter(2, _BELT_BANDWIDTH, fs=signals.sfreq, output="sos")
    pad = round(2 * signals.sfreq / _BELT_BANDWIDTH)
    return [signal.sosfiltfilt(lowpass, x, padlen=min(pad, len(x) - 1)) for x in traces]


def belt_terms(belt: FloatArray, sfreq: float, mean: float, spread: float) -> FloatArray:
    """Return the standardised belt, its slope, which allows a delay, and its square."""
    level = (belt - mean) / spread
    slope = np.gradient(level) * sfreq if len(level) > 1 else 0 * level
    return np.array([level, slope, level**2])
