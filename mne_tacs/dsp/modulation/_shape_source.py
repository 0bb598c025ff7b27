"""Changes of shape in the current itself: harmonics that come and go with the current's own map.

The map tells them from the brain, and from a response at a harmonic. So they need no steady line,
no steady frequency and no long block, and a spatial filter removes them at little cost.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft, signal

from .._linalg import principal_components, real_axis
from .._spans import true_spans
from .._stats import NEAR_ZERO
from .._types import BoolArray, ComplexArray, FloatArray, IntArray
from ._block import Block
from ._broadband import RANK, Broadband

_ORDERS = np.arange(2, 8)  # a stimulator's distortion has died away beyond them
_SECONDS = 30.0  # that are looked at: many changes of shape, and little work for a plain sinusoid
_FADE = 2.0  # seconds at either end, or the harmonics would leak into the spectrum beside them
_CORE, _SKIRT = 0.5, 1.5  # Hz from a harmonic, for changes that take seconds, and for their tails
_BESIDE = 0.3  # of the frequency: the harmonics of a slow current leave no more room than this
_AROUND = 6.0  # Hz from a harmonic, within which the brain's maps are much the same
_A_CHANNEL = 8  # coefficients behind a covariance, which then errs by about an eighth
_LEAST_A_CHANNEL = 2  # with fewer, it cannot be inverted with any use
_EXCESS, _STANDARD_ERRORS = 2.0, 4.0  # times the power beside a harmonic, and chance on top
_OFF_MAP, _BY_CHANCE = 0.05, 2.0  # of the power, and times what chance puts off the current's map
_TELLING = 4  # dimensions, below which a response may well have the current's map...
_MANY = 3  # ... and so many harmonics must show it


class _Spectrum(NamedTuple):
    """The cosine coefficients of some runs of samples."""

    values: FloatArray  # (n_channels, n)
    freqs: FloatArray
    beside: BoolArray  # those that lie between the harmonics
    crowded: bool  # whether the harmonics' tails reach even there
    seconds: float  # of the usual block


class _Harmonic(NamedTuple):
    """The bands around one harmonic, as `Broadband` holds them."""

    edges: FloatArray
    filters: FloatArray
    loss: FloatArray
    rank: int


def fit_shape_source(blocks: Sequence[Block], steady: ComplexArray) -> Broadband | None:
    """Return the harmonics that change with the map `steady`, if blocks hold any."""
    sfreq, n = blocks[0].sfreq, len(steady)
    ranges = np.array([block.train.freq_range(sfreq) for block in blocks])
    low, high = ranges.min(), ranges.max()
    limits = (np.r_[1, _ORDERS] * high + np.r_[_ORDERS, _ORDERS[-1] + 1] * low) / 2
    if n < 2 or _ORDERS[0] * high >= sfreq / 2 or not (runs := _runs(blocks)):
        return None
    # Enough coefficients for a covariance lie within this reach, even if the harmonics leave none.
    top = limits[-1] + max(_AROUND, _A_CHANNEL * n * sfreq / sum(x.shape[1] for x in runs))
    every = (np.arange(x.shape[1]) * sfreq / (2 * x.shape[1]) for x in runs)
    each_freqs = [own[own < top] for own in every]
    spectra = (fft.dct(x, norm="ortho", overwrite_x=True) for x in runs)
    freqs = np.hstack(each_freqs)
    values = np.hstack([x[:, : len(own)] for x, own in zip(spectra, each_freqs, strict=True)])
    lines = np.outer(np.r_[1, _ORDERS], [low, high])
    apart = np.maximum(lines[:, :1] - freqs, freqs - lines[:, 1:])
    beside = (apart.min(axis=0) > min(_SKIRT, _BESIDE * low)) & (freqs > limits[0])
    seconds = float(np.mean([block.duration for block in blocks]))
    spectrum = _Spectrum(values, freqs, beside, _BESIDE * low < _SKIRT, seconds)
    turned = steady * real_axis(steady)
    patterns = np.array([turned.real, turned.imag])
    others = np.array([freq for block in blocks for freq in block.others])
    reach = np.array([np.inf, _SKIRT, min(_CORE, _BESIDE * low / 2)])
    found = []
    for line, distance, *cell in zip(lines[1:], apart[1:], limits, limits[1:], strict=False):
        # Another current may have the same map, and is removed in its own turn.
        if line[1] < sfreq / 2 and not ((others > cell[0]) & (others < cell[1])).any():
            edges = np.r_[line[0] - reach, line[1] + reach[::-1]].clip(*cell)
            near = np.flatnonzero(beside)[np.argsort(distance[beside])]
            near = near[: max(_A_CHANNEL * n, np.count_nonzero(distance[near] < _AROUND))]
            if each := _around(spectrum, edges, near, patterns):
                found.append(each)
    if not found or (found[0].rank < _TELLING and len(found) < _MANY):
        return None
    # A band without a filter leads up to each harmonic's own.
    return Broadband(
        np.hstack([0, *(each.edges for each in found)]),
        np.vstack([np.pad(each.filters, [(1, 0), (0, 0), (0, 0)]) for each in found]),
        patterns,
        np.zeros(0),
        0.0,
        np.hstack([np.pad(each.loss, [(0, 0), (1, 0)]) for each in found]),
    )


def _runs(blocks: Sequence[Block]) -> list[FloatArray]:
    """Return the middles of the longest runs of good samples, some seconds in all."""
    whole = [b.data[:, a:z] for b in blocks for a, z in true_spans(b.good & b.trusted)]
    runs, wanted = [], int(_SECONDS * blocks[0].sfreq)
    for run in sorted(whole, key=lambda x: -x.shape[1]):
        if min(run.shape[1], wanted) < blocks[0].sfreq / blocks[0].freq:
            break
        length = fft.prev_fast_len(min(run.shape[1], wanted), real=True)
        part = run[:, (run.shape[1] - length) // 2 :][:, :length]
        fade = signal.windows.tukey(length, min(2 * _FADE * blocks[0].sfreq / length, 0.5))
        runs.append(part - part.mean(axis=1, keepdims=True))
        runs[-1] *= fade
        wanted -= length
    return runs


def _around(
    spectrum: _Spectrum, edges: FloatArray, near: IntArray, patterns: FloatArray
) -> _Harmonic | None:
    """Return the filters between some edges, if the middle band holds a source with the map.

    The brain's covariance comes from the coefficients `near` the harmonic. With the harmonic in
    it, a filter would cancel the source against the brain signal.
    """
    values, freqs, beside = spectrum[:3]
    if len(near) < _LEAST_A_CHANNEL * len(values):
        return None
    brain = values[:, near]
    sizes = np.sqrt(np.mean(brain**2, axis=1, keepdims=True)) + np.sqrt(NEAR_ZERO)
    brain = brain / sizes
    brain /= np.linalg.norm(brain, axis=0) + np.sqrt(
        NEAR_ZERO
    )  # or the lowest frequencies alone would count
    variances, axes = principal_components(brain @ brain.T / len(near), RANK)
    if len(variances) < 2:
        return None
    whitener = axes / np.sqrt(variances)[:, None] / sizes.T
    directions, lengths = np.linalg.qr(whitener @ patterns.T)
    inside = (freqs >= edges[0]) & (freqs < edges[-1])
    band = np.searchsorted(edges, freqs[inside], "right") - 1
    source = (directions[:, 0] @ whitener) @ values[:, inside]
    middle, calm = band == len(edges) // 2 - 1, beside[inside]
    if not middle.any():
        return None
    floor = float(np.mean(source[calm] ** 2)) if calm.any() else 0.0
    chance = np.sqrt(2 / middle.sum() + 2 / max(int(calm.sum()), len(near) * (not calm.any())))
    needed, power = _EXCESS * (1 + _STANDARD_ERRORS * chance), np.mean(source[middle] ** 2)
    if power <= needed * floor:
        return None
    white = whitener @ values[:, inside][:, middle]
    rest = white - np.outer(directions[:, 0], source[middle])
    level = float(np.median(np.mean(rest**2, axis=1)))  # of the brain, in any one direction
    if (not calm.any() and power <= needed * level) or _is_off_map(source[middle], rest):
        return None
    counts = np.bincount(band, minlength=len(edges) - 1).clip(1)
    powers = np.bincount(band, source**2, len(counts)) / counts + NEAR_ZERO
    # Between crowded harmonics the floor is mostly the source too, so all along the map is taken.
    excess = (powers - floor * (not spectrum.crowded)).clip(0)
    leaked = power * _leakage(edges, spectrum.seconds)
    excess, powers = excess + leaked, powers + leaked
    quadrature = excess * (lengths[1, 1] / lengths[0, 0]) ** 2
    shares = np.array([excess / powers, quadrature / (quadrature + level + NEAR_ZERO)]).T
    filters = np.linalg.pinv(lengths) @ (shares[:, :, None] * (directions.T @ whitener))
    spread = (axes.T * np.sqrt(variances) @ directions) ** 2
    loss = spread @ (1 - (1 - shares.T) ** 2) / (variances @ axes**2 + NEAR_ZERO)[:, None]
    return _Harmonic(edges, filters, loss, len(variances))


def _leakage(edges: FloatArray, seconds: float) -> FloatArray:
    """Return what the abrupt ends of a block spread into each band, over the middle one's power."""
    middle = len(edges) // 2 - 1
    apart = np.abs(edges - edges[middle : middle + 2].mean())
    spread = np.diff(edges)[middle] / (2 * np.pi**2 * seconds * apart[:-1] * apart[1:])
    return spread * (np.arange(len(spread)) != middle)


def _is_off_map(source: FloatArray, rest: FloatArray) -> bool:
    """Return whether a source shows in the other whitened directions too, as a response does."""
    power = source @ source
    off = np.sum((rest @ source / power) ** 2)
    return bool(off > _OFF_MAP + _BY_CHANCE * np.sum(rest**2) / (len(source) * power))
