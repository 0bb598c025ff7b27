"""Least squares for waveforms whose gain drifts and follows known time courses.

A stretch of data is modelled as ``sum_m spline_m(t) * wave_m(t) + sum_p weight_p * term_p(t)``.
The splines belong to the stretch and the weights to all stretches. Waves and terms are made a
chunk at a time, since whole they would outweigh the data.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import interpolate, linalg

from .._types import FloatArray, IntArray

Rows = Callable[[int, int], FloatArray]  # (start, stop) -> (n_rows, stop - start)

_CHUNK = 4096
_RIDGE = 1e-11  # lags of a sinusoid, and aliased harmonics, can be collinear
_TERM_RIDGE = 1e-6


@dataclass(frozen=True)
class Stretch:
    """Unbroken data and their model."""

    data: FloatArray  # (n_channels, n_times)
    knots: IntArray  # rising, from 0 to n_times
    degree: int
    waves: Rows  # the last is 1: it keeps offsets and slow potentials out of the other gains
    terms: Rows


def fit_weights(stretches: Sequence[Stretch]) -> FloatArray:
    """Return the weights of the terms, shape (n_terms, n_channels), fitted with the splines."""
    n_terms, n_channels = len(stretches[0].terms(0, 1)), len(stretches[0].data)
    moments, sizes = np.zeros((n_terms, n_terms + n_channels)), np.zeros(n_terms)
    if not n_terms:
        return moments
    for stretch in stretches:

        def both(start: int, stop: int, stretch: Stretch = stretch) -> FloatArray:
            nonlocal moments, sizes
            terms = stretch.terms(start, stop)
            rows = np.vstack([terms, stretch.data[:, start:stop]])
            moments += terms @ rows.T
            sizes += np.einsum("pt,pt->p", terms, terms)
            return rows

        splines, projections = _fit_splines(stretch, both)
        moments -= projections[:, :n_terms].T @ splines
    ridge = np.diag(_TERM_RIDGE * sizes + (sizes == 0))
    scale = np.sqrt(sizes + (sizes == 0))[:, None]
    gram = (moments[:, :n_terms] + ridge) / (scale * scale.T)
    return np.linalg.solve(gram, moments[:, n_terms:] / scale) / scale


def subtract_model(stretch: Stretch, weights: FloatArray, *, offset: bool) -> None:
    """Subtract the terms and the waves in place, the constant wave only if `offset`."""

    def without_terms(start: int, stop: int) -> FloatArray:
        if len(weights):
            stretch.data[:, start:stop] -= weights.T @ stretch.terms(start, stop)
        return stretch.data[:, start:stop]

    splines, _ = _fit_splines(stretch, without_terms)
    if not offset:
        n_waves = len(stretch.waves(0, 1))
        splines[n_waves - 1 :: n_waves] = 0
    for start, stop, columns, design in _designs(stretch):
        stretch.data[:, start:stop] -= splines[columns].T @ design


def wave_gains(stretch: Stretch) -> FloatArray:
    """Return the gain of every wave in the first channel over time, fitted without the terms."""
    splines, _ = _fit_splines(stretch, lambda start, stop: stretch.data[:1, start:stop])
    splines = splines.reshape(-1, len(stretch.waves(0, 1)))
    times = np.arange(stretch.data.shape[1])
    return interpolate.BSpline(_clamped(stretch), splines, stretch.degree)(times).T


def bump_table(n_samples: int, n_bumps: int) -> FloatArray:
    """Return cubic B-splines that span a kernel of `n_samples` and vanish at its ends."""
    bump = interpolate.BSpline.basis_element(np.arange(5), extrapolate=False)
    places = np.linspace(0, n_bumps + 3, n_samples) - np.arange(n_bumps)[:, None]
    return np.nan_to_num(bump(places))


def place_table(table: FloatArray, onsets: IntArray, start: int, stop: int) -> FloatArray:
    """Return the samples from `start` to `stop` of a table repeated at every onset."""
    out, length = np.zeros((len(table), stop - start)), table.shape[1]
    for onset in onsets[(onsets > start - length) & (onsets < stop)]:
        first, last = max(onset, start), min(onset + length, stop)
        out[:, first - start : last - start] += table[:, first - onset : last - onset]
    return out


def _clamped(stretch: Stretch) -> FloatArray:
    return np.pad(stretch.knots.astype(float), stretch.degree, "edge")


def _designs(stretch: Stretch) -> Iterator[tuple[int, int, slice, FloatArray]]:
    """Yield chunks with the columns that are not zero in them: a few splines times every wave."""
    knots, order = _clamped(stretch), stretch.degree + 1
    for k, (first, last) in enumerate(zip(stretch.knots[:-1], stretch.knots[1:], strict=True)):
        local = interpolate.BSpline(knots[k : k + 2 * order], np.eye(order), stretch.degree)
        for start in range(first, last, _CHUNK):
            stop = min(start + _CHUNK, last)
            waves = stretch.waves(start, stop)
            design = local(np.arange(start, stop)).T[:, None] * waves
            columns = slice(k * len(waves), (k + order) * len(waves))
            yield start, stop, columns, design.reshape(-1, stop - start)


def _fit_splines(stretch: Stretch, rows: Rows) -> tuple[FloatArray, FloatArray]:
    """Return the spline coefficients of rows, each read once, and their products with them."""
    n_waves = len(stretch.waves(0, 1))
    n_columns = (len(stretch.knots) - 1 + stretch.degree) * n_waves
    width = (stretch.degree + 1) * n_waves
    below, column = np.tril_indices(width)
    banded, projections = np.zeros((width, n_columns)), np.empty(0)
    for start, stop, columns, design in _designs(stretch):
        banded[below - column, column + columns.start] += (design @ design.T)[below, column]
        products = design @ rows(start, stop).T
        if not start:
            projections = np.zeros((n_columns, products.shape[1]))
        projections[columns] += products
    banded[0] = banded[0] * (1 + _RIDGE) + (banded[0] == 0)
    factor = linalg.cholesky_banded(banded, lower=True)
    return linalg.cho_solve_banded((factor, True), projections), projections
