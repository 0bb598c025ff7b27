import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

from mne_tacs.simulation import recovery_score, simulate_trials

STEADY = dict(n_trials=20, duration=2, distortion=0, variability=0, event_modulation=0, amplitude=1)


def artifact(freq=10, **options):
    sim = simulate_trials(freq, **{**STEADY, **options})
    return (sim.stim.get_data() - sim.truth.get_data())[:, 0]


def test_defaults_are_the_papers_and_the_response_is_a_flat_tops_gradient():
    sim = simulate_trials()
    assert sim.stim.get_data().shape == (100, 1, 8000)
    assert np.abs(sim.erp.data).max() == pytest.approx(20e-6)
    integral = np.cumsum(sim.erp.copy().crop(-0.05, 0.05).data[0])
    assert np.corrcoef(integral, signal.windows.flattop(101))[0, 1] > 0.995
    assert np.std(sim.truth.get_data() - sim.erp.data) == pytest.approx(2e-6, rel=0.01)


def test_distortion_repeats_every_period_and_phases_are_random():
    waves = artifact(distortion=0.1)
    assert_allclose(waves[:, 100:], waves[:, :-100], atol=1e-9)
    lines = np.fft.rfft(waves)[:, 20::20] / 1000
    assert_allclose(np.abs(lines[:, 0]), 1)
    assert_allclose(np.linalg.norm(lines[:, 1:], axis=1) / 2**0.5, 0.1)
    assert abs(lines[:, 0].mean()) < 0.5
    assert_array_equal(waves, artifact(distortion=0.1))


def test_gain_follows_an_ornstein_uhlenbeck_process_and_the_event():
    waves = artifact(100, n_trials=300, variability=0.05, stiffness=2)
    gain = np.abs(signal.hilbert(waves))[:, 200:-200] - 1
    assert gain.std() == pytest.approx(0.05, rel=0.1)
    assert np.mean(gain[:, 500:] * gain[:, :-500]) / gain.var() == pytest.approx(1 / np.e, abs=0.08)
    gain = np.abs(signal.hilbert(artifact(100, event_modulation=0.2))) - 1
    assert_allclose(gain.mean(axis=0), np.pad(0.2 * np.hanning(501), (750, 749)), atol=1e-3)


def test_saturation():
    assert np.abs(simulate_trials(clip=0.5, **STEADY).stim.get_data()).max() == 0.5


@given(st.integers(0, 1000), st.integers(1, 30))
def test_score_equals_squared_correlations(seed, n_average):
    sim = simulate_trials(n_trials=6, duration=0.4, noise=1e-5, random_state=seed)
    options = dict(n_average=n_average, n_bootstraps=4, random_state=seed)
    score = recovery_score(sim.truth, sim.erp.copy().crop(-0.15), tmin=-0.1, tmax=0.1, **options)
    trials, wanted = sim.truth.get_data()[:, 0, 100:301], sim.erp.data[0, 100:301]
    counts = np.random.default_rng(seed).multinomial(n_average, [1 / 6] * 6, 4)
    assert_allclose(score.single_trial[:, 0], np.corrcoef(wanted, trials)[0, 1:] ** 2)
    assert_allclose(score.bootstrap[:, 0], np.corrcoef(wanted, counts @ trials)[0, 1:] ** 2)


def test_score_tells_recovery_from_artifact_and_flat_trials():
    sim = simulate_trials(duration=1)
    assert recovery_score(sim.truth, sim.truth).bootstrap.mean() > 0.98
    assert recovery_score(sim.stim, sim.erp).bootstrap.mean() < 0.2
    flat = sim.truth.copy().apply_function(lambda x: 0 * x)
    assert not recovery_score(flat, sim.erp).single_trial.any()


def test_bad_input_is_refused():
    sim = simulate_trials(n_trials=2, duration=1)
    for reference, options, message in [
        (sim.erp, dict(tmin=0.3), "flat in this window"),
        (sim.erp.copy().crop(0), {}, "tmin and tmax must span"),
        (sim.erp.copy().resample(500), {}, "sampling rate"),
        (sim.erp.copy().rename_channels({"Cz": "C3"}), {}, "lacks the channels Cz"),
        (sim.erp, dict(n_average=0), "n_average"),
    ]:
        with pytest.raises(ValueError, match=message):
            recovery_score(sim.stim, reference, **options)
    with pytest.raises(ValueError, match="NaN"):
        recovery_score(mne.EpochsArray(np.full((1, 1, 9), np.nan), sim.stim.info), sim.erp)
    with pytest.raises(TypeError, match="must be Epochs"):
        recovery_score(sim.erp, sim.erp)
    with pytest.raises(ValueError, match="Nyquist"):
        simulate_trials(500)
    with pytest.raises(ValueError, match="erp_duration"):
        simulate_trials(duration=1, erp_duration=2)
