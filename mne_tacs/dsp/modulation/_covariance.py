"""Covariances of gains whose rows are the in-phase parts of all channels, then the quadrature."""

from dataclasses import dataclass

import numpy as np

from .._types import FloatArray


@dataclass(frozen=True)
class BandStatistics:
    """The gains' covariance in each band of modulation frequency."""

    covs: FloatArray  # (n_bands, 2 n_channels, 2 n_channels)
    dof: FloatArray  # how many independent samples each is worth
    freqs: FloatArray  # Hz
    calm: FloatArray  # the share of I's mean power that it has at a typical moment
    slow: float  # Hz; below it Q drifts with the artifact, and is no measure of the brain

    @property
    def n_channels(self) -> int:
        """The number of channels."""
        return self.covs.shape[1] // 2


def quarter_turn(rows: FloatArray) -> FloatArray:
    """Return [I; Q] turned by 90 degrees."""
    n = len(rows) // 2
    return np.concatenate([-rows[n:], rows[:n]])


def circular(cov: FloatArray) -> FloatArray:
    """Return the part of a covariance that has no preferred phase."""
    return (cov + quarter_turn(quarter_turn(cov).T).T) / 2


def spike_sizes(eigenvalues: FloatArray, aspect: float) -> FloatArray:
    """Return the true excess over unit noise behind sample eigenvalues; 0 within chance.

    `aspect` is dimensions over samples. This inverts the spiked Marchenko-Pastur law.
    """
    shifted = eigenvalues - 1 - aspect
    root = np.sqrt(np.maximum(shifted**2 - 4 * aspect, 0))
    return np.where(eigenvalues > (1 + np.sqrt(aspect)) ** 2, (shifted + root) / 2, 0)


def wiener_components(
    artifact: FloatArray, brain: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return artifact-to-brain ratios, largest first, with their filters and patterns as columns.

    The brain has unit variance in each component. Directions without any are left out.
    """
    values, vectors = np.linalg.eigh(brain)
    seen = values > 1e-11 * values[-1]
    whitener = vectors[:, seen] / np.sqrt(values[seen])
    ratios, turn = np.linalg.eigh(whitener.T @ artifact @ whitener)
    filters = whitener @ turn[:, ::-1]
    return np.maximum(ratios[::-1], 0), filters, brain @ filters
