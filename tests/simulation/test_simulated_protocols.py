import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal
from test_simulated_recording import artifact, gains, steady

from mne_tacs.simulation import simulate_recording

TWO = dict(duration=4, blocks=[(0.5, 1.5), (2.5, 3.5)], ramp=0, monitor=True)


def current(sim):
    """In mA."""
    return 1e3 * artifact(sim, "CURRENT")[0]


def during(sim, start, stop):
    return (sim.stim.times >= start) & (sim.stim.times < stop)


def likeness(one, other):
    return abs(np.vdot(one, other)) / np.linalg.norm(one) / np.linalg.norm(other)


@given(st.floats(0.8, 60), st.floats(0.8, 60), st.floats(-4, 4), st.floats(0.01, 3))
def test_trains_of_five_cycles_follow_their_equation(first, second, phase, size):
    blocks = [(0.3011, 0.3011 + 5 / first), (7.0, 7.0 + 5 / second)]
    sim = steady(
        **{**TWO, "duration": 14, "blocks": blocks, "n_channels": 1, "sfreq": 200},
        block_freqs=[first, second],
        block_sizes=[1, size],
        start_phase=[-np.pi / 2, phase],
    )
    times, (one, two) = sim.stim.times, (during(sim, *block) for block in blocks)
    expected = one * np.sin(2 * np.pi * first * (times - 0.3011))
    expected += two * size * np.cos(2 * np.pi * second * (times - 7) + phase)
    assert_allclose(current(sim), expected, atol=1e-7)
    assert_allclose(np.nan_to_num(np.cos(sim.phase)) * (one + size * two), expected, atol=1e-7)
    assert_array_equal(np.isnan(sim.phase), ~(one | two))
    assert sim.block_freqs.tolist() == [first, second] and sim.freq == first


@pytest.mark.parametrize("waveform", ["sine", "square", "sawtooth", "pulse", "am", "ti"])
def test_phase_is_that_of_the_fundamental_or_the_envelope(waveform):
    sim = steady(waveform=waveform, monitor=True, start_phase=1.0, carrier=150)
    wave = current(sim) ** (2 if waveform in ("am", "ti") else 1)
    assert np.angle(wave @ np.exp(-1j * sim.phase)) == pytest.approx(0, abs=1e-4)
    assert sim.phase[0] == pytest.approx(1.0)


def test_there_is_no_phase_without_an_alternating_current():
    for sim in (steady(0), steady(waveform="noise"), steady(amplitude=0)):
        assert sim.phase.shape == (1000,) and np.isnan(sim.phase).all()
    sim = steady(**TWO, block_freqs=[0, 30])
    assert_allclose(current(sim)[during(sim, 0.5, 1.5)], 1)
    assert_array_equal(np.isfinite(sim.phase), during(sim, 2.5, 3.5))


def test_each_block_keeps_the_harmonics_that_fit_the_bandwidth():
    sim = steady(**TWO, waveform="square", block_freqs=[10, 90], start_phase=-np.pi / 2)
    for start, freq, orders in [(0.5, 10, np.arange(1, 25, 2)), (2.5, 90, np.array([1]))]:
        waves = np.sin(2 * np.pi * freq * np.outer(np.arange(500) / 500, orders))
        expected = waves @ (4 / np.pi / orders)
        assert_allclose(current(sim)[during(sim, start, start + 1)], expected, atol=1e-4)


def test_blocks_share_a_pattern_only_if_they_share_a_montage():
    blocks = [(0, 1), (1, 2), (2, 3), (3, 4)]
    sim = steady(n_channels=32, **{**TWO, "blocks": blocks}, block_montages=[0, 1, 0, 3])
    maps = [
        np.linalg.svd(part, full_matrices=False)[0][:, 0] for part in np.hsplit(artifact(sim), 4)
    ]
    assert likeness(maps[0], maps[2]) > 0.9999
    assert max(likeness(maps[0], maps[1]), likeness(maps[0], maps[3])) < 0.9


def test_a_sweep_is_a_chirp():
    sim = steady(duration=4, block_freqs=[(6, 14)], start_phase=0, monitor=True)
    assert_allclose(current(sim), signal.chirp(sim.stim.times, 6, 4, 14), atol=1e-7)
    assert sim.block_freqs == pytest.approx([10], abs=0.01)


def test_a_closed_loop_wanders_as_far_as_asked():
    sim = steady(duration=30, n_channels=1, freq_wander=0.05, monitor=True)
    phase = np.unwrap(np.angle(signal.hilbert(current(sim))))[500:-500]
    freqs = np.diff(phase[::50]) * 10 / (2 * np.pi)
    assert freqs.std() == pytest.approx(0.5, rel=0.1)
    assert freqs.mean() == pytest.approx(sim.freq, abs=0.05)
    assert np.abs(np.angle(np.exp(1j * (phase - sim.phase[500:-500])))).max() < 0.02


