"""PeriodicPCA, SinusoidFit and TemplatePCA."""

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from small_recordings import FREQ, SFREQ, TRUE_FREQ, artifact, as_raw, brain, relative_error

from mne_tacs.dsp.methods._periodic_pca import periodic_pca, shortest_for_pca
from mne_tacs.dsp.methods._template_pca import SegmentTemplate
from mne_tacs.removers._clean import clean
from mne_tacs.removers._comb import CombFilter
from mne_tacs.removers._periodic_pca import PeriodicPCA
from mne_tacs.removers._sinusoid import SinusoidFit
from mne_tacs.removers._template_pca import TemplatePCA

TRUTH = brain(40, 0)
TIMES = np.arange(10000) / SFREQ
ANGLE = 2 * np.pi * TRUE_FREQ * TIMES


def test_periodic_pca_is_the_mean_over_lags_of_a_plain_svd():
    x = TRUTH[:1, :5000] + artifact(5000, 1, 10.0) * (1 + 0.01 * np.sin(TIMES[:5000]))
    lags, estimates = np.array([0.1, 0.5, 0.9]), []
    for start in (25 * lags).astype(int):
        rows = x[0, start : start + 4950].reshape(-1, 25)
        shape = np.linalg.svd(rows - rows.mean(1, keepdims=True))[2][0]
        estimates.append(np.outer(rows @ shape, shape).ravel()[50 - start : 4900 - start])
    expected = x[0, 50:4900] - np.mean(estimates, axis=0)
    assert periodic_pca(x, np.ones(5000, bool), SFREQ, 10.0, lags, 5) == [1]
    assert_allclose(x[0, 50:4900], expected, atol=3e-7)


def test_periodic_pca_removes_as_many_components_as_the_artifact_has():
    slow = np.sin(0.9 * TIMES)
    data = TRUTH[:3] + 5e-3 * np.array(
        [0 * ANGLE, (1 + 0.02 * slow) * np.cos(ANGLE), np.cos(ANGLE + 0.02 * slow)]
    )
    data[0] = np.diff(TRUTH[0], prepend=0)  # no peak, and more power above than at the frequency
    remover = PeriodicPCA(FREQ, random_state=0, sfreq=SFREQ)
    cleaned = remover.fit_transform(data)
    assert remover.n_components_[0] <= 1 and remover.n_components_[1:].tolist() == [1, 2]
    assert relative_error(cleaned[1:], TRUTH[1:3]) < 0.5
    assert remover.set_params(max_components=1).fit(data).n_components_[2] == 1


def test_periodic_pca_is_seeded():
    data = TRUTH[:1, :2000] + artifact(2000, 1)
    a, b, c = (
        PeriodicPCA(FREQ, random_state=k, sfreq=SFREQ).fit_transform(data) for k in (1, 1, 2)
    )
    assert_array_equal(a, b)
    assert 0 < relative_error(a, c) < 0.1


@pytest.mark.filterwarnings("error")
@given(period=st.floats(2.2, 120), spare=st.integers(0, 300), size=st.sampled_from([0, 1e-13, 1]))
def test_periodic_pca_ends_and_removes_a_pure_wave(period, spare, size):
    t = np.arange(shortest_for_pca(period) + spare)
    x = size * np.array([np.cos(2 * np.pi * t / period), 3 + 0 * t])
    periodic_pca(x, t >= 0, 1000.0, 1000 / period, np.array([0.2, 0.7]), 10)
    assert np.abs(x - size * np.array([[0], [3]])).max() <= 1e-4 * size


def test_sinusoid_fit_is_least_squares_per_segment():
    data = TRUTH[:2] + artifact(10000, 2) * np.where(TIMES < 20, 1, 1.1) + 0.05
    remover = SinusoidFit(FREQ, duration=19, harmonics=[1, 3], sfreq=SFREQ)
    cleaned = remover.fit_transform(data)
    for half in (slice(5000), slice(5000, None)):
        angles = 2 * np.pi * remover.freq_ * np.outer(TIMES[half], [1, 3])
        design = np.c_[np.cos(angles), np.sin(angles), TIMES[half] ** 0, TIMES[half]]
        fit = design[:, :4] @ np.linalg.lstsq(design, data[:, half].T)[0][:4]
        assert_allclose(cleaned[:, half], data[:, half] - fit.T, atol=1e-12)
    assert relative_error(cleaned - 0.05, TRUTH[:2]) < 0.2


def test_sinusoid_fit_takes_the_harmonics_that_stand_out():
    assert SinusoidFit().fit(as_raw(TRUTH + artifact(10000))).harmonics_.tolist() == [1, 3]


