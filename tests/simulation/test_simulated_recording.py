import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

from mne_tacs.simulation import simulate_recording

STEADY = dict(heartbeat=0, breathing=0, drift=0, clock_error=0, harmonics=())


def steady(freq=10.0, **options):
    return simulate_recording(freq, **{"n_channels": 4, "duration": 2, **STEADY, **options})


def artifact(sim, picks="data"):
    return sim.stim.get_data(picks) - sim.truth.get_data(picks)


def lines(sim, freqs):
    """The artifact's amplitude at each frequency, in the channel where it is largest."""
    waves = np.exp(-2j * np.pi * np.outer(sim.stim.times, freqs))
    return 2 * np.abs(artifact(sim) @ waves).max(axis=0) / sim.stim.n_times


def gains(sim):
    """Each channel's complex gain over its mean, less 1; a second is cut from each end."""
    shifted = artifact(sim) * np.exp(-2j * np.pi * sim.freq * sim.stim.times)
    slow = signal.sosfiltfilt(signal.butter(6, 20, fs=500, output="sos"), shifted)[:, 500:-500]
    return slow / slow.mean(axis=1, keepdims=True) - 1


def test_seed_repeats_and_stimulator_options_leave_the_brain_alone():
    first, other = steady(), steady(random_state=1)
    assert_array_equal(first.stim.get_data(), steady().stim.get_data())
    changed = steady(23, waveform="square", steps=0.1, heartbeat=0.1)
    assert_array_equal(first.truth.get_data(), changed.truth.get_data())
    for run in (other.truth, first.sham):
        assert not np.allclose(first.truth.get_data("eeg"), run.get_data("eeg"), atol=1e-6)


@given(
    st.integers(1, 90),
    st.sampled_from(["eeg", "mag", "grad", "meg"]),
    st.floats(0.75, 100),
    st.floats(1e-5, 0.1),
)
def test_worst_channel_of_each_type_has_the_amplitude(n_channels, ch_type, freq, amplitude):
    options = dict(n_channels=n_channels, ch_type=ch_type, amplitude=amplitude, sfreq=250)
    sim = steady(freq, **options)
    assert len(artifact(sim)) == n_channels
    assert sim.stim.ch_names == sim.sham.ch_names == sim.truth.ch_names
    turn = 2 * np.pi * freq * sim.stim.times
    for kind in set(sim.stim.get_channel_types("data")):
        unit = {"eeg": 1, "mag": 20e-15 / 1e-6, "grad": 5e-13 / 1e-6}[kind]
        fit = np.linalg.lstsq(np.c_[np.cos(turn), np.sin(turn)], artifact(sim, kind).T)[0]
        assert np.hypot(*fit).max() == pytest.approx(amplitude * unit, rel=1e-6, abs=0)


def test_eeg_falls_with_frequency_and_has_posterior_alpha():
    options = dict(n_channels=16, duration=60, sfreq=200, amplitude=0, noise=0)
    plain = simulate_recording(alpha=0, **options).sham
    freqs, power = signal.welch(plain.get_data("eeg"), 200, nperseg=400)
    slope = np.polyfit(np.log(freqs[6:160]), np.log(power.mean(axis=0)[6:160]), 1)[0]
    assert -1.7 < slope < -1
    assert np.sqrt(plain.get_data("eeg").var(axis=1).mean()) == pytest.approx(15e-6, rel=0.1)
    alpha = simulate_recording(background=0, alpha=30e-6, alpha_freq=9, **options).sham
    sizes = alpha.get_data("eeg").std(axis=1)
    assert sizes.max() == pytest.approx(30e-6, rel=0.15)
    assert alpha.ch_names[sizes.argmax()][0] in "OP"
    _, power = signal.welch(alpha.get_data("eeg")[sizes.argmax()], 200, nperseg=400)
    assert freqs[power.argmax()] == pytest.approx(9, abs=0.5)


