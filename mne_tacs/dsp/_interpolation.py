"""Read a signal between its samples, and past its ends, to about one part in a million."""

from functools import cache

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from ._types import FloatArray

_BETA = 12.0  # of the Kaiser window: errors near -120 dB
_DEGREE = 9
_BLOCK = 64  # output samples per matrix product


def sinc_taps(fractions: FloatArray, half: int) -> FloatArray:
    """Return weights on samples 1 - half ... half that give the signal at each of `fractions`."""
    distance = np.arange(1 - half, half + 1) - fractions[:, None]
    beta = min(_BETA, 1.5 * half)
    window = special.i0(beta * np.sqrt(1 - np.minimum((distance / half) ** 2, 1)))
    taps = np.sinc(distance) * window
    return taps / taps.sum(axis=1, keepdims=True)


def sinc_half_length(period: float) -> int:
    """Return the reach, in samples, that keeps a wave of this period in the accurate band."""
    return int(np.clip(np.ceil(4.5 / (1 - 2 / period)), 16, 256))


def interpolate(x: FloatArray, positions: FloatArray, half: int) -> FloatArray:
    """Return the rows of `x` at `positions`, which lie at least `half` samples inside it."""
    whole = np.floor(positions).astype(int)
    taps = chebyshev.chebvander(2 * (positions - whole) - 1, _DEGREE) @ _tap_polynomials(half)
    out = np.empty((len(x), len(positions)))
    rows, reach = np.arange(_BLOCK)[:, None], np.arange(2 * half)
    for start in range(0, len(positions), _BLOCK):
        block = slice(start, start + _BLOCK)
        first = whole[block] + 1 - half
        low, high = first.min(), first.max() + 2 * half
        band = np.zeros((len(first), high - low))
        band[rows[: len(first)], (first - low)[:, None] + reach] = taps[block]
        np.matmul(x[:, low:high], band.T, out=out[:, block])
    return out


def continued(x: FloatArray, start: int, stop: int, period: float) -> FloatArray:
    """Return samples `start` to `stop` of `x`, repeating its nearest period beyond either end.

    `x` must be at least `shortest_continuable(period)` long.
    """
    n_times, half = x.shape[1], sinc_half_length(period)
    if start >= 0 and stop <= n_times:
        return x[:, start:stop]
    before = np.arange(start, min(stop, 0), dtype=np.float64)
    after = np.arange(max(start, n_times), stop, dtype=np.float64)
    last = n_times - 1 - half
    parts = [
        interpolate(x, half + (before - half) % period, half),
        x[:, max(start, 0) : max(stop, 0)],
        interpolate(x, last - (last - after) % period, half),
    ]
    return np.concatenate(parts, axis=1)


def shortest_continuable(period: float) -> int:
    """Return the fewest samples that `continued` takes."""
    return int(np.ceil(period)) + 2 * sinc_half_length(period) + 2


@cache
def _tap_polynomials(half: int) -> FloatArray:
    """Fit each tap as a polynomial of the fraction, which is far quicker than Bessel functions."""
    nodes = chebyshev.chebpts1(4 * _DEGREE)
    return np.asarray(chebyshev.chebfit(nodes, sinc_taps((nodes + 1) / 2, half), _DEGREE), float)
