"""Least-squares sinusoids at known frequencies: per segment, or in a sliding window."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from ._fir import Kernel, convolve_in_place
from ._linalg import least_squares
from ._types import BoolArray, ComplexArray, FloatArray, IntArray


def phasor(cycles: FloatArray) -> ComplexArray:
    """Return exp(2πi cycles), as exact after an hour as at the start."""
    half = np.tan(np.pi * (cycles - np.rint(cycles)))  # one tangent is quicker than sine and cosine
    scale = 2 / (1 + half * half)
    result = np.empty(cycles.shape, complex)
    np.subtract(scale, 1, out=result.real)
    np.multiply(scale, half, out=result.imag)
    return result


def harmonic_design(
    times: np.ndarray, cycles_per_sample: float, orders: ArrayLike = 1
) -> FloatArray:
    """Return as rows the cosines of the harmonics `orders`, then their sines."""
    angles = 2 * np.pi * cycles_per_sample * np.outer(np.asarray(orders), times)
    return np.vstack([np.cos(angles), np.sin(angles)])


def line_amplitude(
    x: FloatArray, cycles_per_sample: float, taper: FloatArray | None = None
) -> ComplexArray:
    """Return per row the z for which the line is Re(z exp(2πi f t)), with t = 0 at the start.

    It is blind to offsets. The default taper is a Hann window without its zero ends.
    """
    taper = np.hanning(x.shape[-1] + 2)[1:-1] if taper is None else taper
    weights = taper / taper.sum()
    waves = harmonic_design(np.arange(len(taper)), cycles_per_sample)
    cosine, sine = 2 * weights * (waves - (waves @ weights)[:, None])
    return x @ cosine - 1j * (x @ sine)


def largest_amplitudes(x: FloatArray, period: float, n_periods: int = 10) -> FloatArray:
    """Return per row the largest amplitude that a wave of this period has in any short window."""
    length = min(round(n_periods * period), x.shape[1])
    times = np.arange(length)
    solver = least_squares(np.vstack([harmonic_design(times, 1 / period), times**0]))[:2]
    windows = x[:, : x.shape[1] // length * length].reshape(len(x), -1, length)
    return np.linalg.norm(windows @ solver.T, axis=-1).max(axis=-1)


class SinusoidModel:
    """The harmonics `orders` of a period, fitted beside an offset and a slope that are kept."""

    def __init__(self, period: float, orders: IntArray) -> None:
        self.period, self.orders = period, orders
        self._design = lru_cache(maxsize=4)(self._make_design)

    def subtract(self, x: FloatArray, good: BoolArray | None = None) -> None:
        """Fit the good samples of every row, if they are enough, and subtract from all in place."""
        waves, solver = self._design(x.shape[1])
        if good is None or good.all() or good.sum() < max(4 * self.period, 2 * len(waves)):
            x -= (x @ solver.T) @ waves
        else:
            x -= (x[:, good] @ self._solver(waves[:, good], np.flatnonzero(good)).T) @ waves

    def _make_design(self, n_times: int) -> tuple[FloatArray, FloatArray]:
        times = np.arange(n_times)
        waves = harmonic_design(times, 1 / self.period, self.orders)
        return waves, self._solver(waves, times)

    def _solver(self, waves: FloatArray, times: IntArray) -> FloatArray:
        trend = np.linspace(-1, 1, times[-1] + 1)[times]
        # Within a period or two, a slope cannot be told from the waves.
        kept = [trend**0, trend][: 1 + (len(times) > 2 * self.period)]
        return least_squares(np.vstack([waves, *kept]))[: len(waves)]


class SlidingDFT:
    """Subtracts from each sample the harmonics fitted to the window that ends with it."""

    def __init__(self, period: float, orders: IntArray, n_periods: int) -> None:
        self.length = max(round(n_periods * period), 2 * len(orders) + 2)
        self._waves = harmonic_design(np.arange(self.length), 1 / period, orders)
        # Over whole periods this is the DFT. Otherwise the DFT leaks, and least squares does not.
        self._solver = least_squares(np.vstack([self._waves, np.ones(self.length)]))[:-1]
        taps = -(self._waves[:, -1] @ self._solver)[::-1]
        taps[0] += 1
        self.kernel = Kernel(taps)

    def apply(self, x: FloatArray) -> None:
        """Filter the rows in place. The first window is cleaned with the fit to all of it."""
        artifact = (x[:, : self.length] @ self._solver.T) @ self._waves[:, :-1]
        convolve_in_place(x, self.kernel)
        x[:, : self.length - 1] -= artifact
