"""A recording that is worked on in scratch files gives what it gives in memory."""

import json
import shutil
import subprocess
import sys
import tracemalloc

import edfio
import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mne_tacs
from mne_tacs._core import signals
from mne_tacs.dsp import _scratch
from mne_tacs.pipeline import _room

TOO_LITTLE = ("--max-memory", 0.0003)  # the fixture's recording takes 0.00012 GB, once


@pytest.fixture
def spilled(monkeypatch):
    """Let even a small recording go to disk, in many reads, and list the scratch files' folders."""
    monkeypatch.setattr(_room, "_BYTES_A_CHANNEL", 0)
    monkeypatch.setattr(_room, "_BYTES_A_SAMPLE", 1)
    monkeypatch.setattr(signals, "_READ_VALUES", 3333)
    folders, make = [], _scratch.tempfile.TemporaryFile
    monkeypatch.setattr(
        _scratch.tempfile, "TemporaryFile", lambda dir: folders.append(dir) or make(dir=dir)
    )
    return folders


def leave_free(monkeypatch, n_bytes):
    usage = shutil.disk_usage(".")._replace(free=n_bytes)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)


@pytest.mark.usefixtures("without_figures")
def test_the_results_are_those_made_in_memory(cli, header, tmp_path, spilled):
    options = ("--bads", "Cz", "--freq", 10.3, "--resample", 200)
    results = []
    for out, limit in ((tmp_path / "memory", ()), (tmp_path / "disk", TOO_LITTLE)):
        out.mkdir()
        assert cli("clean", header, "--out", out, *options, *limit).status == 0
        assert set(spilled) == ({out} if limit else set())
        record = json.loads((out / "rec_clean.json").read_text())
        assert {path.name for path in out.iterdir()} == {*record["outputs"], "rec_clean.json"}
        results.append((mne.io.read_raw(out / "rec_clean_raw.fif"), record["verdict"]))
    (first, verdict), (second, same_verdict) = results
    assert_allclose(second.get_data(), first.get_data(), rtol=0, atol=1e-15)
    assert first.ch_names == second.ch_names == ["Fz", "Cz", "Pz", "Oz", "ECG"]
    assert verdict == same_verdict


def test_check_and_batch_work_on_disk_too(cli, header, out, spilled):
    assert cli("check", header, "--out", out, *TOO_LITTLE).status == 0
    assert len(spilled) == 1
    assert cli("batch", header, "--out", out, "--no-report", *TOO_LITTLE).status == 0
    assert spilled[1:3] == [out, out]


def test_a_small_disk_is_refused_with_the_sizes(cli, header, out, spilled, monkeypatch):
    leave_free(monkeypatch, 200_000)
    command = ("clean", header, "--out", out, "--no-report")
    result = cli(*command, *TOO_LITTLE)
    result.fails_with("120.0 kB for the cleaned recording and 240.0 kB for scratch files")
    assert "has 200.0 kB free" in result.err
    assert not out.exists()
    assert cli(*command, "--max-memory", 0.0005).status == 0  # it just fits into memory
    leave_free(monkeypatch, 100_000)
    cli(*command, "--overwrite").fails_with("120.0 kB for the cleaned recording, but")
    assert not spilled


def test_other_methods_still_need_the_memory(quick, header, spilled):
    quick("clean", header, *TOO_LITTLE).fails_with("this job needs about 480.0 kB")


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux counts all private memory")
def test_the_limit_on_private_memory_is_heeded():
    code = (
        "import resource; from mne_tacs._core.room import available_memory;"
        "resource.setrlimit(resource.RLIMIT_DATA, (10**8, 10**8)); print(available_memory())"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True)
    assert float(done.stdout) < 1e8


@pytest.mark.parametrize("preload", [False, True])
def test_clean_with_scratch_in_python(header, tmp_path, spilled, preload):
    raw = mne_tacs.read_raw(header, preload=preload)
    raw.info["bads"] = ["Cz"]
    before, files = raw.get_data(), set(tmp_path.iterdir())
    cleaned = raw.tacs.clean(scratch=tmp_path)
    assert set(spilled) == {tmp_path}
    assert _scratch.scratch_folder(cleaned._data) == tmp_path
    expected = mne_tacs.clean(raw)
    assert_allclose(cleaned.get_data(), expected.get_data(), rtol=0, atol=1e-15)
    assert cleaned.annotations == expected.annotations
    assert raw.preload == preload
    assert_array_equal(raw.get_data(), before)
    assert_allclose(cleaned.filter(1, 40).get_data(), expected.filter(1, 40).get_data(), atol=1e-15)
    del cleaned
    assert sys.platform == "win32" or set(tmp_path.iterdir()) == files


def test_what_scratch_refuses(header, tmp_path, monkeypatch):
    raw = mne_tacs.read_raw(header, preload=False)
    with pytest.raises(NotADirectoryError, match="existing folder"):
        mne_tacs.clean(raw, scratch=header)
    with pytest.raises(TypeError, match="needs a Raw"):
        mne_tacs.clean(mne.make_fixed_length_epochs(raw, 4), scratch=tmp_path)
    leave_free(monkeypatch, 1000)
    with pytest.raises(OSError, match="120.0 kB for scratch files"):
        mne_tacs.clean(raw, scratch=tmp_path)


def test_an_edf_with_several_rates_is_not_read_in_parts(tmp_path, spilled):
    rng = np.random.default_rng(0)
    channels = [edfio.EdfSignal(rng.random(30 * n), n, label=f"E{n}") for n in (200, 50)]
    edfio.Edf(channels).write(tmp_path / "mixed.edf")
    raw = mne.io.read_raw(tmp_path / "mixed.edf")
    assert_array_equal(signals.loaded_copy(raw, tmp_path).get_data(), raw.load_data().get_data())


def test_scattered_channels_of_a_recording_on_disk_stay_out_of_memory(tmp_path):
    data = np.random.default_rng(0).standard_normal((40, 50_000))
    raw = signals.loaded_copy(mne.io.RawArray(data, mne.create_info(40, 500.0, "eeg")), tmp_path)
    raw.info["bads"] = ["3", "20"]
    tracemalloc.start()
    piece = signals.read_signals(raw).pieces[0]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < data.nbytes / 10
    assert_array_equal(piece, np.delete(data, [3, 20], axis=0))
