import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial.polynomial import polyval
from numpy.testing import assert_allclose
from scipy import signal, stats

from mne_tacs.diagnostics._hardware_signals import am_signal, probe_sweep, ti_signal
from mne_tacs.diagnostics._nonlinearity import (
    find_spurious_lines,
    fit_transfer_function,
    term_spectra,
)

# Kasten et al. 2018, table 1, DAC and stimulator
TABLE = np.array([0.0042, 10.8640, -0.0686, -0.0904, 0.1838, 0.0809, -0.1702])
LINEAR, ODD = TABLE * [1, 1, 0, 0, 0, 0, 0], TABLE * [0, 1, 0, 1, 0, 1, 0]
V_IN = np.linspace(-0.75, 0.75, 1001)
SECOND = {"sfreq": 10_000, "duration": 1, "amplitude": 0.75}
AM, TI = am_signal(220, 10, **SECOND), ti_signal(200, 210, **SECOND)
SWEEP = probe_sweep(0.75, sfreq=10_000, n_probes=301, n_sweeps=3)


def as_raw(trace, sfreq=10_000):
    return mne.io.RawArray(trace[None], mne.create_info(["phantom"], sfreq, "eeg"))


def noise(shape, size=1e-3, seed=0):
    return size * np.random.default_rng(seed).standard_normal(shape)


def fitted(coefficients, size=1e-3, seed=0):
    return fit_transfer_function(V_IN, polyval(V_IN, coefficients) + noise((10, 1001), size, seed))


def recorded_sweep(coefficients, latency=0.3, clock=0.0, sfreq=10_000):
    """Sample the sweep's formula by a clock of its own."""
    cycles = 220 * (np.arange(5 * sfreq) / sfreq * (1 + clock) - latency)
    sizes = (0.005 * (np.floor(cycles) % 301) - 0.75) * ((cycles >= 0) & (cycles < 903))
    trace = polyval(sizes * np.sin(2 * np.pi * cycles), coefficients)
    return as_raw(trace + noise(len(trace), 1e-4), sfreq)


def recorded_am(coefficients, seed=0):
    return as_raw(np.tile(polyval(AM, coefficients), 20) + noise(200_000, seed=seed))


@pytest.mark.parametrize(
    ("wave", "lines"),
    [(AM, {210: 0.75 / 4, 220: 0.75 / 2, 230: 0.75 / 4}), (TI, {200: 0.375, 210: 0.375})],
)
def test_signals_have_only_the_lines_of_their_equations(wave, lines):
    expected = np.zeros(5001)
    expected[list(lines)] = list(lines.values())
    assert_allclose(np.abs(np.fft.rfft(wave)) / 5000, expected, atol=1e-12)


def test_the_sweep_is_a_row_of_single_cycles():
    sweep = probe_sweep(2, sfreq=1000, freq=250, n_probes=21, n_sweeps=2)
    expected = np.outer(np.tile(np.linspace(-2, 2, 21), 2), [0, 1, 0, -1])
    assert_allclose(sweep.signal, expected.ravel(), atol=1e-12)


@given(st.floats(0.01, 0.8), st.floats(-3e-4, 3e-4), st.sampled_from([1, -1]))
def test_peaks_are_read_whatever_the_latency_clock_and_polarity(latency, clock, sign):
    peaks = SWEEP.read_peaks(recorded_sweep(sign * TABLE, latency, clock))
    expected = sign * (polyval(SWEEP.v_in, TABLE) - TABLE[0])
    assert_allclose(peaks, np.tile(expected, (3, 1)), atol=4e-3)


def test_a_recording_of_the_signal_itself_gives_the_amplitudes_back():
    assert_allclose(SWEEP.read_peaks(as_raw(SWEEP.signal))[1], SWEEP.v_in, atol=3e-4)


@pytest.mark.parametrize("coefficients", [TABLE, LINEAR])
def test_from_a_recording_to_the_coefficients(coefficients):
    peaks = SWEEP.read_peaks(recorded_sweep(coefficients, clock=2e-5))
    transfer = fit_transfer_function(SWEEP.v_in, peaks)
    assert_allclose(transfer.coefficients[1:], coefficients[1:], atol=8e-3)


def test_a_narrow_band_warns_and_still_gives_the_gain():
    slow = as_raw(signal.resample_poly(recorded_sweep(LINEAR).get_data()[0], 1, 10), 1000)
    with pytest.warns(RuntimeWarning, match="third harmonic"):
        peaks = SWEEP.read_peaks(slow)
    assert_allclose(fit_transfer_function(SWEEP.v_in, peaks, 1).coefficients[1], 10.864, rtol=5e-3)


def test_the_fit_recovers_table_1_and_tests_as_scipy_does():
    transfer = fitted(TABLE)
    assert_allclose(transfer.coefficients, TABLE, atol=3e-3)
    assert_allclose(1 - transfer.r_squared, 1e-6 / polyval(V_IN, TABLE).var(), rtol=0.2)
    reference = stats.ttest_1samp(transfer.sweep_coefficients, 0)
    assert_allclose(transfer.tvalues, reference.statistic)
    assert_allclose(transfer.pvalues, 7 * reference.pvalue)
    assert "p < 0.05: 2, 3, 4, 5, 6" in repr(transfer)


