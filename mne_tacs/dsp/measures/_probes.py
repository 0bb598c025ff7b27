"""Find sweeps of single-cycle probes in a recording, and read their peaks."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, optimize, signal

from .._demodulation import filter_at_hops
from .._interpolation import interpolate, sinc_half_length
from .._types import FloatArray

_CLOCK_ERROR = 1e-3  # the most by which the player's and the recorder's clocks may differ


@dataclass(frozen=True)
class Alignment:
    """Where the probes lie in a recording, in its samples."""

    start: float
    period: float
    match: float  # the worst sweep's correlation with the probes that were played


def align_probes(trace: FloatArray, v_in: FloatArray, n_sweeps: int, freq: float) -> Alignment:
    """Locate the sweeps, whatever their latency, polarity and clock; `freq` is per sample."""
    first_crest, period = _carrier_crests(trace, freq)
    count = max(int((len(trace) - 1 - first_crest) / (period / 2)) + 1, 1)
    crests = _read(trace, first_crest + period / 2 * np.arange(count), period)
    crests -= np.median(crests)
    played = np.tile(np.c_[v_in, -v_in].ravel(), n_sweeps)
    # Only the jumps between sweeps tell one half cycle from the next, so no sweep may be
    # shifted out of the recording unnoticed: overhanging positions compete too.
    lag = int(np.argmax(np.abs(signal.correlate(crests, played)))) - len(played) + 1
    read = np.pad(crests, len(played))[len(played) + lag :][: len(played)].reshape(n_sweeps, -1)
    sweep = played[: read.shape[1]]
    sizes = np.linalg.norm(read, axis=1) * np.linalg.norm(sweep) + np.finfo(float).tiny
    match = np.abs(read @ sweep) / sizes
    return Alignment(first_crest + (lag - 0.5) * period / 2, period, float(match.min()))


def probe_peaks(trace: FloatArray, where: Alignment, n_sweeps: int, n_probes: int) -> FloatArray:
    """Return each probe's first peak, measured from its zero crossings, as (sweep, probe)."""
    cycles = np.arange(n_sweeps * n_probes, dtype=float).reshape(n_sweeps, n_probes)

    def read(phase: FloatArray | float) -> FloatArray:
        positions = where.start + where.period * (cycles + phase)
        return _read(trace, positions, where.period).reshape(cycles.shape)

    # A rising and a falling crossing cancel timing errors. The one between sweeps is a kink.
    inward = np.where(np.arange(n_probes) < n_probes / 2, 1.0, 0.0)
    return read(0.25) - (read(0.5) + read(inward)) / 2


def _read(trace: FloatArray, positions: ArrayLike, period: float) -> FloatArray:
    """Return a trace between its samples, if possible without reaching into the next probe."""
    half = sinc_half_length(period) if period < 16 else int(np.clip(period / 4 - 1, 8, 16))
    inside = np.clip(np.ravel(positions), 0, len(trace) - 1) + half
    return interpolate(np.pad(trace, half, mode="edge")[None], inside, half)[0]


def _carrier_crests(trace: FloatArray, freq: float) -> tuple[float, float]:
    """Return the position of the first crest or trough, and the period, in samples."""
    hop = int(np.ceil(4 / freq))
    taps = signal.windows.hann(hop + 2)[1:-1] * np.exp(-2j * np.pi * freq * np.arange(hop))
    frames = filter_at_hops(trace - trace.mean(), taps, hop)
    starts = hop * np.arange(len(frames))
    # Squaring removes the change of sign in the middle of each sweep.
    squared = (frames * np.exp(-2j * np.pi * freq * starts)) ** 2
    times = starts + (hop - 1) / 2
    offsets = fft.fftfreq(fft.next_fast_len(8 * len(frames)), hop) / 2
    spectrum = np.abs(fft.fft(squared, len(offsets)))
    coarse = offsets[np.argmax(spectrum * (np.abs(offsets) <= _CLOCK_ERROR * freq))]

    def line(steps: float) -> complex:
        return squared @ np.exp(-4j * np.pi * (coarse + steps * offsets[1]) * times)

    steps = optimize.minimize_scalar(lambda steps: -abs(line(steps)), bounds=(-1, 1)).x
    period = 1 / (freq + coarse + steps * offsets[1])
    return float(-np.angle(line(steps)) / (4 * np.pi) % 0.5 * period), float(period)
