"""Notice lines that are too large for a brain, and that one current does not explain."""

import numpy as np

from .._types import FloatArray, IntArray
from ._choice import mains_lines
from ._plausibility import beyond_the_body
from ._spectra import Lines, alias

_SIDE_BANDS = 0.3  # of a line: what modulation puts beside it stays below
_SIDE_REACH = 3.0  # Hz


def other_currents(
    lines: Lines, freq: float, harmonics: IntArray, sfreq: float, train: float, background: float
) -> tuple[float, ...]:
    """Return their frequencies, strongest first. A block of `freq` lasts `train` seconds."""
    unexplained = beyond_the_body(lines, background) & ~mains_lines(lines, sfreq)
    others: list[float] = []
    while unexplained.any():
        orders = np.union1d(harmonics, np.arange(1, sfreq / 2 / freq + 1))
        unexplained &= lines.amplitudes > _skirts(lines, alias(orders * freq, sfreq), train)
        if unexplained.any():
            line = np.argmax(lines.amplitudes * unexplained)
            freq, harmonics = float(lines.freqs[line]), np.array([1])
            unexplained[line] = False
            others.append(freq)
    return tuple(others)


def _skirts(lines: Lines, series: FloatArray, train: float) -> FloatArray:
    """Return the size that the lines of a series, switched and modulated, can give each line."""
    own = (np.abs(lines.freqs[:, None] - series) < 1.5 * lines.resolution).any(axis=1)
    distance = np.maximum(np.abs(lines.freqs[:, None] - lines.freqs[own]), 1e-9)
    shares = 2 / (np.pi * train * distance) + _SIDE_BANDS * (distance < _SIDE_REACH)
    return shares @ lines.amplitudes[own]
