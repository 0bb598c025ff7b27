"""A tight frame of overlapping bands of modulation frequency, each resolved in time."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from .._types import ComplexArray, FloatArray

# Narrow where drift and breathing make the gain's spectrum steep.
_CENTRES = np.array(
    [0, 0.03, 0.06, 0.1, 0.16, 0.25, 0.4, 0.6, 0.85, 1.15, 1.5, 2, 2.6, 3.3, 4.2, 5.3, 6.7, 8.3, 10]
)


def band_centres(bandwidth: float, duration: float) -> FloatArray:
    """Return the bands' centres in Hz, then the frequency at which the last one ends."""
    step = 0.5 / duration
    centres = [0.0]
    for centre in np.ceil(_CENTRES[1:] / step) * step:
        if centres[-1] + 0.5 * step < centre < 0.9 * bandwidth:
            centres.append(centre)
    return np.array([*centres, max(bandwidth, centres[-1] + step)])


def band_shares(centres: FloatArray, freqs: FloatArray) -> FloatArray:
    """Return each band's share of the power at `freqs`: (n_bands, n_freqs)."""
    place = np.interp(freqs, centres, np.arange(len(centres)))
    distance = np.abs(place - np.arange(len(centres) - 1)[:, None])
    return np.where(distance < 1, np.cos(np.pi / 2 * distance) ** 2, 0)


@dataclass(frozen=True)
class Band:
    """One band of the cosine transform of a signal of a given length."""

    first: int
    window: FloatArray

    @property
    def dof(self) -> float:
        """The number of real coefficients that the band is worth."""
        return float(self.window @ self.window)

    @property
    def n_times(self) -> int:
        """The number of complex samples that the band is resolved into."""
        return fft.next_fast_len(int(np.ceil(0.6 * len(self.window))))

    def select(self, coefficients: FloatArray) -> FloatArray:
        """Return the band's share of cosine `coefficients`."""
        return coefficients[:, self.first : self.first + len(self.window)] * self.window

    def resolve(self, selected: FloatArray) -> ComplexArray:
        """Return the band's analytic signal, with the variance of one cosine coefficient."""
        part = selected * (self._shift() / np.sqrt(self.dof))
        return fft.ifft(part, 2 * self.n_times, norm="forward")[:, : self.n_times]

    def restore(self, samples: ComplexArray) -> FloatArray:
        """Return the cosine coefficients, from `first` on, that an analytic signal adds."""
        part = fft.fft(samples, 2 * self.n_times)[:, : len(self.window)] * self._shift().conj()
        return part.real * (self.window * np.sqrt(self.dof) / self.n_times)

    def _shift(self) -> ComplexArray:
        """Put the samples in the middle of their cells, which keeps the frame tight."""
        return np.exp(0.5j * np.pi * np.arange(len(self.window)) / self.n_times)


def make_bands(centres: FloatArray, n_times: int, rate: float) -> dict[int, Band]:
    """Return, by index, the bands that hold a cosine coefficient of `n_times` samples."""
    shares = band_shares(centres, np.arange(n_times) * rate / (2 * n_times))
    bands = {}
    for index, share in enumerate(shares):
        if len(inside := np.flatnonzero(share > 1e-12)):
            bands[index] = Band(int(inside[0]), np.sqrt(share[inside[0] : inside[-1] + 1]))
    return bands


def leakage(centres: FloatArray, short_centres: FloatArray, duration: float) -> FloatArray:
    """Return how the bands of a long signal mix into those of a short cut: (short, long)."""
    freqs = np.concatenate(
        [np.linspace(a, b, 64, endpoint=False) for a, b in zip(centres, centres[1:], strict=False)]
    )
    orders = np.arange(int(2 * duration * short_centres[-1]) + 1)
    cycles, half = freqs * duration, orders[:, None] / 2
    response = (np.sinc(cycles - half) + (-1.0) ** orders[:, None] * np.sinc(cycles + half)) ** 2
    from_long = (response * np.gradient(freqs)) @ band_shares(centres, freqs).T
    mixing = band_shares(short_centres, orders / (2 * duration)) @ from_long
    return mixing / mixing.sum(axis=1, keepdims=True)
