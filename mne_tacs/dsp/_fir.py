"""Convolution with long kernels: in place, or as the samples arrive."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, signal

from ._types import ComplexArray, FloatArray

_MIN_FFT = 8000
_MAX_MATRIX = 1 << 21  # entries; longer chunks of a stream go through the FFT


@dataclass(frozen=True)
class Kernel:
    """The filter y[t] = sum over k of taps[k] x[t - first - k]."""

    taps: FloatArray
    first: int = 0  # the least delay; below zero, the filter looks ahead

    @property
    def last(self) -> int:
        """The greatest delay."""
        return self.first + len(self.taps) - 1

    @property
    def delays(self) -> FloatArray:
        """The delay of each tap, in samples."""
        return np.arange(self.first, self.last + 1.0)

    def response(self, cycles: FloatArray) -> ComplexArray:
        """Return the gain at frequencies given in cycles per sample."""
        gain = np.polyval(self.taps[::-1], np.exp(-2j * np.pi * cycles))
        return gain * np.exp(-2j * np.pi * cycles * self.first)


def convolved(x: FloatArray, kernel: Kernel, start: int, stop: int) -> FloatArray:
    """Return the filter's output from `start` to `stop`, where it must reach only into `x`."""
    window = x[:, start - kernel.last : stop - kernel.first]
    return signal.fftconvolve(window, kernel.taps[None], "valid", axes=1)


def convolve_in_place(x: FloatArray, kernel: Kernel) -> None:
    """Filter the samples from which the kernel reaches only into `x`, and leave the ends."""
    overlap, stop = len(kernel.taps) - 1, x.shape[1] + kernel.first
    if stop <= kernel.last:
        return
    size = fft.next_fast_len(min(max(_MIN_FFT, 6 * overlap), x.shape[1]), real=True)
    gain = fft.rfft(kernel.taps, size)
    # NumPy's transforms write to given arrays, and fresh memory would cost as much as they do.
    window, result = np.zeros((2, len(x), size))
    spectrum = np.empty((len(x), len(gain)), complex)
    window[:, :overlap] = x[:, :overlap]
    for start in range(kernel.last, stop, size - overlap):
        count = min(size - overlap, stop - start)
        ahead = start - kernel.first
        window[:, overlap : overlap + count] = x[:, ahead : ahead + count]
        np.fft.rfft(window, out=spectrum)
        spectrum *= gain
        # The next block needs these samples as they were before this one is written.
        window[:, :overlap] = window[:, count : count + overlap]
        np.fft.irfft(spectrum, size, out=result)
        x[:, start : start + count] = result[:, overlap : overlap + count]


class RunningFilter:
    """A causal kernel applied to consecutive chunks, as if zeros came before the first."""

    def __init__(self, kernel: Kernel, n_channels: int) -> None:
        self._kernel = kernel
        # Time comes first, so that the past samples that matter are whole rows. The spare half
        # lets chunks be appended without moving the history each time.
        self._history = np.zeros((2 * len(kernel.taps), n_channels))
        self._end = kernel.last
        self._matrices: dict[int, tuple[np.ndarray, FloatArray]] = {}

    def __call__(self, chunk: FloatArray) -> FloatArray:
        """Return the output for the next (n_channels, n_times) samples."""
        count, memory = chunk.shape[1], self._kernel.last
        if count > memory or count * len(self._kernel.taps) > _MAX_MATRIX:
            window = np.hstack([self._history[self._end - memory : self._end].T, chunk])
            self._history[:memory], self._end = window[:, count:].T, memory
            return convolved(window, self._kernel, memory, memory + count)
        if self._end + count > len(self._history):
            self._history[:memory] = self._history[self._end - memory : self._end]
            self._end = memory
        self._history[self._end : self._end + count] = chunk.T
        self._end += count
        used, matrix = self._matrix(count)
        return (matrix @ self._history[self._end - count - memory + used]).T

    def _matrix(self, count: int) -> tuple[np.ndarray, FloatArray]:
        """Return the samples that the taps touch, and the convolution as a matrix on them."""
        if count not in self._matrices:
            if len(self._matrices) >= 8:
                self._matrices.clear()
            padded = np.pad(self._kernel.taps[::-1], count - 1)
            width = self._kernel.last + count
            matrix = np.lib.stride_tricks.sliding_window_view(padded, width)[::-1]
            used = np.flatnonzero(matrix.any(axis=0))
            self._matrices[count] = used, np.ascontiguousarray(matrix[:, used])
        return self._matrices[count]
