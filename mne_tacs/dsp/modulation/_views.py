"""Views: the waveforms whose gains are followed, each with the probe that reads its gain."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage, signal

from .._spans import true_spans
from .._types import BoolArray, ComplexArray, FloatArray, IntArray
from ..detection._choice import near_mains
from . import _baseband
from ._harmonics import PhaseTable, folded, waves
from ._stretch import Stretch
from ._template import Template

_WIDEST = 12.0  # Hz; the heartbeat's side bands reach about 10
_WIDEST_FURTHER = 4.0  # Hz; what is left after the main waveform is faint, and so is slow
_SCOUTS = 6  # channels that are searched for a further waveform


@dataclass(frozen=True)
class View:
    """A waveform, as the amplitudes of the template's orders."""

    wave: ComplexArray
    probe: ComplexArray  # weighs each harmonic by its size over the noise under it
    hop: int

    @property
    def shares(self) -> FloatArray:
        """Each harmonic's share in the gain that is read; they sum to 1."""
        return (self.wave * self.probe.conj()).real


class Reading:
    """One stretch seen through one view."""

    def __init__(self, stretch: Stretch, view: View, orders: IntArray, n_jobs: int | None) -> None:
        self.stretch, self._hop, self._n_jobs = stretch, view.hop, n_jobs
        self.rate = stretch.sfreq / view.hop
        phase = stretch.padded_phase(_baseband.margin(view.hop))
        self._wave, probe = waves(phase, orders, np.array([view.wave, view.probe]))
        self.gains = _baseband.demodulate(
            stretch.data, probe, self._wave, view.hop, stretch.other_cycles, n_jobs
        )
        starts = np.arange(0, len(stretch.good), view.hop)
        self.good: BoolArray = np.minimum.reduceat(stretch.good, starts)
        # What the filter is to judge. The rest of the gains counts as artifact.
        self.changes = _tamed(self.gains, self.good)
        if stretch.stands_alone:
            self.changes = self.changes - self.changes.mean(axis=1, keepdims=True)

    def subtract(self, gains: ComplexArray) -> None:
        """Take the waveform times `gains` off the stretch."""
        _baseband.subtract_modulated(self.stretch.data, gains, self._wave, self._hop, self._n_jobs)


def _tamed(gains: ComplexArray, good: BoolArray) -> ComplexArray:
    """Bridge the bad spans in which a gain runs wild, or slow bands would spread them."""
    near = ndimage.binary_dilation(~good, iterations=_baseband.margin(1) - 2)
    if good.all() or (~near).sum() < 8:
        return gains
    index, tamed = np.arange(len(good)), gains.copy()
    usual = np.median(np.abs(np.diff(gains[:, ~near])), axis=1)
    for row, gain in enumerate(gains):
        bridge = np.interp(index, index[~near], gain[~near])
        for start, stop in true_spans(near):
            jitter = np.abs(np.diff(gain[max(start - 1, 0) : stop + 1])).max()
            if jitter > 10 * usual[row]:
                tamed[row, start:stop] = bridge[start:stop]
    return tamed


def main_view(template: Template, stretch: Stretch) -> View:
    """Return the waveform that best explains the steady artifact of all channels."""
    of_channel, of_order = _noise_factors(template)
    shape = np.linalg.svd(template.amplitudes / np.outer(of_channel, of_order), False)[2][0]
    return _view(shape, of_order, template.orders, stretch, _WIDEST)


