"""High-resolution spectra with the stimulation's sinusoid removed."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
from mne.time_frequency import Spectrum, SpectrumArray
from scipy import fft

from ..dsp._types import FloatArray
from ..dsp.measures._side_bands import (
    cut_segments,
    density,
    harmonics_near,
    make_tapers,
    sinusoid_basis,
)
from ._stretches import Stretches, check_number, plain_info, read_sham, read_stimulated

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DURATIONS = {"welch": 33.0, "multitaper": 120.0}
_REACH = 10.0  # Hz on either side of the frequency
_FEWEST_SAMPLES = 16


@dataclass(frozen=True, eq=False)
class ArtifactSpectrum:
    """Spectra around the stimulation frequency, as :func:`artifact_spectrum` returns them.

    Attributes
    ----------
    freq : float
        The frequency of the sinusoid in Hz.
    original : mne.time_frequency.Spectrum
        The power spectral density as recorded.
    residual : mne.time_frequency.Spectrum
        The same without the sinusoid and its harmonics.
    sham : mne.time_frequency.Spectrum | None
        That of the sham.
    notes : tuple of str
        What this analysis could not see.
    """

    freq: float
    original: Spectrum = field(repr=False)
    residual: Spectrum = field(repr=False)
    sham: Spectrum | None = field(repr=False)
    notes: tuple[str, ...]

    def plot(self, *, ch_name: str | None = None, show: bool = True) -> "Figure":
        """Plot the spectra of one channel of each type.

        Parameters
        ----------
        ch_name : str | None
            The channel to show. None takes the most affected one of each type.
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        from ..viz._side_bands import plot_artifact_spectrum

        return plot_artifact_spectrum(self, ch_name, show)


def artifact_spectrum(
    inst: mne.io.BaseRaw | mne.BaseEpochs,
    freq: float | None = None,
    *,
    sham: mne.io.BaseRaw | mne.BaseEpochs | None = None,
    method: str = "welch",
    duration: float | None = None,
    fmin: float | None = None,
    fmax: float | None = None,
    picks: Any = None,
) -> ArtifactSpectrum:
    """Compute fine spectra with and without the best-fitting sinusoid.

    After Noury, Hipp and Siegel (2016). A steady artifact vanishes with its sinusoid, which is
    fitted to each segment at the exact frequency. A modulated one leaves symmetric side bands.
    Pauses, ramps, joins and ``BAD`` spans are left out.

    Parameters
    ----------
    inst : mne.io.Raw | mne.Epochs
        The recording, before or after cleaning.
    freq : float | None
        The stimulation frequency in Hz; None finds it. A cleaned recording needs it. 0 is tDCS.
    sham : mne.io.Raw | mne.Epochs | None
        A run without stimulation, for comparison.
    method : "welch" | "multitaper"
        Hann windows, or eleven Slepian tapers with a time-half-bandwidth product of 6.
    duration : float | None
        The seconds in a segment. None is 33 for Welch and 120 for multitaper. It is cut to the
        longest unbroken stretch.
    fmin, fmax : float | None
        The range in Hz. None is 10 Hz from the stimulation frequency.
    picks : str | list | None
        Channel names, indices or types. None takes the good data channels.

    Returns
    -------
    spectrum : ArtifactSpectrum
        The spectra.
    """
    if method not in _DURATIONS:
        raise ValueError(f"method must be 'welch' or 'multitaper', got {method!r}.")
    stim = read_stimulated(inst, freq, picks)
    span = (
        stim.freq - _REACH if fmin is None else fmin,
        stim.freq + _REACH if fmax is None else fmax,
    )
    duration = _DURATIONS[method] if duration is None else duration
    return compare_spectra(stim, sham, duration, span, method)


@dataclass(frozen=True)
class Grid:
    """The segments and the frequencies of a spectrum."""

    sfreq: float
    length: int
    bins: slice

    @classmethod
    def fit(cls, sfreq: float, longest: int, duration: float, span: tuple[float, float]) -> "Grid":
        """Return the grid for segments of `duration`, or of `longest` samples if that is less."""
        check_number("duration", duration, 0)
        length = min(round(duration * sfreq), longest)
        freqs = fft.rfftfreq(max(length, 1), 1 / sfreq)
        inside = np.flatnonzero((freqs > 0) & (freqs >= span[0]) & (freqs <= span[1]))
        if len(inside) < 2 or length < _FEWEST_SAMPLES:
            raise ValueError(
                f"Segments of {length / sfreq:g} s resolve nothing from {span[0]:g} to "
                f"{span[1]:g} Hz. Give a wider range, a longer duration or longer data."
            )
        return cls(sfreq, length, slice(inside[0], inside[-1] + 1))

    @property
    def freqs(self) -> FloatArray:
        """The frequencies in Hz."""
        return fft.rfftfreq(self.length, 1 / self.sfreq)[self.bins]

    def densities(
        self, pieces: list[FloatArray], without: Stretches | None = None, method: str = "welch"
    ) -> Iterator[FloatArray]:
        """Yield each segment's density, less the sinusoid of `without` if that is given."""
        tapers, basis = make_tapers(method, self.length), None
        if without is not None:
            orders = harmonics_near(without.harmonics, without.freq, self.sfreq, self.freqs)
            basis = sinusoid_basis(tapers, without.freq / self.sfreq, orders)
        for segment in cut_segments(pieces, self.length):
            yield density(segment, self.sfreq, tapers, self.bins, basis)

    def spectrum(self, data: Stretches, subtract: bool = False, method: str = "welch") -> Spectrum:
        """Return the mean density over segments."""
        total, count = np.zeros(1), 0
        for power in self.densities(data.pieces, data if subtract else None, method):
            total, count = total + power, count + 1
        return self.wrap(total / count, data.info)

    def wrap(self, power: FloatArray, info: mne.Info) -> Spectrum:
        """Return (n_channels, n_freqs) densities as MNE's object."""
        # A Spectrum holds only data channels, so others, such as the current, go in as voltages.
        info = plain_info(info, self.sfreq, other="eeg")
        return SpectrumArray(power, info, self.freqs, verbose="error")


def compare_spectra(
    stim: Stretches, sham: Any, duration: float, span: tuple[float, float], method: str = "welch"
) -> ArtifactSpectrum:
    """Return the spectra of stretches, and of a sham recording if there is one."""
    grid = Grid.fit(stim.sfreq, stim.longest, duration, span)
    control = None
    if sham is not None:
        quiet = read_sham(sham, stim)
        own = Grid.fit(stim.sfreq, min(quiet.longest, grid.length), duration, span)
        control = own.spectrum(quiet, method=method)
    notes = list(stim.notes)
    if grid.length < round(duration * stim.sfreq):
        notes.append(
            f"The longest unbroken stretch lasts {grid.length / stim.sfreq:.3g} s, less than the "
            f"{duration:.3g} s asked for, so the spectrum is coarser."
        )
    lengths = np.array([piece.shape[1] for piece in stim.pieces])
    if (used := lengths[lengths >= grid.length].sum() / lengths.sum()) < 0.5:
        notes.append(
            f"Only {used:.0%} of the data lie in stretches as long as a segment. A shorter "
            "duration would use more."
        )
    original, residual = (grid.spectrum(stim, subtract, method) for subtract in (False, True))
    return ArtifactSpectrum(stim.freq, original, residual, control, tuple(notes))
