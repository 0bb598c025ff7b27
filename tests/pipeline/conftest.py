import csv
from dataclasses import dataclass

import numpy as np
import pybv
import pytest

from mne_tacs.cli import main

NAMES = ("Fz", "Cz", "Pz", "Oz", "ECG")
EVENTS = [{"onset": 0, "description": 1}, {"onset": 777, "description": 12, "duration": 3}]


@pytest.fixture(scope="session")
def record():
    """Write 10 µV of noise under 5 mV at 10.3 Hz with pybv, and return the header."""

    def write(path, *, names=NAMES, on=slice(None), seconds=12, seed=0, edit=None):
        rng, times = np.random.default_rng(seed), np.arange(250 * seconds) / 250
        data = 10e-6 * rng.standard_normal((len(names), len(times)))
        gains = 5e-3 * np.linspace(1, 0.4, len(names))[:, None]
        data[:, on] += gains * np.sin(2 * np.pi * 10.3 * times[on])
        if edit:
            edit(data)
        pybv.write_brainvision(
            data=data,
            sfreq=250.0,
            ch_names=list(names),
            fname_base=path.stem,
            folder_out=path.parent,
            events=EVENTS,
            resolution=0.2,
            fmt="binary_int16",
            meas_date="20240305101112000000",
            overwrite=True,
        )
        return path

    return write


@pytest.fixture
def header(record, tmp_path):
    return record(tmp_path / "in" / "rec.vhdr")


@pytest.fixture
def study(record, tmp_path):
    for k in (1, 2, 3):
        record(tmp_path / "study" / f"s0{k}" / "stim.vhdr", seed=k)
    return tmp_path / "study"


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@dataclass
class Result:
    status: int
    out: str
    err: str

    def fails_with(self, text):
        assert self.status != 0
        assert len(self.err.splitlines()) == 1
        assert self.err.startswith("mne-tacs: error: ")
        assert text in self.err


@pytest.fixture
def cli(capsys):
    def run(*args):
        capsys.readouterr()
        status = main([str(arg) for arg in args])
        return Result(status, *capsys.readouterr())

    return run


@pytest.fixture
def quick(cli, out):
    """Run a command into `out`, with the comb and without reports."""
    return lambda command, *args: cli(
        command, "--out", out, "--no-report", "--method", "comb", *args
    )


@pytest.fixture(scope="session")
def summary():
    def read(folder):
        with (folder / "summary.tsv").open(encoding="utf-8", newline="") as file:
            return {row["recording"]: row for row in csv.DictReader(file, delimiter="\t")}

    return read


@pytest.fixture(scope="session")
def snapshot():
    """Return every file's content and identity, to tell whether any was written again."""
    return lambda folder: {
        path.relative_to(folder).as_posix(): (path.read_bytes(), path.stat().st_mtime_ns)
        for path in folder.rglob("*")
        if path.is_file()
    }
