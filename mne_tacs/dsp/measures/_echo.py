"""Measure a rhythm in the pauses against the continued current, and test it across blocks.

A block's reading is the rhythm's complex amplitude, with time counted from the block's end. An echo
adds to it a constant times the phasor of the current at that end. A response to the end itself adds
a constant.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import stats

from .._sinusoids import phasor
from .._stats import divide
from .._types import ComplexArray, FloatArray
from ._event_locking import counted_pvalues

FEWEST_CYCLES = 2.0
_WINDOWS = (2.0, 4.0, 8.0, 16.0)  # cycles; echoes of unknown length are read in each
_SLIDING, _STEP = 3.0, 0.5  # cycles: the window of the time course, and its step
_FASTEST_CORNER = 2.0  # Hz; the high-pass of EEG amplifiers lies below
_DECAYS = 24  # time constants that stand for all
_SETTLED = 1e-5  # of any decay may be left; it starts at up to a tenth of the artifact
_RIDGE = 0.01  # of each channel's variance: less would make the sensors' own noise count
_LOUD = 2.0  # times the median block's power, beyond which a block is weighted down


@dataclass(frozen=True)
class Pause:
    """Samples without current, in order of their distance from the edge of a block."""

    data: FloatArray  # (n_channels, n_times)
    freq: float  # in cycles a sample
    delay: int  # samples from the edge to the first one
    phase: float  # of the current at the edge, in cycles

    @property
    def n_cycles(self) -> float:
        """The length in periods."""
        return self.data.shape[1] * self.freq


@dataclass(frozen=True)
class EchoTest:
    """The outcome of `locking_test`."""

    pvalue: float
    pvalues: FloatArray  # of each channel, corrected
    pattern: ComplexArray  # the locked amplitudes in the window that shows them best
    course: FloatArray  # (n_channels, n_steps) locked amplitudes
    chance: FloatArray  # the same shape: the root mean square that noise alone would give
    first: float  # cycles from the pauses' first samples to the centre of the first step
    step: float = _STEP


def locking_test(
    pauses: list[Pause], sfreq: float, signs: FloatArray, guard_edge: bool
) -> EchoTest:
    """Test whether the pauses keep the current's time, beyond a response to the edge if asked."""
    usual = float(np.median([pause.n_cycles for pause in pauses]))
    lengths = sorted({min(length, usual) for length in _WINDOWS})
    readings = np.array([[_read(p, n, sfreq)[:, 0] for n in lengths] for p in pauses])
    width = min(_SLIDING, usual)
    starts = np.arange(0, usual - width + 1e-9, _STEP)
    sliding = np.array([_read(pause, width, sfreq, starts) for pause in pauses])

    # All that is estimated from the data is blind to each block's sign, as the surrogates need.
    power = np.nanmean(np.abs(sliding) ** 2, axis=2)
    loudness = np.mean(divide(power, np.median(power, axis=0)), axis=1)
    weights = np.maximum(loudness / (_LOUD * np.median(loudness)), 1) ** -0.5
    readings, sliding = readings * weights[:, None, None], sliding * weights[:, None, None]
    turns = phasor(np.array([pause.phase for pause in pauses]))
    fit = _PhasorFit(weights * turns, weights * guard_edge)
    white = readings @ _whitener(np.nan_to_num(sliding))

    by_channel = np.array([np.divide(*fit.powers(x, signs)) for x in readings.swapaxes(0, 1)])
    pooled = np.array([np.divide(*np.sum(fit.powers(x, signs), 2)) for x in white.swapaxes(0, 1)])
    # A surrogate scores its best rank in any test: the best channel, or all at once in a window.
    tests = np.vstack([by_channel.max(axis=(0, 2)), pooled])
    ranks = stats.rankdata(tests, "min", axis=1)
    # Sums of ranks break ties, which would cost power with few surrogates.
    scores = ranks.max(axis=0) + ranks.mean(axis=0) / (len(signs) + 1)
    pvalues = np.mean(tests[0] >= by_channel[:, 0].max(axis=0)[:, None] * (1 - 1e-9), axis=1)

    known = ~np.isnan(sliding[:, 0])
    steps = [
        _PhasorFit(weights[own] * turns[own], weights[own] * guard_edge).amplitudes(
            sliding[own, :, k]
        )
        for k, own in enumerate(known.T)
    ]
    course, chance = np.abs(steps).transpose(1, 2, 0)
    pattern = fit.amplitudes(readings[:, np.argmax(ranks[1:, 0])])[0]
    return EchoTest(float(counted_pvalues(scores)), pvalues, pattern, course, chance, width / 2)


