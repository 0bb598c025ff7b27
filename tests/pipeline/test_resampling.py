"""--resample gives the same signal at the same times, and keeps markers and joins."""

import json

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from mne_tacs import read_raw
from mne_tacs.pipeline._resampling import resampled


def as_raw(data, sfreq, types="eeg", first_samp=0):
    return mne.io.RawArray(data, mne.create_info(len(data), sfreq, types), first_samp)


@given(
    st.sampled_from([(1000, 500), (512, 500), (5000, 256), (600.614990234375, 250), (1000, 999)]),
    st.floats(0.001, 0.4),
    st.floats(0.5, 1),
    st.integers(0, 50),
)
def test_a_wave_keeps_its_times_and_nothing_is_aliased(rates, passed, stopped, extra):
    old, new = rates
    times = np.arange(round(2 * old) + extra) / old
    freqs = np.array([[passed * new], [min(stopped * new, old / 2)]])
    out = resampled(as_raw(1e3 + np.cos(2 * np.pi * freqs * times + 1), old), new)
    assert out.info["sfreq"] == new
    assert -1 / new < out.times[-1] - times[-1] < 1 / old
    expected = 1e3 + np.cos(2 * np.pi * freqs * out.times + 1) * [[1], [0]]
    assert_allclose(out.get_data()[:, 35:-35], expected[:, 35:-35], rtol=0, atol=2e-5)


def test_it_agrees_with_mne():
    raw = as_raw(np.random.default_rng(0).standard_normal((2, 8000)), 1000.0, first_samp=4000)
    raw.filter(1, 60)
    ours, theirs = resampled(raw, 250.0), raw.copy().resample(250.0, npad=2000)
    assert (ours.first_samp, ours.n_times) == (theirs.first_samp, theirs.n_times)
    assert (ours.info["highpass"], ours.info["lowpass"]) == (1, 60)
    assert_allclose(ours.get_data()[:, 50:-50], theirs.get_data()[:, 50:-50], atol=1e-3)


@pytest.mark.parametrize("join", [1, 1001, 1002, 1003, 1999])
@pytest.mark.parametrize("date", [None, 1e9])
def test_nothing_crosses_a_join_and_markers_keep_their_times(join, date):
    raw = as_raw(np.where(np.arange(2000) < join, 1.0, -5.0)[None], 1000.0, first_samp=777)
    raw.set_meas_date(date)
    notes = {"go": 0.333, "EDGE boundary": join / 1000, "last": 1.999}
    raw.set_annotations(mne.Annotations(list(notes.values()), [0.1, 0, 0], list(notes)))
    out = resampled(raw, 500.0)
    onsets = dict(zip(out.annotations.description, out.annotations.onset - out.first_time))  # noqa: B905
    assert_allclose([onsets["go"], onsets["last"]], [0.333, 1.998], atol=2e-6)
    at = round(join / 2)
    assert onsets["EDGE boundary"] == pytest.approx(min(at, 999) / 500, abs=2e-6)
    assert_allclose(out.get_data()[0], np.where(np.arange(1000) < at, 1.0, -5.0))


def test_a_nan_does_not_spread():
    data = np.ones((2, 2000))
    data[0, 1000:1100] = np.nan
    expected = np.ones((2, 500))
    expected[0, 250:275] = np.nan
    assert_allclose(resampled(as_raw(data, 1000.0), 250.0).get_data(), expected)


def test_triggers_survive_and_merged_ones_are_told():
    codes = np.zeros((1, 2000))
    codes[0, [101, 503]], codes[0, 900:1000] = (3, 7), 9
    events = mne.find_events(resampled(as_raw(codes, 1000.0, "stim"), 250.0), shortest_event=1)
    assert_array_equal(events, [[25, 0, 3], [126, 0, 7], [225, 0, 9]])
    codes[0, 505] = 8
    with pytest.warns(RuntimeWarning, match="merged 1 trigger"):
        resampled(as_raw(codes, 1000.0, "stim"), 250.0)


@pytest.mark.parametrize(
    ("kind", "name"), [("fif", "rec_clean_raw.fif"), ("brainvision", "rec_clean.vhdr")]
)
def test_the_command_resamples_what_it_cleaned(quick, header, out, kind, name):
    assert quick("clean", header, "--format", kind).status == 0
    full = read_raw(out / name)
    assert json.loads((out / "rec_clean.json").read_text())["resampled"] is None
    options = ("--format", kind, "--resample", "100Hz")
    quick("clean", header, *options).fails_with("the settings changed (resample)")
    assert quick("clean", header, *options, "--overwrite").status == 0
    low, record = read_raw(out / name), json.loads((out / "rec_clean.json").read_text())
    assert record["resampled"] == {"sfreq": 100, "n_samples": 1200}
    assert (record["recording"]["sfreq"], low.info["sfreq"]) == (250, 100)
    assert low.get_channel_types() == full.get_channel_types()
    assert low.info["meas_date"] == full.info["meas_date"]
    assert_array_equal(low.annotations.description, full.annotations.description)
    assert_allclose(low.annotations.onset, full.annotations.onset, atol=0.005)
    expected = full.resample(100, npad=500).filter(None, 25).get_data("eeg", tmin=1, tmax=11)
    assert_allclose(low.filter(None, 25).get_data("eeg", tmin=1, tmax=11), expected, atol=1e-7)


def test_what_cannot_be_resampled_is_refused_before_the_work(quick, header, out, tmp_path):
    for rate in (500, 0.01):
        quick("clean", header, "--resample", rate).fails_with("own rate of 250 Hz")
    mne.make_fixed_length_epochs(read_raw(header), 4).save(tmp_path / "cut_epo.fif")
    quick("clean", tmp_path / "cut_epo.fif", "--resample", 100).fails_with("continuous recording")
    assert not out.exists()
    assert quick("clean", header, "--resample", 250).status == 0
