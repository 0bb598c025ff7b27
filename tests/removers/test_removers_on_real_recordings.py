import mne
import numpy as np
import pytest
from scipy import signal

from mne_tacs.removers._clean import make_remover
from mne_tacs.simulation import simulate_recording


def mean_beat(path, remover=None):
    """The average heartbeat between the two arm leads, timed by the chest lead."""
    raw = mne.io.read_raw(path, preload=True)
    chest = raw.copy().filter(5, 30).get_data("EcG")[0]
    beats = signal.find_peaks(-chest, height=np.percentile(-chest, 99) / 2, distance=500)[0][3:-3]
    arm = np.diff(raw.get_data()[1:], axis=0)[0]
    if remover is not None:
        arm = remover.set_params(sfreq=1000).fit_transform(arm)
    arm = mne.filter.filter_data(arm, 1000, None, 30)
    return arm[beats[:, None] + np.arange(-200, 300)].mean(0)


@pytest.mark.parametrize(
    "name, method, params",
    [
        ("11Hz", "modulation", {}),
        ("11Hz", "comb", {}),
        ("11Hz", "comb", {"direction": "causal"}),
        ("11Hz", "comb", {"weights": "autocorrelation"}),
        ("11Hz", "dft", {}),
        ("11Hz", "periodic_pca", {"random_state": 0}),
        ("pulse", "comb", {"freq": 1}),
    ],
)
def test_the_arm_ecg_comes_back(real_data, name, method, params):
    free, path = mean_beat(real_data / "arm_ecg/clean.vhdr"), real_data / f"arm_ecg/{name}.vhdr"
    cleaned = mean_beat(path, make_remover(method, **params))
    assert np.corrcoef(cleaned, free)[0, 1] ** 2 > 0.6  # the paper reports 0.63 to 0.72 for combs
    assert np.corrcoef(mean_beat(path), free)[0, 1] ** 2 < 0.3


@pytest.mark.parametrize(
    "method", ["modulation", "comb", "dft", "periodic_pca", "sinusoid", "template_pca"]
)
def test_the_line_leaves_scalp_epochs_of_one_second(real_data, method):
    trials = 1e-7 * np.load(real_data / "sep/SEP_10Hz.npz")["trials"][:20, None]
    settings = {"n_periods": 8} if method == "dft" else {}
    cleaned = make_remover(method, 10, sfreq=5000, **settings).fit_transform(trials)
    before, after = (np.abs(np.fft.rfft(x)[..., 10]).mean() for x in (trials, cleaned))
    assert after < 0.01 * before


def test_the_default_on_real_eeg_keeps_a_response(real_data):
    eeg = mne.io.read_raw(real_data / "eeg/S001R03.edf", preload=True).crop(0, 120)
    sim = simulate_recording(10.3, eeg=eeg, response=3e-5)
    cleaned = make_remover().fit_transform(sim.stim)
    assert np.median(sim.snr(cleaned)) > 12
    assert sim.response_kept(cleaned) == pytest.approx(1, abs=0.06)


def test_the_default_leaves_the_unclipped_part_of_saturated_trials_small(real_data):
    trials = 1e-7 * np.load(real_data / "sep/SEP_10Hz_saturated.npz")["trials"][:30, None]
    with pytest.warns(RuntimeWarning, match="clipped"):
        cleaned = make_remover(freq=10, sfreq=5000).fit_transform(trials)
    assert cleaned.std(axis=2).mean() < 0.01 * trials.std()


def test_sass_on_real_eeg(real_data):
    sham, stim = (
        mne.io.read_raw(real_data / f"eeg/S001R0{run}.edf", preload=True).crop(0, 120)
        for run in (3, 4)
    )
    truth, times = stim.copy(), stim.times
    maps = np.random.default_rng(0).standard_normal((64, 2)) * [5e-3, 1e-4]
    artifact = maps @ ([times**0, np.sin(7 * times)] * np.cos(2 * np.pi * 11 * times))
    stim.apply_function(lambda x: x + artifact, channel_wise=False)
    cleaned = make_remover("sass").fit_transform(stim, sham)
    cleaned, truth = (raw.filter(9, 13).get_data() for raw in (cleaned, truth))
    assert np.std(cleaned - truth) < 0.3 * np.std(truth)
