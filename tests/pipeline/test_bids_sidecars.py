"""What the sidecars of a dataset say reaches its derivative, and the validator accepts that."""

import csv
import functools
import json
import subprocess
from importlib.resources import files

import mne
import numpy as np
import pytest

from mne_tacs import read_raw, write_brainvision

mne_bids = pytest.importorskip("mne_bids")


def rows(path):
    with path.open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def one(root, pattern):
    (path,) = root.rglob(pattern)
    return path


def edit(path, old, new):
    assert old in (text := path.read_text("utf-8-sig"))
    path.write_text(text.replace(old, new), "utf-8")


def assert_valid(root):
    """Run the official validator, which is not allowed to use the network."""
    deno = pytest.importorskip("deno").find_deno_bin()
    script = files(pytest.importorskip("bids_validator_deno")) / "bids-validator.js"
    rights = ["--allow-read", "--allow-env", "--allow-write", "--allow-sys", "--deny-net"]
    command = [deno, "run", "--no-prompt", *rights, script, root, "--json"]
    done = subprocess.run(command, capture_output=True, encoding="utf-8")
    assert done.stdout, done.stderr
    issues = json.loads(done.stdout)["issues"]["issues"]
    assert not [i for i in issues if i["severity"] == "error" or "MISMATCH" in i["code"]]


@pytest.fixture
def source(header, tmp_path):
    raw = mne.io.read_raw(header).set_montage("easycap-M1", on_missing="ignore")
    raw.info["line_freq"] = 50
    raw.info["subject_info"] = {"sex": 2}
    path = mne_bids.BIDSPath("01", "a", "x", datatype="eeg", root=tmp_path / "bids")
    return mne_bids.write_raw_bids(raw, path)


@pytest.fixture
def split_meg(header, tmp_path, monkeypatch):
    raw = mne.io.RawArray(read_raw(header).get_data() * 1e-8, mne.create_info(5, 250.0, "mag"))
    raw.info["dev_head_t"] = mne.transforms.Transform("meg", "head")
    raw.set_meas_date(1e9)
    path = mne_bids.BIDSPath("01", task="x", datatype="meg", root=tmp_path / "bids")
    options = {"allow_preload": True, "format": "FIF", "empty_room": raw.copy().crop(0, 1)}
    mne_bids.write_raw_bids(raw, path, **options)
    save = functools.partialmethod(mne.io.BaseRaw.save, split_size="1.08MB")
    monkeypatch.setattr(mne.io.BaseRaw, "save", save)
    return path


@pytest.mark.parametrize("options", [[], ["--keep-names"]])
def test_inherited_sidecars_are_merged_and_valid(quick, source, out, options):
    own = one(source.root, "*_eeg.json")
    own.rename(source.root / "task-x_eeg.json")
    own.write_text('{"EEGReference": "FCz"}')
    (source.root / "task-other_eeg.json").write_text('{"Instructions": "not these"}')
    levels = {"Stimulus/S  1": "left", "Stimulus/S 12": "right"}
    for path in [one(source.root, "*_events.json"), *source.root.rglob("*_electrodes.json")]:
        path.unlink()
    (source.root / "events.json").write_text(json.dumps({"trial_type": {"Levels": levels}}))
    assert quick("batch", source.root, "--method", "auto", *options).status == 0
    fields = json.loads(one(out, "*_eeg.json").read_text())
    assert [fields.get(key) for key in ("EEGReference", "TaskName", "Instructions")] == [
        *("FCz", "x", None)
    ]
    assert (fields["EEGChannelCount"], fields["ECGChannelCount"]) == (4, 1)
    described = json.loads(one(out, "*_events.json").read_text())["trial_type"]["Levels"]
    assert described.items() > levels.items()
    assert rows(out / "participants.tsv")[0]["sex"] == "F"
    assert rows(one(out, "*_electrodes.tsv")) == rows(one(source.root, "*_electrodes.tsv"))
    assert read_raw(one(out, "*.vhdr")).get_montage() is not None
    assert_valid(out)


def test_kept_names_are_found_as_mne_bids_pipeline_looks_for_them(quick, source, out):
    assert quick("batch", source.root, "--keep-names").status == 0
    assert one(out, "*.vhdr").name == source.fpath.name
    cleaned = mne_bids.read_raw_bids(mne_bids.BIDSPath("01", "a", "x", datatype="eeg", root=out))
    assert cleaned.get_data("eeg").std() < 20e-6
    assert (cleaned.info["line_freq"], len(cleaned.annotations)) == (50, 2)
    assert cleaned.get_montage() is not None


