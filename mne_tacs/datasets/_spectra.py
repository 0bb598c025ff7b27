"""The spectra of the paper's figures, kept so that a study need not keep its samples."""

from dataclasses import dataclass

import mne
import numpy as np
from scipy import fft, signal

from .._core.signals import read_signals
from ..dsp._spans import cut_windows
from ..dsp._spectra import power_density
from ..dsp._types import FloatArray
from ..dsp.methods._sass import Separation, band_covariance, band_filter, separate
from ._layout import BAND, FREQ
from ._ssvep import occipital_rows

N_HARMONICS = 4
_WELCH_SECONDS = 4.0
_FINE_SECONDS = 60.0
_FINE_TAPERS = 3


@dataclass(frozen=True)
class RunSpectra:
    """Spectra in V²/Hz, and the covariance around the flicker's frequency."""

    freqs: FloatArray
    virtual: FloatArray  # Welch spectrum of the virtual occipital channel
    harmonics: FloatArray  # (n_harmonics, n_channels), the Welch spectra at the multiples of FREQ
    fine_freqs: FloatArray
    fine: FloatArray  # multitaper spectrum of one channel
    fine_channel: str
    covariance: FloatArray


def measure_spectra(raw: mne.io.BaseRaw, names: list[str]) -> RunSpectra:
    """Return the spectra of some channels, leaving out BAD spans and joins."""
    eeg = read_signals(raw, names)
    sfreq, occipital = eeg.sfreq, occipital_rows(names)
    stretches = eeg.good_stretches()
    longest = max(x.shape[1] for x in stretches)
    window = signal.windows.hann(min(round(_WELCH_SECONDS * sfreq), longest), sym=False)[None]
    freqs, virtual = _density([x[occipital].mean(axis=0) for x in stretches], window, sfreq)
    bins = [np.abs(freqs - order * FREQ).argmin() for order in range(1, N_HARMONICS + 1)]
    lines = [_density([x[k] for x in stretches], window, sfreq)[1][bins] for k in range(len(names))]

    row = next((k for k in occipital if names[k].upper() == "O2"), occipital[-1])
    # Tapers well inside the bandwidth leak too little for the line to bury its side bands.
    tapers = signal.windows.dpss(min(round(_FINE_SECONDS * sfreq), longest), 5, _FINE_TAPERS)
    fine_freqs, fine = _density([x[row] for x in stretches], tapers, sfreq)
    near = np.abs(fine_freqs - FREQ) <= 3
    taps = band_filter(sfreq, FREQ, BAND[1] - BAND[0], longest)
    covariance, _ = band_covariance(stretches, taps, None)
    return RunSpectra(
        freqs, virtual, np.array(lines).T, fine_freqs[near], fine[near], names[row], covariance
    )


def against_sham(spectra: RunSpectra, sham: RunSpectra) -> Separation:
    """Return the joint diagonalisation of two recordings' covariances."""
    ones = np.ones(len(sham.covariance))
    return separate(spectra.covariance, sham.covariance, scales=ones, sound=ones.astype(bool))


def _density(
    traces: list[FloatArray], tapers: FloatArray, sfreq: float
) -> tuple[FloatArray, FloatArray]:
    """Return the power density, averaged over tapers and half-overlapping segments."""
    length = tapers.shape[1]
    segments = np.array(cut_windows(traces, length, length // 2))
    segments -= segments.mean(axis=1, keepdims=True)
    return fft.rfftfreq(length, 1 / sfreq), power_density(segments, sfreq, tapers).mean(axis=0)
