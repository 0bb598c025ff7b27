"""Names, texts, units and references come back from what we write."""

import os
import re

import mne
import numpy as np
import pybv
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from mne_tacs import read_raw, write_brainvision
from mne_tacs._core.staging import publish, staging
from mne_tacs.io._fif import check_texts, write_fif

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
PIECES = [*"aü脑П😀 ,;:=/%&#[\t\n\u2028'\"", r"\1", "&amp;", "&#000065;", "[Comment]", "x" * 15]
TEXTS = st.lists(st.sampled_from(PIECES), min_size=1, max_size=4).map("".join)


def named(names, texts):
    raw = mne.io.RawArray(np.ones((len(names), 50)) * 1e-6, mne.create_info(names, 10.0, "eeg"))
    raw.info["bads"] = names[:1]
    raw.set_eeg_reference(projection=True)
    only = [names[-1:]] * len(texts)
    return raw.set_annotations(mne.Annotations(np.arange(len(texts)), 0, texts, ch_names=only))


@pytest.mark.parametrize("suffix", [".vhdr", "_raw.fif"])
@given(st.lists(TEXTS, min_size=2, max_size=4, unique=True), st.lists(TEXTS, max_size=4))
@example(PIECES, ["".join(PIECES)])
@example([" a", "a", "a "], ["a:b"])
def test_any_name_and_text(tmp_path_factory, suffix, names, texts):
    raw, path = named(names, texts), tmp_path_factory.mktemp("names") / f"x{suffix}"
    if suffix == ".vhdr":
        write_brainvision(raw.del_proj(), path)
    else:
        write_fif(raw, path)
        assert read_raw(path).info["projs"][0]["data"]["col_names"] == names[1:]
    for back in [read_raw(path), raw] + [mne.io.read_raw(path)] * (suffix != ".vhdr"):
        assert (back.ch_names, back.info["bads"]) == (names, names[:1])
        assert list(back.annotations.description) == texts
        assert list(back.annotations.ch_names) == [tuple(names[-1:])] * len(texts)
    assert len(mne.io.read_raw(path).annotations) == len(texts)


def test_what_fif_cannot_hold_is_known_beforehand():
    check_texts(named(["Atemgürtel", "脑"], ["глаза"]))
    with pytest.raises(ValueError, match="marker '.*'. Use --format brainvision"):
        check_texts(named(["a", "b"], ["fine", "脑\uffff"]))


def channel_fields(header):
    return [line.split(",") for line in re.findall(r"(?m)^Ch\d+=(.*)", header.read_text("utf-8"))]


@pytest.fixture
def with_units(tmp_path):
    units = ["µV", "mV", "µV", "µS", "°C", "mg", "n/a"]
    with pytest.warns(UserWarning, match="unsupported"):
        pybv.write_brainvision(
            data=np.random.default_rng(0).normal(0, 1e-3, (7, 50)),
            sfreq=250,
            ch_names=["Cz", "Pz", "audio", "GSR", "Temp", "AccX", "Dial"],
            ref_ch_names=["FCz", "M1"] + ["GND"] * 5,
            resolution=1e-4,
            unit=units,
            fname_base="source",
            folder_out=tmp_path,
        )
    return tmp_path / "source.vhdr"


@pytest.mark.parametrize("through_fif", [False, True])
def test_units_and_references(with_units, tmp_path, through_fif):
    raw = read_raw(with_units)
    if through_fif:
        raw = read_raw(write_fif(raw, tmp_path / "x_raw.fif")[0])
    write_brainvision(raw, tmp_path / "x.vhdr")
    before, after = channel_fields(with_units), channel_fields(tmp_path / "x.vhdr")
    assert [row[1::2] for row in after] == [row[1::2] for row in before]
    data = [mne.io.read_raw(path).get_data() for path in (with_units, tmp_path / "x.vhdr")]
    assert_allclose(*data, rtol=1e-6 if through_fif else 0)


def test_a_new_reference_replaces_the_recorded_one(with_units, tmp_path):
    raw = read_raw(with_units).set_eeg_reference().filter(None, 60, method="iir")
    write_brainvision(raw, tmp_path / "x.vhdr")
    assert {row[1] for row in channel_fields(tmp_path / "x.vhdr")} == {""}
    info = read_raw(tmp_path / "x.vhdr").info
    assert (bool(info["custom_ref_applied"]), info["lowpass"]) == (True, 60)


def test_units_of_an_edf_file(tmp_path):
    edfio = pytest.importorskip("edfio")
    values = np.linspace(20, 30, 100)
    units = {"Cz": "uV", "current": "mA", "Resp": "mV", "Temp": "degC"}
    signals = [
        edfio.EdfSignal(values, 100, label=k, physical_dimension=u) for k, u in units.items()
    ]
    edfio.Edf(signals).write(tmp_path / "x.edf")
    write_brainvision(read_raw(tmp_path / "x.edf"), tmp_path / "x.vhdr")
    fields = channel_fields(tmp_path / "x.vhdr")
    assert [row[3] for row in fields] == ["µV", "mA", "mV", "degC"]
    written = np.fromfile(tmp_path / "x.eeg", "<f4").reshape(-1, 4) * [float(r[2]) for r in fields]
    assert_allclose(written.T, [values] * 4, atol=1e-3)


@pytest.mark.parametrize("n_moves", range(7))
def test_a_failure_at_any_move_leaves_the_earlier_files(tmp_path, monkeypatch, n_moves):
    for name in "abcd":
        (tmp_path / name).write_text("old")
    moves, replace = iter(range(20)), os.replace

    def replace_or_refuse(source, target):
        if source != target and next(moves) == n_moves:
            raise PermissionError(13, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", replace_or_refuse)
    with staging(tmp_path / "a") as stage:
        for name in "abc":
            (stage / name).write_text("new")
        with pytest.raises(PermissionError, match=r"[/\\][abcd] cannot be replaced"):
            publish(stage, list("abc"), outdated=["d"])
    assert {p.name: p.read_text() for p in tmp_path.iterdir()} == dict.fromkeys("abcd", "old")
