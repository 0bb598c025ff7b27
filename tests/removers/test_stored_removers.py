"""Removers saved by earlier releases still open and clean. Never regenerate these files."""

import zipfile
from pathlib import Path

import pytest
from small_recordings import TRUE_FREQ, pair, relative_error

from mne_tacs import read_remover

ARCHIVE = Path(__file__).with_name("saved_removers_v1.zip")
with zipfile.ZipFile(ARCHIVE) as archive:
    NAMES = archive.namelist()


@pytest.mark.parametrize("name", NAMES)
def test_format_1(name, tmp_path):
    with zipfile.ZipFile(ARCHIVE) as archive:
        remover = read_remover(archive.extract(name, tmp_path))
    stim, _, truth = pair()
    assert f"{type(remover).__name__}.h5" == name
    assert remover.freq_ == pytest.approx(TRUE_FREQ, abs=1e-4)
    assert relative_error(remover.transform(stim).get_data("eeg"), truth) < 0.6
