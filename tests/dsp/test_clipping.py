import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mne_tacs.dsp._clipping import find_clipped

TIMES = np.arange(10_000) / 1000


@given(st.floats(0.75, 240), st.floats(0.2, 0.95), st.integers(0, 99))
def test_clipped_samples_are_those_at_the_rail(freq, rail, seed):
    noise = 1e-3 * np.random.default_rng(seed).standard_normal((2, len(TIMES)))
    data = np.cos(2 * np.pi * freq * TIMES) + noise
    beyond = np.abs(data[1]) >= rail
    data[1] = data[1].clip(-rail, rail)
    clipped = find_clipped(data)
    assert list(clipped) == [1]
    assert clipped[1][beyond].all()
    assert np.abs(data[1, clipped[1]]).min() > 0.999 * rail


def test_one_brief_excursion_is_found():
    data = np.random.default_rng(0).standard_normal((1, 50_000))
    data[0, 2046:2050] = -9
    assert np.flatnonzero(find_clipped(data)[0]).tolist() == [2046, 2047, 2048, 2049]


@pytest.mark.parametrize("freq", [0.75, 10, 10.3, 125])
@pytest.mark.parametrize("step", [1e-12, 1e-4, 1e-2])
def test_the_top_of_a_rounded_sinusoid_is_not_clipping(freq, step):
    wave = np.round(np.sin(2 * np.pi * freq * TIMES) / step) * step
    assert find_clipped(wave[None]) == {}


def test_flat_rows_and_zero_padding_are_not_clipping():
    padded = np.r_[np.zeros(100), 5 + np.random.default_rng(0).random(900)]
    assert find_clipped(np.array([np.ones(1000), padded])) == {}


def test_real_recordings(real_data):
    saturated = np.load(real_data / "sep/SEP_10Hz_saturated.npz")["trials"] * 1e-7
    assert len(find_clipped(saturated)) == len(saturated)
    assert find_clipped(np.load(real_data / "sep/SEP.npz")["trials"] * 1e-7) == {}
    arm = mne.io.read_raw(real_data / "arm_ecg/11Hz.vhdr")
    assert [arm.ch_names[row] for row in find_clipped(arm.get_data())] == ["EcG"]
