import mne
import numpy as np
import pytest

from mne_tacs._core.signals import read_signals
from mne_tacs.diagnostics._components import choose_contaminated, find_contaminated_components
from mne_tacs.diagnostics._patterns import pattern_correlation
from mne_tacs.diagnostics._stability import spatial_stability
from mne_tacs.simulation import simulate_recording

SFREQ, FREQ = 100.0, 20.0
TIMES = np.arange(15000) / SFREQ
CARRIER = np.cos(2 * np.pi * FREQ * TIMES + 1)
_beats = np.cumsum(np.random.default_rng(0).normal(90, 5, 180)).astype(int)
BEATS = _beats[_beats < len(TIMES), None] * [1, 0, 0]
HEART = 2 * np.pi * np.interp(TIMES * SFREQ, _beats, np.arange(len(_beats)))  # its phase


def noise(n_rows, seed=1):
    return np.random.default_rng(seed).standard_normal((n_rows, len(TIMES)))


def as_raw(data, types="eeg"):
    return mne.io.RawArray(1e-6 * data, mne.create_info(len(data), SFREQ, types))


@pytest.mark.parametrize("n_changing", [0, 1, 2])
def test_stability_counts_the_patterns_beside_the_mean(n_changing):
    rng = np.random.default_rng(0)
    mean = rng.uniform(1e3, 1e4, 12)
    envelope = np.outer(mean, 1 + 1e-3 * np.sin(HEART))
    for order in range(2, 2 + n_changing):
        envelope += np.outer(rng.standard_normal(12), np.sin(order * HEART))
    result = spatial_stability(as_raw(envelope * CARRIER + noise(12)), BEATS, random_state=0)
    assert result.n_changing == n_changing and result.pvalues[0] < 0.01
    np.testing.assert_allclose(result.patterns[0], mean / np.linalg.norm(mean), rtol=1e-3)
    np.testing.assert_allclose(result.patterns @ result.patterns.T, np.eye(12), atol=1e-6)
    assert result.time_courses[0].max() == pytest.approx(1e-3, rel=0.15)


def test_results_do_not_depend_on_the_unit_of_a_channel_type():
    sim = simulate_recording(FREQ, n_channels=12, ch_type="meg", sfreq=200.0)
    scaled = sim.stim.copy().apply_function(lambda x: 1e4 * x, picks="mag")
    for analyse in (
        lambda raw: spatial_stability(raw, sim.heartbeats).explained,
        lambda raw: pattern_correlation(raw, heartbeats=sim.heartbeats).correlation,
        lambda raw: find_contaminated_components(raw, heartbeats=sim.heartbeats).pvalues["power"],
    ):
        np.testing.assert_allclose(analyse(scaled), analyse(sim.stim), atol=1e-3)


def test_each_criterion_finds_its_own_component():
    slow = np.exp(0.5 * np.repeat(np.random.default_rng(2).standard_normal(30), 500))
    sources = noise(8)
    sources[0] += slow * (np.sin(HEART) + np.cos(2 * HEART + 1) / 2) * 3 * CARRIER
    sources[1] *= 1 + 0.8 * np.cos(HEART - 2.14)
    sources[2] *= slow
    sources[3] += np.sin(2 * np.pi * 1.7 * TIMES) * CARRIER
    sources *= 3.0 ** -np.arange(8)[:, None]
    mixing = np.linalg.qr(np.random.default_rng(3).standard_normal((8, 8)))[0]
    result = find_contaminated_components(
        as_raw(mixing @ sources), FREQ, heartbeats=BEATS, alpha=0.002
    )
    assert result.reference == 0 and list(result.contaminated) == [0, 1, 2, 3]
    met = {name: list(np.flatnonzero(p < 0.002)) for name, p in result.pvalues.items()}
    assert met == {"heartbeat": [0, 1], "power": [0, 2], "symmetry": [0, 3]}
    assert np.abs(np.diag(result.patterns @ mixing)).min() > 0.99


