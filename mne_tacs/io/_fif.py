"""Write FIF files that read back as they were."""

from pathlib import Path

import numpy as np
from mne.io import BaseRaw

from .._core.checks import warn


def write_fif(raw: BaseRaw, path: Path) -> None:
    """Write a loaded recording in double precision. Its calibration factors are reset."""
    # FIF rounds the factors to single precision, which would change every sample. CTF's
    # compensation depends on them, and they are single there already.
    if not raw.info["comps"]:
        for channel in raw.info["chs"]:
            channel["cal"] = channel["range"] = 1.0
    onsets, sfreq = raw.annotations.onset, raw.info["sfreq"]
    moved = np.round(onsets.astype(np.float32).astype(float) * sfreq) != np.round(onsets * sfreq)
    if moved.any():
        warn(
            f"FIF stores times in single precision, which moves {moved.sum()} marker(s) of this "
            "long recording by a sample or more. Use --format brainvision to keep them in place."
        )
    raw.save(path, fmt="double")