def test_the_template_is_the_mean_of_adjacent_segments_regressed_out():
    x = TRUTH[:1] + artifact(10000, 1, 10.0) * (1 + 0.02 * np.sin(TIMES))
    segments = x[0].reshape(-1, 250).copy()
    template = segments[[18, 19, 21, 22]].mean(0)
    design = np.c_[template, np.gradient(template)]
    design -= design.mean(0)
    rest = segments[20] - template
    SegmentTemplate(25.0, 10, 4, 250).subtract(x, np.ones(10000, bool))
    assert_allclose(x[0, 5000:5250], rest - design @ np.linalg.lstsq(design, rest)[0], atol=2e-6)


def test_templates_follow_a_wandering_clock():
    data = TRUTH[:1] + 5e-3 * np.cos(ANGLE + 0.02 * np.sin(0.1 * TIMES))
    assert relative_error(TemplatePCA(FREQ, sfreq=SFREQ).fit_transform(data), TRUTH[:1]) < 0.6


@pytest.fixture(scope="module")
def pulsing():
    """A recording in which a heartbeat modulates the artifact along one map."""
    beats = np.cumsum(np.random.default_rng(0).uniform(0.75, 0.95, 46))
    since = TIMES[:, None] - beats
    gain = np.exp(-(((since - 0.3) / 0.12) ** 2)).sum(1)
    spread = np.linspace(-1, 2, 8)
    eeg = TRUTH + artifact(10000) + 2e-4 * np.outer(spread, gain * np.cos(ANGLE + 0.7))
    ecg = 1e-3 * np.exp(-((since / 0.015) ** 2)).sum(1) + brain(40, 4, 1)[0]
    return as_raw([*eeg, ecg], types=["eeg"] * 8 + ["ecg"]), spread


@pytest.mark.parametrize("n_components", ["auto", "contaminated", 1])
def test_the_pca_takes_what_the_template_leaves(pulsing, n_components):
    raw, spread = pulsing
    remover = TemplatePCA(FREQ, n_components=n_components).fit(raw)
    assert remover.exclude_[0] == 0 and len(remover.exclude_) <= 4
    assert abs(np.corrcoef(remover.patterns_[0], spread)[0, 1]) > 0.999
    assert relative_error(remover.transform(raw).get_data("eeg"), TRUTH) < 0.8
    remover.exclude_ = []
    assert relative_error(remover.transform(raw).get_data("eeg"), TRUTH) > 3


@pytest.mark.parametrize(
    "remover, message",
    [
        (TemplatePCA(n_segments=3), "must be even"),
        (TemplatePCA(n_components=8), "leave nothing"),
        (TemplatePCA(n_components="all"), "n_components"),
        (TemplatePCA(duration=0.01), "duration must be at least"),
        (SinusoidFit(duration=-1), "positive number of seconds"),
        (SinusoidFit(harmonics=0), "whole number"),
        (PeriodicPCA(n_lags=0), "n_lags"),
        (PeriodicPCA(n_jobs=0), "n_jobs"),
    ],
)
def test_bad_settings(remover, message):
    with pytest.raises(ValueError, match=message):
        remover.fit(as_raw(TRUTH[:, :2000] + artifact(2000)))


@pytest.mark.parametrize("cls", [PeriodicPCA, SinusoidFit, TemplatePCA])
def test_one_second_epochs(cls):
    raw = as_raw(TRUTH + artifact(10000))
    epochs = cls(FREQ).fit_transform(mne.make_fixed_length_epochs(raw, 1.0))
    assert relative_error(np.hstack(epochs.get_data()), TRUTH) < 0.7
    with pytest.raises(ValueError, match="too short"):
        cls(FREQ).fit(raw).transform(mne.make_fixed_length_epochs(raw.crop(0, 1), 0.06))


def test_ramps_are_followed_or_warned_of():
    current = np.clip(np.minimum(TIMES - 8, 32 - TIMES) / 4, 0, 1)
    raw = as_raw(TRUTH + current * artifact(10000) / 10)
    assert relative_error(PeriodicPCA(FREQ).fit_transform(raw).get_data(), TRUTH) < 0.5
    for cls in (CombFilter, SinusoidFit, TemplatePCA):
        with pytest.warns(RuntimeWarning, match=f"starts or stops.*{cls.__name__}"):
            cls(FREQ).fit(raw)


def test_clean_gives_the_same_result_on_every_call():
    raw = as_raw(TRUTH + 1e-3 * np.sin(ANGLE) * (1 + TIMES / 100)).crop(0, 10)
    first, second = (clean(raw, method="periodic_pca").get_data() for _ in range(2))
    assert_array_equal(first, second)
