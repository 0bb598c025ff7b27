"""Template subtraction (Helfrich et al. 2014, as Noury et al. 2016 describe it)."""

from collections.abc import Sequence

import numpy as np

from .._interpolation import continued, shortest_continuable
from .._sinusoids import line_amplitude
from .._spans import equal_segments, true_spans
from .._types import BoolArray, ComplexArray, FloatArray
from ._comb import Comb

_BLOCK = 4096


class SegmentTemplate:
    """Subtracts a mean of segments `stride` periods apart, rescaled every `length` samples."""

    def __init__(self, period: float, stride: int, n_segments: int, length: float) -> None:
        side = np.arange(1, n_segments // 2 + 1)
        # Segments of whole periods are aligned already, so their mean is that of a comb.
        self.comb = Comb(period, np.r_[-side, side], np.full(n_segments, 1 / n_segments), stride)
        self._length = length

    def subtract(self, x: FloatArray, good: BoolArray) -> None:
        """Clean the rows in place."""
        source = _without_bad_spans(x, good, self.comb.period)
        rest = source.copy()
        self.comb.apply(rest)
        template = source - rest
        x -= template
        # The slope stands for the small shift that best aligns a segment with its template.
        slope = np.gradient(template, axis=1)
        slope[:, [0, -1]] = _end_slopes(template, self.comb.period)
        for segment in equal_segments(x.shape[1], self._length):
            regressors = np.stack([template[:, segment], slope[:, segment]], axis=1)
            _regress(x[:, segment], regressors, good[segment], self.comb.period)


def carrier_axis(x: FloatArray, period: float) -> complex:
    """Return the artifact's phase, doubled so that channels of either sign agree, as a phasor."""
    amplitudes = line_amplitude(x, 1 / period, np.hanning(x.shape[1]))
    return complex(np.exp(1j * np.angle(np.sum(amplitudes**2))))


def locked_shares(
    pieces: Sequence[FloatArray],
    good: Sequence[BoolArray],
    axes: Sequence[complex],
    filters: FloatArray,
    period: float,
) -> FloatArray:
    """Return the share of each component's variance that is a modulated copy of the carrier.

    The square of a(t) cos(wt) swings at 2w by as much as its mean. That of activity which keeps no
    phase to the carrier does not. `axes` holds each piece's `carrier_axis`.
    """
    swing: ComplexArray = np.zeros(len(filters), complex)
    total = np.zeros(len(filters))
    for piece, mask, axis in zip(pieces, good, axes, strict=True):
        for start in range(0, len(mask), _BLOCK):
            times = start + np.flatnonzero(mask[start : start + _BLOCK])
            power = (filters @ piece[:, times]) ** 2
            wave = np.exp(-4j * np.pi * times / period) / axis
            swing += power @ wave.real + 1j * (power @ wave.imag)
            total += power.sum(axis=1)
    return 2 * np.abs(swing) / total


def _end_slopes(x: FloatArray, period: float) -> FloatArray:
    """Return the central differences at both ends, exact for a sinusoid of this period."""
    twice_cosine = 2 * np.cos(2 * np.pi / period)
    steps = np.diff(x[:, :4]), np.diff(x[:, -4:])
    before = twice_cosine * steps[0][:, 0] - steps[0][:, 1]
    after = twice_cosine * steps[1][:, -1] - steps[1][:, -2]
    return np.c_[before + steps[0][:, 0], after + steps[1][:, -1]] / 2


def _regress(x: FloatArray, regressors: FloatArray, good: BoolArray, period: float) -> None:
    used = good if not good.all() and good.sum() >= 2 * period else slice(None)
    regressors -= regressors[..., used].mean(axis=-1, keepdims=True)
    fitted = regressors[..., used]
    inverse = np.linalg.pinv(fitted @ fitted.mT, 1e-12, hermitian=True)
    x -= ((inverse @ (fitted @ x[:, used, None])).mT @ regressors)[:, 0]


def _without_bad_spans(x: FloatArray, good: BoolArray, period: float) -> FloatArray:
    """Return the rows with each bad span replaced by repeats of the nearest good period."""
    stretches = true_spans(good)
    stretches = stretches[np.diff(stretches)[:, 0] >= shortest_continuable(period)]
    if good.all() or not len(stretches):
        return x
    filled = x.copy()
    for start, stop in true_spans(~good):
        distances = np.maximum(stretches[:, 0] - stop, start - stretches[:, 1])
        first, last = stretches[distances.argmin()]
        filled[:, start:stop] = continued(x[:, first:last], start - first, stop - first, period)
    return filled
