import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

from mne_tacs.dsp._demodulation import baseband_step, demodulate, settling_time
from mne_tacs.dsp.measures import _event_locking as locking


@given(
    freq=st.floats(2, 100),
    sfreq=st.sampled_from([250.0, 512.0, 781.25]),
    seconds=st.floats(20, 100),
)
def test_demodulation_returns_a_known_gain(freq, sfreq, seconds):
    width = min(5, freq / 2)
    t = np.arange(int(seconds * sfreq)) / sfreq
    gain = np.exp(1j) * (1 + 0.01 * np.sin(2 * np.pi * 0.3 * width * t))
    carrier = np.exp(2j * np.pi * freq * t)
    step = baseband_step(sfreq, width)
    z = demodulate(3 + (gain * carrier).real[None], sfreq, freq, width)[0]
    edge = int(settling_time(width) * sfreq / step) + 1
    np.testing.assert_allclose(z[edge:-edge], gain[::step][edge:-edge], atol=2e-4)


def test_envelope_equals_butterworth_and_hilbert():
    t = np.arange(30000) / 500
    x = 20 * np.sin(2 * np.pi * 62 * t) + np.random.default_rng(0).standard_normal(len(t))
    sos = signal.butter(6, [57, 67], "bandpass", fs=500, output="sos")
    expected = np.abs(signal.hilbert(signal.sosfiltfilt(sos, x)))[::10][200:-200]
    envelope = np.abs(demodulate(x[None], 500, 62, 5)[0, 200:-200])
    assert np.std(envelope - expected) < 0.1 * np.std(expected)


def test_zscores_are_as_rare_as_the_t_test():
    blocks = np.random.default_rng(0).standard_normal((12, 3, 5)) + 0.5
    pvalues = 2 * stats.norm.sf(np.abs(locking.zscores(blocks)))
    np.testing.assert_allclose(pvalues, stats.ttest_1samp(blocks, 0).pvalue)


@pytest.mark.parametrize("kind", ["flipped", "reordered"])
def test_each_kind_of_surrogate_alarms_at_the_nominal_rate(kind):
    rng = np.random.default_rng(0)
    pvalues = []
    for _ in range(30):
        noise = signal.lfilter([1], [1, -0.5], rng.standard_normal((20, 1500)))
        noise *= np.repeat(rng.choice([1, 1, 5], 10), 150)
        onsets = np.cumsum(np.round(rng.normal(11, 1, 128))).astype(int)
        if kind == "flipped":
            blocks = locking.block_averages(noise, onsets, 41, 24)
            maxima = locking.flipped_maxima(blocks, locking.draw_signs(199, 24, rng))
        else:
            maxima = locking.reordered_maxima(noise, onsets, 41, 24, 199, rng)
        pvalues.append(locking.counted_pvalues(maxima))
    assert 0.025 < np.mean(np.array(pvalues) <= 0.05) < 0.075
