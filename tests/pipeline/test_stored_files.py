"""Files that were written in format 1 open whole. No archive is ever regenerated.

stored_files_v1.zip holds a recording from ``write_brainvision``, and what ``mne-tacs clean`` made
of it. stored_notes_v1.zip holds what format 1 has gained: units, references, names and epochs.
"""

import json
import re
import zipfile
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

from mne_tacs import __version__, read_raw
from mne_tacs.io._formats import open_recording
from mne_tacs.io._notes import noted_references, noted_units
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


@pytest.mark.parametrize("read_alike", [True, False])
@pytest.mark.usefixtures("without_figures")
def test_results_of_an_earlier_version_are_made_anew(stored, cli, monkeypatch, read_alike):
    monkeypatch.setattr(_record, "__version__", __version__)
    path = stored / "rec_clean.json"
    if not read_alike:
        path.write_text(re.sub('(?<="metadata_sha256": ")', "0", path.read_text()))
    result = cli("clean", stored / "rec.vhdr", "--out", stored, *OPTIONS)
    assert (result.status, "Already up to date" in result.out) == (0, False)
    record = json.loads(path.read_text())
    assert (record["software"]["mne-tacs"], record["status"]) == (__version__, "ok")


@pytest.mark.parametrize("name", ["rec.vhdr", "rec_raw.fif", "cut.vhdr", "cut_epo.fif"])
def test_notes_give_units_references_names_and_epochs(tmp_path, name):
    with zipfile.ZipFile(Path(__file__).with_name("stored_notes_v1.zip")) as archive:
        archive.extractall(tmp_path)
    inst = open_recording(tmp_path / name, as_epochs=True).raw
    info = inst.info
    assert (inst.ch_names, info["bads"]) == ([" темя", "GSR"], ["GSR"])
    assert (info["lowpass"], info["line_freq"], bool(info["custom_ref_applied"])) == (40, 50, True)
    assert noted_units(info)["GSR"] == ("µS", 1e-6)
    assert noted_references(info) == {" темя": "FCz"}
    assert_allclose(inst.get_data(), 2e-6)
    if name.startswith("cut"):
        assert (inst.event_id, inst.events[:, 2].tolist()) == ({"左": 7, "b": 9}, [9, 7])
        assert_allclose(inst.times[[0, -1]], [0.1, 0.2])
