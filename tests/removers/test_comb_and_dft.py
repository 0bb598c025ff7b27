"""The comb and DFT filters against the equations of Guggenberger (2017)."""

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from small_recordings import artifact, as_raw, brain

from mne_tacs.dsp._interpolation import continued, interpolate
from mne_tacs.dsp.methods._comb import Comb
from mne_tacs.removers._base import Finding
from mne_tacs.removers._comb import CombFilter
from mne_tacs.removers._dft import DFTFilter

# Noise holds no stimulation, so a typed frequency is used exactly as it is.
pytestmark = pytest.mark.filterwarnings("ignore:No stimulation was found")
NOISE = np.random.default_rng(0).standard_normal((1, 6000))
N = np.arange(1, 11)
TAU = 2.5


def comb(freq=10, data=NOISE, **params):
    return CombFilter(freq, sfreq=1000, **params).fit(data)


def gaussian(x):
    return np.sqrt(TAU / (2 * np.pi)) * np.exp(-TAU * x**2 / 2)


@pytest.mark.parametrize(
    "weights, expected",
    [
        ("uniform", np.full(10, 1 / 10)),  # equation 5
        ("linear", (10 - N + 1) / (10 * 11 / 2)),  # 9 and 10
        ("exponential", np.exp(TAU - TAU * N / 10) / np.exp(TAU - TAU * N / 10).sum()),  # 11, 12
        ("gaussian", gaussian(N / 10) / gaussian(N / 10).sum()),  # 13 to 15
        (N**2, N**2 / 385),
    ],
)
def test_causal_kernels_follow_the_equations(weights, expected):
    remover = comb(weights=weights, direction="causal", tau=TAU)
    times, taps = remover.kernel()
    assert_allclose(times, np.arange(1001) / 1000)
    assert_allclose(taps[::100], np.r_[1, -expected], atol=1e-12)
    assert np.count_nonzero(taps) == 11
    t = np.arange(1000, 6000)
    estimate = sum(w * NOISE[0, t - 100 * n] for n, w in zip(N, expected, strict=True))  # 7
    assert_allclose(remover.transform(NOISE)[0, t], NOISE[0, t] - estimate, atol=1e-11)


@pytest.mark.parametrize(
    "params, lags, weights",
    [
        (dict(n_periods=1, direction="causal"), [1], [1]),  # equation 3
        (dict(n_periods=4), [-2, -1, 1, 2], [1 / 4] * 4),
        (dict(n_periods=4, direction="sma"), [-2, -1, 0, 1, 2], [1 / 5] * 5),  # 6
        (dict(n_periods=2, direction="causal", delay=3), [4, 5], [1 / 2] * 2),
        (dict(n_periods=4, weights="linear", invert=True), [-2, -1, 1, 2], np.r_[2, 1, 1, 2] / 6),
        (dict(n_periods=2, weights="exponential", tau=0, direction="causal"), [1, 2], [0.5, 0.5]),
        (dict(n_periods=2, weights="gaussian", tau=1e6, direction="causal"), [1, 2], [1, 0]),
    ],
)
def test_directions_delays_and_inversion(params, lags, weights):
    remover, t = comb(**params), np.arange(600, 5400)
    assert_array_equal(remover.lags_, lags)
    estimate = sum(w * NOISE[0, t - 100 * n] for n, w in zip(lags, weights, strict=True))
    assert_allclose(remover.transform(NOISE)[0, t], NOISE[0, t] - estimate, atol=1e-11)


def test_autocorrelation_weights_follow_the_gains_memory():
    t = np.arange(60000) / 1000
    data = np.cos(2 * np.pi * 0.2 * t) * np.cos(2 * np.pi * 10.3 * t)
    remover = CombFilter(10.3, weights="autocorrelation", direction="causal", sfreq=1000)
    remover._find_frequency = lambda stim: Finding(10.3, None)  # this carrier is suppressed
    expected = np.cos(2 * np.pi * 0.2 * N / 10.3)
    assert_allclose(remover.fit(data).weights_, expected / expected.sum(), atol=2e-3)


def test_the_response_at_a_fractional_period_is_that_of_true_delays():
    remover = comb(10.3, weights="linear", direction="causal")
    freqs, gain = remover.frequency_response(np.linspace(0, 420, 2000))
    expected = 1 - np.exp(-2j * np.pi * np.outer(freqs, N) / 10.3) @ remover.weights_
    assert_allclose(gain, expected, atol=1e-5)
    assert np.abs(comb(10.3).frequency_response()[1].imag).max() < 1e-9


@given(
    period=st.floats(2.1, 300),
    lags=st.sampled_from([[1], [1, 2, 3, 4], [-2, -1, 1, 2], [-1, 0, 1], [3, 4], range(1, 25)]),
    spare=st.integers(0, 9000),
)
def test_any_periodic_wave_goes_from_the_first_sample_to_the_last(period, lags, spare):
    lags = np.array(lags)
    filt = Comb(period, lags, np.full(len(lags), 1 / len(lags)))
    t = np.arange(max(int(filt.span), filt.shortest) + spare)
    orders = np.arange(max(int(0.42 * period), 1) + 1)[:8]
    x = np.cos(2 * np.pi * np.outer(orders, t) / period + 1)
    filt.apply(x)
    assert np.abs(x).max() < 1e-5
    assert lags.min() < 1 or filt.kernel.first == 0