def test_an_offset_settles_with_the_time_constant_of_the_high_pass():
    sim = steady(**TWO, offset=1, start_phase=np.pi, highpass=0.5)
    on = current(sim)[during(sim, 0.5, 1.5)]
    assert (on.min(), on.max()) == pytest.approx((0, 2), abs=1e-6)
    after = artifact(sim)[:, during(sim, 1.51, 2.5)]
    assert np.abs(after).max() > 5e-3 and not artifact(sim)[:, :250].any()
    assert_allclose(after / after[:, :1], [np.exp(-np.pi * np.arange(495) / 500)] * 4, rtol=1e-4)


def test_the_low_pass_halves_the_power_at_its_cutoff_and_rings_after_an_edge():
    plain, filtered = (artifact(steady(50, **TWO, lowpass=cutoff)) for cutoff in (None, 50))
    assert_allclose(filtered[:, 500:700].std(1) / plain[:, 500:700].std(1), 0.5**0.5, rtol=1e-4)
    assert not plain[:, 750:1250].any() and np.abs(filtered[:, 755:770]).max() > 1e-4


def test_the_stimulators_noise_is_white_and_reaches_the_scalp_as_the_current_does():
    quiet, noisy = (steady(**TWO, current_noise=size) for size in (0, 0.01))
    hiss, on = current(noisy) - current(quiet), np.isfinite(noisy.phase)
    assert hiss[on].std() == pytest.approx(0.01, rel=0.1) and not hiss[~on].any()
    assert abs(np.corrcoef(hiss[1:], hiss[:-1])[0, 1]) < 0.1
    assert all(likeness(row, hiss) > 0.99 for row in artifact(noisy) - artifact(quiet))


def test_phase_changes_are_as_large_as_those_of_size_and_have_their_own_sources():
    options = dict(freq=100, n_channels=16, duration=60, drift=1e-2, phase_modulation=0)
    still, moving = (gains(steady(**options, phase_changes=size)) for size in (0, 1))
    assert_allclose(np.abs(1 + moving), np.abs(1 + still), atol=1e-3)
    assert still.imag.std() < 1e-4 and 0.5 < moving.imag.std() / moving.real.std() < 2
    assert likeness(moving.real, moving.imag) < 0.6


def test_a_further_pair_of_electrodes_carries_the_current_later():
    one, two = (steady(n_channels=32, monitor=True, phase_lags=lags) for lags in ((), (1.0,)))
    first, added = (
        part @ np.exp(-1j * one.phase) for part in (artifact(one), artifact(two) - artifact(one))
    )
    assert np.angle((added**2).sum()) / 2 == pytest.approx(-1.0, abs=0.1)
    assert likeness(first, added) < 0.9
    assert_array_equal(current(one), current(two))


def test_a_changing_shape_moves_the_harmonics_and_leaves_the_fundamental():
    sim = steady(n_channels=1, duration=60, shape_drift=0.05, monitor=True)
    assert (current(sim) - np.cos(sim.phase)).std() == pytest.approx(0.05, rel=0.25)
    each_second = np.abs(np.fft.rfft(current(sim).reshape(60, 500))) / 250
    assert each_second[:, 10].std() < 1e-3 and each_second[:, 30].std() > 0.01


def test_the_response_follows_each_blocks_frequency():
    blocks = [(0, 5), (5, 10)]
    sim = steady(duration=10, blocks=blocks, ramp=0, block_freqs=[8, 30], response=1e-5)
    peaks = np.abs(np.fft.rfft(sim.response[0].reshape(2, -1))).argmax(axis=1) / 5
    assert peaks == pytest.approx([8, 30], abs=2)


def test_dropped_samples_leave_every_part_of_the_result_in_step():
    options = dict(**TWO, events=[0.2, 1.05, 3.0], response=1e-6)
    whole, cut = steady(**options), steady(**options, accidents=[("dropped", 1.0, 0.1)])
    kept = np.r_[:500, 550:2000]
    for name in ("stim", "truth"):
        assert_array_equal(getattr(cut, name).get_data(), getattr(whole, name).get_data()[:, kept])
    assert_array_equal(cut.phase, whole.phase[kept])
    assert_array_equal(cut.response, whole.response[:, kept])
    assert_allclose(cut.blocks, [[0.5, 1.4], [2.4, 3.4]])
    assert cut.events[:, 0].tolist() == [100, 1450] and not len(cut.stim.annotations)
    assert_array_equal(kept[cut.heartbeats[:, 0]], np.intersect1d(whole.heartbeats[:, 0], kept))
    assert (cut.accidents.onset[0], cut.accidents.duration[0]) == (1.0, 0.0)


