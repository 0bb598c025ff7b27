"""The shared primitives, against SciPy, equations and masks."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, signal, stats

from mne_tacs.dsp._demodulation import filter_at_hops
from mne_tacs.dsp._linalg import generalized_eigh
from mne_tacs.dsp._sinusoids import line_amplitude, phasor
from mne_tacs.dsp._spans import cut_windows, merge_spans, span_mask, spans_within, true_spans
from mne_tacs.dsp._spectra import alias, peak_offset, power_density
from mne_tacs.dsp._stats import mad, t_test, weighted_median


@pytest.fixture
def noise():
    return np.random.default_rng(0).standard_normal((4, 600))


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.lists(st.tuples(st.integers(0, 50), st.integers(1, 9)), max_size=6))
def test_merged_spans_are_the_runs_of_their_mask(starts_and_lengths):
    spans = np.array(starts_and_lengths, int).reshape(-1, 2).cumsum(axis=1)
    assert_array_equal(merge_spans(spans), true_spans(span_mask(spans, 60)))


def test_spans_stop_at_the_ends_and_between_blocks():
    mask = span_mask([(-9, -2), (-3, 4), (6, 99)], 10)
    assert spans_within(mask, None).tolist() == [[0, 4], [6, 10]]
    assert spans_within(mask, [(1, 3), (3, 8)]).tolist() == [[1, 3], [3, 4], [6, 8]]
    assert spans_within(mask, []).shape == (0, 2)


def test_windows_follow_the_step_or_reach_both_ends():
    pieces = [np.arange(23), np.arange(9)]
    assert [w[0] for w in cut_windows(pieces, 10, 4)] == [0, 4, 8, 12]
    assert [w[0] for w in cut_windows(pieces, 10, 4, at_most=2)] == [4, 12]
    assert [w[0] for w in cut_windows(pieces, 10)] == [0, 6, 13]


def test_the_density_of_windows_is_welchs(noise):
    windows = np.array(cut_windows([noise], 100, 50))
    ours = power_density(windows, 250, signal.windows.hann(100, sym=False)).mean(axis=0)
    assert_allclose(ours[:, 1:-1], signal.welch(noise, 250, nperseg=100, detrend=False)[1][:, 1:-1])


def test_aliases_and_peaks_between_bins():
    assert_allclose(alias([10, 60, 110, 190], 100), [10, 40, 10, 10])
    assert_allclose(peak_offset(*-((np.array([-1, 0, 1]) - 0.3) ** 2)), 0.3)


def test_a_line_is_measured_beside_a_large_offset():
    x = 1e6 + 3 * np.cos(2 * np.pi * 0.0437 * np.arange(500) + 0.7)
    assert_allclose(line_amplitude(x, 0.0437), 3 * np.exp(0.7j), rtol=1e-4)


def test_filtering_at_hops_is_a_decimated_correlation(noise):
    taps = noise[0, :21] + 1j * noise[1, :21]
    expected = [np.convolve(row, taps[::-1], "valid")[::7] for row in noise]
    assert_allclose(filter_at_hops(noise, taps, 7), expected)


def test_generalized_eigenvalues_survive_an_average_reference(noise):
    a, b = (np.cov(half - half.mean(axis=0)) for half in np.hsplit(noise, 2))
    values, filters, patterns = generalized_eigh(a, b)
    assert_allclose(values, linalg.eigvalsh(a[1:, 1:], b[1:, 1:])[::-1])
    assert_allclose(filters @ b @ filters.T, np.eye(3), atol=1e-12)
    assert_allclose(patterns.T * values @ patterns, a)


def test_the_t_test_is_scipys_and_equal_samples_prove_nothing(noise):
    assert_allclose(t_test(noise), tuple(stats.ttest_1samp(noise, 0)))
    assert t_test(1e-15 + 1e-20 * noise, 1e-10)[1].min() > 0.99


def test_the_robust_spread_ignores_outliers(noise):
    noise[:, :5] = 1e6
    assert_allclose(mad(noise), 1, atol=0.15)


@given(st.lists(st.floats(-1e6, 1e6) | st.sampled_from([0.5, -0.5, 0.25]), min_size=1))
def test_the_phasor_is_the_exponential(cycles):
    cycles = np.array(cycles)
    assert_allclose(phasor(cycles), np.exp(2j * np.pi * (cycles - np.rint(cycles))), atol=1e-15)


@given(st.integers(1, 40), st.integers(0, 100))
def test_robust_statistics_agree_with_numpy_and_scipy(count, seed):
    values, weights = np.random.default_rng(seed).uniform(size=(2, count))
    expected = np.quantile(values, 0.5, weights=weights, method="inverted_cdf")
    assert weighted_median(values, weights) == expected
    assert_allclose(mad(values), stats.median_abs_deviation(values, scale="normal"))
