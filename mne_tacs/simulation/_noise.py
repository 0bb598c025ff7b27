"""Time courses, most of them random."""

from collections.abc import Callable

import numpy as np
from scipy import fft, signal
from scipy.interpolate import CubicSpline

from ..dsp._stats import divide
from ..dsp._types import FloatArray, IntArray


def coloured_noise(
    shape: Callable[[FloatArray], FloatArray],
    n_rows: int,
    n_times: int,
    sfreq: float,
    rng: np.random.Generator,
) -> FloatArray:
    """Return Gaussian rows of expected variance 1 whose amplitude spectrum is `shape(freqs)`."""
    # Without the spare seconds the end would run into the start, which flatters FFT methods.
    n_fft = fft.next_fast_len(n_times + int(4 * sfreq), real=True)
    weights = shape(fft.rfftfreq(n_fft, 1 / sfreq))
    weights[0] = 0
    weights *= n_fft / (2 * np.linalg.norm(weights))
    n_bins = np.flatnonzero(weights > 1e-9 * weights.max())[-1] + 1
    rows = np.empty((n_rows, n_times))
    for row in rows:
        spectrum = rng.standard_normal(2 * n_bins).view(complex) * weights[:n_bins]
        row[:] = fft.irfft(spectrum, n_fft)[:n_times]
    return rows


def slow_noise(
    rate: float, n_rows: int, n_times: int, sfreq: float, rng: np.random.Generator
) -> FloatArray:
    """Return smooth rows of expected variance 1, with little power above `rate` Hz."""
    return coloured_noise(lambda f: np.exp(-((f / rate) ** 2)), n_rows, n_times, sfreq, rng)


def rhythm(
    freq: float, n_rows: int, n_times: int, sfreq: float, rng: np.random.Generator
) -> FloatArray:
    """Return oscillations around `freq` that wax and wane and keep no phase, of variance 1."""
    width = min(1.0, freq / 4)
    return coloured_noise(
        lambda f: np.exp(-0.5 * ((f - freq) / width) ** 2), n_rows, n_times, sfreq, rng
    )


def random_walk(times: FloatArray, rng: np.random.Generator) -> FloatArray:
    """Return a smooth walk of mean 0 whose change over a minute has a deviation of 1."""
    step = 0.25
    knots = np.arange(-step, times[-1] + 3 * step, step)
    walk = rng.standard_normal(len(knots)).cumsum() * np.sqrt(step / 60)
    return CubicSpline(knots, walk - walk.mean())(times)


def bumps(
    samples: IntArray,
    sizes: FloatArray | float,
    at: float,
    width: float,
    n_times: int,
    sfreq: float,
) -> FloatArray:
    """Return a Gaussian bump `at` seconds after each of `samples`."""
    train = np.zeros(n_times)
    train[samples] = sizes
    lags = np.arange(-int(1.2 * sfreq), int(1.2 * sfreq) + 1) / sfreq
    return signal.oaconvolve(train, np.exp(-0.5 * ((lags - at) / width) ** 2), mode="same")


def standardise(rows: FloatArray) -> FloatArray:
    """Return rows with mean 0 and deviation 1; a constant row becomes 0."""
    rows = rows - rows.mean(axis=-1, keepdims=True)
    return divide(rows, rows.std(axis=-1, keepdims=True))
