"""Power spectra under one taper or several, aliasing, and peaks between bins."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, signal

from ._stats import divide
from ._types import FloatArray


def squared_amplitudes(x: FloatArray, sfreq: float) -> tuple[FloatArray, FloatArray]:
    """Return the frequencies, and each row's Hann periodogram as squared peak amplitudes."""
    freqs, power = signal.periodogram(x, sfreq, "hann", scaling="spectrum")
    return freqs, 2 * power


def power_density(
    x: FloatArray, sfreq: float, tapers: FloatArray, bins: slice = slice(None)
) -> FloatArray:
    """Return each row's one-sided density, averaged over one taper or over rows of tapers.

    Unlike SciPy's periodogram it removes no mean, and is not halved at 0 Hz and at Nyquist.
    """
    power = sum(np.abs(fft.rfft(x * w)[..., bins]) ** 2 for w in np.atleast_2d(tapers))
    return np.asarray(power) * 2 / sfreq / np.sum(tapers**2)


def alias(freqs: ArrayLike, sfreq: float) -> FloatArray:
    """Return where frequencies appear once they are sampled."""
    return np.abs((np.asarray(freqs, float) + sfreq / 2) % sfreq - sfreq / 2)


def peak_offset(below: FloatArray, top: FloatArray, above: FloatArray) -> FloatArray:
    """Return how many bins above `top` the parabola through three neighbouring values peaks."""
    return divide(above - below, 2 * (2 * top - below - above))
