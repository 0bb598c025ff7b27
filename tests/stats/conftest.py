import mne
import numpy as np
import pytest
from scipy import signal

SFREQ = 200.0


@pytest.fixture(scope="session")
def study():
    """Return epochs and phases from the equations: noise, a response, and artifact, in µV."""

    def make(
        seed, freq=10.3, *, n_channels=1, depth=0.0, evoked=20.0, moved=0.0, turned=0.0, line=0.0,
        order=1, phase=None, n_trials=100, n_times=100,
    ):  # fmt: skip
        rng, times = np.random.default_rng(seed), np.arange(n_times) / SFREQ
        samples = np.cumsum(rng.integers(150, 250, n_trials))
        if phase is None:
            phase = np.angle(np.exp(2j * np.pi * freq * samples / SFREQ + 1j * seed))
        noise = rng.standard_normal((n_trials, n_channels, n_times + 50))
        data = 5 * signal.lfilter([1], [1, -0.9], noise)[..., 50:]
        wave = np.exp(-(((times - 0.2) / 0.06) ** 2)) * np.cos(2 * np.pi * 8 * (times - 0.2))
        data[:, -1] += evoked * np.outer(1 + depth * np.cos(phase - 1), wave)
        blink, later = (np.exp(-(((times - peak) / 0.04) ** 2)) for peak in (0.2, 0.25))
        gains = rng.normal(1, 0.3, (n_trials, n_channels, 1)) * (
            moved * blink + 1j * turned * later
        )
        current = phase[:, None] + 2 * np.pi * np.reshape(freq, (-1, 1)) * times
        data += ((line + gains) * np.exp(1j * order * current)[:, None]).real
        info, events = (
            mne.create_info(n_channels, SFREQ, "eeg"),
            np.c_[samples, 0 * samples, samples**0],
        )
        return mne.EpochsArray(1e-6 * data, info, events, verbose="error"), phase

    return make