@pytest.mark.parametrize(
    "waveform, series",
    [
        ("sine", [1, 0, 0]),
        ("square", [4 / np.pi, 0, 4 / np.pi / 3]),
        ("sawtooth", 2 / np.pi / np.arange(1, 4)),
        ("pulse", 2 * np.sin(np.pi * 0.05 * np.arange(1, 4)) / (np.pi * np.arange(1, 4))),
    ],
)
def test_waveforms_have_their_fourier_series(waveform, series):
    found = lines(steady(7, waveform=waveform, amplitude=1), [7, 14, 21])
    assert_allclose(found, series, atol=1e-6)


def test_harmonics_alias_only_when_the_bandwidth_lets_them():
    options = dict(harmonics=(0.01, 0.02), amplitude=1)
    assert_allclose(lines(steady(110, **options), [220, 170]), [0.01, 0], atol=1e-9)
    assert_allclose(lines(steady(110, bandwidth=400, **options), [220, 170]), [0.01, 0.02])


@pytest.mark.parametrize(
    "waveform, bandwidth, sizes",
    [
        ("am", None, [0.05, 0.0125, 0.25, 0.5, 0.25]),
        ("am", 125, [0.05, 0.0125, 0, 0, 0]),
        ("ti", None, [0.05, 0, 0, 0.5, 0.5]),
        ("ti", 125, [0.05, 0, 0, 0, 0]),
    ],
)
def test_carriers_and_demodulated_lines(waveform, bandwidth, sizes):
    sim = steady(waveform=waveform, bandwidth=bandwidth, amplitude=1)
    assert_allclose(lines(sim, [10, 20, 210, 220, 230]), sizes, atol=1e-9)


def test_several_frequencies_direct_current_and_noise():
    both = steady([6, 40], amplitude=1)
    assert both.freqs == (6, 40)
    assert_allclose(lines(both, [6, 40, 46]), [1, 1, 0], atol=1e-9)
    direct = artifact(steady(0, amplitude=1))
    assert_allclose(np.ptp(direct, axis=1), 0, atol=1e-12)
    assert np.abs(direct).max() == pytest.approx(1, rel=0.01)
    noisy = steady(100, waveform="noise", amplitude=3)
    assert artifact(noisy).std(axis=1).max() == pytest.approx(1, rel=0.1)
    assert lines(noisy, np.arange(20, 80)).mean() < 0.1 * lines(noisy, np.arange(120, 180)).mean()


def test_clock_error_and_wander_show_in_the_phase():
    fast = steady(50, duration=20, clock_error=100)
    assert fast.freq == pytest.approx(50.005)
    assert np.abs(gains(fast)).max() < 1e-4
    phase = np.angle(1 + gains(steady(50, duration=60, clock_wander=5))[0, ::100])
    assert np.std(np.diff(phase) / 0.2 / (2 * np.pi * 50)) == pytest.approx(5e-6, rel=0.1)


@pytest.mark.parametrize("cause, rank", [("heartbeat", 3), ("breathing", 2)])
def test_the_body_modulates_with_the_stated_depth_rank_and_timing(cause, rank):
    sim = steady(50, n_channels=16, duration=40, **{cause: 0.01})
    change = gains(sim)
    assert change.real.std() == pytest.approx(0.01, rel=0.05)
    assert 0.05 < change.imag.std() / change.real.std() < 0.2
    singular = np.linalg.svd(change.real, compute_uv=False)
    assert (singular > 0.01 * singular[0]).sum() == rank
    events = (sim.heartbeats if cause == "heartbeat" else sim.breaths)[:, 0] - 500
    shared = change.real.mean(axis=0)
    locked = np.mean([shared[k : k + 300] for k in events if 0 <= k < len(shared) - 300], axis=0)
    assert np.abs(locked).max() > shared.std()


