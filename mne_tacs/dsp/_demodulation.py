"""The band around one frequency, as a slow complex signal whose modulus is the envelope."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from ._stats import divide
from ._threads import thread_map
from ._types import BoolArray, ComplexArray, FloatArray

_FRAME = 2048  # output samples a transform: short frames keep the work linear and in the cache


def baseband_step(sfreq: float, half_width: float) -> int:
    """Return the decimation that leaves at least ten samples a cycle of `half_width`."""
    return int(fft.prev_fast_len(max(int(sfreq / (10 * half_width)), 1), real=True))


def settling_time(half_width: float) -> float:
    """Return the seconds in which an edge's ringing falls to 1e-4 of the carrier."""
    return 5 / half_width


def band_gain(offsets: FloatArray, half_width: float) -> FloatArray:
    """Return the gain of a sixth-order Butterworth filter run forwards and backwards.

    Its tail is brought to zero at twice the half-width, where 0 Hz and a harmonic may lie.
    """
    distance = np.abs(offsets) / half_width
    return np.sin(np.pi * np.clip(2 - distance, 0, 0.5)) ** 2 / (1 + distance**12)


def demodulate(
    piece: FloatArray, sfreq: float, freq: float, half_width: float, n_jobs: int | None = None
) -> ComplexArray:
    """Return z, at every `baseband_step` samples, such that the band is Re(z exp(2πi freq t))."""
    step = baseband_step(sfreq, half_width)
    n_times = piece.shape[1]
    n_out = -(-n_times // step)
    margin = int(2 * settling_time(half_width) * sfreq / step) + 1
    size = fft.next_fast_len(min(_FRAME, n_out + 2 * margin), real=True)
    hop = size - 2 * margin
    n_frames = -(-n_out // hop)

    freqs = fft.rfftfreq(size * step, 1 / sfreq)
    bins = np.flatnonzero(np.abs(freqs - freq) < 2 * half_width)
    gain = band_gain(freqs[bins] - freq, half_width) * np.where(bins == 0, 1, 2) / step
    phasor = np.exp(-2j * np.pi * freq * step / sfreq * np.arange(n_out))
    out = np.empty((len(piece), n_out), complex)

    def fill(row: int) -> None:
        # Without its offset, single precision keeps a row to 1 nV in 10 mV, at half the cost.
        padded = np.zeros((n_frames * hop + 2 * margin) * step, np.float32)
        offset = piece[row].mean()
        np.subtract(piece[row], offset, out=padded[margin * step :][:n_times])
        frames = sliding_window_view(padded, size * step)[:: hop * step]
        folded = np.zeros((n_frames, size), complex)
        folded[:, bins % size] = fft.rfft(frames)[:, bins] * gain
        out[row] = fft.ifft(folded)[:, margin : margin + hop].ravel()[:n_out] * phasor
        if freq == 0:
            out[row] = out[row].real + offset

    thread_map(fill, range(len(piece)), n_jobs if piece.size > 2**20 else 1)
    return out


def slow_part(values: np.ndarray, n_samples: float) -> np.ndarray:
    """Return three running means of `n_samples` in turn, nearly a Gaussian smoothing."""
    for _ in range(3):
        values = ndimage.uniform_filter1d(values, int(n_samples) | 1)
    return values


def carrier_dominates(basebands: Sequence[ComplexArray], n_samples: int) -> BoolArray:
    """Return the channels in which a steady carrier is twice as large as the rest of the band."""
    n_samples = min(n_samples, max(z.shape[1] for z in basebands))
    shares = []
    for z in basebands:
        windows = z[:, : z.shape[1] // n_samples * n_samples]
        windows = windows.reshape(len(z), z.shape[1] // n_samples, n_samples)
        power = np.vecdot(windows, windows).real / n_samples
        shares.append(divide(np.abs(windows.mean(axis=2)) ** 2, power))
    return np.median(np.hstack(shares), axis=1) > 0.8


def filter_at_hops(x: FloatArray, taps: ComplexArray, hop: int) -> ComplexArray:
    """Return each row's product with `taps` at every `hop` samples, where they lie within it.

    The taps are a whole number of hops long, so that one matrix product reads each sample once.
    """
    span, n_hops = len(taps) // hop, x.shape[-1] // hop
    phases = np.ascontiguousarray(taps.reshape(span, hop).T).view(np.float64)
    sums = (x[..., : n_hops * hop].reshape(*x.shape[:-1], n_hops, hop) @ phases).view(complex)
    n_frames = max(n_hops - span + 1, 0)
    return np.sum([sums[..., k : k + n_frames, k] for k in range(span)], axis=0)
