"""What the paper measures in one run: the responses to flicker, and spectra (Haslacher 2021)."""

from dataclasses import dataclass, field

import mne
import numpy as np
from scipy import fft, signal, stats

from .._core.channels import pick_names, plain_info
from .._core.checks import Verbose, check_count
from .._core.docs import verbose
from .._core.signals import as_events, read_signals
from ..dsp._spans import cut_windows
from ..dsp._spectra import power_density
from ..dsp._types import FloatArray, IntArray
from ..dsp.methods._sass import Separation, band_covariance, band_filter, separate
from ._layout import BAND, FREQ, N_TRIALS, TRIAL_DURATION

_THRESHOLD = 3.0  # z-score of a pulse
_SILENCE = 0.4  # seconds without a pulse before a trial
_PULSE_SIZE = 8.0  # in standard deviations of the noise, which alone passes a z-score of 3 too
N_HARMONICS = 4
_WELCH_SECONDS = 4.0
_FINE_SECONDS = 60.0
_FINE_TAPERS = 3


@dataclass(frozen=True, eq=False)
class SSVEP:
    """The 10 Hz response in each trial of one recording.

    Attributes
    ----------
    amplitudes : ndarray, shape (n_trials,)
        The mean amplitude of the virtual occipital channel in each trial, in volts.
    phases : ndarray, shape (n_trials,)
        Its mean phase relative to the flicker, in radians. 0 is a crest at each flash.
    topography : mne.Evoked
        The amplitude of each channel, averaged over trials, as a single time point.

    Examples
    --------
    >>> import tempfile
    >>> from mne_tacs.datasets import sass
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     root = sass.make_stand_in(folder, n_participants=1, n_trials=6, n_channels=8)
    ...     stim, sham = sass.read_participant(root, "p1", verbose=False)
    >>> sass.measure_ssvep(sham).phases.shape
    (6,)
    """

    amplitudes: FloatArray = field(repr=False)
    phases: FloatArray = field(repr=False)
    topography: mne.Evoked = field(repr=False)

    @property
    def amplitude(self) -> float:
        """The mean amplitude over trials, in volts."""
        return float(self.amplitudes.mean())

    @property
    def plv(self) -> float:
        """The phase-locking value over trials, from 0 to 1."""
        return float(abs(np.exp(1j * self.phases).mean()))

    def __repr__(self) -> str:
        size = f"{1e6 * self.amplitude:.2f} µV"
        return f"<SSVEP | {len(self.phases)} trials, {size}, PLV {self.plv:.2f}>"