def test_linear_hardware_is_rarely_called_non_linear():
    alarms = [(fitted(LINEAR, seed=seed).pvalues[2:] < 0.05).any() for seed in range(100)]
    assert np.mean(alarms) <= 0.07
    assert (fitted(LINEAR, size=0).pvalues[2:] > 0.5).all()


def test_one_sweep_has_no_test_and_extrapolation_warns():
    transfer = fit_transfer_function(V_IN, polyval(V_IN, TABLE))
    assert np.isnan(transfer.pvalues).all()
    assert_allclose(transfer.predict(AM), polyval(AM, TABLE), atol=1e-10)
    with pytest.warns(RuntimeWarning, match="range that was measured"):
        transfer.predict(2 * AM)


@pytest.mark.parametrize("wave", [AM, TI])
def test_even_terms_demodulate_and_odd_terms_make_side_bands(wave):
    amplitudes = term_spectra(wave, sfreq=10_000, transfer=fitted(TABLE, size=0)).amplitudes
    assert_allclose(amplitudes[1, 10], 0.0686 * 0.75**2 / 4, rtol=1e-6)
    assert (amplitudes[1::2, 10] > 1e-3).all()
    assert amplitudes[1::2, 150:300].max() < 1e-10
    assert amplitudes[::2, :100].max() < 1e-10
    assert (amplitudes[2::2, 190] > 1e-4).all()


def test_the_scan_finds_the_lines_that_the_transfer_function_predicts():
    result = find_spurious_lines(recorded_am(TABLE), signal=AM, transfer=fitted(TABLE))
    assert {10, 20, 30, 200, 240} <= set(result.lines)
    assert not {210, 220, 230} & set(result.lines)
    assert not (result.lines % 10).any()
    large = result.recorded > 5e-4
    assert_allclose(result.predicted[large], result.recorded[large], rtol=0.05)


def test_odd_terms_leave_the_low_frequencies_clean():
    lines = find_spurious_lines(recorded_am(ODD), signal=AM).lines
    assert len(lines)
    assert lines.min() >= 170


def test_linear_hardware_has_no_spurious_lines():
    for seed in range(10):
        assert not len(find_spurious_lines(recorded_am(LINEAR, seed), signal=AM).lines)
    exact = as_raw(np.tile(AM, 5))
    assert find_spurious_lines(exact).lines.tolist() == [210, 220, 230]


def test_epochs_at_another_rate_than_the_signal():
    slow = as_raw(signal.resample_poly(recorded_am(TABLE).get_data()[0], 1, 10), 1000)
    epochs = mne.make_fixed_length_epochs(slow, 1)
    result = find_spurious_lines(epochs, signal=AM, sfreq=10_000, transfer=fitted(TABLE), fmax=50)
    assert result.lines[0] == 10
    assert_allclose(result.predicted[8], result.recorded[8], rtol=0.05)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: am_signal(10, 220, **SECOND), "carrier comes first"),
        (lambda: am_signal(4995, 10, **SECOND), "sfreq must exceed"),
        (lambda: ti_signal(200, -1, **SECOND), "second must be a positive"),
        (lambda: SWEEP.read_peaks(as_raw(noise(50_000))), "not found"),
        (lambda: SWEEP.read_peaks(as_raw(np.zeros(50_000))), "not found"),
        (lambda: SWEEP.read_peaks(recorded_sweep(TABLE).crop(0, 3)), "without a break"),
        (lambda: SWEEP.read_peaks(recorded_sweep(TABLE).crop(0.31)), "cuts off"),
        (lambda: SWEEP.read_peaks(recorded_sweep(TABLE, sfreq=400)), "slower probes"),
        (lambda: fit_transfer_function(V_IN, np.ones((1001, 10))), "shape"),
        (lambda: fit_transfer_function(V_IN, V_IN * np.nan), "v_out must hold finite"),
        (lambda: fit_transfer_function(V_IN[:5], V_IN[:5]), "lower degree"),
        (lambda: find_spurious_lines(as_raw(AM)), "at least 3 repetitions"),
        (lambda: find_spurious_lines(as_raw(AM), transfer=fitted(TABLE)), "Give the signal"),
        (lambda: find_spurious_lines(recorded_am(ODD), signal=AM[:50]), "at least 10000"),
    ],
)
def test_errors_name_the_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_plots_show_the_results():
    transfer = fitted(TABLE)
    shares = transfer.plot().axes[2].lines[0].get_ydata()
    assert_allclose(shares, 100 * TABLE[2:] * 0.75 ** np.arange(1, 6) / TABLE[1], atol=0.01)
    result = find_spurious_lines(recorded_am(TABLE), signal=AM, transfer=transfer)
    recorded, predicted, marks = result.plot().axes[0].lines
    assert_allclose(recorded.get_ydata(), 1e6 * result.recorded)
    assert_allclose(predicted.get_ydata(), 1e6 * result.predicted)
    assert_allclose(marks.get_xdata(), result.lines)
    square = term_spectra(AM, sfreq=10_000).plot().axes[1].lines[1]
    assert_allclose(square.get_ydata()[10], 0.75**2 / 4)
