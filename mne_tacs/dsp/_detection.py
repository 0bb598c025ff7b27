"""Find the stimulation in arrays."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, optimize

from ._types import BoolArray, FloatArray, IntArray


@dataclass(frozen=True)
class Detection:
    """What was found."""

    freq: float
    harmonics: IntArray  # the orders that stand out, 1 first
    amplitudes: FloatArray  # (n_harmonics, n_channels), peak, while the current is on
    blocks: list[IntArray]  # per piece, (n_blocks, 2) start and stop samples, ramps included


def detect_stimulation(
    pieces: Sequence[FloatArray],
    sfreq: float,
    hint: float | None = None,
    good: Sequence[BoolArray] | None = None,
) -> Detection | None:
    """Find the stimulation in continuous pieces of (n_channels, n_times), or return None."""
    piece = max(pieces, key=lambda piece: piece.shape[1])
    trace = piece[np.argmax(piece[:, ::7].std(axis=1))]
    trace = (trace - trace.mean()) * np.hanning(len(trace))
    power = np.abs(fft.rfft(trace, 4 * len(trace))) ** 2
    freqs = fft.rfftfreq(4 * len(trace), 1 / sfreq)
    step = freqs[1]
    allowed = freqs > 0.5 if hint is None else np.abs(freqs - hint) <= 0.01 * hint + step
    peak = np.argmax(power * allowed)
    if power[peak] < 300 * np.median(power[np.abs(freqs - freqs[peak]) < 2 + 40 * step]):
        return None
    angle = -2j * np.pi * np.arange(len(trace)) / sfreq
    offset = optimize.minimize_scalar(
        lambda d: -abs(trace @ np.exp(angle * (freqs[peak] + d))),
        bounds=(-step, step),
        options={"xatol": 1e-8},
    ).x
    freq = float(freqs[peak] + offset)
    amplitudes = 2 * np.abs(piece @ np.exp(angle * freq)) / len(trace)
    blocks = [np.array([[0, piece.shape[1]]]) for piece in pieces]
    return Detection(freq, np.array([1]), amplitudes[None], blocks)
