"""Small recordings with a known answer, for the tests of the removers."""

import mne
import numpy as np
from scipy import signal

SFREQ = 250.0
FREQ = 10.3
TRUE_FREQ = FREQ * (1 - 8e-6)
N_EEG = 8
EEG = [f"E{k}" for k in range(N_EEG)]


def brain(seconds, seed, n_channels=N_EEG, sfreq=SFREQ):
    """About 10 µV of correlated noise; the mixing is the same for every seed."""
    mixing = np.eye(n_channels) + 0.2 * np.random.default_rng(99).standard_normal((n_channels,) * 2)
    noise = np.random.default_rng(seed).standard_normal((n_channels, round(seconds * sfreq)))
    return 8e-6 * mixing @ signal.lfilter([1], [1, -0.5], noise)


def artifact(n_times, n_channels=N_EEG, freq=TRUE_FREQ, sfreq=SFREQ, phase=0.7, third=2e-3):
    angle = 2 * np.pi * freq * np.arange(n_times) / sfreq + phase
    field = 1e-2 * np.linspace(1, 0.3, n_channels) * (-1) ** np.arange(n_channels)
    return np.outer(field, np.cos(angle) + third * np.cos(3 * angle + 1))


def as_raw(data, sfreq=SFREQ, types="eeg", **kwargs):
    info = mne.create_info([f"E{k}" for k in range(len(data))], sfreq, types)
    return mne.io.RawArray(np.array(data), info, verbose="error", **kwargs)


def with_other_channels(eeg, **kwargs):
    """A Raw in which a trigger and a noise channel sit among the EEG."""
    other = np.random.default_rng(5).standard_normal(eeg.shape[1])
    data = np.vstack([eeg[:2], other > 2.5, eeg[2:5], other, eeg[5:]])
    names = [*EEG[:2], "TRIGGER", *EEG[2:5], "AUX", *EEG[5:]]
    types = [{"TRIGGER": "stim", "AUX": "misc"}.get(name, "eeg") for name in names]
    return mne.io.RawArray(data, mne.create_info(names, SFREQ, types), verbose="error", **kwargs)


def pair(seconds=24.0):
    """Return stim, sham and the brain signal within stim."""
    truth = brain(seconds, 0)
    stim = with_other_channels(truth + artifact(truth.shape[1]), first_samp=1234)
    return stim, with_other_channels(brain(seconds, 1)), truth


def relative_error(cleaned, truth):
    """RMS error over the truth's RMS. Untreated data score about 400, and zeros 1."""
    return np.sqrt(np.mean((cleaned - truth) ** 2) / np.mean(truth**2))
