import csv
import json

import mne
import numpy as np
import pytest

from mne_tacs.pipeline import _room
from mne_tacs.simulation import simulate_recording

TEXTS = ["early", '=HYPERLINK("x")', "tab\there", "-1", "late"]
SECONDS = np.array([1.0, 4.004, 6.5, 12.3, 15.112])


@pytest.fixture(scope="module")
def sim():
    trains = {"blocks": [(2, 8), (10, 18)], "ramp": 0, "block_freqs": [10, 21]}
    return simulate_recording(n_channels=4, duration=20, sfreq=250, monitor=True, **trains)


@pytest.fixture
def raw(sim):
    return sim.stim.copy().set_annotations(mne.Annotations(SECONDS, 0, TEXTS)).crop(0.5)


@pytest.fixture
def run(cli, out, tmp_path):
    def clean(inst, *options):
        path = tmp_path / f"rec_{'raw' if isinstance(inst, mne.io.BaseRaw) else 'epo'}.fif"
        inst.save(path, fmt="double", overwrite=True)
        cli("clean", path, "--out", out, "--no-report", "--overwrite", *options)
        record = json.loads((out / "rec_clean.json").read_text())
        if not (table := out / "rec_phases.tsv").exists():
            return None, record
        with table.open(encoding="utf-8", newline="") as file:
            rows = list(csv.DictReader(file, delimiter="\t"))
        return {key: [row[key] for row in rows] for key in rows[0]}, record

    return clean


def phasors(cells):
    return np.exp(1j * np.array([float(cell.replace("n/a", "nan")) for cell in cells]))


@pytest.mark.parametrize("options", [[], ["--resample", 100], ["--max-memory", 0.0003]])
def test_each_marker_has_its_phase_frequency_and_block(sim, raw, run, options, monkeypatch):
    monkeypatch.setattr(_room, "_BYTES_A_CHANNEL", 0)  # so that so little memory means the disk
    monkeypatch.setattr(_room, "_BYTES_A_SAMPLE", 1)
    table, record = run(raw, *options)
    true = sim.phase[np.round(250 * SECONDS).astype(int)]
    np.testing.assert_allclose(phasors(table["tacs_phase"]), np.exp(1j * true), atol=0.01)
    np.testing.assert_allclose(np.array(table["onset"], float), SECONDS - 0.5)
    rate = 100 if "--resample" in options else 250
    assert table["sample"] == [str(round(rate * (second - 0.5))) for second in SECONDS]
    assert table["tacs_block"] == ["n/a", "0", "0", "1", "1"]
    assert [round(float(freq)) for freq in table["tacs_freq"][1:]] == [10, 10, 21, 21]
    assert table["marker"] == ["early", "'" + TEXTS[1], "tab here", "'-1", "late"]
    assert "recorded current, CURRENT" in record["phases"] and "rec_phases.tsv" in record["outputs"]


def test_triggers_count_and_a_table_without_markers_goes(sim, run):
    raw, codes = sim.stim.copy().pick("eeg"), np.zeros((1, sim.stim.n_times))
    codes[0, [700, 701, 3000]] = 4, 4, 12
    triggers = mne.io.RawArray(codes, mne.create_info(["STI"], 250, "stim"))
    table, _ = run(raw.copy().add_channels([triggers], force_update_info=True))
    assert table["marker"] == ["STI/4", "STI/12"] and table["sample"] == ["700", "3000"]
    assert set(table["tacs_reference"]) < set(raw.ch_names)
    table, record = run(raw)
    assert table is None and record["phases"] is None


def test_epochs_get_a_row_each(sim, run):
    events = np.array([[800, 0, 1], [1100, 0, 2], [1500, 0, 1]])
    table, _ = run(mne.Epochs(sim.stim, events, {"go": 1, "stop": 2}, -0.5, 1, baseline=None))
    assert table["marker"] == ["go", "stop", "go"]
    true = np.exp(1j * sim.phase[events[:, 0]])
    np.testing.assert_allclose(phasors(table["tacs_phase"]), true, atol=0.02)


def test_an_unclear_phase_costs_the_table_and_not_the_cleaning(run, out):
    sim = simulate_recording([10, 23], n_channels=4, duration=12, sfreq=250)
    table, record = run(sim.stim.set_annotations(mne.Annotations([3], 0, "go")))
    assert table is None and (out / "rec_clean_raw.fif").exists()
    assert any("No table of phases" in text for text in record["warnings"])
