import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, signal
from small_recordings import FREQ, SFREQ, TRUE_FREQ, artifact, as_raw, brain, relative_error

from mne_tacs.removers._sass import SASS

N_CHANNELS, N_TIMES = 12, 15000
TIMES = np.arange(N_TIMES) / SFREQ
CARRIER = np.cos(2 * np.pi * TRUE_FREQ * TIMES)
MAPS = np.random.default_rng(3).standard_normal((4, N_CHANNELS))
TRUTH, SHAM = brain(60, 0, N_CHANNELS), as_raw(brain(60, 1, N_CHANNELS))
# Three sources: the carrier, and its modulations at a heart and a breathing rate.
GAINS = np.array([5e-3 + 0 * TIMES, 2e-4 * np.sin(7 * TIMES), 1e-4 * np.sin(1.5 * TIMES)])
STIM = as_raw(TRUTH + MAPS[:3].T @ (GAINS * CARRIER))


@pytest.fixture(scope="module")
def sass():
    return SASS(FREQ).fit(STIM, sham=SHAM)


def test_it_agrees_with_the_papers_recipe_written_out(sass):
    a, b = (
        np.cov(
            raw.copy()
            .filter(FREQ - 1, FREQ + 1, l_trans_bandwidth=2, h_trans_bandwidth=2)
            .get_data()[:, 250:-250]
        )
        for raw in (STIM, SHAM)
    )
    values, vectors = linalg.eigh(a, b)
    w = vectors[:, ::-1].T
    projections = [linalg.pinv(w) @ np.diag(np.arange(12) >= k) @ w for k in range(12)]
    errors = [np.mean((np.diag(p @ a @ p.T) - np.diag(b)) ** 2) for p in projections]
    assert sass.n_components_ == np.argmin(errors) >= 3
    assert_allclose(sass.eigenvalues_, values[::-1], rtol=0.06)
    three = SASS(FREQ, n_components=3).fit(STIM, sham=SHAM)
    assert_allclose(three.projection_, projections[3], atol=0.02)


def test_the_read_outs_describe_the_transform(sass):
    assert_allclose(sass.filters_ @ sass.patterns_.T, np.eye(12), atol=1e-9)
    assert_allclose(sass.transform(STIM).get_data(), sass.projection_ @ STIM.get_data(), atol=1e-15)
    assert abs(np.corrcoef(sass.patterns_[0], MAPS[0])[0, 1]) > 0.9999
    assert sass.errors_.argmin() == sass.n_components_


def test_fitted_on_one_half_it_cleans_the_other():
    sass = SASS(FREQ, n_components=3).fit(STIM.copy().crop(0, 30), sham=SHAM)
    cleaned = sass.transform(STIM.copy().crop(30)).get_data()
    assert relative_error(cleaned, sass.projection_ @ TRUTH[:, 7500:]) < 0.2


def test_it_removes_real_activity_that_the_sham_lacks():
    sos = signal.butter(4, [9.5, 11], "bandpass", fs=SFREQ, output="sos")
    rhythm = signal.sosfilt(sos, np.random.default_rng(7).standard_normal(N_TIMES))
    sass = SASS(FREQ).fit(as_raw(STIM.get_data() + 3e-4 * np.outer(MAPS[3], rhythm)), sham=SHAM)
    assert np.linalg.norm(sass.projection_ @ MAPS[3]) < 0.1 * np.linalg.norm(MAPS[3])


def test_an_average_reference_saved_in_single_precision():
    def referenced(data):
        return (data - data.mean(0)).astype(np.float32)

    stim, sham = (as_raw(referenced(raw.get_data())) for raw in (STIM, SHAM))
    sass = SASS(FREQ).fit(stim, sham=sham)
    assert len(sass.eigenvalues_) == 11
    assert relative_error(sass.transform(stim).get_data(), referenced(TRUTH)) < 0.75
    with pytest.raises(ValueError, match="sham has a lower rank"):
        SASS(FREQ).fit(STIM, sham=sham)


def test_a_harmonic_with_its_own_map_needs_its_own_projection():
    second = 1e-3 * np.outer(MAPS[3], np.cos(4 * np.pi * TRUE_FREQ * TIMES))
    stim = as_raw(TRUTH + artifact(N_TIMES, N_CHANNELS, third=0) + second)
    assert relative_error(SASS(FREQ).fit_transform(stim, SHAM).get_data(), TRUTH) > 10
    both = SASS(FREQ, harmonics=2, n_components=1).fit(stim, SHAM)
    cleaned = both.transform(stim).get_data()
    assert both.projections_.shape == (2, 12, 12)
    assert relative_error(cleaned, TRUTH) < 0.4
    assert relative_error(cleaned[:, :25], TRUTH[:, :25]) < 0.6
    with pytest.raises(ValueError, match="cannot stream"):
        both.stream()


def test_electrode_offsets_and_drifts_do_not_enter(sass):
    drift = 0.1 * np.outer(MAPS[3], 1 + TIMES / 60)
    other = SASS(FREQ).fit(as_raw(STIM.get_data() + drift), sham=as_raw(SHAM.get_data() - drift))
    assert_allclose(other.eigenvalues_, sass.eigenvalues_, rtol=1e-3)


def test_projectors_that_only_the_epochs_applied_are_refused():
    stim, sham = (raw.copy().set_eeg_reference(projection=True) for raw in (STIM, SHAM))
    sass = SASS(FREQ).fit(stim, sham=sham)
    with pytest.raises(ValueError, match="Average EEG reference.*proj=False"):
        sass.transform(mne.make_fixed_length_epochs(stim, 2))
    epochs = sass.transform(mne.make_fixed_length_epochs(stim, 2, proj=False))
    assert_allclose(np.hstack(epochs.get_data()), sass.transform(stim).get_data(), atol=1e-15)
    with pytest.raises(ValueError, match="a new reference"):
        SASS(FREQ).fit(STIM.copy().set_eeg_reference(), sham=SHAM)


def test_bad_input():
    with pytest.raises(ValueError, match="needs a sham"):
        SASS(FREQ).fit(STIM)
    with pytest.raises(ValueError, match="at least two"):
        SASS(FREQ, picks="E0").fit(STIM, SHAM)
    with pytest.raises(ValueError, match="below the data's rank, 12"):
        SASS(FREQ, n_components=12).fit(STIM, SHAM)
    with pytest.raises(ValueError, match="too short for 12 channels"):
        SASS(FREQ).fit(STIM, SHAM.copy().crop(0, 2))
    with pytest.warns(RuntimeWarning, match="short for 12 channels"):
        SASS(FREQ).fit(STIM, SHAM.copy().crop(0, 5))
    with pytest.raises(ValueError, match="flat in the sham only: E2"):
        SASS(FREQ).fit(STIM, SHAM.copy().apply_function(lambda x: 0 * x, "E2"))