def test_drift_is_partly_each_electrodes_own_and_steps_last_while_bursts_pass():
    drift = gains(steady(50, n_channels=12, duration=40, drift=0.01)).real
    assert np.linalg.matrix_rank(drift, rtol=1e-3) == 12
    assert 0.001 < drift.std() < 0.01
    for cause, lasts in (("steps", True), ("bursts", False)):
        size = np.abs(1 + gains(steady(50, duration=20, random_state=2, **{cause: 0.05})))
        assert np.ptp(size, axis=1).max() > 0.02
        assert (np.abs(size[:, -1] - size[:, 0]).max() > 0.01) == lasts


def test_events_are_the_peaks_of_the_leads():
    sim = steady(duration=60, heart_rate=80, breath_rate=12)
    ecg, belt = sim.truth.get_data(["ECG", "RESP"])
    assert_allclose(signal.find_peaks(ecg, 6e-4, distance=100)[0], sim.heartbeats[:, 0], atol=2)
    assert (belt[sim.breaths[:, 0]] > belt.std()).all()
    assert len(sim.heartbeats) == pytest.approx(80, abs=4)
    assert len(sim.breaths) == pytest.approx(12, abs=2)
    assert np.abs(artifact(sim, "ecg")).max() == pytest.approx(1e-3, rel=0.01)


@pytest.mark.parametrize("new_phase", [False, True])
def test_blocks_ramp_and_leave_the_rest_untouched(new_phase):
    blocks = [(1, 5), (6, 10)]
    sim = steady(50, duration=11, blocks=blocks, ramp=1, new_phase=new_phase, response=1e-5)
    assert_array_equal(sim.blocks, blocks)
    times = sim.stim.times
    off = (times < 1) | ((times >= 5) & (times < 6)) | (times >= 10)
    assert not artifact(sim)[:, off].any() and not sim.response[:, off].any()
    gain = 1 + gains(sim)[0]
    half_way, first, second = gain[[250, 1000, 3500]]
    assert abs(half_way / first) == pytest.approx(0.5, abs=0.01)
    assert (abs(np.angle(second / first)) > 0.5) == new_phase


def test_response_is_in_the_truth_alone_and_not_locked():
    plain, sim = steady(20, duration=60), steady(20, duration=60, response=20e-6)
    assert_array_equal(sim.sham.get_data(), plain.sham.get_data())
    assert_allclose(
        sim.truth.get_data("eeg") - plain.truth.get_data("eeg"), sim.response, atol=1e-18
    )
    assert sim.response.std(axis=1).max() == pytest.approx(20e-6, rel=0.15)
    turned = signal.hilbert(sim.response[0]) * np.exp(-2j * np.pi * 20 * sim.stim.times)
    assert abs(np.mean(turned / abs(turned))) < 0.2
    assert sim.response_kept(sim.truth) == 1
    assert sim.response_kept(plain.truth) == pytest.approx(0, abs=1e-9)


def test_snr_counts_error_within_the_band_only():
    sim = steady(duration=10)
    assert_allclose(sim.snr(sim.truth.copy().apply_function(lambda x: 0.9 * x)), 20)
    assert (sim.snr(sim.stim) < -30).all()
    assert (sim.snr(sim.stim, (60, 100)) > 20).all()
    with pytest.raises(ValueError, match="length of stim"):
        sim.snr(sim.stim.copy().crop(1))
    with pytest.raises(ValueError, match="band must"):
        sim.snr(sim.stim, (12, 8))
    with pytest.raises(ValueError, match="no response"):
        sim.response_kept(sim.stim)


def test_clipping_mains_and_monitor():
    sim = steady(duration=10, clip=5e-3, mains=1e-3, mains_freq=60, monitor=True, breathing=0.05)
    assert np.abs(sim.stim.get_data("eeg")).max() == 5e-3
    for run in (sim.sham, sim.truth):
        freqs, power = signal.periodogram(run.get_data("eeg"), 500)
        assert freqs[power.max(axis=0).argmax()] == 60
        assert run.get_data("eeg").std(axis=1).max() == pytest.approx(1e-3 / 2**0.5, rel=0.01)
    current, voltage = np.abs(signal.hilbert(sim.stim.get_data(["CURRENT", "VOLTAGE"])))
    assert_allclose(current, 1e-3, rtol=1e-3)
    assert np.corrcoef(voltage, sim.stim.get_data("resp")[0])[0, 1] > 0.8


