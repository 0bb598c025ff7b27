"""Find brain rhythms that only some bands hold, such as a response to the stimulation."""

import numpy as np

from .._types import FloatArray
from ._covariance import BandStatistics, spike_sizes

_POOLING = 0.12  # Hz
_LEAK = 5e-4  # the share of the artifact's power in I that may be left in the sham


def find_rhythms(
    stats: BandStatistics, sham: FloatArray, brain: FloatArray, levels: FloatArray
) -> list[FloatArray]:
    """Return for each band the patterns, in I and in Q, by which `sham` exceeds the brain.

    `sham` holds each band's covariance of Q, and `brain` times its level is what is expected.
    """
    n = stats.n_channels
    in_phase = stats.covs[:, :n, :n]
    excess = np.maximum(np.einsum("jii->j", in_phase - stats.covs[:, n:, n:]), 0)
    leak = _LEAK * excess
    trust = stats.dof / (1 + (2 * leak / (np.einsum("jii->j", sham) + 1e-30)) ** 2) ** 2
    trust *= stats.freqs >= min(stats.slow - 0.04, stats.freqs[-1])  # slower bands borrow theirs
    root = np.linalg.cholesky(brain)
    whitener = np.linalg.inv(root)
    rhythms = []
    for freq, level in zip(stats.freqs, levels, strict=True):
        weights = trust * np.exp(-np.abs(stats.freqs - freq) / _POOLING) + 1e-300 * (trust > 0)
        weights /= weights.sum()
        powers, axes = np.linalg.eigh(whitener @ np.tensordot(weights, sham, 1) @ whitener.T)
        sizes = spike_sizes(powers / level, n * np.sum(weights**2 / stats.dof))
        patterns, filters = root @ axes * np.sqrt(level), whitener.T @ axes / np.sqrt(level)
        in_i = np.einsum("ai,ai->i", filters, np.tensordot(weights, in_phase, 1) @ filters)
        # What Q holds and I lacks is a change of phase, not a rhythm.
        sizes = np.minimum(sizes - weights @ leak / (patterns**2).sum(axis=0), 2 * in_i - 1)
        # More of them would leave too little to measure the band's level by.
        kept = (sizes > 0.5) & (np.arange(n) >= n - n // 2)
        rhythms.append(np.kron(np.eye(2), patterns[:, kept] * np.sqrt(sizes[kept])))
    return rhythms