@pytest.mark.parametrize("date", [None, 1e9])
def test_dropped_samples_move_the_marks_of_your_own_recording(date):
    own = steady(duration=5).sham.set_meas_date(date)
    own.set_annotations(mne.Annotations([3.0], [0.5], ["cue"])).crop(1.0)
    sim = simulate_recording(eeg=own, accidents=[("dropped", 1.0, 0.1)], events=[2.0])
    assert_array_equal(mne.events_from_annotations(sim.stim)[0], sim.events)
    assert sim.events[0, 0] == 1450 and sim.stim.annotations.duration == pytest.approx([0.5])


def test_lost_packets_are_filled_and_jumps_belong_to_the_truth():
    plain = steady()
    filled = steady(accidents=[("held", 1.0, 0.02), ("zeros", 0.5, 0.01)])
    expected = plain.stim.get_data()
    expected[:, 250:255], expected[:, 500:510] = 0, expected[:, [499]]
    assert_array_equal(filled.stim.get_data(), expected)
    assert filled.accidents.description.tolist() == ["zeros", "held"]
    assert_allclose(filled.accidents.duration, [0.01, 0.02])

    jumped = steady(accidents=[("step", 0.5, 1e-3), ("pop", 1.5, -2e-3)])
    assert_allclose(artifact(jumped), artifact(plain), atol=1e-15)
    jumps = np.diff(jumped.truth.get_data("eeg") - plain.truth.get_data("eeg")).round(12)
    assert np.flatnonzero(jumps.any(axis=0)).tolist() == [249, 749]
    assert jumps[:, 249].max() == 1e-3 and jumps[:, 249].min() > 0
    (row,) = np.flatnonzero(jumps[:, 749])
    assert jumps[row, 749] == -2e-3 and jumped.accidents.ch_names[1] == (plain.stim.ch_names[row],)


def test_the_evoked_response_follows_the_phase_only_while_there_is_one():
    options = dict(duration=12, blocks=[(2, 12)], ramp=0)
    task = dict(events=np.arange(0.5, 11, 0.73), evoked=4e-6, evoked_depth=0.5, preferred_phase=1)
    rest, sim = steady(**options), steady(**options, **task)
    samples = sim.events[:, 0]
    sizes = 1 + 0.5 * np.nan_to_num(np.cos(sim.phase[samples] - 1))
    for run, without, expected in [(sim.truth, rest.truth, sizes), (sim.sham, rest.sham, 1)]:
        peaks = np.abs(run.get_data("eeg") - without.get_data("eeg"))[:, samples + 50].max(axis=0)
        assert_allclose(peaks, 4e-6 * expected, rtol=0.01)


def test_a_blink_moves_the_frontal_gain_most():
    sim = steady(100, duration=4, events=[2.0], blink=0.01)
    change = gains(sim).real
    row, sample = np.unravel_index(change.argmax(), change.shape)
    assert sim.stim.ch_names[row] == "F4" and 1 + sample / 500 == pytest.approx(2.15, abs=0.004)
    assert change.max() - change[row, 0] == pytest.approx(0.01, rel=0.02)


def test_the_echo_keeps_the_currents_time_and_fades_in_five_cycles():
    options = dict(duration=8, blocks=[(1, 6.03)], ramp=0, block_freqs=[12], start_phase=0)
    added = steady(**options, echo=3e-6).truth.get_data() - steady(**options).truth.get_data()
    echo, times = added[np.abs(added).max(axis=1).argmax()], np.arange(4000) / 500
    fading = np.exp(-12 / 5 * (times - 6.028).clip(0))
    expected = 3e-6 * fading * np.cos(2 * np.pi * 12 * (times - 1))
    assert_allclose(echo[2500:] * np.sign(echo[2500]), expected[2500:], atol=1e-9)
    assert not echo[:500].any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (dict(block_freqs=[5, 6]), "one value for each of the 1 blocks"),
        (dict(block_freqs=[300]), "block_freqs must be below the Nyquist"),
        (dict(block_freqs=[(0, 5)]), "block_freqs must be a positive"),
        (dict(block_sizes=2), "block_sizes must list"),
        (dict(block_montages=[0.5]), "block_montages must be a whole number"),
        (dict(start_phase=0, new_phase=True), "only one"),
        (dict(waveform="noise", freq_wander=0.1), "freq_wander cannot be set for noise"),
        (dict(phase_lags=1.0), "phase_lags must list"),
        (dict(highpass=0), "highpass must be a positive"),
        (dict(blink=0.01), "without events"),
        (dict(events=[1, 0.5]), "in order"),
        (dict(events=[2.0]), "from 0 to 1.998"),
        (dict(accidents=("zeros", 1, 0.1)), "kind, onset, size"),
        (dict(accidents=[("spike", 1, 0.1)]), "dropped, zeros, held, step, pop"),
        (dict(accidents=[("held", 1.9, 0.2)]), "between the first and the last"),
    ],
)
def test_bad_protocols_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        steady(**options)
