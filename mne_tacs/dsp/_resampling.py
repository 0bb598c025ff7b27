"""Lower the sampling rate by any ratio, without a delay, a few samples at a time."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ._spans import true_spans
from ._types import FloatArray, IntArray

# A windowed sinc, in samples and cycles per sample of the new rate. It is flat to 0.4 and has
# fallen by 100 dB at Nyquist, since channels that were not cleaned hold huge harmonics.
CUTOFF = 0.45
_REACH, _KAISER_BETA = 34, 10.5
_CHUNK = 100  # new samples a product; between the usual rates a few sets of weights then recur


def nearest_samples(samples: ArrayLike, step: float) -> IntArray:
    """Return the new samples, `step` old ones apart, that are nearest to old ones."""
    return np.round(np.asarray(samples) / step).astype(int)


def nearest_times(times: ArrayLike, old: float, new: float) -> FloatArray:
    """Return the seconds to which breaks between samples move from an old rate to a new one."""
    return nearest_samples(np.round(np.multiply(times, old)), old / new) / new


def resample_into(out: FloatArray, x: FloatArray, step: float, spans: IntArray) -> None:
    """Fill the rows of `out` with those of `x` at every `step` samples.

    Nothing is carried from one of the (start, stop) `spans` to another, or across a NaN.
    """
    for start, stop in spans.tolist():
        _resample_span(out, x, step, start, stop)
        for row in np.flatnonzero(~np.isfinite(x[:, start:stop].sum(axis=1))):
            out[row, slice(*_owned(start, stop, step, x, out))] = np.nan
            for a, b in start + true_spans(np.isfinite(x[row, start:stop])):
                _resample_span(out[row : row + 1], x[row : row + 1], step, a, b)


def _owned(start: int, stop: int, step: float, x: FloatArray, out: FloatArray) -> tuple[int, int]:
    """Return the new samples that stand for a span of old ones."""
    first, end = nearest_samples(np.array([start, stop]), step).tolist()
    return first, out.shape[1] if stop == x.shape[1] else end


def _resample_span(out: FloatArray, x: FloatArray, step: float, start: int, stop: int) -> None:
    first, end = _owned(start, stop, step, x, out)
    for begin in range(first, end, _CHUNK):
        low = math.floor((begin - _REACH) * step)
        weights = _weights(step, round(begin * step - low, 7))
        high = low + len(weights)
        window = x[:, max(low, start) : min(high, stop)]
        if window.shape[1] < len(weights):
            lacking = (0, 0), (max(start - low, 0), max(high - stop, 0))
            window = np.pad(window, lacking, "reflect", reflect_type="odd")
        count = min(_CHUNK, end - begin)
        out[:, begin : begin + count] = window @ weights[:, :count]


@lru_cache(maxsize=32)
def _weights(step: float, offset: float) -> FloatArray:
    """Return (old samples, `_CHUNK`) weights, for new samples from `offset` old ones on."""
    old = np.arange(math.ceil(offset + (_CHUNK + _REACH) * step))
    lags = (old[:, None] - offset) / step - np.arange(_CHUNK)
    near = np.abs(lags) < _REACH
    weights = np.zeros_like(lags)
    taper = special.i0(_KAISER_BETA * np.sqrt(1 - (lags[near] / _REACH) ** 2))
    weights[near] = np.sinc(2 * CUTOFF * lags[near]) * taper
    return weights / weights.sum(axis=0)  # an amplifier's offset must come through unrippled


def resample_codes(codes: FloatArray, step: float, n_out: int) -> FloatArray:
    """Return a trigger channel with each change at its nearest sample; a short pulse gets one."""
    changes = np.flatnonzero(np.diff(codes, prepend=np.nan))
    places = np.minimum(nearest_samples(changes, step), n_out - 1)
    out = codes[changes][np.searchsorted(places, np.arange(n_out), "right") - 1]
    pulses = codes[changes] != 0
    out[places[pulses]] = codes[changes[pulses]]
    return out
