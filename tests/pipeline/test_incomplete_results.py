"""A result in which artifact plainly remains is kept, and never passes for clean."""

import json

import numpy as np
import pytest

from mne_tacs import SinusoidFit, read_raw
from mne_tacs.removers._clean import METHODS


@pytest.fixture
def spoiled(record, tmp_path):
    """A current that stops halfway, which one fitted sinusoid cannot follow."""
    return record(tmp_path / "study" / "half.vhdr", on=slice(2500), seconds=20)


@pytest.mark.parametrize("options", [[], ["--no-report"]])
@pytest.mark.usefixtures("without_figures")
def test_clean_says_so_first_and_says_it_again(cli, spoiled, out, snapshot, options):
    args = ("clean", spoiled, "--out", out, "--method", "sinusoid", *options)
    first = cli(*args)
    written = snapshot(out)
    again = cli(*args)
    assert "Already up to date" in again.out
    assert snapshot(out) == written
    for result in (first, again):
        assert result.status == 1
        assert result.out.startswith("Incomplete: half.vhdr is not fully cleaned. Artifact rem")
        assert "Cleaned" not in result.out.split()
        assert "--method modulation" in result.err
    record = json.loads((out / "half_clean.json").read_text("utf-8"))
    assert record["status"] == "incomplete"
    assert record["leftovers"]["seconds"] == pytest.approx(
        np.diff(record["leftovers"]["spans"]).sum()
    )
    assert record["leftovers"]["seconds"] > 9
    assert read_raw(out / "half_clean_raw.fif").n_times == 5000


def test_batch_lists_it_as_incomplete(quick, spoiled, record, out, summary):
    record(spoiled.with_name("whole.vhdr"))
    for _ in range(2):
        result = quick("batch", spoiled.parent, "--method", "sinusoid")
        result.fails_with("Artifact remains in 1 of 2 recordings")
        assert "half.vhdr: incomplete" in result.out
        assert [row["status"] for row in summary(out).values()] == ["incomplete", "ok"]
    assert (out / summary(out)["half.vhdr"]["cleaned"]).is_file()
    assert "1 of 2 recordings cleaned, <strong>1 incomplete" in (out / "index.html").read_text(
        "utf-8"
    )
    assert quick("batch", spoiled.parent, "--method", "sinusoid", "--match", "whole*").status == 0
    assert summary(out)["half.vhdr"]["status"] == "incomplete"


def test_the_current_reaches_a_remover_that_takes_one(quick, header, out, monkeypatch):
    class CurrentFit(SinusoidFit):
        def __init__(self, freq=None, *, current=None):
            super().__init__(freq)
            self.current = current

    monkeypatch.setitem(METHODS, "sinusoid", CurrentFit)
    assert quick("clean", header, "--method", "sinusoid", "--current", "oz").status == 0
    record = json.loads((out / "rec_clean.json").read_text("utf-8"))
    assert record["method"]["parameters"]["current"] == "Oz"
    assert record["channels"]["cleaned"] == ["Fz", "Cz", "Pz"]


def test_methods_that_take_no_current_refuse_it(quick, header):
    quick("clean", header, "--current", "Oz").fails_with("comb takes no --current")
    result = quick("clean", header, "--current", "Oz", "--method", "gain_regression")
    result.fails_with("--param reference=Oz")
