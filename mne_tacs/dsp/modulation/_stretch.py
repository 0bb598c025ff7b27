"""A stretch of continuous stimulation, and the current's phase and size along it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import interpolate, linalg, ndimage, signal

from .._spans import true_spans
from .._types import BoolArray, ComplexArray, FloatArray
from ._baseband import demodulate, hop_length, margin

LONG = 20.0  # seconds from which a stretch's own mean costs little brain signal
_STEADY_PHASE = 0.003  # radians of wander that are left to the gains
_WANDER_CUTOFFS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.4)  # Hz


@dataclass
class Stretch:
    """Samples during which one current flows."""

    data: FloatArray  # (n_channels, n_times), a view that is cleaned in place
    good: BoolArray
    sfreq: float
    freq: float
    phase: FloatArray  # in cycles
    envelope: FloatArray  # the current's size at each sample; 1 is that of the template
    level: float  # its median
    others: tuple[float, ...] = ()  # the frequencies of other currents that are still in the data
    room: float = np.inf  # Hz either side that are this current's own

    @property
    def other_cycles(self) -> FloatArray:
        """The other currents' frequencies in cycles per sample."""
        return np.array(self.others) / self.sfreq

    @property
    def duration(self) -> float:
        """The length in seconds."""
        return len(self.good) / self.sfreq

    def padded_phase(self, pad: int) -> FloatArray:
        """Return the phase continued by `pad` samples at either end."""
        beyond = np.arange(1, pad + 1) * self.freq / self.sfreq
        return np.concatenate([self.phase[0] - beyond[::-1], self.phase, self.phase[-1] + beyond])

    def weights(self) -> FloatArray:
        """Return weights that fade at the ends and at bad spans, so that no line leaks."""
        good = self.good if self.good.any() else ~self.good
        weights = good.astype(float)
        for start, stop in true_spans(good):
            length = int(min(self.sfreq, (stop - start) / 5))
            fade = np.sin(np.pi / 2 * (np.arange(length) + 0.5) / max(length, 1)) ** 2
            weights[start : start + length], weights[stop - length : stop] = fade, fade[::-1]
        return weights


def phasor(cycles: FloatArray) -> ComplexArray:
    """Return exp(2 pi i cycles)."""
    angle = 2 * np.pi * (cycles - np.rint(cycles))
    result = np.empty(len(cycles), complex)
    np.cos(angle, out=result.real)
    np.sin(angle, out=result.imag)
    return result


def steady_current(data: FloatArray, good: BoolArray, sfreq: float, freq: float) -> Stretch:
    """Return the stretch of a current of size 1 that starts at phase 0."""
    phase = np.arange(len(good)) * (freq / sfreq)
    return Stretch(data, good, sfreq, freq, phase, np.ones(len(good)), 1.0)


def follow_current(
    data: FloatArray, good: BoolArray, row: int, sfreq: float, freqs: Sequence[float], index: int
) -> Stretch:
    """Follow one of the currents in one channel, whose amplitude the envelope then is.

    The currents before `index` have been removed, and those after it not yet.
    """
    freq, n_times = freqs[index], len(good)
    gaps = [abs(other - freq) for other in freqs if other != freq]
    stretch = replace(
        steady_current(data, good, sfreq, freq),
        others=tuple(freqs[index + 1 :]),
        room=0.45 * min(gaps, default=np.inf),
    )
    hop = hop_length(sfreq, min(1.0, freq / 4, (sfreq - 2 * freq) / 4, stretch.room / 2))
    if n_times < 12 * hop:
        window = signal.get_window("hann", n_times, fftbins=False) * stretch.weights()
        line = 2 * (signal.detrend(data[row]) * window) @ phasor(-stretch.phase) / window.sum()
        return _with_line(stretch, line)
    wave = phasor(stretch.padded_phase(margin(hop)))
    gain = demodulate(data[row : row + 1], wave, wave, hop, stretch.other_cycles, 1)[0]
    usable = np.minimum.reduceat(good, np.arange(0, n_times, hop))
    usable = ndimage.binary_erosion(usable, iterations=2, border_value=1)
    usable = usable if usable.sum() > 7 else np.ones_like(usable)
    noise = float(np.median(np.abs(np.diff(gain[usable], 2))))
    size = float(np.median(np.abs(gain[usable])))
    if size <= 5 * noise:  # too weak to follow
        return _with_line(stretch, gain[usable].mean())
    weights = usable * np.minimum(np.abs(gain) / size, 1) ** 4
    weights[[0, 1, -2, -1]] *= 0.01
    angle = _smooth_angle(gain, weights, sfreq / hop, noise / size)
    centres, samples = (np.arange(len(gain)) + 0.5) * hop - 0.5, np.arange(n_times)
    wander = interpolate.CubicSpline(centres, angle)(samples) if np.ptp(angle) else angle[0]
    envelope = np.interp(samples, centres[usable], (gain * np.exp(-1j * angle)).real[usable])
    return replace(
        stretch, phase=stretch.phase + wander / (2 * np.pi), envelope=envelope, level=size
    )


def _with_line(stretch: Stretch, line: complex) -> Stretch:
    phase = stretch.phase + np.angle(line) / (2 * np.pi)
    return replace(stretch, phase=phase, envelope=stretch.envelope * abs(line), level=abs(line))


def _smooth_angle(gain: ComplexArray, weights: FloatArray, rate: float, noise: float) -> FloatArray:
    """Return the smoothest course of the phase that leaves only a small or noisy remainder."""
    index, strong = np.arange(len(gain)), weights > 0.01
    angle = np.interp(index, index[strong], np.unwrap(np.angle(gain[strong])))
    smooth = np.full(len(gain), np.average(angle, weights=weights))
    roughness = np.zeros((3, len(gain)))  # the squared second difference, as a banded matrix
    ones = np.ones(len(gain) - 2)
    for band, taps in enumerate(([0, 0, 1], [0, -2, -2], [1, 4, 1])):
        roughness[band] = np.convolve(ones, taps)
    for cutoff in (0.0, *_WANDER_CUTOFFS):
        left = np.sqrt(np.average((angle - smooth) ** 2, weights=weights))
        if left < max(_STEADY_PHASE, 2 * noise) or cutoff > rate / 6:
            break
        if cutoff == 0:
            smooth = np.polynomial.Polynomial.fit(index, angle, 1, w=np.sqrt(weights))(index)
            trend = smooth
        else:
            matrix = roughness * (rate / (2 * np.pi * cutoff)) ** 4
            matrix[2] += weights + 1e-6
            smooth = trend + linalg.solveh_banded(matrix, weights * (angle - trend))
    return smooth
