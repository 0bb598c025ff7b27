"""Move between samples and the slow complex gain of a waveform."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal

from .._threads import thread_map
from .._types import ComplexArray, FloatArray

# A Kaiser low-pass of 18 hops at 3.1 hops per cycle of the bandwidth is flat to 1e-5, and as far
# down from 2.1 times the bandwidth on.
_TAPS = 18
_OVERSAMPLING = 3.1
_KAISER_BETA = 10.0
_CHUNK = 8192
STOP_RATIO = 2.1


def hop_length(sfreq: float, bandwidth: float) -> int:
    """Return the samples per baseband sample for gains that change at up to `bandwidth` Hz."""
    return max(2, int(np.ceil(sfreq / (_OVERSAMPLING * bandwidth))))


def bandwidth_of(sfreq: float, hop: int) -> float:
    """Return the frequency up to which a baseband with this hop is exact."""
    return sfreq / (_OVERSAMPLING * hop)


def margin(hop: int) -> int:
    """Return how many samples past either end of the data the waveforms must reach."""
    return (_TAPS // 2 + 1) * hop


def demodulate(
    data: FloatArray,
    probe: ComplexArray,
    wave: ComplexArray,
    hop: int,
    others: FloatArray,
    n_jobs: int | None,
) -> ComplexArray:
    """Return the gain g for which `data` is Re(g * wave), at every `hop` samples.

    `probe` is the waveform to correlate with, scaled so that mean(wave * conj(probe)) is 1. Both
    run from `margin` samples before the data to `margin` after. `others` are the frequencies, in
    cycles per sample, of other strong lines, which must not end abruptly either.
    """
    n_channels, n_times = data.shape
    pad, n_out = margin(hop), -(-n_times // hop)
    lines = np.exp(2j * np.pi * np.outer(np.arange(2 * pad), others))
    before, first_level = _continuation(data, np.c_[wave[: 2 * pad][::-1], lines])
    after, last_level = _continuation(data[:, ::-1], np.c_[wave[-2 * pad :], lines])
    before = before[:, ::-1]
    kernel = 2 / hop * _kernel(hop)
    n_hops = n_out + _TAPS
    per_chunk = max(1, _CHUNK // hop)

    def correlate(first: int) -> ComplexArray:
        count = min(per_chunk, n_hops - first)
        start = (first + 1) * hop - pad
        stop = start + count * hop
        chunk = data[:, max(start, 0) : max(stop, 0)]
        if start < 0 or stop > n_times:
            head = before[:, pad + min(start, 0) : pad + min(stop, 0)]
            tail = after[:, max(start - n_times, 0) : max(stop - n_times, 0)]
            chunk = np.hstack([head, chunk, tail])
        weights = probe[start + pad : stop + pad].conj().reshape(count, hop, 1) * kernel.T
        parts = chunk.reshape(n_channels, count, hop).transpose(1, 0, 2) @ weights.view(float)
        parts = np.concatenate([parts.view(complex), weights.sum(axis=1, keepdims=True)], axis=1)
        summed = np.zeros((count + _TAPS, n_channels + 1), complex)
        for tap in range(_TAPS + 1):
            summed[_TAPS - tap : _TAPS - tap + count] += parts[:, :, tap]
        return summed

    firsts = range(0, n_hops, per_chunk)
    gains = np.zeros((n_hops + _TAPS, n_channels + 1), complex)
    for first, summed in zip(firsts, thread_map(correlate, firsts, n_jobs), strict=True):
        gains[first : first + len(summed)] += summed
    gains = gains[_TAPS:n_hops].T
    # An amplifier's offset passes as a fast line, harmless but for its cut at the two ends.
    gains[:-1] -= np.linspace(first_level, last_level, n_out, axis=1) * gains[-1]
    return gains[:-1]


def subtract_modulated(
    data: FloatArray, gains: ComplexArray, wave: ComplexArray, hop: int, n_jobs: int | None = None
) -> None:
    """Subtract Re(gains * wave) from `data` in place; the inverse of `demodulate`."""
    n_channels, n_times = data.shape
    pad, kernel = margin(hop), _kernel(hop)[::-1]
    mirrored = np.pad(np.ascontiguousarray(gains), [(0, 0), (_TAPS // 2,) * 2], mode="symmetric")
    windows = sliding_window_view(mirrored.view(float), 2 * (_TAPS + 1), axis=1)[:, ::2]
    per_chunk = max(1, _CHUNK // hop)

    def subtract(first: int) -> None:
        count = min(per_chunk, gains.shape[1] - first)
        start, stop = first * hop, (first + count) * hop
        weights = wave[start + pad : stop + pad].conj().reshape(count, hop, 1) * kernel.T
        artifact = np.empty((n_channels, count, hop))
        np.matmul(
            windows[:, first : first + count].transpose(1, 0, 2),
            weights.view(float).transpose(0, 2, 1),
            out=artifact.transpose(1, 0, 2),
        )
        data[:, start:stop] -= artifact.reshape(n_channels, -1)[:, : n_times - start]

    thread_map(subtract, range(0, gains.shape[1], per_chunk), n_jobs)


def _kernel(hop: int) -> FloatArray:
    """Return the interpolating low-pass, centred on the middle hop: (taps + 1, hop)."""
    length = (_TAPS + 1) * hop
    taps = signal.firwin(length, 1 / hop, window=("kaiser", _KAISER_BETA))
    return np.asfortranarray(hop * taps.reshape(_TAPS + 1, hop))


def _continuation(inward: FloatArray, waves: ComplexArray) -> tuple[FloatArray, FloatArray]:
    """Continue data past one end with the gain mirrored, and return that with the end's offset.

    `inward` starts at that end; it lies in the middle of the columns `waves`, which run outward.
    """
    pad = len(waves) // 2
    length = min(pad, inward.shape[1])
    depth = (np.arange(length) + 0.5) / length
    powers = np.polynomial.legendre.legvander(2 * depth - 1, 3 if length > pad // 2 else 1)
    inside = (waves[:pad][::-1][:length, :, None] * powers[:, None]).reshape(length, -1)
    design = np.hstack([inside.real, inside.imag, powers[:, :2]])
    weighted = design * np.cos(np.pi / 2 * depth)[:, None] ** 2
    gram = weighted.T @ design
    gram += np.diag(1e-7 * np.diag(gram) + 1e-12)
    fit = np.linalg.solve(gram, weighted.T @ inward[:, :length].T).T
    mirror = np.pad(np.arange(length), (0, pad - length), mode="symmetric")
    # The fit is poor far from the end, where its weight was low: there it fades out.
    fade = np.cos(np.pi / 2 * depth[mirror, None] ** 4) ** 2
    outside = (waves[pad:, :, None] * powers[mirror, None]).reshape(pad, -1)
    change = (outside - inside[mirror]) * fade
    outward = inward[:, mirror] + fit[:, :-2] @ np.hstack([change.real, change.imag]).T
    return outward, fit[:, -2] - fit[:, -1] / 2
