"""The current as gain regression sees it: periodic, recorded or direct."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from .._types import BoolArray, ComplexArray, FloatArray, IntArray
from ._gain_regression import Rows, Stretch, wave_gains

_N_LAGS = 4  # samples either way: amplifier inputs differ a little in delay and filters
_RAMP_SPACING = 0.25  # s


@dataclass(frozen=True)
class Periodic:
    """A periodic current and how it shows in the channels."""

    sfreq: float
    freq: float
    orders: IntArray  # the harmonics to remove
    modulated: IntArray  # those that the time courses multiply
    amplitudes: ComplexArray  # per channel, from carrier_map
    trusted: BoolArray  # the channels from which the current's size and phase may be read


def periodic(data: FloatArray, current: Periodic, spacing: float, courses: Rows) -> Stretch:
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
    return Stretch(data, knots, degree, waves, _products(carriers, courses))


def recorded(
    data: FloatArray, references: FloatArray, spacing: float, courses: Rows, is_direct: bool
) -> Stretch:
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
    return Stretch(data, *_even_knots(len(level), spacing), waves, terms)


def direct(data: FloatArray, spacing: float, courses: Rows) -> Stretch:
    """Model a constant current."""
    return Stretch(data, *_even_knots(data.shape[1], spacing), _harmonic_waves(0, []), courses)


def carrier_map(pieces: Sequence[FloatArray], sfreq: float, freq: float) -> ComplexArray:
    """Return each channel's complex amplitude at full current, in a phase common to all."""
    length = round(max(2.0, 8 / freq) * sfreq)
    amplitudes = []
    for piece in pieces:
        n = min(length, piece.shape[1])
        taper = np.hanning(n + 2)[1:-1]
        probe = taper * np.exp(-2j * np.pi * freq / sfreq * np.arange(n))
        probe = 2 * (probe - taper * probe.sum() / taper.sum()) / taper.sum()  # blind to offsets
        for start in range(0, piece.shape[1] - n + 1, n):
            window = piece[:, start : start + n]
            amplitudes.append(window @ probe.real + 1j * (window @ probe.imag))
    maps, sizes, courses = np.linalg.svd(np.transpose(amplitudes), full_matrices=False)
    along_real_axis = np.exp(-0.5j * np.angle(np.sum(maps[:, 0] ** 2)))
    return maps[:, 0] * along_real_axis * sizes[0] * np.percentile(np.abs(courses[0]), 60)


def _products(carriers: Rows, courses: Rows) -> Rows:
    def terms(start: int, stop: int) -> FloatArray:
        return (carriers(start, stop)[:, None] * courses(start, stop)).reshape(-1, stop - start)

    return terms


def _harmonic_waves(cycles_per_sample: float, orders: Sequence[int] | IntArray) -> Rows:
    """Return the cosines and sines of harmonics, and a constant, as waves."""

    def waves(start: int, stop: int) -> FloatArray:
        angles = 2 * np.pi * cycles_per_sample * np.outer(orders, np.arange(start, stop))
        return np.vstack([np.cos(angles), np.sin(angles), np.ones(stop - start)])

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
    cosine, sine, _ = wave_gains(Stretch(trace[None], knots, degree, waves, waves))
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
