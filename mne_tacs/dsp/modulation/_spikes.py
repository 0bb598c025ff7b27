"""Mend the samples at a waveform's steep edges, where a jitter in time leaves a spike."""

import numpy as np
from scipy import ndimage

from .._types import BoolArray, FloatArray

_STEEPER_THAN_SINE = 2.5
_MOST_MENDED = 0.3  # of the samples; beyond it there is too little left to interpolate from
_OUTLIER = 5.0


def steep_samples(wave: FloatArray, period: float) -> BoolArray | None:
    """Return the samples at the jumps of a waveform, or None if it has none."""
    steps = np.abs(np.diff(wave))
    if steps.max(initial=0) <= _STEEPER_THAN_SINE * np.ptp(wave) * np.pi / period:
        return None
    jumps = steps > 0.15 * steps.max()
    steep = np.r_[jumps, False] | np.r_[False, jumps]
    for reach in (2, 1):
        if (wider := ndimage.binary_dilation(steep, iterations=reach)).mean() < _MOST_MENDED / 2:
            return wider
    return steep if steep.mean() < _MOST_MENDED else None


def mend_spikes(data: FloatArray, steep: BoolArray) -> None:
    """Interpolate, in place, the steep samples that lie far off the line between the others."""
    index = np.arange(len(steep))
    at, calm = index[steep], index[~steep]
    sample = calm[:: 1 + len(calm) // 4000]
    sample = sample[sample + 3 < len(steep)]
    sample = sample[~steep[sample + 3]]
    if not len(sample):
        return
    for row in data:
        usual = np.median(np.abs(row[sample + 3] - row[sample]))
        off = row[at] - np.interp(at, calm, row[calm])
        row[at] -= off * np.maximum(1 - (_OUTLIER * usual) ** 4 / (off**4 + 1e-300), 0)
