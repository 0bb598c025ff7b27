"""A simulated recording with its known answer."""

from dataclasses import dataclass, field

import mne
import numpy as np
from scipy import fft, signal

from ..dsp._types import FloatArray, IntArray
from ._runs import data_rows


@dataclass(frozen=True, eq=False)
class SimulatedRecording:
    """What :func:`simulate_recording` returns.

    Attributes
    ----------
    stim : mne.io.Raw
        The run with stimulation: the data channels, ``ECG``, ``RESP`` and, if asked for,
        ``CURRENT`` and ``VOLTAGE``.
    sham : mne.io.Raw | None
        Another run of the same person without stimulation, with the same channels. None if
        ``eeg`` was a single Raw.
    truth : mne.io.Raw
        ``stim`` as a perfect remover would return it: no artifact and no clipping, but with the
        brain's response, the sensor noise and the mains.
    freqs : tuple of float
        The true stimulation frequencies in Hz, on the amplifier's clock.
    blocks : ndarray, shape (n_blocks, 2)
        When the current starts and stops, ramps included, in seconds from the first sample.
    heartbeats : ndarray, shape (n_heartbeats, 3)
        The R peaks of ``stim`` as MNE events.
    breaths : ndarray, shape (n_breaths, 3)
        The ends of inspiration of ``stim`` as MNE events.
    response : ndarray, shape (n_data_channels, n_times) | None
        The part of ``truth`` that exists only during stimulation, if there is one.
    """

    stim: mne.io.BaseRaw
    sham: mne.io.BaseRaw | None
    truth: mne.io.BaseRaw
    freqs: tuple[float, ...]
    blocks: FloatArray = field(repr=False)
    heartbeats: IntArray = field(repr=False)
    breaths: IntArray = field(repr=False)
    response: FloatArray | None = field(repr=False)

    @property
    def freq(self) -> float:
        """The true stimulation frequency in Hz; the first, if there are several."""
        return self.freqs[0]

    def snr(self, cleaned: mne.io.BaseRaw, band: tuple[float, float] | None = None) -> FloatArray:
        """Compare a cleaned recording with the truth.

        Brain signal that was removed counts as error, as does artifact that was left.

        Parameters
        ----------
        cleaned : mne.io.Raw
            ``stim`` after cleaning.
        band : tuple of float | None
            The lowest and highest frequency to score, in Hz. None is 2 Hz either side of
            ``freq``.

        Returns
        -------
        ndarray, shape (n_data_channels,)
            The power of the truth over that of the error, in dB. Higher is better.
        """
        truth, error = self._truth_and_error(cleaned)
        low, high = (self.freq - 2, self.freq + 2) if band is None else band
        sfreq, n_times = self.truth.info["sfreq"], truth.shape[1]
        freqs = fft.rfftfreq(n_times, 1 / sfreq)
        if not (inside := (freqs > 0) & (freqs >= low) & (freqs <= high)).any():
            raise ValueError(f"band must run upwards within 0 to {sfreq / 2:g} Hz, got {band}.")
        # The taper stops leakage from other bands; it is short, so errors at the ends count.
        taper = signal.windows.tukey(n_times, min(0.5 * sfreq / n_times, 1))
        wanted, unwanted = (
            np.linalg.norm(fft.rfft(taper * (x - x.mean(axis=1, keepdims=True)))[:, inside], axis=1)
            for x in (truth, error)
        )
        with np.errstate(divide="ignore"):
            return 20 * np.log10(wanted / unwanted)

    def response_kept(self, cleaned: mne.io.BaseRaw) -> float:
        """Measure how much of the brain's response to the stimulation survives cleaning.

        Parameters
        ----------
        cleaned : mne.io.Raw
            ``stim`` after cleaning.

        Returns
        -------
        float
            The share of the response's amplitude that is left: 1 is all of it.
        """
        if self.response is None:
            raise ValueError("This recording has no response. Simulate one, with response=10e-6.")
        _, error = self._truth_and_error(cleaned)
        # MEG types differ in unit, so each is regressed on its own.
        types = np.array(self.truth.get_channel_types(data_rows(self.truth.info)))
        pairs = [(error[types == kind], self.response[types == kind]) for kind in np.unique(types)]
        return 1 + float(np.mean([np.vdot(lost, own) / np.vdot(own, own) for lost, own in pairs]))

    def _truth_and_error(self, cleaned: mne.io.BaseRaw) -> tuple[FloatArray, FloatArray]:
        names = [self.truth.ch_names[row] for row in data_rows(self.truth.info)]
        if not isinstance(cleaned, mne.io.BaseRaw):
            raise TypeError(f"cleaned must be a Raw, got {type(cleaned).__name__}.")
        if cleaned.n_times != self.truth.n_times or not set(names) <= set(cleaned.ch_names):
            raise ValueError(
                "cleaned must have the data channels and the length of stim. "
                "Score it before picking, cropping or resampling."
            )
        truth = self.truth.get_data(names)
        return truth, cleaned.get_data(names) - truth
