"""Three signs that a component carries a modulated artifact, each as a p-value."""

from collections.abc import Sequence

import numpy as np
from scipy import fft, signal, special, stats

from .._spans import cut_windows
from .._stats import divide, t_test
from .._types import ComplexArray, FloatArray

_GROUP = 10  # segments over which the carrier's phase is taken to hold


def segment_spectra(bands: Sequence[ComplexArray], length: int) -> list[ComplexArray]:
    """Return (n_segments, n_components, length) spectra without the steady line, in short runs."""
    window = signal.windows.hann(length, sym=False)
    runs = []
    for band in bands:
        segments = np.array(cut_windows([band], length, length))
        line = (segments @ window / window.sum())[..., None]
        runs += np.array_split(fft.fft((segments - line) * window), max(len(segments) // _GROUP, 1))
    return runs


def mirror_pvalues(runs: Sequence[ComplexArray], first: int) -> FloatArray:
    """Test whether the spectrum above the carrier mirrors that below it, from bin `first` on.

    The phases of a modulation's two side bands add up to the same angle at all times. Brain
    activity has no such angle, even after a filter that gives its power a symmetric shape.
    """
    total = np.zeros(runs[0].shape[1])
    for spectra in runs:
        offsets = np.arange(first, spectra.shape[-1] + 1 - first)
        products = spectra[..., offsets] * spectra[..., -offsets]
        mirror = divide(products.sum(axis=-1), np.abs(products).sum(axis=-1))
        total += divide(np.abs(mirror.sum(axis=0)) ** 2, np.sum(np.abs(mirror) ** 2, axis=0))
    return special.gammaincc(len(runs), total)


def comodulation_pvalues(power: FloatArray, reference: int) -> FloatArray:
    """Test whether (n_segments, n_components) power rises and falls with the reference's."""
    ranks = stats.rankdata(power, axis=0)
    ranks -= ranks.mean(axis=0)
    ranks = divide(ranks, np.linalg.norm(ranks, axis=0))
    correlation = np.clip(ranks[:, reference] @ ranks, -1 + 1e-12, 1 - 1e-12)
    # Slow changes of power leave fewer independent segments (Bartlett's formula).
    lagged = np.array([np.sum(ranks[k:] * ranks[:-k], axis=0) for k in range(1, len(ranks) // 4)])
    n_free = len(ranks) / np.maximum(1 + 2 * lagged[:, reference] @ lagged, 1)
    return special.ndtr(-np.arctanh(correlation) * np.sqrt(np.maximum(n_free - 3, 0) / 1.06))


def resemblance_pvalues(blocks: FloatArray, reference: int) -> FloatArray:
    """Test whether (n_blocks, n_components, n_times) averages follow the reference's."""
    others = blocks[:, reference].sum(axis=0) - blocks[:, reference]
    return t_test(np.einsum("bct,bt->bc", blocks, others))[1]