def further_view(
    stretches: Sequence[Stretch], template: Template, views: Sequence[View]
) -> View | None:
    """Return the waveform that comes and goes most in what is left, if one stands out."""
    orders, first = template.orders, stretches[0]
    if len(orders) <= len(views):
        return None
    strength = (np.abs(template.amplitudes) ** 2 / template.noise)[:, 1:].sum(axis=1)
    rows = np.argsort(strength)[::-1][:_SCOUTS]
    of_order = _noise_factors(template)[1]
    scale = np.sqrt(np.mean(template.noise[rows] / of_order**2, axis=1))
    lines = np.vstack([_windowed_lines(stretch, rows, scale, orders) for stretch in stretches])
    lines /= of_order
    known = np.array([view.wave for view in views]) / of_order
    lines -= lines @ np.linalg.pinv(known) @ known
    lines *= distinct_orders(orders, first) & ~near_mains(folded(orders, first.freq, first.sfreq))
    lines = lines[:: 1 + lines.size // 400_000]
    if len(lines) < 3:
        return None
    _, sizes, shapes = np.linalg.svd(lines, full_matrices=False)
    if sizes[0] ** 2 < 3 * (np.sqrt(len(lines)) + np.sqrt(len(orders))) ** 2:
        return None
    return _view(shapes[0], of_order, orders, first, _WIDEST_FURTHER)


def distinct_orders(orders: IntArray, stretch: Stretch) -> BoolArray:
    """Return the orders that a few seconds tell from all lower ones, and from other currents."""
    places = folded(orders, stretch.freq, stretch.sfreq)
    gap = min(0.5, 0.9 * stretch.freq)
    close = np.tril(np.abs(places[:, None] - places) < gap, -1).any(axis=1)
    close |= (np.abs(places[:, None] - stretch.others) < 2.5 * _WIDEST_FURTHER).any(axis=1)
    return (orders == 1) | (~close & (places > gap) & (places < (stretch.sfreq - gap) / 2))


def _noise_factors(template: Template) -> tuple[FloatArray, FloatArray]:
    """Return the noise's amplitude as a factor per channel times one per order."""
    logs = np.log(template.noise) / 2
    of_channel = logs.mean(axis=1)
    of_order = (logs - of_channel[:, None]).mean(axis=0)
    # Where a low-pass has left no noise, the artifact's own errors are the noise.
    return np.exp(of_channel), np.exp(np.maximum(of_order, of_order[0] - np.log(30)))


def _windowed_lines(
    stretch: Stretch, rows: IntArray, scale: FloatArray, orders: IntArray
) -> ComplexArray:
    """Return the harmonics of some channels in windows of some seconds, times root seconds."""
    n_times = len(stretch.good)
    length = min(n_times, int(stretch.sfreq * max(4, 6 / stretch.freq)))
    window = signal.get_window("hann", length)
    starts = range(0, n_times - length + 1, length * (1 + n_times // length // 60))
    lines = [np.zeros(len(orders), complex)]
    for part in (slice(start, start + length) for start in starts):
        if stretch.good[part].all():
            table = PhaseTable(stretch.phase[part], orders[-1], 16)
            traces = stretch.data[rows, part]
            traces = (traces - (traces @ window / window.sum())[:, None]) * window / scale[:, None]
            lines += [table.moments(trace, orders) for trace in traces]
    return np.array(lines)[1:] * 2 / np.sqrt(stretch.sfreq * window @ window)


def _view(
    shape: ComplexArray,
    noise: FloatArray,
    orders: IntArray,
    stretch: Stretch,
    widest: float,
) -> View:
    """Return the view of a whitened waveform, as wide as its lines' side bands stay apart."""
    sfreq, freq = stretch.sfreq, stretch.freq
    read = shape * distinct_orders(orders, stretch)
    # Faint harmonics add nothing to the reading but the side bands of the strong ones.
    rising = np.argsort(np.abs(read))
    read[rising[np.cumsum(np.abs(read[rising]) ** 2) < 0.02 * np.vdot(read, read).real]] = 0
    largest = rising[-1]
    size = np.linalg.norm(shape * noise) * np.exp(1j * np.angle(shape[largest]))
    wave, probe = shape * noise / size, read / noise * size.conj() / np.vdot(read, read).real
    spectra = np.zeros((2, fft.next_fast_len(int(4 * orders[-1] + 2))), complex)
    spectra[:, orders] = wave, probe
    cycle, probing = fft.ifft(spectra, norm="forward")
    product = np.abs(fft.fft(2 * cycle.real * probing.conj(), norm="forward"))
    steps = np.r_[1 : min(int(sfreq / freq / 2), 2 * orders[-1]) + 1, 2 * orders[largest]]
    beats = steps[np.maximum(product[steps], product[-steps]) > 0.15]
    spacing = folded(beats, freq, sfreq).min(initial=2 * freq * orders[largest])
    bandwidth = min(max(0.95 * spacing / _baseband.STOP_RATIO, 0.1), widest, stretch.room)
    return View(wave, probe, _baseband.hop_length(sfreq, bandwidth))
