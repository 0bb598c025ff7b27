"""A few neighbouring bins of a long Fourier transform, for less than the cost of all."""

import numpy as np
from scipy import fft

from .._types import ComplexArray, FloatArray

_LONGEST_HOP = 256  # samples; the product with the basis costs no less for longer ones
_MOST_CYCLES = 1.5  # by which the bins' waves part within a hop; some 16 vectors then span them
_SHORTEST_HOP = 50  # samples; from fewer, those vectors would keep most of the numbers
_NEGLIGIBLE = 1e-13  # of the largest singular value: the rounding of double precision


class BandTransform:
    """Gives ``rfft(x)[..., bins]``, to rounding, for rows of one length.

    Within a short hop the waves of neighbouring bins are nearly alike, so a small basis spans them
    all. One matrix product takes each hop to that basis, and only those few numbers are
    transformed from hop to hop.
    """

    def __init__(self, length: int, bins: slice) -> None:
        self._bins = np.arange(length // 2 + 1)[bins]
        longest = int(min(_LONGEST_HOP, _MOST_CYCLES * length / len(self._bins)))
        hops = (hop for hop in range(longest, _SHORTEST_HOP - 1, -1) if length % hop == 0)
        self._hop = next(hops, None)
        if self._hop is not None:
            waves = np.exp(-2j * np.pi / length * (np.outer(range(self._hop), self._bins) % length))
            basis, sizes, _ = np.linalg.svd(waves, full_matrices=False)
            self._basis = np.ascontiguousarray(basis[:, sizes > _NEGLIGIBLE * sizes[0]])
            self._weights = waves.T @ self._basis.conj()

    def __call__(self, x: FloatArray) -> ComplexArray:
        """Return the bins of (n_rows, length) samples."""
        if self._hop is None:
            return fft.rfft(x)[:, self._bins]
        sums = (x.reshape(-1, self._hop) @ self._basis.view(float)).view(complex)
        across = fft.fft(sums.reshape(len(x), -1, sums.shape[1]), axis=1, overwrite_x=True)
        return np.einsum("rkb,kb->rk", across[:, self._bins % across.shape[1]], self._weights)
