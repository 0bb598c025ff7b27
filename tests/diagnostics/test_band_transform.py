import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st

from mne_tacs.dsp.measures._band_transform import BandTransform


@example(length=33000, first=0.015, n_bins=200)
@example(length=4000, first=0.0, n_bins=40)
@example(length=4000, first=0.99, n_bins=40)  # up to Nyquist
@example(length=4001, first=0.5, n_bins=10)  # a prime has no hops
@given(
    length=st.integers(2, 300).map(lambda k: 60 * k),
    first=st.floats(0, 0.99),
    n_bins=st.integers(1, 100),
)
def test_the_bins_are_those_of_the_whole_transform(length, first, n_bins):
    start = int(first * length / 2)
    x = np.random.default_rng(0).standard_normal((3, length))
    x += 1e4 * np.sin(0.3 * np.arange(length))  # a line outside the band must not leak in
    found = BandTransform(length, slice(start, start + n_bins))(x)
    np.testing.assert_allclose(found, np.fft.rfft(x)[:, start : start + n_bins], atol=1e-5)
