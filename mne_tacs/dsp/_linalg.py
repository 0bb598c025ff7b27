"""Least squares, and spatial components: finding them and removing them."""

from collections.abc import Sequence

import numpy as np

from ._threads import thread_map
from ._types import ComplexArray, FloatArray

_TASK = 1 << 15  # samples that a thread takes at a time
_BLOCK = 1 << 16  # values that stay in the cache
RANK_TOLERANCE = 1e-12  # of the largest variance; single precision leaves less than this


def least_squares(design: FloatArray) -> FloatArray:
    """Return the matrix that takes samples to the coefficients of the design's rows."""
    return np.linalg.pinv(design @ design.T, 1e-11, hermitian=True) @ design


def principal_components(
    covariance: FloatArray, tolerance: float = RANK_TOLERANCE
) -> tuple[FloatArray, FloatArray]:
    """Return the variances above rounding, largest first, and their directions as rows."""
    variances, axes = np.linalg.eigh(covariance)
    real = variances > tolerance * variances[-1]
    return variances[real][::-1], axes.T[real][::-1]


def generalized_eigh(
    covariance: FloatArray, reference: FloatArray, tolerance: float = RANK_TOLERANCE
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Solve covariance w = λ reference w within the reference's numerical rank.

    Returns λ, largest first, and the filters and patterns as rows. The reference has unit variance
    in each component, and ``patterns.T @ filters`` projects onto the directions that it has.
    """
    variances, axes = principal_components(reference, tolerance)
    sizes = np.sqrt(variances)[:, None]
    whitener = axes / sizes
    eigenvalues, vectors = np.linalg.eigh(whitener @ covariance @ whitener.T)
    rotation = vectors.T[::-1]
    return eigenvalues[::-1], rotation @ whitener, rotation @ (axes * sizes)


def subtract_sources(data: FloatArray, mixing: FloatArray, sources: FloatArray) -> None:
    """Subtract `mixing @ sources` from the start of `data`, in place and a little at a time."""
    step = max(_BLOCK // len(data), 256)
    for start in range(0, sources.shape[1], step):
        part = sources[:, start : start + step]
        data[:, start : start + part.shape[1]] -= mixing @ part


def remove_components(
    pieces: Sequence[FloatArray], filters: FloatArray, patterns: FloatArray, n_jobs: int | None
) -> None:
    """Subtract the sources that `filters` extract, spread by `patterns` (both rows), in place."""
    step = max(_BLOCK // filters.shape[1], 256)

    def remove(part: FloatArray) -> None:
        for start in range(0, part.shape[1], step):
            block = part[:, start : start + step]
            block -= patterns.T @ (filters @ block)

    parts = [x[:, start : start + _TASK] for x in pieces for start in range(0, x.shape[1], _TASK)]
    thread_map(remove, parts, n_jobs)


def real_axis(pattern: ComplexArray) -> complex:
    """Return the turn that makes a complex pattern most nearly real."""
    return np.exp(-0.5j * np.angle(np.sum(pattern**2)))
