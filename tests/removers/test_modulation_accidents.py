"""Lost samples and steps of the baseline are marked BAD, and cost no more than themselves."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scenes import SFREQ, annotated, cut, during, simulate

from mne_tacs import clean

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

ACCIDENTS = {
    "one dropped sample": ("dropped", 0.004),
    "a dropped packet": ("dropped", 0.02),
    "a packet of zeros": ("zeros", 0.04),
    "a held packet": ("held", 0.04),
    "many zeros": ("zeros", 0.2),
    "a step in all channels": ("step", 2e-3),
    "a step in one channel": ("pop", 2e-3),
}


def errors(cleaned, truth):
    return np.abs(cleaned.get_data("eeg") - truth.get_data("eeg"))


@pytest.fixture(scope="module")
def usual():
    """The errors without an accident."""
    sim = simulate()
    return errors(clean(sim.stim), sim.truth)


@pytest.mark.parametrize("name", ACCIDENTS)
def test_an_accident_costs_only_its_own_samples(name, usual):
    kind, size = ACCIDENTS[name]
    sim = simulate(accidents=[(kind, 7.0, size), (kind, 15.3, size)])
    mark = "BAD_step" if kind in ("step", "pop") else "BAD_lost_samples"
    with pytest.warns(RuntimeWarning, match=f"2 annotated as {mark}"):
        cleaned = clean(sim.stim)
    assert set(cleaned.annotations.description) == {"tACS", mark}
    marked, true = annotated(cleaned, mark), sim.accidents
    assert_allclose(marked, np.c_[true.onset, true.onset + true.duration], atol=2.5 / SFREQ)
    error = errors(cleaned, sim.truth)
    intact = error[:, ~during(marked, cleaned.times)]
    assert np.linalg.norm(intact) < 1.5 * np.linalg.norm(usual)
    assert intact.max() < 3 * usual.max()
    assert error.max() < 2e-4  # a filter would spread whatever stays within the marks


@pytest.mark.parametrize(
    "name", ["a dropped packet", "a packet of zeros", "a step in all channels"]
)
def test_the_epoch_with_an_accident_is_named_and_the_others_are_clean(name, usual):
    kind, size = ACCIDENTS[name]
    sim = simulate(accidents=[(kind, 7.0, size)])
    with pytest.warns(RuntimeWarning, match=r"\(epochs: 2\)"):
        cleaned = clean(cut(sim.stim, 3.0))
    others = np.delete(errors(cleaned, cut(sim.truth, 3.0)), 2, axis=0)
    assert np.mean(others**2) < 4 * np.mean(usual**2)
