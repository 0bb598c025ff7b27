from datetime import UTC, datetime, timedelta

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from mne_tacs.io._brainvision_writer import write_brainvision
from mne_tacs.io._fif import write_fif
from mne_tacs.io._formats import read_raw

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def make_raw(sfreq=512.0, first_samp=12345):
    types = {"Fp1": "eeg", "T8": "eeg", "Cz": "eeg", "O1": "eeg", "a,b": "ecg", "codes": "stim"}
    data = 20e-3 * np.random.default_rng(0).uniform(-1, 1, (len(types), 4000))
    data[-1] = np.arange(4000) % 255
    info = mne.create_info(list(types), sfreq, list(types.values()))
    return mne.io.RawArray(data, info, first_samp=first_samp)


def samples(raw):
    return np.round((raw.annotations.onset - raw.first_time) * raw.info["sfreq"])


@pytest.mark.parametrize("sfreq", [500.0, 512.0, 600.614990234375, 5000.0])
@pytest.mark.parametrize("date", [None, datetime(2024, 3, 5, 23, 59, 59, tzinfo=UTC)])
def test_mne_finds_every_marker_on_its_sample(tmp_path, sfreq, date):
    raw, where = make_raw(sfreq).set_meas_date(date), np.r_[0:4000:4, 3999]
    raw.set_annotations(mne.Annotations(where / sfreq, 0, "Stimulus/S  1"))
    write_brainvision(raw, tmp_path / "x.vhdr")
    back = mne.io.read_raw_brainvision(tmp_path / "x.vhdr")
    assert_array_equal(mne.events_from_annotations(back)[0], np.c_[where, 0 * where, 0 * where + 1])
    assert back.info["sfreq"] == pytest.approx(sfreq, rel=1e-14)
    assert back.info["meas_date"] == (date and date + timedelta(seconds=raw.first_time))
    assert_allclose(back.get_data(), raw.get_data(), rtol=0, atol=1e-9)


TEXTS = st.text("ab ,/;=\\1\né€[]%", min_size=1) | st.sampled_from(
    ["BAD_x", "Comment/BAD_x", "New Segment/", "EDGE boundary"]
)


@given(st.lists(st.tuples(TEXTS, st.sets(st.sampled_from(["Cz", "a,b"]))), min_size=1, max_size=9))
def test_any_annotation_reads_back_exactly(tmp_path_factory, notes):
    raw, path = make_raw(), tmp_path_factory.mktemp("notes") / "x.vhdr"
    texts, channels = zip(*notes, strict=True)
    onsets = np.arange(len(notes)) / 2
    raw.set_annotations(mne.Annotations(onsets, 0.25, texts, ch_names=list(map(sorted, channels))))
    write_brainvision(raw, path)
    back = read_raw(path)
    assert list(back.annotations.description) == list(texts)
    assert list(back.annotations.ch_names) == list(raw.annotations.ch_names)
    assert_array_equal(samples(back), samples(raw))
    assert_array_equal(back.annotations.duration, 0.25)
    assert_array_equal(samples(mne.io.read_raw_brainvision(path)), samples(raw))


def test_bad_spans_stay_bad_for_mne(tmp_path):
    raw = make_raw().set_annotations(mne.Annotations([1, 3], 1, ["BAD_x", "eyes, closed"]))
    write_brainvision(raw, tmp_path / "x.vhdr")
    back = mne.io.read_raw_brainvision(tmp_path / "x.vhdr")
    assert list(back.annotations.description) == ["Bad Interval/BAD_x", "Comment/eyes, closed"]
    assert back.get_data(reject_by_annotation="omit").shape[1] == 4000 - 512


def test_types_bads_and_positions_survive(tmp_path):
    raw = make_raw().set_montage("easycap-M1")
    raw.info["bads"] = ["T8"]
    write_brainvision(raw, tmp_path / "x.vhdr")
    back = read_raw(tmp_path / "x.vhdr")
    assert (back.ch_names, back.info["bads"]) == (raw.ch_names, ["T8"])
    assert back.get_channel_types() == raw.get_channel_types()
    assert_array_equal(back.get_data("codes"), raw.get_data("codes"))
    for ours, theirs in zip(back.info["chs"][:4], raw.info["chs"], strict=False):
        assert_allclose(ours["loc"][:3], theirs["loc"][:3], atol=1e-6)


def test_samples_of_a_real_file_survive_both_formats(real_data, tmp_path):
    raw = read_raw(real_data / "brainvision" / "test.vhdr")
    write_brainvision(raw, tmp_path / "x.vhdr")
    write_fif(raw.copy(), tmp_path / "x_raw.fif")
    for name in ("x.vhdr", "x_raw.fif"):
        assert_array_equal(read_raw(tmp_path / name).get_data(), raw.get_data())


def test_fif_says_when_it_moves_a_marker(tmp_path):
    raw = make_raw(5000.0, first_samp=5000 * 10000)
    raw.set_annotations(mne.Annotations(np.arange(10) / 5000, 0, "x"))
    with pytest.warns(RuntimeWarning, match="--format brainvision"):
        write_fif(raw, tmp_path / "x_raw.fif")


def test_nothing_is_overwritten_unasked(header, snapshot):
    before = snapshot(header.parent)
    with pytest.raises(FileExistsError, match="overwrite=True"):
        write_brainvision(make_raw(), header)
    with pytest.raises(ValueError, match="still read from"):
        write_brainvision(read_raw(header, preload=False), header, overwrite=True)
    assert snapshot(header.parent) == before
    write_brainvision(make_raw(), header, overwrite=True)
    assert read_raw(header).n_times == 4000
