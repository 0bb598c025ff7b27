import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, stats

from mne_tacs.datasets import _statistics, sass
from mne_tacs.datasets._measures import measure_spectra

ONSETS = np.array([1000, 2263, 3741, 5100])


def flicker(sizes=(1, 1, 1, 1), phases=(0, 0, 0, 0), pulse=(1, 1), first_samp=0):
    """O1 and PO4 respond 1 and 3 times as much as `sizes`, in µV; Fz 50 times."""
    wave, audio = np.zeros((2, 7200))
    lags = np.arange(-125, 1125)
    for onset, size, phase in zip(ONSETS, sizes, phases, strict=True):
        wave[onset + lags] = 1e-6 * size * np.cos(2 * np.pi * lags / 50 + phase)
        for lag, value in enumerate(pulse):
            audio[onset + lag : onset + 1000 : 50] = value
    info = mne.create_info(["O1", "PO4", "Fz", "Audio"], 500, ["eeg"] * 3 + ["misc"])
    return mne.io.RawArray([wave, 3 * wave, 50 * wave, 7 + audio], info, first_samp)


@pytest.mark.parametrize("pulse", [(1, 1), (-1, -1), (1, 0, -1)])
def test_trials_start_on_their_first_flash(pulse):
    raw = flicker(pulse=pulse, first_samp=300)
    assert_array_equal(sass.find_trials(raw)[:, 0], ONSETS + 300)
    assert_array_equal(sass.find_trials(raw, n_trials=2)[:, 0], ONSETS[:2] + 300)


@pytest.mark.parametrize("width", [1, 10, 100])
def test_one_pulse_a_trial(width):
    raw = flicker(pulse=())
    raw[3, :] = np.random.default_rng(0).normal(0, 1e-3, raw.n_times)
    with pytest.raises(ValueError, match="No whole flicker trial"):
        sass.find_trials(raw)
    for onset in [*ONSETS, ONSETS[1] + 400, 7000]:  # with a click, and a trial that is cut off
        raw[3, onset : onset + width] = 1.0
    assert_array_equal(sass.find_trials(raw)[:, 0], ONSETS)


def test_partial_and_bad_trials_and_clicks_are_left_out():
    assert_array_equal(sass.find_trials(flicker().crop(2.5, 11.9))[:, 0], ONSETS[1:3])
    raw = flicker().set_annotations(mne.Annotations([5, 8], [0.1, 0], ["BAD_blink", "EDGE"]))
    raw[3, 400] = 8.0
    assert_array_equal(sass.find_trials(raw)[:, 0], ONSETS[[0, 3]])


@given(st.integers(0, 1000))
def test_amplitude_and_phase_are_those_put_in(seed):
    rng = np.random.default_rng(seed)
    sizes, phases = rng.uniform(2, 4, 4), rng.uniform(-np.pi, np.pi, 4)
    ssvep = sass.measure_ssvep(flicker(sizes, phases, first_samp=seed))
    assert_allclose(ssvep.amplitudes, 2e-6 * sizes, rtol=0.02)
    assert_allclose(np.exp(1j * ssvep.phases), np.exp(1j * phases), atol=0.02)
    assert ssvep.plv == pytest.approx(1 - stats.circvar(phases), abs=0.02)
    assert_allclose(ssvep.topography.data[:, 0], np.array([1, 3, 50]) * 1e-6 * sizes.mean(), 0.02)


def test_bad_channels_stay_out_and_bad_input_is_refused():
    raw = flicker()
    raw.info["bads"] = ["PO4"]
    assert sass.measure_ssvep(raw).amplitude == pytest.approx(1e-6, rel=0.02)
    for call, message in [
        (lambda: sass.find_trials(raw.copy().pick("eeg")), "no channel named audio"),
        (lambda: sass.find_trials(flicker(pulse=())), "No whole flicker trial"),
        (lambda: sass.measure_ssvep(raw.copy().drop_channels("O1")), r"named O\* or PO\*"),
        (lambda: sass.measure_ssvep(raw, np.array([[7000, 0, 1]])), "outside the recording"),
        (lambda: sass.measure_ssvep(raw, ONSETS), "must be MNE events"),
        (lambda: sass.evaluate_participant(raw, raw, method="dft", split_half=True), "6 trials"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_spectra_are_densities():
    data = np.random.default_rng(0).standard_normal((2, 150000))
    summary = measure_spectra(
        mne.io.RawArray(data, mne.create_info(["O2", "Cz"], 500, "eeg")), ["O2", "Cz"]
    )
    _, welch = signal.welch(data, 500, nperseg=2000)
    assert_allclose(summary.virtual[1:-1], welch[0, 1:-1])
    assert_allclose(summary.harmonics, welch[:, 40:161:40].T)
    assert summary.fine.mean() == pytest.approx(1 / 250, rel=0.2)


def test_detectable_effect_is_the_papers():
    sample = stats.zscore(np.arange(200.0), ddof=1)
    assert _statistics.detectable_difference(sample, sample) == pytest.approx(0.281, abs=5e-4)


def test_t_tests_are_sided_and_paired_as_in_the_paper():
    sham = np.array([1.0, 2, 3, 4])
    stim, cleaned = sham + [1.1, 0.9, 1.2, 0.8], sham
    pvalues = _statistics.compare_amplitudes(sham, stim, cleaned)
    apart = 1 / np.sqrt((sham.var(ddof=1) + stim.var(ddof=1)) / 4)
    assert pvalues["sham", "stim"] == pytest.approx(stats.t.sf(apart, 6))
    assert pvalues["stim", "cleaned"] == pytest.approx(stats.t.sf(2 / np.sqrt(0.1 / 3), 3))
    assert pvalues["sham", "cleaned"] == pytest.approx(1)


def test_wallraff_sees_scatter_but_not_direction():
    rng = np.random.default_rng(0)
    alarms = []
    for _ in range(100):
        sham, stim, cleaned = (rng.vonmises(*p, 60) for p in ((0, 4), (0, 0.1), (np.pi, 4)))
        alarms.append([p < 0.05 for p in _statistics.compare_phases(sham, stim, cleaned).values()])
    assert_allclose(np.mean(alarms, axis=0), [1, 1, 0.05], atol=0.05)


def test_the_authors_wallraff_tests_ask_whether_stim_scatters_more():
    rng = np.random.default_rng(0)
    tight, wide, other = (sass.SSVEP(None, rng.vonmises(0, k, 40), None) for k in (4, 1, 4))
    result = sass.ParticipantResult(tight, wide, other, None, {})
    ratios = [result.one_sided_phase_pvalues[k] / p for k, p in result.phase_pvalues.items()]
    assert_allclose(ratios, [0.5, 0.5, 1])
    reverse = sass.ParticipantResult(wide, tight, other, None, {})
    assert reverse.one_sided_phase_pvalues["sham", "stim"] > 0.99


def test_group_tests_reach_their_exact_floors():
    sham = np.arange(1.0, 7)
    unpaired, paired = (
        _statistics.compare_group(sham, 100 * sham, 0.95 * sham, stim_is="greater", paired=paired)
        for paired in (False, True)
    )
    assert unpaired["sham", "stim"] == unpaired["stim", "cleaned"] == pytest.approx(1 / 924)
    assert unpaired["sham", "cleaned"] == pytest.approx(0.70, abs=0.005)  # as the manual says
    assert_allclose(list(paired.values()), [1 / 64, 1 / 64, 2 / 64])
