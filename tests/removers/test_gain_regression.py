import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mne_tacs import GainRegression, read_remover
from mne_tacs.simulation import simulate_recording

SFREQ = 200.0
ALONE = {"ecg": None, "belt": None}


def simulate(freq=10.0, **options):
    defaults = {"n_channels": 4, "sfreq": SFREQ, "duration": 90.0, "drift": 0.0}
    return simulate_recording(freq, **{**defaults, "heartbeat": 5e-3, "breathing": 1e-2, **options})


def gain_over(sim, better, worse, band=None):
    return np.median(sim.snr(better, band) - sim.snr(worse, band))


@pytest.fixture(scope="module")
def sim():
    return simulate()


def test_each_lead_removes_its_own_modulation(sim):
    both = GainRegression().fit_transform(sim.stim)
    assert np.median(sim.snr(both)) > 3
    for option in ("ecg", "belt"):
        assert gain_over(sim, both, GainRegression(**{option: None}).fit_transform(sim.stim)) > 3


def test_a_known_kernel_comes_back(sim):
    def pulse(lag):
        return np.exp(-(((lag - 0.3) / 0.1) ** 2))

    times = sim.truth.times
    course = pulse(times[:, None] - sim.heartbeats[:, 0] / SFREQ).sum(axis=1)
    sizes, phases = np.array([[400e-6], [-200e-6], [0], [100e-6]]), np.c_[[0.3, 0.5, 3.3, 3.5]]
    raw = sim.truth.copy()
    raw._data[:4] += (5e-3 + sizes * course) * np.cos(2 * np.pi * 23.1 * times + phases)
    kernel = GainRegression().fit(raw).heartbeat_kernel()
    np.testing.assert_allclose(kernel.data, sizes * pulse(kernel.times), atol=20e-6)


def test_ramps_and_restarts_are_followed_and_pauses_left_alone():
    sim = simulate(blocks=[(5, 40), (50, 85)], new_phase=True)
    cleaned = GainRegression().fit_transform(sim.stim)
    assert np.median(sim.snr(cleaned)) > 3
    pause = slice(int(42 * SFREQ), int(48 * SFREQ))
    np.testing.assert_array_equal(cleaned.get_data()[:, pause], sim.stim.get_data()[:, pause])


def test_an_unlocked_response_survives():
    sim = simulate(response=20e-6)
    assert sim.response_kept(GainRegression(drift=10).fit_transform(sim.stim)) > 0.75


def test_tdcs():
    sim = simulate(0.0)
    cleaned = GainRegression(0).fit_transform(sim.stim)
    assert gain_over(sim, cleaned, GainRegression(0, **ALONE).fit_transform(sim.stim), (0.5, 5)) > 8
    assert np.abs(cleaned.get_data("eeg").mean(axis=1)).max() < 1e-6


def test_trns_from_the_recorded_current(tmp_path):
    sim = simulate(waveform="noise", monitor=True)
    remover = GainRegression(reference="CURRENT").fit(sim.stim)
    cleaned = remover.transform(sim.stim)
    assert np.isnan(remover.freq_)
    assert gain_over(sim, cleaned, sim.stim, (1, 90)) > 40
    remover.save(tmp_path / "gain.h5")
    again = read_remover(tmp_path / "gain.h5").transform(sim.stim)
    np.testing.assert_array_equal(again.get_data(), cleaned.get_data())


@given(delay=st.integers(-3, 3), size=st.floats(1e-4, 1e-1), offset=st.floats(-1, 1))
def test_a_delayed_voltage_explains_steps_of_the_gain(delay, size, offset):
    rng = np.random.default_rng(0)
    voltage = rng.standard_normal(2000) * np.repeat(rng.uniform(0.5, 1.5, 20), 100)
    voltage = np.pad(voltage, 8)
    brain = 1e-5 * rng.standard_normal(len(voltage))
    data = np.array([brain + size * np.roll(voltage, delay), voltage + offset])
    cleaned = GainRegression(reference="1", sfreq=SFREQ, **ALONE).fit_transform(data)
    assert np.std(cleaned[0] - brain) < 0.3 * brain.std()
    np.testing.assert_array_equal(cleaned[1], data[1])


@pytest.mark.parametrize("fit_on_raw", [True, False])
def test_epochs_keep_the_benefit(sim, fit_on_raw):
    stim, truth = (mne.make_fixed_length_epochs(raw, 5.13) for raw in (sim.stim, sim.truth))
    errors = []
    for options in ({}, ALONE):
        cleaned = GainRegression(**options).fit(sim.stim if fit_on_raw else stim).transform(stim)
        errors.append(np.std(cleaned.get_data("eeg") - truth.get_data("eeg")))
    assert errors[0] < 0.4 * errors[1]


@pytest.mark.filterwarnings("ignore:GainRegression leaves")
def test_it_says_what_it_leaves_in(sim):
    bare = sim.stim.copy().pick("eeg")
    with pytest.warns(RuntimeWarning, match="heartbeat modulation.*no channel for it"):
        remover = GainRegression().fit(bare)
    assert remover.ecg_ is remover.belt_ is None
    assert gain_over(sim, remover.transform(sim.stim), sim.stim) > 30
    with pytest.raises(ValueError, match="no heartbeat kernel"):
        remover.heartbeat_kernel()

    fitted = GainRegression().fit(sim.stim)
    short = mne.make_fixed_length_epochs(sim.stim, 1.0, preload=True)[:5]
    for inst, reason in (
        (bare, "no channel ECG"),
        (short, "under 3 s"),
        (short.average(), "averag"),
    ):
        with pytest.warns(RuntimeWarning, match=reason):
            assert fitted.transform(inst).get_data("eeg").std() < 1e-4


@pytest.mark.parametrize(
    "options", [{"ecg": "absent"}, {"belt": 3}, {"reference": "absent"}, {"drift": 0}]
)
def test_bad_options_are_named(sim, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        GainRegression(**options).fit(sim.stim)
