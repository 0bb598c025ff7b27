"""Find brain rhythms close to the frequency, such as a response to the stimulation.

Left to itself, the fit would take a narrow rhythm for two sources of artifact, one in I and one in
Q. So whatever is there at every phase is given to the brain before the sources are sought.
"""

import numpy as np
from scipy import linalg

from .._types import FloatArray, IntArray
from ._circularity import circular, circular_floor, quarter_turn
from ._sources import BandData, Noise

_GROUPS = (0.1, 0.45, 1.2, 3.5)  # Hz; in slower bands the drift hides everything
_BEYOND_CHANCE = 1.8  # noise alone reaches 1.5
_GENEROUS = 3.0  # too small a rhythm is still taken for sources, and too large a one costs little
# Sources in I and in Q with similar maps look a little circular. A rhythm is therefore asked to
# explain a share of the power along it, which grows with the root of the quadrature share.
_EXPLAINED, _EXPLAINED_RANGE = 1.8, (0.1, 0.5)
_DIRECTIONS = 48  # the strongest are enough: twice the most sources, and so room for rhythms


def find_rhythms(bands: BandData, zone: IntArray, noise: Noise, share: float) -> FloatArray:
    """Return V for each zone, given the rest of the model and Q's `share` of the drift."""
    levels, brains, drift_levels, drift = noise
    rhythms = np.zeros_like(brains)
    groups = np.searchsorted(_GROUPS, bands.freqs)
    explained = np.clip(_EXPLAINED * np.sqrt(share), *_EXPLAINED_RANGE)
    for group in np.unique(groups[groups > 0])[::-1]:
        weights = bands.dof * (groups == group)
        weights, own = weights / weights.sum() / levels, zone[groups == group][0]
        known = brains[own] + rhythms[own] + weights @ drift_levels * drift
        # The model is added on both sides, since few coefficients leave most directions empty.
        seen, expected = bands.pooled(weights) + known, 2 * known
        span, back = _strongest(seen, brains[own] + rhythms[own])
        seen, expected = span.T @ seen @ span, circular_floor(span.T @ expected @ span)
        ratios, filters = linalg.eigh(circular_floor(seen), expected)
        pairs = np.stack([filters, quarter_turn(filters)], axis=2).transpose(1, 0, 2)
        least = np.linalg.eigvalsh(pairs.transpose(0, 2, 1) @ seen @ pairs)[:, 0]
        real = ratios > np.maximum(_BEYOND_CHANCE, explained * least)
        patterns = back @ expected @ filters[:, real]
        # A narrow line fills one band of the group, and must be covered there.
        members, heard = np.flatnonzero(weights), span @ filters[:, real]
        powers = np.array(
            [np.sum((heard.T @ bands.roots[j]) ** 2, axis=1) / levels[j] for j in members]
        )
        peaks = powers.max(axis=0) / np.average(powers, axis=0, weights=bands.dof[members])
        rhythms[own] += circular(
            (patterns * np.maximum(_GENEROUS, peaks) * (ratios[real] - 1)) @ patterns.T
        )
    return rhythms


def _strongest(seen: FloatArray, brain: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return filters for the strongest directions at both phases, and their patterns."""
    n = len(seen) // 2
    if n <= _DIRECTIONS:
        return np.eye(2 * n), np.eye(2 * n)
    complex_seen, complex_brain = (
        (cov[:n, :n] + cov[n:, n:] + 1j * (cov[n:, :n] - cov[:n, n:])) / 2 for cov in (seen, brain)
    )
    filters = linalg.eigh(complex_seen, complex_brain, subset_by_index=(n - _DIRECTIONS, n - 1))[1]
    span = np.block([[filters.real, -filters.imag], [filters.imag, filters.real]])
    return span, brain @ span