@verbose
def find_trials(
    raw: mne.io.BaseRaw, *, n_trials: int = N_TRIALS, verbose: Verbose = None
) -> IntArray:
    """Find the starts of the flicker trials in the audio channel.

    A pulse is where the channel's absolute z-score rises above 3, and a trial starts with a pulse
    that follows 0.4 s without one. The channel may have one pulse for each flash or one for each
    trial. Trials are left out if the recording starts or ends within them, or if they touch a join
    or a ``BAD`` annotation. Where each flash has a pulse, so are those whose flashes stop in their
    first half.

    Parameters
    ----------
    raw : mne.io.Raw
        A recording with a channel named ``audio``, in any case.
    n_trials : int
        How many to return at most, from the first.
    {verbose}

    Returns
    -------
    ndarray, shape (n_trials, 3)
        The trials as MNE events, with the code 1.

    References
    ----------
    {haslacher2021data}

    Examples
    --------
    >>> import tempfile
    >>> from mne_tacs.datasets import sass
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     root = sass.make_stand_in(folder, n_participants=1, n_trials=6, n_channels=8)
    ...     stim, sham = sass.read_participant(root, "p1", verbose=False)
    >>> sass.find_trials(sham).shape
    (6, 3)
    """
    check_count("n_trials", n_trials)
    names = [name for name in raw.ch_names if name.lower() == "audio"]
    if not names:
        raise ValueError(
            "The recording has no channel named audio, which marks the flicker. Keep it."
        )
    audio = read_signals(raw, names[:1])
    usable = np.concatenate([p[0, good] for p, good in zip(audio.pieces, audio.good, strict=True)])
    span, onsets = round(TRIAL_DURATION * audio.sfreq), []
    pulses = [_pulse_trains(piece[0], usable, audio.sfreq) for piece in audio.pieces]
    trains = [train for piece in pulses for train in piece]
    n_flashes = sum(len(train) for train in trains if np.ptp(train) > span / 2)
    marks_flashes = 2 * n_flashes > sum(map(len, trains))
    least = _PULSE_SIZE * stats.median_abs_deviation(usable, scale="normal")
    middle = np.median(usable)
    for piece, good, start, own in zip(audio.pieces, audio.good, audio.starts, pulses, strict=True):
        free = 0.0  # a pulse before this sample is a click within the previous trial
        for train in own:
            onset = train[0]
            if marks_flashes:
                is_trial = np.ptp(train) > span / 2
            else:
                peak = np.abs(piece[0, onset : train[-1] + span // 2] - middle).max()
                is_trial = onset >= free and peak > least
                free = onset + span - _SILENCE * audio.sfreq if is_trial else free
            if is_trial and good[onset : onset + span].sum() == span:
                onsets.append(start + onset)
    if not onsets:
        raise ValueError(
            f"No whole flicker trial was found in {names[0]}. It should hold {TRIAL_DURATION:g} s "
            "trains of brief pulses, or one pulse at the start of each trial; do not filter it."
        )
    return as_events(np.array(onsets[:n_trials]), raw.first_samp, 1)


@verbose
def measure_ssvep(
    raw: mne.io.BaseRaw, trials: IntArray | None = None, *, verbose: Verbose = None
) -> SSVEP:
    """Measure the amplitude and phase of the 10 Hz response in single trials.

    The EEG is filtered to 9-11 Hz by an FIR filter of 1.65 s, and the amplitude and phase of its
    Hilbert transform are averaged over each 2 s trial. The virtual channel is the mean of the good
    channels named O* and PO*.

    Parameters
    ----------
    raw : mne.io.Raw
        The recording, cleaned or not.
    trials : ndarray, shape (n_trials, 3) | None
        The first flash of each trial as MNE events. None calls :func:`find_trials`.
    {verbose}

    Returns
    -------
    SSVEP
        The amplitudes and phases.

    References
    ----------
    {haslacher2021data}

    Examples
    --------
    >>> import tempfile
    >>> from mne_tacs.datasets import sass
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     root = sass.make_stand_in(folder, n_participants=1, n_trials=6, n_channels=8)
    ...     stim, sham = sass.read_participant(root, "p1", verbose=False)
    >>> sass.measure_ssvep(stim).amplitude > 5 * sass.measure_ssvep(sham).amplitude
    True
    """
    events = find_trials(raw) if trials is None else np.asarray(trials)
    if events.ndim != 2 or not len(events) or events.dtype.kind not in "iu":
        raise ValueError("trials must be MNE events, whole numbers of shape (n_trials, 3).")
    eeg = read_signals(raw, pick_names(raw.info, "eeg"))
    occipital = occipital_rows(eeg.ch_names)
    lags = np.arange(round(TRIAL_DURATION * eeg.sfreq))
    virtual = np.zeros((len(events), len(lags)), complex)
    sizes = np.full((len(eeg.ch_names), len(events)), np.nan)
    for piece, start in zip(eeg.pieces, eeg.starts, strict=True):
        onsets = events[:, 0] - raw.first_samp - start
        inside = (onsets >= 0) & (onsets + len(lags) <= piece.shape[1])
        if not inside.any():
            continue
        # MNE's default design is the paper's filter of 1.65 s.
        band = mne.filter.filter_data(piece, eeg.sfreq, *BAND, verbose="error")
        for row, trace in enumerate(band):
            cut = signal.hilbert(trace, fft.next_fast_len(len(trace)))[onsets[inside, None] + lags]
            sizes[row, inside] = np.abs(cut).mean(axis=1)
            if row in occipital:
                virtual[inside] += cut / len(occipital)
    if np.isnan(sizes).any():
        raise ValueError("Some trials lie outside the recording or across a join. Use find_trials.")
    relative = np.angle(virtual) - 2 * np.pi * FREQ * lags / eeg.sfreq
    mean = sizes.mean(axis=1, keepdims=True)
    info = plain_info(eeg.info)
    info.set_montage(eeg.info.get_montage(), on_missing="ignore", verbose="error")
    return SSVEP(
        amplitudes=np.abs(virtual).mean(axis=1),
        phases=np.angle(np.exp(1j * relative).mean(axis=1)),
        topography=mne.EvokedArray(mean, info, nave=len(events)),
    )


def occipital_rows(names: list[str]) -> list[int]:
    """Return the channels that make up the virtual one."""
    if rows := [k for k, name in enumerate(names) if name.upper().startswith(("O", "PO"))]:
        return rows
    raise ValueError("No good EEG channel is named O* or PO*. Keep at least one for the SSVEP.")


def _pulse_trains(trace: FloatArray, usable: FloatArray, sfreq: float) -> list[IntArray]:
    """Return the samples at which pulses start, in groups that each follow a silence."""
    loud = np.abs(trace - usable.mean()) > _THRESHOLD * usable.std()
    pulses = np.flatnonzero(np.diff(loud, prepend=False) & loud)
    return np.split(pulses, np.flatnonzero(np.diff(pulses, prepend=0) > _SILENCE * sfreq))[1:]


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