def test_artifact_is_added_to_real_eeg(real_data):
    runs = [mne.io.read_raw(real_data / f"eeg/S001R0{k}.edf").crop(3, 13) for k in (3, 4)]
    sim = simulate_recording(eeg=runs, **STEADY)
    assert_array_equal(sim.truth.get_data("eeg"), runs[0].get_data())
    assert_array_equal(sim.sham.get_data("eeg"), runs[1].get_data())
    assert lines(sim, [10])[0] == pytest.approx(10e-3, rel=0.01)
    assert_array_equal(sim.stim.annotations.onset, runs[0].annotations.onset)
    assert sim.stim.first_samp == 480 <= sim.heartbeats[0, 0]


def test_own_eeg_is_not_changed_and_other_channels_pass():
    info = mne.create_info(["a", "EKG", "trigger", "b"], 200, ["eeg", "ecg", "stim", "eeg"])
    data = 1e-5 * np.random.default_rng(0).standard_normal((4, 600))
    own = mne.io.RawArray(data.copy(), info)
    sim = simulate_recording(eeg=own, mains=1e-5)
    assert sim.sham is None
    assert sim.stim.ch_names == ["a", "trigger", "b", "ECG", "RESP"]
    assert_array_equal(own.get_data(), data)
    assert_array_equal(sim.stim.get_data("stim")[0], data[2])
    with pytest.raises(ValueError, match="duration cannot be set together with eeg"):
        simulate_recording(eeg=own, duration=2)
    with pytest.raises(ValueError, match="differ in channels"):
        simulate_recording(eeg=(own, own.copy().pick("a")))
    with pytest.raises(TypeError, match="must be a Raw"):
        simulate_recording(eeg=data)


@pytest.mark.parametrize(
    "options, message",
    [
        (dict(freq=250), "Nyquist"),
        (dict(freq=[]), "empty"),
        (dict(freq=np.nan), "freq must be a non-negative number"),
        (dict(freq=0, waveform="am"), "direct current"),
        (dict(bandwidth=5), "bandwidth must reach"),
        (dict(n_channels=0), "n_channels"),
        (dict(ch_type="ecog"), "ch_type must be one of"),
        (dict(waveform="triangle"), "waveform must be one of"),
        (dict(amplitude=-1), "amplitude"),
        (dict(harmonics=0.1), "harmonics must list"),
        (dict(duration=0.1), "at least 1 s"),
        (dict(blocks=[(1, 5)]), "from 0 to 2 s"),
        (dict(blocks=(0, 1)), "pairs"),
        (dict(blocks=[(0, 1), (0.5, 2)], ramp=0), "apart"),
        (dict(blocks=[(0, 1)]), "two ramps"),
        (dict(mains=1e-5, sfreq=100), "mains_freq"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        steady(**options)


@given(
    freq=st.floats(0.75, 60),
    waveform=st.sampled_from(["sine", "square", "sawtooth", "pulse", "am", "ti", "noise"]),
    duration=st.floats(1, 4),
    sfreq=st.floats(128, 2000),
    n_channels=st.integers(1, 6),
    bandwidth=st.none() | st.floats(100, 3000),
    random_state=st.integers(0, 1000),
)
def test_any_mix_of_options_gives_a_bounded_artifact_within_its_block(**options):
    everything = dict(steps=0.05, bursts=0.05, clock_wander=3, response=1e-5, monitor=True)
    sim = simulate_recording(blocks=[(0.25, 1)], ramp=0.1, **everything, **options)
    assert 0 < np.abs(artifact(sim)).max() < 3 * 10e-3
    assert not artifact(sim, "all")[:, sim.stim.times < 0.25].any()
