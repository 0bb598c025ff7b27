"""The two variational steps of a factor model whose noise is diagonal: sources, then maps."""

import numpy as np
from scipy import linalg

from .._types import FloatArray
from ._covariance import spike_sizes


def infer_sources(
    maps: FloatArray,
    cov: FloatArray,
    aspect: float,
    noise: FloatArray,
    rhythms: FloatArray,
    blur: FloatArray,
) -> tuple[FloatArray, ...]:
    """Estimate one band's sources.

    Returns G, the posterior moments <s s'> and <y s'>, and for each row the power that is left
    and the share of its noise that the sources did not absorb.
    """
    weighted = rhythms / noise[:, None]
    to_rhythms = np.linalg.solve(np.eye(rhythms.shape[1]) + rhythms.T @ weighted, weighted.T)
    overlap = to_rhythms @ maps
    matched = maps / noise[:, None] - weighted @ overlap
    precisions, axes = np.linalg.eigh(maps.T @ matched + blur)
    seen = precisions > 1e-13 * precisions.max(initial=0)
    axes = axes[:, seen] / np.sqrt(precisions[seen])
    powers, turn = np.linalg.eigh(axes.T @ (matched.T @ cov @ matched) @ axes)
    axes = axes @ turn
    sizes = spike_sizes(powers, aspect)
    uncertainty = (axes * sizes / (1 + sizes)) @ axes.T
    to_sources = uncertainty @ matched.T
    patterns = np.hstack([maps, rhythms])
    filters = np.vstack([to_sources, to_rhythms - overlap @ to_sources])
    cross = cov @ filters.T
    moments = filters @ cross
    left = np.diag(cov) + ((patterns @ moments - 2 * cross) * patterns).sum(axis=1)
    rank = maps.shape[1]
    return (
        (axes * sizes) @ axes.T,
        moments[:rank, :rank] + uncertainty,
        cross[:, :rank] - rhythms @ (moments[rank:, :rank] - overlap @ uncertainty),
        np.maximum(left, 1e-12 * noise),
        np.maximum(1 - (patterns * filters.T).sum(axis=1), 1e-3),
    )


def fit_maps(
    maps: FloatArray,
    doubt: FloatArray,
    drift: FloatArray,
    weights: FloatArray,
    moments: FloatArray,
    crosses: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    """Return the posterior mean and row covariances of the maps, without those the data lack.

    The prior, which follows E, keeps the brain's chance correlation with a source out of its map.
    """
    if not maps.size:
        return maps, doubt
    prior = (maps.T @ (maps / drift[:, None]) + np.tensordot(1 / drift, doubt, 1)) / len(maps)
    precisions = np.tensordot(weights.T, moments, 1) + np.linalg.inv(prior) / drift[:, None, None]
    doubt = np.asarray(np.linalg.inv(precisions), float)
    maps = np.einsum("iab,ib->ia", doubt, np.einsum("ji,jia->ia", weights, crosses))
    known = maps.T @ (maps / drift[:, None])
    shares, axes = linalg.eigh(known, known + np.tensordot(1 / drift, doubt, 1))
    axes = axes[:, shares > 0.02] * np.sqrt(len(maps))
    return maps @ axes, axes.T @ doubt @ axes
