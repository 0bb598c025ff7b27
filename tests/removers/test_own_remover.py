"""A remover written outside the package, with nothing but the documented hooks."""

import importlib
import sys
import warnings

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import BaseEstimator
from small_recordings import EEG, FREQ, SFREQ, pair, relative_error

from mne_tacs import SASS, BaseRemover, make_report, read_remover

STIM, SHAM, TRUTH = pair(12)
PLUGIN = """
from mne_tacs import BaseRemover

class Scale(BaseRemover):
    def _clean_array(self, data, good):
        return {} * data
"""


class Projection(BaseRemover):
    description = "projecting out <b>the largest</b> components"
    references = ("An example of a reference.",)
    cost = "Activity with those maps is gone."
    spoiled_by_clipping = True
    saved_attributes = {"maps": "maps_"}

    def __init__(self, freq=None, *, rank=1, picks=None, sfreq=None, n_jobs=None):
        super().__init__(freq, picks=picks, sfreq=sfreq, n_jobs=n_jobs)
        self.rank = rank

    def _fit_arrays(self, stim, sham):
        self.maps_ = np.linalg.eigh(np.cov(np.hstack(stim)))[1][:, -self.rank :]

    def _clean_array(self, data, good):
        return data - self.maps_ @ (self.maps_.T @ data)


class Counting(Projection):
    needs_sham = True

    def _fit_arrays(self, stim, sham):
        super()._fit_arrays(stim, sham)
        self.lengths_ = [[x.shape[1] for x in each] for each in (stim, sham)]


def page(raw, remover):
    with warnings.catch_warnings(action="ignore"):
        return "".join(make_report(raw, remover=remover).html)


def test_it_gets_every_container():
    remover = Projection(FREQ, sfreq=SFREQ).fit(STIM)
    raw = remover.transform(STIM)
    assert relative_error(raw.get_data(EEG), TRUTH) < 0.5
    assert_array_equal(raw.get_data("AUX"), STIM.get_data("AUX"))
    epochs, expected = (mne.make_fixed_length_epochs(x, 2, preload=True) for x in (STIM, raw))
    assert_allclose(remover.transform(epochs).get_data(), expected.get_data(), atol=1e-12)
    assert_allclose(remover.transform(epochs.average()).data, expected.average().data, atol=1e-12)
    assert_allclose(remover.transform(STIM.get_data(EEG)), raw.get_data(EEG), atol=1e-12)


def test_the_fit_gets_the_good_stretches_and_the_sham_that_it_needs():
    stim = STIM.copy().set_annotations(mne.Annotations([4], [1], ["BAD"]))
    assert Counting(FREQ).fit(stim, sham=SHAM).lengths_ == [[1000, 1750], [3000]]
    with pytest.raises(ValueError, match="Counting needs a sham"):
        Counting(FREQ).fit(stim)


@pytest.mark.parametrize(
    "clean, message",
    [
        (lambda data: None, "must return"),
        (lambda data: data[:1], "must return"),
        (lambda data: data * np.nan, "must return"),
        (lambda data: data * 1j, "must return"),
        (lambda data: data.fill(0), "read-only"),
    ],
)
def test_a_faulty_hook_is_an_error(clean, message, monkeypatch):
    monkeypatch.setattr(Projection, "_clean_array", lambda self, data, good: clean(data))
    with pytest.raises(ValueError, match=message):
        Projection(FREQ).fit_transform(STIM)


def test_it_is_saved_whole_or_not_at_all(tmp_path):
    remover = Projection(FREQ, rank=2).fit(STIM)
    remover.save(tmp_path / "own.h5")
    read = read_remover(tmp_path / "own.h5")
    assert type(read) is Projection and read.rank == 2
    assert_array_equal(read.transform(STIM).get_data(), remover.transform(STIM).get_data())
    with pytest.raises(ValueError, match="lengths_ would be missing"):
        Counting(FREQ).fit(STIM, sham=SHAM).save(tmp_path / "part.h5")
    assert [path.name for path in tmp_path.iterdir()] == ["own.h5"]


def test_a_file_imports_nothing_and_namesakes_stay_apart(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    for name, factor in (("lab_a", 2), ("lab_b", 3), ("lab_c", 4)):
        (tmp_path / f"{name}.py").write_text(PLUGIN.format(factor))
    modules = [importlib.import_module(name) for name in ("lab_a", "lab_b")]
    for module in modules:
        module.Scale(FREQ).fit(STIM).save(tmp_path / f"{module.__name__}.h5")
    earlier = modules[0].Scale
    importlib.reload(modules[0])
    for module in modules:
        assert type(read_remover(tmp_path / f"{module.__name__}.h5")) is module.Scale

    with monkeypatch.context() as patch:
        patch.setattr(earlier, "__module__", "lab_c")
        earlier(FREQ).fit(STIM).save(tmp_path / "lab_c.h5")
    with pytest.raises(ValueError, match="Import 'lab_c' first"):
        read_remover(tmp_path / "lab_c.h5")
    assert "lab_c" not in sys.modules


def test_classes_that_cannot_be_told_apart_are_refused(tmp_path):
    twins = [type("Twin", (Projection,), {"__module__": __name__}) for _ in range(2)]
    twins[0](FREQ).fit(STIM).save(tmp_path / "twin.h5")
    with pytest.raises(ValueError, match="2 classes have that name"):
        read_remover(tmp_path / "twin.h5")


def test_a_namesake_of_ours_is_not_ours(tmp_path):
    for cls in (type("SASS", (Projection,), {"__module__": __name__}), SASS):
        cls(FREQ).fit(STIM, sham=SHAM).save(tmp_path / "sass.h5", overwrite=True)
        assert type(read_remover(tmp_path / "sass.h5")) is cls


@pytest.mark.filterwarnings("ignore:These channels are clipped")
def test_the_report_has_its_own_words():
    stim = STIM.copy()
    stim["E6"] = stim.get_data("E6").clip(-3e-3, 3e-3)
    html = page(stim, Projection(FREQ).fit(stim))
    assert "Projection (rank=1), by projecting out &lt;b&gt;the largest" in html
    assert Projection.references[0] in html and Projection.cost in html
    assert "can spread clipping" in html


def test_the_report_claims_nothing_for_a_plain_estimator():
    class Plain(BaseEstimator):
        def fit(self, raw):
            self.freq_ = FREQ
            return self

        def transform(self, raw):
            return Projection(FREQ).fit_transform(raw)

    html = page(STIM, Plain().fit(STIM))
    assert "removed with Plain." in html and BaseRemover.cost in html
    assert "can spread clipping" not in html
