"""Gain regression (Noury et al. 2016): a current whose gain drifts and follows heart and breath.

A stretch of data is modelled as ``sum_m spline_m(t) * wave_m(t) + sum_p weight_p * term_p(t)``.
The splines belong to the stretch and the weights to all stretches. Waves and terms are made a
chunk at a time, since whole they would outweigh the data.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import interpolate, linalg, ndimage

from .._sinusoids import harmonic_design, line_amplitude
from .._spans import cut_windows
from .._types import BoolArray, ComplexArray, FloatArray, IntArray

Rows = Callable[[int, int], FloatArray]  # (start, stop) -> (n_rows, stop - start)

_CHUNK = 4096
_RIDGE = 1e-11  # lags of a sinusoid, and aliased harmonics, can be collinear
_TERM_RIDGE = 1e-6
_N_LAGS = 4  # samples either way: amplifier inputs differ a little in delay and filters
_RAMP_SPACING = 0.25  # s
_KERNEL_SPAN = (-0.25, 1.1)  # s around the R peak
_N_BUMPS = 20  # 60 ms apart, which reaches about 8 Hz either side of the carrier
N_BELT_TERMS = 3


@dataclass(frozen=True)
class GainStretch:
    """Unbroken data and their model."""

    data: FloatArray  # (n_channels, n_times)
    knots: IntArray  # rising, from 0 to n_times
    degree: int
    waves: Rows  # the last is 1: it keeps offsets and slow potentials out of the other gains
    terms: Rows


def fit_weights(stretches: Sequence[GainStretch]) -> FloatArray:
    """Return the weights of the terms, shape (n_terms, n_channels), fitted with the splines."""
    n_terms, n_channels = len(stretches[0].terms(0, 1)), len(stretches[0].data)
    moments, sizes = np.zeros((n_terms, n_terms + n_channels)), np.zeros(n_terms)
    if not n_terms:
        return moments
    for stretch in stretches:

        def both(start: int, stop: int, stretch: GainStretch = stretch) -> FloatArray:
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


def subtract_model(stretch: GainStretch, weights: FloatArray, *, offset: bool) -> None:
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


@dataclass(frozen=True)
class Periodic:
    """A periodic current and how it shows in the channels."""

    sfreq: float
    freq: float
    orders: IntArray  # the harmonics to remove
    modulated: IntArray  # those that the time courses multiply
    amplitudes: ComplexArray  # per channel, from carrier_map
    trusted: BoolArray  # the channels from which the current's size and phase may be read


def periodic(data: FloatArray, current: Periodic, spacing: float, courses: Rows) -> GainStretch:
    """Model a periodic current, whose ramps and phase are read from the data themselves."""
    spacing = max(spacing, 3 * current.sfreq / current.freq)
    spatial = current.amplitudes.real * (current.trusted | ~current.trusted.any())
    carrier, knots, degree = _follow_carrier(spatial @ data, current.sfreq, current.freq, spacing)
    carrier /= (spatial @ current.amplitudes) or np.inf

    def carriers(start: int, stop: int) -> FloatArray:
        part = carrier[start:stop]
        lines = np.abs(part) * np.exp(1j * np.outer(current.modulated, np.angle(part)))
        return np.stack([lines.real, lines.imag], axis=1).reshape(-1, stop - start)

    waves = _harmonic_waves(current.freq / current.sfreq, current.orders)
    return GainStretch(data, knots, degree, waves, _products(carriers, courses))


def recorded(
    data: FloatArray, references: FloatArray, spacing: float, courses: Rows, is_direct: bool
) -> GainStretch:
    """Model a recorded current or voltage, whose mean is an offset unless it `is_direct`."""
    varying = references - references.mean(axis=1, keepdims=True)
    padded = np.pad(varying, ((0, 0), (_N_LAGS, _N_LAGS)), "edge")
    level = (references if is_direct else varying)[0]
    slope = padded[0, _N_LAGS + 1 :][: len(level)] - padded[0, _N_LAGS - 1 :][: len(level)]
    carriers = np.array([level] if is_direct else [level, slope])
    lags = [_N_LAGS] if is_direct else range(2 * _N_LAGS + 1)

    def waves(start: int, stop: int) -> FloatArray:
        shifted = [padded[:, start + lag : stop + lag] for lag in lags]
        return np.vstack([*shifted, np.ones(stop - start)])

    terms = _products(lambda start, stop: carriers[:, start:stop], courses)
    return GainStretch(data, *_even_knots(len(level), spacing), waves, terms)


def direct(data: FloatArray, spacing: float, courses: Rows) -> GainStretch:
    """Model a constant current."""
    return GainStretch(data, *_even_knots(data.shape[1], spacing), _harmonic_waves(0, []), courses)


def carrier_map(pieces: Sequence[FloatArray], sfreq: float, freq: float) -> ComplexArray:
    """Return each channel's complex amplitude at full current, in a phase common to all."""
    length = round(max(2.0, 8 / freq) * sfreq)
    amplitudes = []
    for piece in pieces:
        n = min(length, piece.shape[1])
        amplitudes += [line_amplitude(x, freq / sfreq) for x in cut_windows([piece], n, n)]
    maps, sizes, courses = np.linalg.svd(np.transpose(amplitudes), full_matrices=False)
    along_real_axis = np.exp(-0.5j * np.angle(np.sum(maps[:, 0] ** 2)))
    return maps[:, 0] * along_real_axis * sizes[0] * np.percentile(np.abs(courses[0]), 60)


