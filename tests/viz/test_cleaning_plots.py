"""The spectra that the figures of a cleaning show."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

from mne_tacs.viz._cleaning import compare


@pytest.mark.parametrize(("kind", "scale"), [("eeg", 1e-6), ("mag", 1e-14)])
def test_the_density_is_welch_s_under_a_large_artifact_and_offset(kind, scale):
    times = np.arange(16000) / 200
    data = np.random.default_rng(0).standard_normal((3, len(times)))
    data = scale * (data + 1e4 * np.sin(2 * np.pi * 10.3 * times) + 3e5)
    raw = mne.io.RawArray(data, mne.create_info(3, 200.0, kind))
    freqs, densities = compare(raw, None, None, 0, None).spectra
    expected = signal.welch(data, 200, "hann", 3200)
    shown = expected[0] < 60.1
    assert_allclose(freqs, expected[0][shown])
    assert_allclose(densities["stim"][:, 1:], expected[1][:, shown][:, 1:], rtol=0.03)
