import copy
import inspect
import pickle
import pydoc

import mne
import numpy as np
import pytest

import mne_tacs
from mne_tacs import _attribute, accessor
from mne_tacs.simulation import simulate_recording

METHODS = sorted(name for name in vars(accessor.TACSAccessor) if not name.startswith("_"))
RAW_ONLY = {
    "entrainment_echo",
    "envelope_locking",
    "find_breaths",
    "find_contaminated_components",
    "find_heartbeats",
    "find_side_peaks",
    "kernel_spectrum",
    "spatial_stability",
}
ON_EPOCHS_TOO = {
    "artifact_spectrum",
    "clean",
    "compare_power",
    "find_spurious_lines",
    "find_stimulation",
    "make_report",
    "pattern_correlation",
    "residual_artifact",
    "stimulation_phase",
}


@pytest.fixture(scope="module")
def sim():
    return simulate_recording(n_channels=4, duration=40, sfreq=200)


@pytest.fixture(scope="module")
def epochs(sim):
    return mne.make_fixed_length_epochs(sim.stim, duration=4, preload=True, verbose="error")


def test_the_methods_are_the_promised_ones():
    assert set(METHODS) == RAW_ONLY | ON_EPOCHS_TOO | {"phase_effect"}


@pytest.mark.parametrize("kind", ["raw", "epochs"])
def test_clean_equals_the_function_and_leaves_the_recording(sim, epochs, kind):
    inst = sim.stim if kind == "raw" else epochs
    before = inst.get_data().copy()
    cleaned = inst.tacs.clean(freq=10, method="comb")
    expected = mne_tacs.clean(inst, freq=10, method="comb")
    np.testing.assert_array_equal(cleaned.get_data(), expected.get_data())
    np.testing.assert_array_equal(inst.get_data(), before)
    assert cleaned.get_data("eeg").std() < before.std() / 50


def test_diagnostics_see_this_recording(sim, epochs):
    assert epochs.tacs.find_stimulation().freq == pytest.approx(sim.freq, abs=1e-3)
    beats = sim.stim.tacs.find_heartbeats()
    assert abs(len(beats) - len(sim.heartbeats)) <= 1
    assert sim.stim.tacs.envelope_locking(beats, random_state=0).pvalue < 0.05
    with pytest.raises(ValueError, match="No stimulation"):
        sim.sham.tacs.find_stimulation()


def test_the_report_takes_the_cleaned_recording_and_options(sim):
    stim, truth = (raw.copy().pick("eeg") for raw in (sim.stim, sim.truth))
    report = stim.tacs.make_report(truth, title="Session 1")
    assert report.title == "Session 1"
    assert "Removed" in report.html[0]


@pytest.mark.parametrize("name", sorted(RAW_ONLY))
def test_jobs_that_need_raw_say_so(epochs, name):
    with pytest.raises(TypeError, match=f"not Epochs. Call raw.tacs.{name} on the Raw"):
        getattr(epochs.tacs, name)()


@pytest.mark.parametrize("name", sorted(set(METHODS) - {"make_report"}))
def test_help_is_the_function_s_without_the_recording(sim, name):
    method, function = getattr(sim.stim.tacs, name), getattr(mne_tacs, name)
    first, *others = inspect.signature(function).parameters.values()
    assert list(inspect.signature(method).parameters.values()) == others
    text = pydoc.plain(pydoc.render_doc(method))
    assert inspect.getdoc(function).splitlines()[0] in text
    assert f"Parameters\n----------\n{others[0].name}" in method.__doc__
    assert f"\n{first.name} : " not in method.__doc__


def test_help_on_the_attribute_lists_the_methods(sim):
    for thing in (sim.stim.tacs, mne.io.Raw.tacs, mne.Epochs.tacs):
        text = pydoc.plain(pydoc.render_doc(thing))
        assert all(f"|  {name}(" in text for name in METHODS)


@pytest.mark.parametrize("kind", ["raw", "epo"])
def test_recordings_still_copy_pickle_and_save(sim, epochs, kind, tmp_path):
    inst = (sim.stim if kind == "raw" else epochs).copy()
    fields = set(vars(inst))
    inst.tacs.find_stimulation()
    assert set(vars(inst)) == fields
    inst.save(path := tmp_path / f"x_{kind}.fif")
    saved = (mne.io.read_raw if kind == "raw" else mne.read_epochs)(path, preload=True)
    for other in (inst.copy(), copy.deepcopy(inst), pickle.loads(pickle.dumps(inst)), saved):
        assert other.pick([1]).tacs.find_stimulation().ch_names == [inst.ch_names[1]]


def test_an_existing_attribute_is_kept(monkeypatch):
    monkeypatch.setattr(mne.io.BaseRaw, "tacs", "another plugin's")
    with pytest.warns(RuntimeWarning, match="BaseRaw already has an attribute 'tacs'"):
        _attribute.register()
    assert mne.io.BaseRaw.tacs == "another plugin's"
    assert mne.Epochs.tacs is accessor.TACSAccessor


def test_a_user_s_own_attribute_wins(sim):
    raw = sim.stim.copy()
    raw.tacs = {"mA": 2}
    assert raw.copy().tacs == {"mA": 2}
