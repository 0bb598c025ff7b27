"""The band around a current, as cosine coefficients of its complex amplitude against the phase."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, signal

from .._demodulation import baseband_step, demodulate
from .._spans import equal_segments
from .._spectra import alias
from .._stats import divide
from .._types import ComplexArray, FloatArray

_BASEBAND_VALUES = 2**20  # demodulated at a time, which bounds the memory
_DIRECT_VALUES = 2**17  # samples times coefficients, up to which a matrix is faster than a filter
_FILTER_WIDTH = 1.5  # of the band, over which the filter is then flat
_N_QUANTILES = 9  # that stand for a moving frequency


@dataclass(frozen=True)
class Stretch:
    """The same samples before and after cleaning, during which one current flows unbroken."""

    before: FloatArray  # (n_channels, n_times)
    after: FloatArray
    start: int  # in the Raw, or in the epoch
    freq: float  # Hz; the mean if it moves
    cycles: FloatArray | None = None  # the phase at each sample, if the frequency moves

    @property
    def n_times(self) -> int:
        """The number of samples."""
        return int(self.before.shape[1])

    def freqs(self, sfreq: float) -> FloatArray:
        """Return frequencies at which the current spends equal times."""
        if self.cycles is None:
            return np.array([self.freq])
        levels = (np.arange(_N_QUANTILES) + 0.5) / _N_QUANTILES
        return np.quantile(np.diff(self.cycles), levels) * sfreq


@dataclass(frozen=True)
class Modulations:
    """Orthonormal coefficients of all stretches, side by side.

    The squared moduli of a row sum to its mean power, without the steady line.
    """

    before: ComplexArray  # (n_channels, n_coefficients)
    after: ComplexArray
    courses: FloatArray  # (n_courses, n_coefficients), of heartbeats and breaths
    freqs: FloatArray  # distance from the carrier, in Hz
    owners: np.ndarray  # the index of each coefficient's stretch
    steady_before: FloatArray  # (n_channels,) power
    steady_after: FloatArray
    direction: ComplexArray  # (n_channels,) the phase of the steady line before cleaning
    moves: bool  # the phase was followed in the data


def split_band(
    stretches: Sequence[Stretch],
    sfreq: float,
    half_width: float,
    *,
    harmonic: int = 1,
    marks: Sequence[FloatArray] = (),
    fade: int = 0,
    n_jobs: int | None = None,
) -> Modulations:
    """Demodulate each stretch at its own current, fading over `fade` samples at its ends.

    `marks` has the event times of each known course, in the seconds of the stretches' starts.
    """
    sizes = np.array([each.n_times for each in stretches])
    shares = sizes / sizes.sum()
    readers = [_Reader(each, sfreq, half_width, harmonic, fade, n_jobs) for each in stretches]
    parts = [reader.read(each) for reader, each in zip(readers, stretches, strict=True)]
    phasors = _common_phases(np.array([before[0] for before, _ in parts]), shares)

    def joined(rows: Sequence[np.ndarray]) -> np.ndarray:
        return np.hstack([x * np.sqrt(share / 2) for x, share in zip(rows, shares, strict=True)])

    coefficients, steady = [], []
    for part in zip(*parts, strict=True):
        mean = (shares * phasors) @ np.array([line for line, _ in part])
        for (line, rest), phasor, reader in zip(part, phasors, readers, strict=True):
            rest *= phasor
            rest += np.outer(line * phasor - mean, reader.constant())
        coefficients.append(joined([rest for _, rest in part]))
        steady.append(mean)
    courses = [
        reader.pulses([times - each.start / sfreq for times in marks])
        for reader, each in zip(readers, stretches, strict=True)
    ]
    return Modulations(
        coefficients[0],
        coefficients[1],
        joined(courses),
        np.hstack([reader.freqs for reader in readers]),
        np.repeat(np.arange(len(readers)), [len(reader.freqs) for reader in readers]),
        np.abs(steady[0]) ** 2 / 2,
        np.abs(steady[1]) ** 2 / 2,
        np.exp(1j * np.angle(steady[0])),
        any(each.cycles is not None for each in stretches),
    )


def _common_phases(lines: ComplexArray, shares: FloatArray) -> ComplexArray:
    """Return the turn that brings each stretch's lines into one phase.

    The squares decide, so that a stretch with another montage is put on the same axis.
    """
    main = np.linalg.svd(lines * np.sqrt(shares)[:, None], full_matrices=False)[2][0]
    phasors = np.exp(-0.5j * np.angle(lines**2 @ np.exp(-2j * np.angle(main))))
    return phasors * np.where((phasors * (lines @ main.conj())).real < 0, -1, 1)


class _Reader:
    """Turns the rows of one stretch into a steady line and the coefficients of the rest."""

    def __init__(
        self,
        stretch: Stretch,
        sfreq: float,
        half_width: float,
        harmonic: int,
        fade: int,
        n_jobs: int | None,
    ) -> None:
        self._sfreq, self._n_times, self._n_jobs = sfreq, stretch.n_times, n_jobs
        self._freq = float(alias(harmonic * stretch.freq, sfreq))
        self._harmonic, self._width = harmonic, _FILTER_WIDTH * half_width
        # The filter sees no negative frequencies, into which a band this wide would reach.
        self._plain = stretch.cycles is None and half_width < 0.51 * self._freq
        self._direct = 2 * half_width * self._n_times**2 / sfreq <= _DIRECT_VALUES
        self._step = 1 if self._direct else baseband_step(sfreq, self._width)
        self._length = -(-self._n_times // self._step)
        freqs = np.arange(self._length) * sfreq / self._step / (2 * self._length)
        self.freqs, self._fade = freqs[freqs < half_width], fade

    def read(self, stretch: Stretch) -> list[tuple[ComplexArray, ComplexArray]]:
        """Return the line and the rest before and after. The rest is free of the line's ringing."""
        cycles = np.arange(self._n_times) * (self._freq / self._sfreq)
        if stretch.cycles is not None:
            cycles = self._harmonic * _exact_cycles(stretch, self._sfreq, self._width)
        carrier = np.exp(-2j * np.pi * cycles)
        transform = self._transform(carrier)
        lines = transform(np.array([carrier.real, carrier.imag]))
        solver = np.linalg.pinv((lines @ lines.conj().T).real, 1e-3)
        found = []
        for piece in (stretch.before, stretch.after):
            rest = np.empty((len(piece), len(self.freqs)), complex)
            values = self._length if self._plain else self._n_times
            for rows in equal_segments(len(piece), max(_BASEBAND_VALUES / values, 1)):
                rest[rows] = transform(piece[rows])
            parts = (rest @ lines.conj().T).real @ solver
            rest -= parts @ lines
            found.append((parts @ [1, 1j], rest))
        return found

    def constant(self) -> FloatArray:
        """Return the coefficients of an amplitude of 1."""
        return self._cosines(np.ones((1, self._length)))[0]

    def pulses(self, marks: Sequence[FloatArray]) -> FloatArray:
        """Return the coefficients of a pulse at each of some lists of seconds."""
        trains = np.zeros((len(marks), self._length))
        for train, times in zip(trains, marks, strict=True):
            samples = np.round(times * self._sfreq / self._step).astype(int)
            train[samples[(samples >= 0) & (samples < self._length)]] = self._sfreq / self._step
        return self._cosines(trains - trains.mean(axis=1, keepdims=True))

    def _transform(self, carrier: ComplexArray) -> Callable[[FloatArray], ComplexArray]:
        if self._direct:
            angles = np.outer(np.arange(self._length) + 0.5, np.arange(len(self.freqs)))
            cosines = np.cos(np.pi * angles / self._length) * np.where(self.freqs, np.sqrt(2), 1)
            matrix = cosines * (2 * carrier * self._taper / self._length)[:, None]
            matrix -= matrix.mean(axis=0)  # blind to an offset
            return lambda x: (x @ matrix.view(float)).view(complex)
        if self._plain:
            return lambda x: self._cosines(
                demodulate(x, self._sfreq, self._freq, self._width, self._n_jobs)
            )
        return lambda x: self._cosines(_along(x, carrier, self._sfreq, self._width, self._n_jobs))

    @cached_property
    def _taper(self) -> FloatArray:
        taper = signal.windows.tukey(self._length, 2 * self._fade / self._n_times)
        return taper / np.sqrt(np.mean(taper**2))

    def _cosines(self, x: np.ndarray) -> np.ndarray:
        """Return the first cosine coefficients, scaled so that the very first is the mean."""
        x = x * self._taper if self._fade else x
        return fft.dct(x, norm="ortho")[:, : len(self.freqs)] / np.sqrt(self._length)


