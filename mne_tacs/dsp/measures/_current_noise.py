"""The most that a stimulator's own noise can add to a band.

It has no preferred phase. But it has the current's map, and it is about white, so it cannot
exceed the lowest part of the spectrum along that map.
"""

from collections.abc import Sequence

import numpy as np
from scipy import fft, ndimage, signal

from .._spans import cut_windows
from .._spectra import power_density
from .._stats import divide
from .._types import FloatArray
from ._modulations import Stretch

_WINDOW, _MOST_WINDOWS = 1.0, 60  # seconds
_STEEP_TAPER = ("kaiser", 14)  # a line of 10 mV leaks less than any amplifier's noise
_SMOOTH = 7  # bins
_FLAT_UP_TO = (0.35, 120.0)  # of the sampling rate, and Hz: beyond, amplifiers may filter
_STEEPEST = 3.0  # by which the brain's density falls in an octave, at most
_LOADING = 0.1  # of a channel's power; it keeps a slightly wrong map from hiding the noise
_BY_CHANCE = 1.25  # the lowest of many noisy values lies about this far under their mean


def noise_floor(
    stretches: Sequence[Stretch], sfreq: float, lowpass: float, sham: Sequence[FloatArray] = ()
) -> tuple[float, FloatArray]:
    """Return the highest density of a white source with the current's map, and that map."""
    length = min(round(_WINDOW * sfreq), max(each.n_times for each in stretches))
    windows = cut_windows([each.before for each in stretches], length, at_most=_MOST_WINDOWS)
    pattern = np.linalg.eigh(sum(np.atleast_2d(np.cov(x)) for x in windows))[1][:, -1]
    taper, freqs = signal.get_window(_STEEP_TAPER, length), fft.rfftfreq(length, 1 / sfreq)
    top = min(0.8 * lowpass, _FLAT_UP_TO[0] * sfreq, _FLAT_UP_TO[1])

    def lowest(windows: Sequence[FloatArray], limit: float) -> float:
        traces = signal.detrend([pattern @ x for x in windows])
        density = power_density(traces, sfreq, taper).mean(axis=0)
        return float(ndimage.uniform_filter1d(density, _SMOOTH)[freqs <= limit].min())

    floor = lowest(windows, top)
    brain = (lowest(windows, top / 2) - floor) / (_STEEPEST - 1)  # white noise does not fall
    if quiet := cut_windows(sham, length, at_most=_MOST_WINDOWS):
        brain = min(brain, lowest(quiet, top))
    return max(_BY_CHANCE * floor - brain, 0), pattern


def noise_left(power: float, covariance: FloatArray, pattern: FloatArray) -> FloatArray:
    """Return each channel's part of a source of this power, if the cleaned band can hold it.

    A band holds no more of a source than Capon's beamformer passes.
    """
    sizes = np.sqrt(np.diag(covariance))
    scaled = divide(pattern, sizes)
    loaded = divide(covariance, np.outer(sizes, sizes)) + _LOADING * np.eye(len(sizes))
    passed = divide(np.float64(_BY_CHANCE), scaled @ np.linalg.solve(loaded, scaled))  # type: ignore[arg-type]
    return min(power, float(passed)) * pattern**2
