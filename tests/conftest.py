import os
from pathlib import Path

import matplotlib.pyplot as plt
import mne
import pytest
from hypothesis import settings

plt.switch_backend("Agg")
settings.register_profile("quick", max_examples=20, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def real_data():
    """The folder of real recordings; tests that ask for it skip where there is none."""
    folder = os.environ.get("MNE_TACS_TEST_DATA")
    if not folder:
        pytest.skip("MNE_TACS_TEST_DATA is not set")
    return Path(folder).resolve()


@pytest.fixture(autouse=True)
def _quiet_and_tidy():
    with mne.use_log_level("warning"):
        yield
    plt.close("all")