def _along(
    x: FloatArray, carrier: ComplexArray, sfreq: float, width: float, n_jobs: int | None = None
) -> ComplexArray:
    """Return the complex amplitude against any carrier."""
    x = x - x.mean(axis=1, keepdims=True)
    real, imag = (
        demodulate(x * part, sfreq, 0, width, n_jobs).real for part in (carrier.real, carrier.imag)
    )
    return 2 * (real + 1j * imag)


def _exact_cycles(stretch: Stretch, sfreq: float, width: float) -> FloatArray:
    """Return a moving phase as the largest artifact has it.

    It is read from what cleaning took, if that is most of it: a phase that follows the brain
    signal too would leave that signal no part in quadrature.
    """
    assert stretch.cycles is not None
    row = np.argmax(stretch.before[:, :: 1 + stretch.n_times // 997].std(axis=1))
    whole, taken = stretch.before[row], stretch.before[row] - stretch.after[row]
    trace = taken if stretch.after[row].std() < 0.1 * whole.std() else whole
    width = min(2 * width, stretch.freqs(sfreq)[0] / 2)
    z = _along(trace[None], np.exp(-2j * np.pi * stretch.cycles), sfreq, width)[0]
    z = z * divide(z.mean().conj(), np.abs(z.mean()))
    samples = np.arange(stretch.n_times) / baseband_step(sfreq, width)
    return stretch.cycles + np.interp(samples, np.arange(len(z)), np.angle(z)) / (2 * np.pi)