def test_notched_brain_activity_is_not_contaminated():
    sim = simulate_recording(10.0, n_channels=16, duration=100.0, sfreq=200.0, response=3e-5)
    raw = sim.truth.filter(10.5, 9.5, picks="eeg", method="iir").set_eeg_reference()
    result = find_contaminated_components(raw, 10.0)
    assert len(result.patterns) == 15
    assert result.reference is None and not len(result.contaminated)


def test_a_remover_can_choose_by_the_criteria():
    sim = simulate_recording(FREQ, n_channels=4, sfreq=200.0, heartbeat=5e-3)
    sources = [np.vstack([sim.sham.get_data([0]), sim.stim.get_data([1])])]
    assert list(choose_contaminated(sources, read_signals(sim.stim), sim.freq)) == [1]
    with pytest.warns(RuntimeWarning, match="Without an ECG"):
        choose_contaminated(sources, read_signals(sim.stim.copy().pick("eeg")), sim.freq)
    with pytest.raises(ValueError, match="longer"):
        find_contaminated_components(sim.stim.crop(0, 20))


@pytest.mark.parametrize("depth", [0, 0.01])
def test_pattern_recurs_at_the_side_peaks_only_with_modulation(depth):
    pattern = np.random.default_rng(0).standard_normal(30)
    raw = as_raw(np.outer(pattern, 100 * (1 + depth * np.sin(HEART)) * CARRIER) + noise(30))
    result = pattern_correlation(raw, heartbeats=BEATS, sham=as_raw(noise(30, 2)))
    assert (result.pvalues["heartbeat"] < 0.01) == (depth > 0)
    power = raw.compute_psd(n_fft=2000, n_overlap=1000, window="hann", fmin=14.99, fmax=25.01)
    at = np.abs(power.freqs[:, None] - [FREQ, FREQ + 1.1]).argmin(axis=0)
    expected = np.corrcoef(power.get_data()[:, at].T)[0, 1]
    side = np.abs(result.freqs - FREQ - 1.1).argmin()
    assert result.correlation[side] == pytest.approx(expected, abs=0.05)
    assert result.sham_correlation[side] < 0.5


@pytest.fixture(scope="module")
def head():
    info = simulate_recording(FREQ, n_channels=24, duration=10.0, sfreq=SFREQ).stim.pick("eeg").info
    sphere = mne.make_sphere_model("auto", "auto", info, verbose="error")
    sources = mne.setup_volume_source_space(pos=35.0, sphere=sphere, exclude=20.0)
    return info, mne.make_forward_solution(info, None, sources, sphere)


@pytest.mark.parametrize("pick_ori", ["max-power", "vector"])
@pytest.mark.parametrize("depth", [0, 0.3])
def test_pattern_correlation_through_a_beamformer(head, depth, pick_ori):
    info, forward = head
    leak = forward["sol"]["data"][:, 10]
    data = np.outer(leak / leak.std(), 3 * (1 + depth * np.sin(HEART)) * CARRIER) + noise(24)
    raw = mne.io.RawArray(1e-6 * data, info).set_eeg_reference(projection=True)
    cov = mne.compute_raw_covariance(raw, tstep=10)
    filters = mne.beamformer.make_lcmv(raw.info, forward, cov, reg=0.5, pick_ori=pick_ori)
    estimate = mne.beamformer.apply_lcmv_raw(raw, filters)
    result = pattern_correlation(estimate, FREQ, heartbeats=BEATS)
    assert (result.pvalues["heartbeat"] < 0.01) == (depth > 0)


def test_pattern_correlation_refuses_what_has_no_pattern():
    estimate = mne.VolSourceEstimate(noise(5), [np.arange(5)], 0, 1 / SFREQ)
    for inst, freq, message in [
        (abs(estimate), FREQ, "pick_ori"),
        (estimate, None, "need freq"),
        (mne.VolSourceEstimate(1j * noise(5), [np.arange(5)], 0, 1 / SFREQ), FREQ, "complex"),
        (as_raw(noise(2)), FREQ, "3 or more"),
    ]:
        with pytest.raises(ValueError, match=message):
            pattern_correlation(inst, freq)
    assert "no peak was tested" in pattern_correlation(iter([estimate] * 2), FREQ).notes[0]
