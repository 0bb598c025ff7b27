"""The brain's power in a band of a cleaned recording, with bounds for what was left and taken."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, ndimage, signal, stats

from .._spectra import alias
from .._stats import divide
from .._types import ComplexArray, FloatArray
from ._modulations import Stretch, split_band
from ._residual import Evidence, weigh_evidence

_BATCH = 2**21  # samples that are transformed at a time
_OVERSAMPLING = 8  # of the taper's spectrum
_FAINT = 0.01  # of a sinusoid's power: less than this in the band counts as none
_GAIN_REACH = 12.0  # Hz from the current, as far as the heartbeat spreads the artifact
_FLANKS = 2.0  # Hz beside a line that show the brain's level
_NEIGHBOURS = (1, 3, 3)  # channels, windows and bins over which a local loss is measured
_MISHAP = 20.0  # times the usual error of a window
_MOST_COURSES = 12  # of artifact that a fit tells apart, however many channels there are
_LOSS_FACTOR = 1.5  # by which the brain's loss may differ from that of the sham, either way


@dataclass(frozen=True)
class Welch:
    """Measures a band in Hann windows that overlap by about half."""

    band: tuple[float, float]
    sfreq: float
    length: int

    @cached_property
    def bins(self) -> np.ndarray:
        """The indices of the frequencies in the band."""
        freqs = fft.rfftfreq(self.length, 1 / self.sfreq)
        return np.flatnonzero((freqs >= self.band[0] - 1e-9) & (freqs <= self.band[1] + 1e-9))

    @property
    def width(self) -> float:
        """The hertz that the bins stand for."""
        return len(self.bins) * self.sfreq / self.length

    def coefficients(self, pieces: Sequence[FloatArray]) -> ComplexArray:
        """Return (n_channels, n_windows, n_bins), whose squares sum to the band's mean power."""
        taper, windows = signal.get_window("hann", self.length), []
        for piece in pieces:
            spare = piece.shape[1] - self.length
            starts = np.linspace(0, spare, max(round(2 * spare / self.length) + 1, 0)).astype(int)
            windows += [piece[:, start : start + self.length] for start in starts if spare >= 0]
        count, parts = max(_BATCH // windows[0].size, 1), []
        for first in range(0, len(windows), count):
            x = np.stack(windows[first : first + count], axis=1)
            x -= x.mean(axis=2, keepdims=True)
            parts.append(fft.rfft(x * taper)[..., self.bins])
        return np.hstack(parts) * np.sqrt(2 / (len(windows) * self.length * (taper @ taper)))

    def power(self, pieces: Sequence[FloatArray]) -> FloatArray:
        """Return each channel's mean power in the band."""
        return np.sum(np.abs(self.coefficients(pieces)) ** 2, axis=(1, 2))

    def response(self, freqs: FloatArray) -> FloatArray:
        """Return the share of a sinusoid's power that is measured."""
        return np.interp(alias(freqs, self.sfreq), *self._response)

    @cached_property
    def reach(self) -> tuple[float, float]:
        """The lowest and the highest frequency that is measured at all."""
        seen = self._response[0][self._response[1] > 0]
        return float(seen[0]), float(seen[-1])

    @cached_property
    def _response(self) -> tuple[FloatArray, FloatArray]:
        size = _OVERSAMPLING * self.length
        kernel = np.abs(fft.fft(signal.get_window("hann", self.length), size)) ** 2
        comb = np.zeros(size)
        comb[self.bins * _OVERSAMPLING] = _OVERSAMPLING / kernel.sum()
        shares = fft.irfft(fft.rfft(comb) * fft.rfft(kernel), size)[: size // 2 + 1]
        return fft.rfftfreq(size, 1 / self.sfreq), np.where(shares > _FAINT, shares, 0)


def artifact_in_band(
    stretches: Sequence[Stretch],
    harmonics: Sequence[int],
    welch: Welch,
    marks: Sequence[FloatArray],
    confidence: float,
    sifted: bool,
) -> Iterator[tuple[Evidence, FloatArray]]:
    """Yield the evidence around each harmonic that reaches the band, and two parts of its power.

    These are the steady line, and what lies close beside the fundamental. All are means over the
    stretches, which hold one current at a time.
    """
    sfreq, n_times = welch.sfreq, sum(each.n_times for each in stretches)
    low, high = welch.reach
    for order in harmonics:
        near, width = [], 0.0
        for each in stretches:
            lines = alias(order * each.freqs(sfreq), sfreq)
            # The side bands of a harmonic are small, and those of the fundamental cover them.
            reach = _GAIN_REACH if order == 1 else min(each.freq / 2, _GAIN_REACH)
            reach = min(reach, (sfreq / 2 - lines.max()) / 1.5)
            if reach > 0 and lines.max() + reach > low and lines.min() - reach < high:
                near.append(each)
                needed = max(high - lines.min(), lines.max() - low, _FLANKS)
                if order == 1 and high + lines.max() < reach:  # side bands fold back at 0 Hz
                    needed = high + lines.max()
                width = max(width, min(needed, reach))
        if not near:
            continue
        band = split_band(near, sfreq, width, harmonic=order, marks=marks, fade=welch.length // 2)
        weights, of_line = np.empty(len(band.freqs)), []
        for index, each in enumerate(near):
            lines, own = order * each.freqs(sfreq)[:, None], band.owners == index
            sides = [welch.response(lines + sign * band.freqs[own]) for sign in (-1, 1)]
            weights[own] = np.mean(sides, axis=(0, 1))
            of_line.append(weights[own][0])
        sizes = [each.n_times for each in near]
        share, line = sum(sizes) / n_times, float(np.average(of_line, weights=sizes))
        evidence = weigh_evidence(band, confidence, weights, line, with_taken=False, sifted=sifted)
        close = np.abs(band.after) ** 2 @ (weights * (band.freqs < _FLANKS)) * (order == 1)
        yield evidence.times(share), share * np.array([line * band.steady_after, close])


@dataclass(frozen=True)
class Passage:
    """What became of a known brain signal that was cleaned under the same artifact."""

    kept: FloatArray  # the share of its amplitude that came through
    kept_there: FloatArray  # the same, at the times and frequencies of the real signal
    kept_error: FloatArray  # the standard error of that
    foreign: FloatArray  # the share of the result's power that is not this signal

    @classmethod
    def measure(cls, given: ComplexArray, returned: ComplexArray, real: ComplexArray) -> "Passage":
        """Compare the signal's coefficients with those of the result, beside the `real` ones."""
        errors, sizes = (np.sum(np.abs(x) ** 2, axis=2) for x in (returned - given, given))
        ratios = divide(errors, sizes).mean(axis=0)
        # A mishap of this second cleaning says nothing of the first, which is judged on its own.
        usual = ratios <= max(_MISHAP * np.median(ratios), 1)
        given, returned, real = (x[:, usual] for x in (given, returned, real))
        through, local = (
            ndimage.uniform_filter((given.conj() * x).real, _NEIGHBOURS) for x in (returned, given)
        )
        weights = np.abs(real) ** 2
        shares = np.clip(divide(through, local), 0, 2)
        there = divide(np.sum(weights * shares, axis=(1, 2)), weights.sum(axis=(1, 2)))
        given, returned = (x.reshape(len(x), -1) for x in (given, returned))
        power, result = (np.vecdot(x, x).real for x in (given, returned))
        kept = divide(np.vecdot(given, returned).real, power)
        rest = returned - kept[:, None] * given
        # Overlapping Hann windows give about twice as many values as are independent.
        error = divide(np.sqrt(2 * np.sum((given.conj() * rest).real ** 2, axis=1)), power)
        return cls(np.maximum(kept, 0), there, error, divide(np.vecdot(rest, rest).real, result))


def overfit_share(n_channels: int, seconds: float) -> float:
    """Return the share of amplitude that a fit can take from its own data, but not from others.

    Each time course that it finds takes one of the degrees of freedom close beside the line.
    """
    return min(n_channels, _MOST_COURSES) / (2 * 2 * _FLANKS * seconds)


def brain_power(
    total: FloatArray,
    left: FloatArray,
    by_chance: FloatArray,
    passage: Passage,
    overfit: FloatArray,
    confidence: float,
) -> FloatArray:
    """Return the brain's least, likeliest and greatest power, given the bounds of what is `left`.

    The upper bound of that includes `by_chance`.
    The cleaned power is that of the brain times the square of what was kept, plus what is foreign
    to the brain. The two recordings differ by chance, each by the passage's standard error.
    """
    margin = stats.norm.isf((1 - confidence) / 2) * np.sqrt(2) * passage.kept_error
    lost = 1 - passage.kept
    # Beyond artifact, a filter with gains from 0 to 1 makes only so much of the signal foreign.
    foreign = np.minimum(passage.foreign * total, left[2] + np.clip(lost, 0, 1) * total)
    # Chance in what was kept and in what was left are independent, so they add in quadrature.
    allowed = divide(np.minimum(by_chance, left[2]), 2 * total)
    most_kept = passage.kept + np.hypot(
        np.hypot(margin, allowed) - allowed, lost * (1 - 1 / _LOSS_FACTOR)
    )
    kept = np.minimum(passage.kept, passage.kept_there)
    least_kept = kept - np.hypot(margin, (1 - kept) * kept * (_LOSS_FACTOR - 1) + overfit)
    # Brain signal that was taken at one phase leaves the other phase looking like artifact.
    taken = total * np.clip(1 - np.array([least_kept, kept]) ** 2, 0, 1)
    least, likely = np.maximum(left[:2] - taken, 0)
    rests = (
        total - np.hypot(left[2], foreign),
        total - np.maximum(likely, foreign),
        total - least,
    )
    shares = np.maximum([most_kept, passage.kept, least_kept], 0) ** 2
    powers = np.where(shares > 0, divide(np.maximum(rests, 0), shares), np.inf)
    powers[1] = np.clip(powers[1], powers[0], powers[2])
    return powers