def test_split_files(quick, split_meg, out, summary, tmp_path):
    assert quick("batch", split_meg.root).status == 0
    names = sorted(path.name for path in out.rglob("*.fif"))
    assert len(names) > 1
    assert names == [f"sub-01_task-x_split-0{k + 1}_desc-clean_meg.fif" for k in range(len(names))]
    assert mne.io.read_raw(out / summary(out).popitem()[1]["cleaned"]).n_times == 3000
    part = mne_bids.BIDSPath("01", task="x", split="01", description="clean", root=out)
    assert mne_bids.read_raw_bids(part.update(datatype="meg"), verbose="error").n_times == 3000
    assert_valid(out)
    assert quick("batch", split_meg.root, "--method", "dft").status == 0
    assert quick("batch", out, "--out", tmp_path / "again", "--dry-run").out.startswith("Found 1 ")


@pytest.mark.parametrize(
    ("table", "names"),
    [
        ("trial_type value|n/a 11|n/a 22", ["11", "22"]),
        ("stim_type|go|stop", ["go", "stop"]),
        ("value|11|22", ["11", "22"]),
        ("trial_type value|go 1|go 2", ["go/1", "go/2"]),
        ("event_type|go|stop", ["go", "stop"]),
        ("Trial_Type |глаза|停", ["глаза", "停"]),
    ],
)
def test_events_however_they_are_named(quick, source, out, table, names):
    lines = zip(["onset duration", "2 0", "6,5 n/a"], table.split("|"), strict=True)
    text = "".join(f"{times} {name}\r\n".replace(" ", "\t") for times, name in lines)
    one(source.root, "*_events.tsv").write_bytes(text.encode("utf-16"))
    assert quick("batch", source.root, "--method", "auto").status == 0
    by_table = mne_bids.read_raw_bids(source.copy().update(root=out, description="clean"))
    for notes in (by_table.annotations, read_raw(one(out, "*.vhdr")).annotations):
        assert list(notes.description) == ["tACS", *names]
        assert notes.onset[1:].tolist() == [2, 6.5]


def test_sidecars_rule_over_the_header(quick, source, out):
    raw = read_raw(source.fpath, ch_types={"Pz": "eog"}).rename_channels({"Fz": "E1"})
    raw.info["bads"] = ["Cz"]
    write_brainvision(raw, source.fpath, overwrite=True)
    table = one(source.root, "*_channels.tsv")
    listed = rows(table)
    listed[0]["units"], listed[3]["status"] = "V", "bad"
    listed[4] |= {"type": "GSR", "units": "µS"}
    lines = [listed[0], *(row.values() for row in listed)]
    table.write_text("".join("\t".join(line) + "\n" for line in lines), "utf-8")
    assert quick("batch", source.root).status == 0
    cleaned = read_raw(one(out, "*.vhdr"))
    assert (cleaned.ch_names[0], cleaned.info["bads"]) == ("Fz", ["Oz"])
    assert cleaned.get_channel_types() == ["eeg"] * 4 + ["gsr"]
    assert np.array_equal(cleaned.get_data("ECG"), raw.get_data("ECG"))
    written = rows(one(out, "*_channels.tsv"))
    assert [row["units"] for row in written] == ["µV"] * 4 + ["µS"]
    assert [row["status"] for row in written] == ["good"] * 3 + ["bad", "good"]


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        ("*_events.tsv", "\t", ";", "with tabs between them"),
        ("*_events.tsv", "3.108", "3.108 s", "Line 3 of"),
        ("*_channels.tsv", "good", "noisy", "status 'noisy'"),
        ("*_eeg.json", "250.0", "500.0", "500 Hz, but the file itself as 250 Hz"),
        ("*_eeg.json", "}", "", "_eeg.json is not a JSON object"),
    ],
)
def test_a_sidecar_that_makes_no_sense_is_named(quick, source, name, old, new, cause):
    edit(one(source.root, name), old, new)
    quick("batch", source.root).fails_with(cause)


def test_an_edited_readme_stays(quick, source, out):
    quick("batch", source.root)
    (out / "README").write_text("mine")
    edit(source.root / "participants.tsv", "\tF", "\tM")
    assert "README was edited" in quick("batch", source.root).err
    assert (out / "README").read_text() == "mine"
    assert rows(out / "participants.tsv")[0]["sex"] == "M"


def test_the_sidecars_of_a_resampled_recording_give_its_new_rate(quick, source, out):
    assert quick("batch", source.root, "--resample", 100).status == 0
    described = json.loads(one(out, "*_eeg.json").read_text())
    assert described["SamplingFrequency"] == 100
    assert [each["HalfAmplitudeCutoffHz"] for each in described["SoftwareFilters"].values()] == [45]
    channels = rows(one(out, "*_channels.tsv"))
    assert {(row["sampling_frequency"], row["high_cutoff"]) for row in channels} == {
        ("100.0", "45.0")
    }
    events, original = (rows(one(root, "*_events.tsv")) for root in (out, source.root))
    assert [row["onset"] for row in events] == [row["onset"] for row in original]
    assert events[-1]["sample"] == "311"  # 777 at 250 Hz
    assert mne.events_from_annotations(read_raw(one(out, "*.vhdr")))[0][-1, 0] == 311
    assert_valid(out)
