"""Nothing is loaded before it is used, and nothing relies on an earlier import."""

import subprocess
import sys
from pathlib import Path
from zipfile import ZipFile

from mne_tacs import cli
from mne_tacs.removers._clean import METHODS

STARTING = """
import sys, mne
mne.io.BaseRaw, mne.BaseEpochs
by_mne = set(sys.modules)
from mne_tacs.cli import main

assert main(["clean", "--help"]) == main(["--version"]) == 0
added = set(sys.modules) - by_mne
others = {name.split(".")[0] for name in added} - {"mne_tacs", *sys.stdlib_module_names}
assert not others, others
assert len([name for name in added if name.startswith("mne_tacs")]) < 8, added
raw = mne.io.RawArray([[0.0]], mne.create_info(1, 100.0))
assert raw.tacs.clean.__doc__
"""

EACH_ON_ITS_OWN = """
import pathlib, sys

def anew():
    for name in [name for name in sys.modules if name.startswith("mne_tacs")]:
        del sys.modules[name]
    return __import__("mne_tacs")

for name in ("accessor", "simulation", "viz", "make_report", "read_raw", "SASS", "phase_effect"):
    assert getattr(anew(), name).__doc__
assert anew().datasets.sass.read_participant
read = anew().read_remover
print(*{type(read(path)).__name__ for path in pathlib.Path(sys.argv[1]).rglob("*.h5")})
"""


def run(code, *args):
    done = subprocess.run([sys.executable, "-c", code, *args], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_import_and_the_help_load_nothing_more_than_mne_does():
    assert "gain_regression" in run(STARTING)


def test_parts_and_saved_removers_are_found_without_an_earlier_import(tmp_path):
    with ZipFile(Path(__file__).parents[1] / "removers" / "saved_removers_v1.zip") as archive:
        archive.extractall(tmp_path)
    assert set(run(EACH_ON_ITS_OWN, tmp_path).split()) == {c.__name__ for c in METHODS.values()}


def test_the_command_offers_every_method():
    assert ("auto", *METHODS) == cli._METHODS