def test_a_drifting_artifact_goes_at_the_ends_too():
    x = artifact(2000, 1, 10.3) * np.linspace(1, 1.2, 2000)
    assert np.abs(CombFilter(10.3, sfreq=250).fit_transform(x)).max() < 1e-6


def test_a_piecewise_comb_leaves_no_echo():
    info = mne.create_info(1, 1000.0, "eeg")
    response = np.zeros((1, 1, 6000))
    response[..., 2980:3020] = np.hanning(40)
    epochs = mne.EpochsArray(response, info, tmin=-2.5)
    piecewise = comb(direction="piecewise", latency=0.5).set_params(sfreq=None)
    noise = mne.EpochsArray(NOISE[None], info, tmin=-2.5)
    assert_allclose(piecewise.transform(epochs).get_data(), response, atol=1e-12)
    assert comb(direction="causal").transform(epochs).get_data().min() < -0.09
    t = np.arange(3000, 4900)
    ahead = np.mean([NOISE[0, t + 100 * n] for n in N], axis=0)
    assert_allclose(piecewise.transform(noise).get_data()[0, 0, t], NOISE[0, t] - ahead, atol=1e-11)
    with pytest.raises(ValueError, match="both sides of the latency"):
        piecewise.set_params(latency=3.0).transform(epochs)


@pytest.mark.parametrize(
    "params, message",
    [
        (dict(n_periods=5), "must be even"),
        (dict(n_periods=0), "whole number"),
        (dict(n_periods=10**9), "too short"),
        (dict(weights="cubic"), "weights must be one of"),
        (dict(weights=[1, np.nan]), "finite"),
        (dict(weights=[1, -1]), "positive sum"),
        (dict(direction="left"), "direction must be"),
        (dict(direction="sma", delay=1), "delay must be 0"),
        (dict(weights="gaussian", tau=-1), "tau must be"),
    ],
)
def test_bad_comb_settings(params, message):
    with pytest.raises(ValueError, match=message):
        comb(**params)


@pytest.mark.parametrize("cls", [CombFilter, DFTFilter])
def test_data_shorter_than_the_kernel(cls):
    with pytest.raises(ValueError, match="too short: 0.5 s .* needs (1|0.99) s"):
        cls(10, sfreq=1000).fit(NOISE).transform(NOISE[:, :500])


@pytest.mark.parametrize("cls", [CombFilter, DFTFilter])
def test_a_fragment_between_joins_is_cleaned_and_named(cls):
    truth = brain(12, 0, 2)
    raw = as_raw(truth + artifact(3000, 2))
    raw.set_annotations(mne.Annotations([6, 6.16], 0, "EDGE boundary"))
    with pytest.warns(RuntimeWarning, match="from 6.00 s, are too short"):
        out = cls(10.3).fit_transform(raw)
    assert np.abs(out.get_data() - truth).max() < 5e-5


def test_the_dft_filter_subtracts_the_windows_fourier_terms():
    out = DFTFilter(10, harmonics=[1, 3], sfreq=1000).fit_transform(NOISE)[0]
    for t in (999, 2345, 5999):
        spectrum = np.fft.rfft(NOISE[0, t - 999 : t + 1])
        terms = np.fft.irfft(spectrum * np.isin(np.arange(501), [10, 30]))
        assert out[t] == pytest.approx(NOISE[0, t] - terms[-1], abs=1e-11)


@given(freq=st.floats(3, 110))
def test_the_dft_filter_is_exact_at_any_frequency_and_keeps_the_offset(freq):
    remover = DFTFilter(freq, sfreq=1000).fit(NOISE)
    x = np.cos(2 * np.pi * freq * np.outer([0, 1, 2, 3, 4], np.arange(6000)) / 1000 + 1).sum(0)
    assert_allclose(remover.transform(x), np.cos(1), atol=1e-9)


def test_harmonics_past_nyquist():
    assert DFTFilter(125, harmonics=9, sfreq=1000).fit(NOISE).harmonics_.tolist() == [1, 2, 3]
    with pytest.raises(ValueError, match="below the Nyquist"):
        DFTFilter(200, harmonics=[1, 3], sfreq=1000).fit(NOISE)


@given(period=st.floats(3, 200), seed=st.integers(0, 99))
def test_interpolation_and_continuation(period, seed):
    def wave(t):
        return np.cos(2 * np.pi * t / period + seed)[None]

    x, positions = wave(np.arange(500)), np.random.default_rng(seed).uniform(16, 483, 150)
    assert_allclose(interpolate(x, positions, 16), wave(positions), atol=1e-5)
    for start, stop in [(-300, 900), (-90, -5), (510, 600), (3, 9)]:
        assert_allclose(continued(x, start, stop, period), wave(np.arange(start, stop)), atol=1e-5)
