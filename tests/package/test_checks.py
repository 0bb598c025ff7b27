"""The checks of arguments, and the log level of one call."""

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mne_tacs import CombFilter
from mne_tacs._core.checks import check_number, same_rate


@given(st.floats(1, 1e5))
def test_a_rate_survives_single_precision_but_not_a_clock_error(sfreq):
    assert same_rate(sfreq, float(np.float32(sfreq)))
    assert not same_rate(sfreq, sfreq * (1 + 1e-6))


@pytest.mark.parametrize("value", [0, 1, np.nan, np.inf, True, "0.5", None])
def test_a_number_outside_its_range_is_refused(value):
    with pytest.raises(ValueError, match="alpha must be a positive number below 1, got"):
        check_number("alpha", value, 0, 1)


def test_verbose_holds_for_one_call_and_warnings_point_at_the_caller(capsys):
    noise = np.random.default_rng(0).standard_normal((2, 1000))
    raw = mne.io.RawArray(noise, mne.create_info(2, 250.0, "eeg"))
    for level, logs in ((True, True), (None, False), ("error", False)):
        with pytest.warns(RuntimeWarning, match="No stimulation") as caught:
            CombFilter(10).fit(raw, verbose=level)
        assert caught[0].filename == __file__
        assert ("CombFilter: 2 channels" in capsys.readouterr().out) == logs