def line_pattern(data: FloatArray, freq: float, sfreq: float) -> ComplexArray:
    """Return each channel's complex amplitude at `freq` cycles a sample, as pauses are read."""
    return _read(Pause(data, freq, 0, 0.0), _WINDOWS[1], sfreq)[:, 0]


class _PhasorFit:
    """The regression of the blocks' readings on the current's phasors, beside a nuisance."""

    def __init__(self, phasors: ComplexArray, nuisance: FloatArray) -> None:
        self._nuisance = divide(nuisance, np.linalg.norm(nuisance, axis=0, keepdims=True))
        self._phasors = self._rest(phasors)
        self._norm = max(float(np.linalg.norm(self._phasors)), 1e-9)

    def amplitudes(self, readings: ComplexArray) -> tuple[ComplexArray, FloatArray]:
        """Return each channel's locked amplitude, and its standard error."""
        fitted = self._phasors.conj() @ readings / self._norm**2
        rest = self._rest(readings) - np.outer(self._phasors, fitted)
        return fitted, np.linalg.norm(rest, axis=0) / np.sqrt(len(rest) - 2) / self._norm

    def powers(self, readings: ComplexArray, signs: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the (n_signs, n_channels) power that is locked, and all but the nuisance's."""
        rest = self._rest(readings)
        locked = np.abs(signs * self._phasors.conj() / self._norm @ rest) ** 2
        total = np.sum(np.abs(rest) ** 2, axis=0) - np.abs(signs * self._nuisance @ rest) ** 2
        return locked, total + np.finfo(float).tiny

    def _rest(self, values: ComplexArray) -> ComplexArray:
        return values - np.multiply.outer(self._nuisance, self._nuisance @ values)


def _whitener(readings: ComplexArray) -> FloatArray:
    """Return the weights that make the channels' noise near the frequency independent."""
    covariance = np.tensordot(readings, readings.conj(), ((0, 2), (0, 2))).real
    sizes = np.sqrt(np.diag(covariance))
    values, vectors = np.linalg.eigh(covariance / np.outer(sizes, sizes))
    return vectors / sizes[:, None] / np.sqrt(values.clip(0) + _RIDGE)


def _read(
    pause: Pause, n_cycles: float, sfreq: float, starts: FloatArray | None = None
) -> ComplexArray:
    """Return the (n_channels, n_starts) readings; NaN for later windows that do not fit."""
    n_times = pause.data.shape[1]
    length = min(round(n_cycles / pause.freq), n_times)
    firsts = np.zeros(1, int) if starts is None else (starts / pause.freq).astype(int)
    fits = firsts + length <= n_times + 1  # the last may be a sample over, by rounding
    firsts = np.minimum(firsts, n_times - length)
    probe = _probe(length, pause.freq, _FASTEST_CORNER / sfreq, starts is None)
    windows = sliding_window_view(pause.data, length, axis=1)
    parts = np.stack([windows[:, first] @ probe for first in firsts], axis=1)
    turned = (parts @ [1, -1j]) * phasor(-pause.freq * (pause.delay + firsts))
    return np.where(fits, turned, np.nan)


@lru_cache(maxsize=16)
def _probe(length: int, freq: float, corner: float, is_early: bool) -> FloatArray:
    """Return the (length, 2) weights of a cosine and a sine, blind to an amplifier's settling.

    That is a decay of any time constant, whose size follows the current's last phase. An early
    probe weighs the start most, where an echo is largest.
    """
    times = np.arange(length)
    place = (times + 0.5) / length
    taper = np.sin(np.pi * (np.sqrt(place) if is_early else place)) ** 0.5
    rates = 2 * np.pi * min(corner, freq) * np.linspace(0, 1, _DECAYS) ** 2
    decays, sizes, _ = np.linalg.svd(taper[:, None] * np.exp(-np.outer(times, rates)), False)
    decays = decays[:, : min(np.sum(sizes > _SETTLED * sizes[0]), length - 2)]
    wave = taper * phasor(freq * times.astype(float))
    waves = np.c_[wave.real, wave.imag]
    return taper[:, None] * np.linalg.pinv(waves - decays @ (decays.T @ waves)).T
