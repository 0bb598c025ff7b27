"""The steady artifact: which harmonics it has, and their amplitude in each channel."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import fft, linalg, signal

from .._types import BoolArray, ComplexArray, FloatArray, IntArray
from ._harmonics import PhaseTable, folded, moments, subtract_waves
from ._stretch import LONG, Stretch

_LOW_ORDERS = 7  # looked for in every channel; higher ones only in the strongest
_MAX_ORDER = 4000
_MAX_LINES = 1200
_ALIASING = 8  # orders are tried up to so many times the sampling rate
_CHANCE = 12.0  # line power over noise; exceeded once in 160 000 by chance
_NOISE_SECONDS = 20


@dataclass(frozen=True)
class Template:
    """The artifact at envelope 1 is Re(sum of amplitudes * exp(2 pi i order phase))."""

    orders: IntArray
    amplitudes: ComplexArray  # (n_channels, n_orders)
    noise: FloatArray  # the same shape: an amplitude's variance, were it measured over a second

    def of_channels(self, keep: BoolArray) -> Self:
        """Return the template of some of the channels."""
        return replace(self, amplitudes=self.amplitudes[keep], noise=self.noise[keep])

    def clearest_line(self) -> tuple[int, complex]:
        """Return the channel whose fundamental stands out most, and its amplitude there."""
        row = int(np.argmax(np.abs(self.amplitudes[:, 0]) ** 2 / self.noise[:, 0]))
        return row, complex(self.amplitudes[row, 0])


def fit_template(stretches: Sequence[Stretch], row: int, n_jobs: int | None) -> Template:
    """Fit the harmonics that stand out of the noise; `row` is a channel with a clear artifact."""
    orders = _candidate_orders(stretches, row)
    equations = [_normal_equations(stretch, orders, n_jobs) for stretch in stretches]
    gram, cross = (sum(parts) for parts in zip(*equations, strict=True))
    amplitudes = _solve(gram, cross)
    noise = _noise(_residual_samples(stretches, orders, amplitudes), stretches[0], orders)
    seconds = 2 * np.diag(gram)[: len(orders)].mean() / stretches[0].sfreq
    power = np.abs(amplitudes) ** 2 * seconds / noise
    keep = (power.max(axis=0) > _CHANCE) | (power.mean(axis=0) > 4) | (orders == 1)
    both = np.tile(keep, 2)
    return Template(orders[keep], _solve(gram[both][:, both], cross[both]), noise[:, keep])


def own_amplitudes(
    stretch: Stretch, template: Template, shared: ComplexArray, n_jobs: int | None
) -> ComplexArray:
    """Return the template as one stretch has it.

    A short stretch departs from it only where it plainly differs, and never in the part of the
    waveform that `shared` (n_orders, n_orders) picks out, whose changes the gains take.
    """
    gram, cross = _normal_equations(stretch, template.orders, n_jobs)
    stored = np.vstack([template.amplitudes.real.T, -template.amplitudes.imag.T])
    change = _solve(gram, cross - gram @ stored, ridge=1e-3)
    if stretch.duration >= LONG:
        return template.amplitudes + change
    change -= change @ shared
    power = np.abs(change) ** 2 * stretch.level**2 * stretch.duration / template.noise
    return template.amplitudes + change * np.maximum(1 - _CHANCE / (power + 1e-300), 0)


def _normal_equations(
    stretch: Stretch, orders: IntArray, n_jobs: int | None
) -> tuple[FloatArray, FloatArray]:
    """Return the Gram matrix of the cosines and sines, and their products with the channels.

    Each channel's offset is fitted beside them, and eliminated.
    """
    weights = stretch.weights()
    sized = weights * stretch.envelope
    table = PhaseTable(stretch.phase, 2 * orders[-1])
    sums = table.moments(sized * stretch.envelope, np.arange(2 * orders[-1] + 1))
    apart = orders[:, None] - orders
    minus = np.where(apart >= 0, sums[np.abs(apart)], sums[np.abs(apart)].conj())
    plus = sums[orders[:, None] + orders]
    mixed = (minus - plus).imag
    gram = np.block([[(minus + plus).real, mixed], [mixed.T, (minus - plus).real]]) / 2
    lines = moments(stretch.data, sized, stretch.phase, orders, n_jobs)
    means = moments(np.ones((1, len(sized))), sized, stretch.phase, orders, 1)[0]
    means = np.r_[means.real, -means.imag]
    offsets = stretch.data @ weights / weights.sum()
    cross = np.vstack([lines.real.T, -lines.imag.T]) - np.outer(means, offsets)
    return gram - np.outer(means, means) / weights.sum(), cross


def _solve(gram: FloatArray, cross: FloatArray, ridge: float = 1e-7) -> ComplexArray:
    """Solve for the amplitudes. The ridge settles lines that fall on each other in the lower."""
    rank = np.tile(np.linspace(0, 1, len(gram) // 2), 2)
    damping = np.diag(gram).mean() * (1e-12 + ridge * rank)
    cosines, sines = np.split(linalg.lu_solve(linalg.lu_factor(gram + np.diag(damping)), cross), 2)
    return (cosines - 1j * sines).T


def _candidate_orders(stretches: Sequence[Stretch], row: int) -> IntArray:
    """Return the low orders and those that stand out in one channel, none on top of another."""
    first = stretches[0]
    top = int(np.clip(_ALIASING * first.sfreq / first.freq, 50, _MAX_ORDER))
    orders = np.arange(1, top + 1)
    alone = [replace(stretch, data=stretch.data[row : row + 1]) for stretch in stretches]
    tables = [PhaseTable(stretch.phase, 2 * top, 32) for stretch in alone]
    sized = [stretch.weights() * stretch.envelope for stretch in alone]
    overlaps = sum(
        table.moments(size * stretch.envelope, np.arange(2 * top + 1))
        for table, size, stretch in zip(tables, sized, alone, strict=True)
    )
    weight, overlaps = overlaps[0].real, np.abs(overlaps) / overlaps[0].real
    orders = _distinct(orders, overlaps)
    traces = [signal.detrend(stretch.data[0], type="constant") for stretch in alone]

    def amplitudes_in(traces: list[FloatArray]) -> ComplexArray:
        parts = zip(tables, traces, sized, strict=True)
        return 2 * sum(table.moments(x * size, orders) for table, x, size in parts) / weight

    # Twice, so that the strong lines' leakage does not pass for weak lines.
    inside = orders * first.freq < first.sfreq / 2
    lines = amplitudes_in(traces) * inside
    for trace, table, stretch in zip(traces, tables, alone, strict=True):
        trace -= stretch.envelope * table.wave(lines, orders, real=True).real
    lines += amplitudes_in(traces)
    noise = _noise([trace[None] for trace in traces], first, orders)[0]
    power = np.abs(lines) ** 2 * weight / first.sfreq / noise
    power[_strangers(orders, np.abs(lines), first.sfreq / first.freq, first.freq)] = 0
    power[inside & (orders <= _LOW_ORDERS)] = np.inf
    best = np.argsort(power)[::-1][:_MAX_LINES]
    return np.sort(orders[best[power[best] > _CHANCE]])


def _strangers(orders: IntArray, sizes: FloatArray, period: float, freq: float) -> BoolArray:
    """Return the aliased orders that more likely met another line, or a harmonic's drift.

    A waveform aliases strongly only if its harmonics are still strong at the Nyquist frequency.
    """
    inside = orders < period / 2
    at_nyquist = sizes[inside & (orders > 0.35 * period - 1) & (orders > 1)].max(initial=0)
    place = folded(orders.astype(float), period)
    nearest = np.clip(np.searchsorted(orders, np.rint(place)), 0, len(orders) - 1)
    near = ~inside & (np.abs(place - orders[nearest]) * freq < 0.3)
    too_large = sizes > 3 * at_nyquist
    drift = near & (too_large | (at_nyquist < 3e-3 * sizes[nearest]))
    # Carriers are larger than the line that they make.
    return drift | (~inside & too_large & (orders > _LOW_ORDERS) & (sizes < sizes[0] / 2))


def _distinct(orders: IntArray, overlaps: FloatArray) -> IntArray:
    """Drop the orders that the samples cannot tell from a lower one, or from an offset."""
    steps = np.flatnonzero(overlaps[1:] > 0.7) + 1
    taken = np.zeros(len(overlaps), bool)
    taken[0] = True
    for order in orders:
        taken[order] = order == 1 or not taken[np.abs(order - steps)].any()
    return orders[taken[orders]]


def _residual_samples(
    stretches: Sequence[Stretch], orders: IntArray, amplitudes: ComplexArray
) -> list[FloatArray]:
    """Return some seconds of the channels without the harmonics."""
    samples, wanted = [], int(_NOISE_SECONDS * stretches[0].sfreq)
    for stretch in sorted(stretches, key=lambda stretch: -stretch.good.sum()):
        length = min(len(stretch.good), max(wanted, int(8 * stretch.sfreq / stretch.freq)))
        starts = np.linspace(0, len(stretch.good) - length, 9).astype(int)[[4, 3, 5, 2, 6, 1, 7]]
        start = max(starts, key=lambda start: stretch.good[start : start + length].sum())
        part = slice(start, start + length)
        samples.append(stretch.data[:, part].copy())
        terms = [(amplitudes, stretch.envelope[part])]
        subtract_waves(samples[-1], stretch.phase[part], orders, terms, 1)
        if (wanted := wanted - length) < length / 2:
            break
    return samples


def _noise(samples: Sequence[FloatArray], stretch: Stretch, orders: IntArray) -> FloatArray:
    """Return the noise under each line, from the lower third of the spectrum around it."""
    sfreq, longest = stretch.sfreq, max(sample.shape[1] for sample in samples)
    length = min(longest, int(_NOISE_SECONDS * sfreq))
    cuts = [
        x[:, a : a + length] for x in samples for a in range(0, x.shape[1] - length + 1, length)
    ]
    cuts = np.array(cuts[:: 1 + len(cuts) // 30])
    window = signal.get_window("hann", length)
    power = np.abs(fft.rfft(signal.detrend(cuts) * window)) ** 2 * 4 / (sfreq * window @ window)
    reach = max(int(1.5 * length / sfreq), 3)
    centres = np.rint(folded(orders * stretch.freq, sfreq) * length / sfreq).astype(int)
    unique, inverse = np.unique(centres, return_inverse=True)
    bins = np.abs(unique[:, None] + np.arange(-reach, reach + 1))
    bins = np.minimum(bins, 2 * (power.shape[-1] - 1) - bins)
    around = power.transpose(1, 2, 0)[:, bins].reshape(power.shape[1], len(unique), -1)
    third = around.shape[-1] // 3
    noise = np.partition(around, third)[..., third] / -np.log(2 / 3)
    return np.maximum(noise, 1e-14 * noise.max(axis=1, keepdims=True) + 1e-300)[:, inverse]
