"""A stretch of continuous stimulation, and the current's phase and size along it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import interpolate, ndimage, signal

from .._spans import true_spans
from .._types import BoolArray, ComplexArray, FloatArray
from ._baseband import demodulate, hop_length, margin
from ._wander import smooth_course

LONG = 20.0  # seconds from which a stretch's own mean costs little brain signal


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
    wander: float = 0.0  # Hz up to which the phase was found to wander
    others: tuple[float, ...] = ()  # the frequencies of other currents that are still in the data
    room: float = np.inf  # Hz either side that are this current's own

    @property
    def stands_alone(self) -> bool:
        """Whether the steady artifact is taken from this stretch, and not from the template."""
        return self.duration >= LONG

    @property
    def other_cycles(self) -> FloatArray:
        """The other currents' frequencies in cycles per sample."""
        return np.array(self.others) / self.sfreq

    @property
    def duration(self) -> float:
        """The length in seconds."""
        return len(self.good) / self.sfreq

    @property
    def tracking_hop(self) -> int:
        """The samples per step at which the current itself is followed."""
        spacing = min(self.freq, self.sfreq - 2 * self.freq, 2 * self.room)
        return hop_length(self.sfreq, min(1.0, spacing / 4))

    def tracking_weights(self, sizes: FloatArray) -> FloatArray:
        """Return how well each of those steps shows the phase, given the current's size there."""
        starts = np.arange(0, len(self.good), self.tracking_hop)
        good = np.minimum.reduceat(self.good, starts)
        good = ndimage.binary_erosion(good, iterations=3, border_value=1)
        weights = (good if good.sum() > 7 else 1) * np.minimum(sizes, 1) ** 4
        # Harmonics end abruptly with the data, and leak into the steps there.
        ends = min(5, len(weights) // 6)
        weights[:ends] *= 1e-4
        weights[len(weights) - ends :] *= 1e-4
        return weights

    def at_samples(self, course: FloatArray) -> FloatArray:
        """Interpolate from those steps to every sample."""
        if not np.ptp(course):
            return np.full(len(self.good), course[0])
        centres = (np.arange(len(course)) + 0.5) * self.tracking_hop - 0.5
        spline = interpolate.CubicSpline(centres, course, bc_type="natural")
        return spline(np.arange(len(self.good)))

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
    phase = np.arange(len(good), dtype=np.float64) * (freq / sfreq)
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
    hop = stretch.tracking_hop
    if n_times < 12 * hop:
        window = signal.get_window("hann", n_times, fftbins=False) * stretch.weights()
        line = 2 * (signal.detrend(data[row]) * window) @ phasor(-stretch.phase) / window.sum()
        return _with_line(stretch, line)
    wave = phasor(stretch.padded_phase(margin(hop)))
    gain = demodulate(data[row : row + 1], wave, wave, hop, stretch.other_cycles, 1)[0]
    usable = stretch.tracking_weights(np.ones(len(gain))) > 0
    size = float(np.median(np.abs(gain[usable])))
    if size <= 5 * np.median(np.abs(np.diff(gain[usable], 2))):  # too weak to follow
        return _with_line(stretch, gain[usable].mean())
    weights = stretch.tracking_weights(np.abs(gain) / size)
    steps, strong = np.arange(len(gain)), weights > 1e-5
    angle = np.interp(steps, steps[strong], np.unwrap(np.angle(gain[strong])))
    angle, wander = smooth_course(angle, weights, sfreq / hop, np.abs(gain) / size)
    sizes = np.interp(steps, steps[usable], (gain * np.exp(-1j * angle)).real[usable])
    phase = stretch.phase + stretch.at_samples(angle) / (2 * np.pi)
    return replace(
        stretch, phase=phase, envelope=stretch.at_samples(sizes), level=size, wander=wander
    )


def _with_line(stretch: Stretch, line: complex) -> Stretch:
    phase = stretch.phase + np.angle(line) / (2 * np.pi)
    return replace(stretch, phase=phase, envelope=stretch.envelope * abs(line), level=abs(line))
