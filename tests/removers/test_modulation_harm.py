"""ModulationFilter leaves the brain's activity as it was, and says what it took."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

from mne_tacs import ModulationFilter, clean
from mne_tacs.simulation import simulate_recording

FREQ, SFREQ = 11.0, 250.0


def simulate(**settings):
    return simulate_recording(FREQ, **{"duration": 120.0, "sfreq": SFREQ, **settings})


def add_response(sim, wave):
    """Add a source under the back of the head to the recording and its truth."""
    places = np.array([channel["loc"][:3] for channel in sim.stim.info["chs"][:-2]])
    pattern = np.exp(-((np.linalg.norm(places - [0.02, -0.08, 0.04], axis=1) / 0.06) ** 2))
    for raw in (sim.stim, sim.truth):
        raw.apply_function(lambda x: x + np.outer(pattern, wave), "eeg", channel_wise=False)
    return int(np.argmax(pattern))


def band_power(raw, width=1.0):
    freqs, power = signal.welch(raw.get_data("eeg"), SFREQ, nperseg=2000)
    return power[:, np.abs(freqs - FREQ) <= width].sum(axis=1)


def decibels(raw, other, width=1.0):
    return 10 * np.log10(band_power(raw, width) / band_power(other, width))


@pytest.fixture(scope="module")
def plain():
    sim = simulate()
    remover = ModulationFilter(FREQ, sfreq=SFREQ)
    return sim, remover, remover.fit_transform(sim.stim)


@pytest.mark.parametrize("freq", [6.0, 10.0, 40.0])
def test_eeg_without_artifact_is_unchanged(freq):
    sham = simulate(n_channels=8, duration=30.0).sham
    remover = ModulationFilter(freq)
    with pytest.warns(RuntimeWarning, match="No stimulation was found"):
        assert_array_equal(remover.fit_transform(sham).get_data(), sham.get_data())
    assert remover.freqs_ == []
    assert not remover.signal_loss()[1].any()


def test_a_steady_artifact_costs_nearly_nothing():
    sim = simulate(heartbeat=0, breathing=0, drift=0, n_channels=8)
    assert sim.snr(clean(sim.stim), (1, 45)).min() > 24


def test_a_rhythm_that_only_stimulation_brings_keeps_its_size():
    sim = simulate(response=15e-6)
    cleaned = clean(sim.stim)
    assert sim.response_kept(cleaned) == pytest.approx(1, abs=0.06)
    assert_array_equal(clean(sim.stim, sim.sham).get_data(), cleaned.get_data())


def test_a_change_of_power_in_mid_recording_keeps_its_size():
    sim = simulate()
    noise = np.random.default_rng(1).standard_normal(sim.stim.n_times)
    rhythm = mne.filter.filter_data(noise, SFREQ, FREQ - 1, FREQ + 1, method="iir")
    row = add_response(sim, 15e-6 * rhythm / rhythm.std() * (sim.stim.times > 60))
    changes = [
        decibels(raw.copy().crop(60), raw.copy().crop(0, 60))[row]
        for raw in (clean(sim.stim), sim.truth)
    ]
    assert changes[1] > 6
    assert changes[0] == pytest.approx(changes[1], abs=1)


@pytest.mark.parametrize(("n_channels", "least"), [(1, 0.8), (32, 0.95)])
def test_an_evoked_response_keeps_its_size_and_phase(n_channels, least):
    sim = simulate(n_channels=n_channels, amplitude=3e-3)
    onsets = np.cumsum(np.random.default_rng(2).integers(250, 330, 95))
    lags = np.arange(100) / SFREQ - 0.2
    wavelet = 2e-5 * np.exp(-((lags / 0.07) ** 2)) * np.sin(2 * np.pi * FREQ * lags)
    wave = np.zeros(sim.stim.n_times)
    wave[onsets[:, None] + np.arange(100)] = wavelet
    row = add_response(sim, wave)
    cleaned, true = (
        raw.get_data()[row, onsets[:, None] + np.arange(100)].mean(axis=0) @ signal.hilbert(wavelet)
        for raw in (clean(sim.stim), sim.truth)
    )
    assert least < abs(cleaned / true) < 1.02
    assert abs(np.angle(cleaned / true)) < 0.05


@pytest.mark.parametrize("as_epochs", [False, True])
def test_an_ssvep_at_the_frequency_with_random_phases_survives(as_epochs):
    sim = simulate(amplitude=3e-3)
    times = sim.stim.times
    phases = np.random.default_rng(3).uniform(0, 2 * np.pi, 40)[(times // 3).astype(int)]
    wave = 1e-5 * np.cos(2 * np.pi * FREQ * times + phases) * (times % 3 < 2)
    row = add_response(sim, wave)
    stim = mne.make_fixed_length_epochs(sim.stim, 3.0, preload=True) if as_epochs else sim.stim
    trace = clean(stim, freq=FREQ).get_data([row]).ravel()
    ratio = trace @ signal.hilbert(wave) / (sim.truth.get_data()[row] @ signal.hilbert(wave))
    assert abs(ratio) == pytest.approx(1, abs=0.12)
    assert abs(np.angle(ratio)) < 0.1


def test_no_power_is_added(plain):
    sim, _, cleaned = plain
    freqs, after = signal.welch(cleaned.get_data("eeg"), SFREQ, nperseg=250)
    _, true = signal.welch(sim.truth.get_data("eeg"), SFREQ, nperseg=250)
    assert np.median(after / true, axis=0).max() < 1.03
    assert decibels(cleaned, sim.truth).max() < 0.3


def test_no_locking_to_the_current_is_added(plain):
    sim, _, cleaned = plain

    def locking(raw, order):
        freq = order * sim.freq
        band = raw.copy().pick("eeg").filter(freq - 1, freq + 1, method="iir").apply_hilbert()
        phase = np.angle(band.get_data()) - 2 * np.pi * freq * raw.times
        return np.abs(np.exp(1j * phase).mean(axis=1))

    assert locking(sim.stim, 1).min() > 0.9
    for order in (1, 2, 3):
        assert locking(cleaned, order).mean() < 1.1 * locking(sim.truth, order).mean()


def test_a_steady_response_locked_to_the_current_is_lost():
    sim = simulate(n_channels=8, duration=40.0)
    wave = 1e-5 * np.cos(2 * np.pi * sim.freq * sim.stim.times + 1)
    row = add_response(sim, wave)
    assert abs(clean(sim.stim).get_data()[row] @ wave / (wave @ wave)) < 0.05


@pytest.mark.parametrize("n_channels", [1, 32])
def test_the_reported_loss_is_the_loss_on_the_sham_and_on_the_truth(n_channels):
    sim = simulate(n_channels=n_channels)
    remover = ModulationFilter(FREQ)
    cleaned = remover.fit_transform(sim.stim)
    freqs, loss = remover.signal_loss(np.arange(FREQ - 0.5, FREQ + 0.5, 0.002))
    assert loss[:, np.abs(freqs - FREQ).argmin()].min() > 0.9
    assert remover.signal_loss([30.0, 70.0])[1].max() < 0.01
    reported = 10 * np.log10(1 - loss.mean(axis=1))
    on_sham = decibels(remover.match_sham(sim.sham, compare="amplitude"), sim.sham, 0.45)
    assert np.median(reported) < -0.3
    assert np.median(on_sham) == pytest.approx(np.median(reported), rel=0.15, abs=0.2)
    # Against the same brain signal, matched, cleaning shows no change of power.
    assert np.median(decibels(cleaned, remover.match_sham(sim.truth))) == pytest.approx(
        0, abs=0.15 if n_channels > 1 else 0.5
    )


def test_the_matched_sham_is_a_copy_of_any_kind(plain):
    sim, remover, _ = plain
    before = sim.sham.get_data()
    matched = remover.match_sham(sim.sham)
    assert_array_equal(sim.sham.get_data(), before)
    assert_array_equal(matched.get_data(["ECG", "RESP"]), sim.sham.get_data(["ECG", "RESP"]))
    assert_allclose(remover.match_sham(before), matched.get_data(), atol=1e-12)
    epochs = mne.make_fixed_length_epochs(sim.sham, 2.0, preload=True)
    assert 0.8 < remover.match_sham(epochs).get_data("eeg").var() / epochs.get_data("eeg").var() < 1
    with pytest.raises(ValueError, match="from 0 to 125 Hz"):
        remover.signal_loss([200])
    with pytest.raises(ValueError, match="compare must be"):
        remover.match_sham(sim.sham, compare="phase")
