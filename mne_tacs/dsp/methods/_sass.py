"""Stimulation artifact source separation (Haslacher et al. 2021)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import signal

from .._demodulation import filter_at_hops
from .._fir import Kernel, convolve_in_place
from .._interpolation import continued
from .._linalg import generalized_eigh
from .._threads import thread_map
from .._types import BoolArray, ComplexArray, FloatArray

_HOPS = 8  # frames per filter length
# Of the sham's largest variance. Rounding to single precision leaves a direction that a
# reference removed far below this, and sensor noise keeps real ones far above.
_RANK_TOLERANCE = 1e-10


@dataclass(frozen=True)
class Separation:
    """Components by falling ratio of power with and without stimulation, one a row."""

    eigenvalues: FloatArray
    filters: FloatArray
    patterns: FloatArray
    errors: FloatArray  # the paper's criterion after removing 0, 1, ... components
    unseen: float  # stim power in directions that the sham lacks, over the sham's mean power


def band_filter(sfreq: float, freq: float, bandwidth: float, longest: int) -> ComplexArray:
    """Return a filter for freq ± bandwidth / 2 of at most `longest` taps, with analytic output."""
    hop = max(min(round(3.3 / bandwidth * sfreq), longest) // _HOPS, 1)
    times = np.arange(_HOPS * hop) - (_HOPS * hop - 1) / 2
    lowpass = signal.firwin(len(times), min(bandwidth, sfreq / 4), fs=sfreq)
    taps = lowpass * np.exp(-2j * np.pi * freq / sfreq * times)
    # Electrode offsets and drifts are too large for the stop band alone.
    window = signal.windows.hamming(len(times))
    for trend in (times**0, times):
        taps -= window * trend * (taps @ trend) / (window @ trend**2)
    return taps


def band_covariance(
    stretches: Sequence[FloatArray], taps: ComplexArray, n_jobs: int | None
) -> tuple[FloatArray, int]:
    """Return the covariance within the filter's band, and from how many frames.

    The filter is evaluated only at frames that lie wholly within a stretch, a few a second.
    """
    hop = len(taps) // _HOPS

    def frames_of(part: FloatArray) -> FloatArray:
        frames = filter_at_hops(part, taps, hop)
        return np.hstack([frames.real, frames.imag])

    step = 256 * hop
    parts = [
        x[:, start : start + step + len(taps) - hop]
        for x in stretches
        for start in range(0, x.shape[1] - len(taps) + 1, step)
    ]
    frames = np.hstack(thread_map(frames_of, parts, n_jobs))
    n_frames = frames.shape[1] // 2
    return 2 * frames @ frames.T / n_frames, n_frames


def separate(
    stim: FloatArray, sham: FloatArray, scales: FloatArray, sound: BoolArray
) -> Separation:
    """Solve stim w = λ sham w within the sham's numerical rank; `scales` evens out units.

    Only the `sound` channels get a weight in the filters. The others are regressed on the sources.
    """
    units, inner = np.outer(scales, scales), np.ix_(sound, sound)
    during, without = (stim / units)[inner], (sham / units)[inner]
    eigenvalues, unmixing, mixing = generalized_eigh(during, without, _RANK_TOLERANCE)

    target = np.diag(without)
    lacking = np.eye(len(without)) - mixing.T @ unmixing
    unseen = np.trace(lacking @ during @ lacking.T) / target.mean()
    powers = np.vstack([eigenvalues[:, None] * mixing**2, np.zeros(len(without))])
    remaining = powers[::-1].cumsum(axis=0)[::-1]
    errors = ((remaining - target) ** 2).mean(axis=1) / target.mean() ** 2

    filters, patterns = np.zeros((2, len(eigenvalues), len(sound)))
    filters[:, sound], patterns[:, sound] = unmixing / scales[sound], mixing * scales[sound]
    variances = np.maximum(eigenvalues, _RANK_TOLERANCE)[:, None]
    patterns[:, ~sound] = filters @ stim[:, ~sound] / variances
    return Separation(eigenvalues, filters, patterns, errors, float(unseen))


def harmonic_band(x: FloatArray, period: float, order: int) -> FloatArray:
    """Return the part of the rows that is nearer to this harmonic than to any other."""
    n_taps, beta = signal.kaiserord(120, 1 / period)
    edges = np.array([order - 0.5, order + 0.5]) / period
    edges = edges[edges < 0.5]
    half = n_taps // 2
    taps = signal.firwin(2 * half + 1, edges, window=("kaiser", beta), pass_zero=False, fs=1)
    padded = continued(x, -half, x.shape[1] + half, period)
    convolve_in_place(padded, Kernel(taps, -half))
    return padded[:, half:-half]
