"""Resting brain activity, in volts or their MEG equivalent."""

import numpy as np

from ..dsp._types import FloatArray
from ._head import Head, unit
from ._noise import coloured_noise, rhythm

# Depth (m from the centre), exponent of the power spectrum, share of the power. Deep and wide
# sources are the slower ones, so the spatial covariance changes with frequency.
_LAYERS = ((0.045, 1.7, 0.65), (0.07, 1.0, 0.35))
_ALPHA_SOURCES = np.array([[-0.025, -0.05, 0.025], [0.025, -0.05, 0.025], [0.0, -0.035, 0.05]])
_RESPONSE_SOURCE = np.array([[0.015, -0.045, 0.04]])


class Brain:
    """One person's sources, from which any number of runs can be drawn."""

    def __init__(self, head: Head, rng: np.random.Generator) -> None:
        self._mixings = [_mixing(head, radius, rng) for radius, _, _ in _LAYERS]
        self._alpha = focal_patterns(head, _ALPHA_SOURCES, rng)

    def background(self, n_times: int, sfreq: float, rng: np.random.Generator) -> FloatArray:
        """Return 1/f activity whose expected power, averaged over channels, is 1."""
        data = np.zeros((len(self._alpha), n_times))
        for mixing, (_, exponent, share) in zip(self._mixings, _LAYERS, strict=True):
            data += np.sqrt(share) * mixing @ _one_over_f(exponent, len(data), n_times, sfreq, rng)
        return data

    def alpha(
        self, freq: float, n_times: int, sfreq: float, rng: np.random.Generator
    ) -> FloatArray:
        """Return a posterior rhythm whose expected power in the strongest channel is 1."""
        return self._alpha @ rhythm(freq, len(_ALPHA_SOURCES), n_times, sfreq, rng)


def focal_patterns(head: Head, positions: FloatArray, rng: np.random.Generator) -> FloatArray:
    """Return the patterns of tilted dipoles, with a summed power of 1 in the strongest channel."""
    tilts = unit(np.cross(positions, rng.standard_normal(positions.shape)))
    patterns = head.dipole_patterns(positions, unit(positions) + 0.5 * tilts)
    return patterns / np.linalg.norm(patterns, axis=1).max()


def induced_rhythm(
    head: Head, freqs: FloatArray, envelope: FloatArray, sfreq: float, rng: np.random.Generator
) -> FloatArray:
    """Return a parietal rhythm of power 1 that follows the current's strength, not its phase.

    `freqs` is the rhythm's frequency at each sample, and takes few values.
    """
    pattern, course = focal_patterns(head, _RESPONSE_SOURCE, rng), np.zeros(len(envelope))
    for freq in np.unique(freqs[envelope > 0]):
        course += (freqs == freq) * rhythm(freq, 1, len(envelope), sfreq, rng)[0]
    return pattern * (envelope * course)


def _one_over_f(
    exponent: float, n_rows: int, n_times: int, sfreq: float, rng: np.random.Generator
) -> FloatArray:
    return coloured_noise(lambda f: np.hypot(f, 1) ** (-exponent / 2), n_rows, n_times, sfreq, rng)


def _mixing(head: Head, radius: float, rng: np.random.Generator) -> FloatArray:
    """Return a square matrix that gives white rows the covariance of a shell of dipoles."""
    directions = unit(rng.standard_normal((500, 3)))
    directions[:, 2] = np.abs(directions[:, 2] + 0.2) - 0.2
    patterns = head.dipole_patterns(radius * directions, rng.standard_normal((500, 3)))
    for kind in set(head.types):
        rows = np.array(head.types) == kind
        patterns[rows] /= np.sqrt((patterns[rows] ** 2).sum(axis=1).mean())
    # Unlike the eigenvectors, the symmetric root is the same with every LAPACK.
    values, vectors = np.linalg.eigh(patterns @ patterns.T)
    return (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
