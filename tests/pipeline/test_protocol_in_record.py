"""What the command makes of blocks at several frequencies, and of a recorded current."""

import json

import mne
import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

import mne_tacs

SFREQ = 250.0


def write(path, data, names):
    raw = mne.io.RawArray(data, mne.create_info(names, SFREQ, "eeg"), first_samp=500)
    raw.annotations.append(raw.first_time + 22, 0, "EDGE boundary")
    raw.save(path, fmt="double")
    return path


def test_each_block_has_its_frequency(cli, tmp_path, out):
    times = np.arange(round(70 * SFREQ)) / SFREQ
    blocks = {10.3: (4, 20), 6.1: (26, 42), 17.0: (48, 66)}
    current = sum(
        np.sin(2 * np.pi * f * times) * (a <= times) * (times < b) for f, (a, b) in blocks.items()
    )
    data = 10e-6 * np.random.default_rng(0).standard_normal((4, len(times)))
    data += np.outer([5e-3, 4e-3, -3e-3, 2e-3], current)
    path = write(tmp_path / "rec_raw.fif", data, ["Fz", "Cz", "Pz", "Oz"])
    assert cli("clean", path, "--out", out, "--no-report").status == 0
    record = json.loads((out / "rec_clean.json").read_text())
    assert_allclose(record["blocks"], list(blocks.values()), atol=0.2)
    assert_allclose(record["block_freqs"], list(blocks), atol=1e-3)


def test_the_recorded_current_lets_the_default_clean_one_channel(cli, tmp_path):
    rng, times = np.random.default_rng(0), np.arange(round(60 * SFREQ)) / SFREQ
    # With one channel, nothing but the monitor tells the stimulator's noise from the brain.
    current = np.sin(2 * np.pi * 10.3 * times) + 0.005 * rng.standard_normal(len(times))
    eeg = 10e-6 * rng.standard_normal(len(times))
    data = np.array([eeg + 5e-3 * current, 1e-2 * current])
    path = write(tmp_path / "rec_raw.fif", data, ["Cz", "AUX"])
    errors = {}
    for option in ("--bads", "--current"):
        out = tmp_path / option
        status = cli("clean", path, "--out", out, "--no-report", option, "aux").status
        cleaned = mne_tacs.read_raw(out / "rec_clean_raw.fif").get_data()
        errors[option] = np.std(cleaned[0] - eeg) / eeg.std()
    record = json.loads((out / "rec_clean.json").read_text())
    assert (status, record["method"]["parameters"]["current"]) == (0, "AUX")
    assert record["channels"]["cleaned"] == ["Cz"]
    assert_array_equal(cleaned[1], data[1])
    assert errors["--current"] < 0.1 < 1 < errors["--bads"]
