"""Files that version 0.1.0 wrote, in format 1, open whole. The archive is never regenerated.

It holds a recording from ``write_brainvision``, and what ``mne-tacs clean`` made of it.
"""

import json
import zipfile
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

from mne_tacs import read_raw
from mne_tacs.pipeline import _record

OPTIONS = ("--method", "sinusoid", "--format", "brainvision", "--no-report")


@pytest.fixture
def stored(tmp_path, monkeypatch):
    # Results of another version are out of date whatever they hold.
    monkeypatch.setattr(_record, "__version__", "0.1.0")
    with zipfile.ZipFile(Path(__file__).with_name("stored_files_v1.zip")) as archive:
        archive.extractall(tmp_path)
    return tmp_path


@pytest.mark.parametrize("name", ["rec.vhdr", "rec_clean.vhdr"])
def test_brainvision_comments_give_types_bads_and_annotations(stored, name):
    raw = read_raw(stored / name)
    assert raw.ch_names == ["Cz", "Pz", "AUX", "stim"]
    assert raw.get_channel_types() == ["eeg", "eeg", "ecg", "eeg"]
    assert raw.info["bads"] == ["stim"]
    notes = raw.annotations
    assert list(notes.description) == ["BAD_blink", "eyes open, rest", "Stimulus/S  1"]
    assert list(notes.ch_names) == [("Cz", "Pz"), (), ()]
    assert_allclose([notes.onset, notes.duration], [[1, 2, 3], [0.1, 0, 0.5]])


def test_the_record_shows_its_results_to_be_up_to_date(stored, cli, snapshot):
    before = snapshot(stored)
    result = cli("clean", stored / "rec.vhdr", "--out", stored, *OPTIONS)
    assert "2 channel(s) of rec.vhdr at 9.999995 Hz with SinusoidFit" in result.out
    assert "Already up to date" in result.out
    assert snapshot(stored) == before


def test_the_record_lets_a_later_run_renew_its_files(stored, cli):
    (stored / "rec_remover.h5").unlink()
    assert cli("clean", stored / "rec.vhdr", "--out", stored, *OPTIONS).status == 0
    assert "rec_remover.h5" in json.loads((stored / "rec_clean.json").read_text())["outputs"]
    assert (stored / "rec_remover.h5").is_file()
