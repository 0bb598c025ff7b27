"""Epochs, split files and files that are held open, through the command."""

import os
from pathlib import Path

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mne_tacs import read_raw
from mne_tacs.io._fif import write_fif
from mne_tacs.io._formats import open_recording


@pytest.fixture
def epochs(header):
    raw = read_raw(header).set_annotations(mne.Annotations([3.7], 0.2, "BAD_blink"))
    events = np.c_[[250, 900, 1600, 2400], [0] * 4, [7, 9, 7, 7]]
    options = {"baseline": None, "preload": True, "reject_by_annotation": False}
    return mne.Epochs(raw, events, {"left": 7, "右": 9}, -0.4, 1.596, **options)


@pytest.mark.parametrize(
    ("kind", "name"), [("fif", "p1_clean_epo.fif"), ("brainvision", "p1_clean.vhdr")]
)
def test_epochs_in_epochs_out(quick, epochs, tmp_path, out, kind, name):
    write_fif(epochs, tmp_path / "p1-epo.fif")
    args = ("clean", tmp_path / "p1-epo.fif", "--method", "sinusoid", "--format", kind)
    assert quick(*args).status == 0
    cleaned = open_recording(out / name, as_epochs=True).raw.load_data()
    assert cleaned.event_id == epochs.event_id
    assert_array_equal(cleaned.events[:, 2], epochs.events[:, 2])
    assert_allclose(cleaned.times, epochs.times)
    assert_allclose(cleaned.get_data("ECG"), epochs.get_data("ECG"), atol=1e-9)
    assert cleaned.get_data("eeg").std() < 15e-6
    (blink,) = (m for m in cleaned.get_annotations_per_epoch()[1] if m[2] == "BAD_blink")
    assert_allclose(blink[:2], [0.1, 0.2], atol=1e-5)
    assert "up to date" in quick(*args).out


def test_segmented_brainvision(quick, header, out):
    segments = "SegmentationType=MARKERBASED\nSegmentDataPoints=1000\nDataFormat"
    header.write_text(header.read_text("utf-8").replace("DataFormat", segments), "utf-8")
    markers = [
        f"{text},{1000 * k + offset},1,0"
        for k in range(3)
        for text, offset in (("New Segment,", 1), ("Time 0,", 51), (f"Stimulus,S  {k % 2}", 51))
    ]
    lines = (f"Mk{number}={marker}" for number, marker in enumerate(markers, 1))
    header.with_suffix(".vmrk").write_text("\n".join(["[Marker Infos]", *lines]))
    assert quick("clean", header, "--method", "sinusoid").status == 0
    cleaned = mne.read_epochs(out / "rec_clean_epo.fif")
    assert (len(cleaned["S  0"]), len(cleaned["S  1"]), cleaned.tmin) == (2, 1, -0.2)
    assert_array_equal(cleaned.get_data("ECG").ravel(), read_raw(header).get_data("ECG")[0])


def test_eeglab_epochs_with_a_report(cli, epochs, tmp_path, out):
    pytest.importorskip("eeglabio")
    epochs.event_id = {"left": 7, "right": 9}
    epochs.export(tmp_path / "p1.set")
    assert cli("clean", tmp_path / "p1.set", "--out", out, "--method", "sinusoid").status == 0
    cleaned = mne.read_epochs(out / "p1_clean_epo.fif")
    assert (len(cleaned), cleaned.tmin) == (4, pytest.approx(-0.4))
    assert cleaned.get_data("eeg").std() < 15e-6
    with pytest.raises(ValueError, match="holds epochs.*read_epochs_eeglab"):
        read_raw(tmp_path / "p1.set")


@pytest.mark.filterwarnings("ignore:.*naming conventions")
def test_a_folder_of_split_and_epoched_files(quick, header, epochs, tmp_path, summary):
    (folder := tmp_path / "study").mkdir()
    read_raw(header).save(folder / "a.fif", fmt="double", split_size="1.08MB")
    assert (folder / "a-1.fif").exists()
    read_raw(header).save(folder / "b.fif")
    read_raw(header).save(folder / "b-1.fif")  # only its name is that of a part
    for name in ("a-epo.fif", "c-epo.fif"):
        write_fif(epochs, folder / name)
    for _ in range(2):
        assert quick("batch", folder, "--method", "sinusoid", "--out", folder).status == 0
        lengths = {name: row["duration_s"] for name, row in summary(folder).items()}
        assert lengths == {"a.fif": "12.0", "b.fif": "12.0", "b-1.fif": "12.0", "c-epo.fif": "8.0"}


def test_of_nics_copies_the_easy_file_is_taken(quick, tmp_path):
    (folder := tmp_path / "study").mkdir()
    for name in ("a.easy", "a.info", "a.nedf", "a.edf", "b.nedf"):
        (folder / name).touch()
    lines = quick("batch", folder, "--dry-run").out.splitlines()
    assert [line.split()[1] for line in lines[1:-1]] == ["a.easy:", "b.nedf:"]


def test_the_best_known_montage(quick, header, out):
    assert quick("clean", header, "--montage", "standard_1020").err == ""
    positions = read_raw(out / "rec_clean_raw.fif").get_montage().get_positions()["ch_pos"]
    assert positions["Fz"][1] > positions["Cz"][1] > positions["Pz"][1]


def test_what_a_format_loses_is_said_first(quick, header, tmp_path):
    read_raw(header).set_eeg_reference(projection=True).save(tmp_path / "a_raw.fif")
    result = quick("clean", tmp_path / "a_raw.fif", "--format", "brainvision", "--freq", 33)
    note, error = result.err.splitlines()
    assert "neither projectors" in note
    assert "Correct --freq" in error


@pytest.fixture
def held(monkeypatch):
    """Names of files that can be neither renamed, replaced nor deleted, as on Windows."""
    names = []

    def guarded(function):
        def call(*paths, **options):
            if any(Path(path).name in names and ".partial" not in str(path) for path in paths):
                raise PermissionError(13, "Access is denied", str(paths[0]))
            return function(*paths, **options)

        return call

    for name in ("replace", "rename"):
        monkeypatch.setattr(os, name, guarded(getattr(os, name)))
    return names


@pytest.mark.parametrize("name", ["rec_clean.vhdr", "rec_clean.eeg", "rec_clean.json"])
def test_an_open_output_costs_no_earlier_result(quick, header, out, held, snapshot, name):
    args = ("clean", header, "--format", "brainvision", "--overwrite")
    quick(*args)
    before = snapshot(out)
    held.append(name)
    quick(*args, "--bads", "Cz").fails_with(f"{out / name} cannot be replaced: another program")
    assert snapshot(out) == before


def test_an_open_summary_matters_only_if_it_changes(quick, header, out, held):
    quick("batch", header)
    held.append("summary.tsv")
    assert quick("batch", header).status == 0
    quick("batch", header, "--bads", "Cz").fails_with(f"{out / 'summary.tsv'} cannot be replaced")
    assert "Cz" in (out / "index.html").read_text("utf-8")
    held.clear()
    assert "up to date" in quick("batch", header, "--bads", "Cz").out