def modulators(table: FloatArray, onsets: IntArray, belt: FloatArray) -> Rows:
    """Return the time courses of the heartbeat and of the belt within one piece.

    `table` is the heartbeat kernel's basis, which starts at each of `onsets`, and `belt` comes
    from `belt_terms`. Either has no rows if its lead is missing.
    """

    def courses(start: int, stop: int) -> FloatArray:
        beats, length = np.zeros((len(table), stop - start)), table.shape[1]
        for onset in onsets[(onsets > start - length) & (onsets < stop)]:
            first, last = max(onset, start), min(onset + length, stop)
            beats[:, first - start : last - start] += table[:, first - onset : last - onset]
        return np.vstack([beats, belt[:, start:stop]])

    return courses


def kernel_basis(sfreq: float) -> tuple[FloatArray, FloatArray]:
    """Return the times of the heartbeat kernel and cubic B-splines that vanish at its ends."""
    times = np.arange(*np.round(np.array(_KERNEL_SPAN) * sfreq)) / sfreq
    bump = interpolate.BSpline.basis_element(np.arange(5), extrapolate=False)
    places = np.linspace(0, _N_BUMPS + 3, len(times)) - np.arange(_N_BUMPS)[:, None]
    return times, np.nan_to_num(bump(places))


def belt_terms(belt: FloatArray, sfreq: float, mean: float, spread: float) -> FloatArray:
    """Return the standardised belt, its slope, which allows a delay, and its square."""
    level = (belt - mean) / spread
    slope = np.gradient(level) * sfreq if len(level) > 1 else 0 * level
    return np.array([level, slope, level**2])


def _clamped(stretch: GainStretch) -> FloatArray:
    return np.pad(stretch.knots.astype(float), stretch.degree, "edge")


def _designs(stretch: GainStretch) -> Iterator[tuple[int, int, slice, FloatArray]]:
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


def _fit_splines(stretch: GainStretch, rows: Rows) -> tuple[FloatArray, FloatArray]:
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


def _products(carriers: Rows, courses: Rows) -> Rows:
    def terms(start: int, stop: int) -> FloatArray:
        return (carriers(start, stop)[:, None] * courses(start, stop)).reshape(-1, stop - start)

    return terms


def _harmonic_waves(cycles_per_sample: float, orders: Sequence[int] | IntArray) -> Rows:
    """Return the cosines and sines of harmonics, and a constant, as waves."""

    def waves(start: int, stop: int) -> FloatArray:
        times = np.arange(start, stop)
        return np.vstack([harmonic_design(times, cycles_per_sample, orders), np.ones(len(times))])

    return waves


def _even_knots(n_times: int, spacing: float) -> tuple[IntArray, int]:
    """Return knots about `spacing` samples apart, and a degree that is lower for short data."""
    knots = np.linspace(0, n_times, max(round(n_times / spacing), 1) + 1).round().astype(int)
    return knots, min(3, round(4 * n_times / spacing))


def _follow_carrier(
    trace: FloatArray, sfreq: float, freq: float, spacing: float
) -> tuple[ComplexArray, IntArray, int]:
    """Return the analytic carrier of a trace, and the knots and degree that follow its ramps."""
    knots, degree = _even_knots(len(trace), spacing)
    turn = np.exp(2j * np.pi * freq / sfreq * np.arange(len(trace)))
    fine = round(max(_RAMP_SPACING, 1.5 / freq) * sfreq)
    if degree == 3 and fine < spacing:
        width = round(np.ceil(_RAMP_SPACING * freq) / freq * sfreq)
        envelope = np.abs(ndimage.uniform_filter1d((trace - trace.mean()) / turn, width))
        knots = _with_ramps(knots, envelope, fine)
    waves = _harmonic_waves(freq / sfreq, [1])
    stretch = GainStretch(trace[None], knots, degree, waves, waves)
    splines, _ = _fit_splines(stretch, lambda start, stop: trace[None, start:stop])
    gains = interpolate.BSpline(_clamped(stretch), splines.reshape(-1, 3), degree)
    cosine, sine, _ = gains(np.arange(len(trace))).T
    return (cosine - 1j * sine) * turn, knots, degree


def _with_ramps(knots: IntArray, envelope: FloatArray, fine: int) -> IntArray:
    """Put knots `fine` samples apart where the current rises at the start or falls at the end."""
    level, n_times = np.median(envelope), len(envelope)
    full = np.flatnonzero(envelope >= 0.95 * level)
    dense = np.linspace(0, n_times, n_times // fine + 1).round().astype(int)
    rise = full[0] + 4 * fine if envelope[:fine].min() < 0.7 * level else -fine
    fall = full[-1] - 4 * fine if envelope[-fine:].min() < 0.7 * level else n_times + fine
    plateau = knots[(knots >= rise + fine) & (knots <= fall - fine)]
    return np.union1d(plateau, dense[(dense <= rise) | (dense >= fall)])
