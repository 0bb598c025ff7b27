"""Fill clipped samples with the wave that the others imply, so that those can be cleaned."""

from collections.abc import Sequence

import numpy as np
from scipy import signal

from .._types import BoolArray, FloatArray

_PERIODS = 3  # of the slowest wave or beat, to each side: so few that the gain hardly moves
_LEAST_TAPER = 1e-6  # so that every sample has some weight, even at a window's zero
_RIDGE = 1e-7  # of the window's weight; keeps the fit solvable where nearly all is clipped


def fill_clipped(trace: FloatArray, clipped: BoolArray, periods: Sequence[float]) -> None:
    """Replace clipped samples, in place, by a local fit of sinusoids with these periods."""
    index = np.arange(len(trace))
    if clipped.all():
        return
    beats = [abs(1 / a - 1 / b) for a in periods for b in periods if a != b]
    half = int(min(_PERIODS * max([*periods, *(1 / beat for beat in beats)]), len(trace)))
    window = signal.get_window("hann", 2 * half)
    fitted, weight = np.zeros(len(trace)), np.zeros(len(trace))
    for centre in range(0, len(trace) + half, half):
        part = index[max(centre - half, 0) : centre + half]
        taper = window[part - centre + half] + _LEAST_TAPER
        weight[part] += taper
        if not clipped[max(centre - half - 1, 0) : centre + half + 1].any():
            continue
        angles = 2 * np.pi * (part[:, None] - centre) / np.array(periods)
        design = np.c_[np.cos(angles), np.sin(angles), np.ones(len(part))]
        seen = taper * ~clipped[part]
        weighted = design.T * seen
        gram = weighted @ design + _RIDGE * taper.sum() * np.eye(design.shape[1])
        fitted[part] += taper * (design @ np.linalg.solve(gram, weighted @ trace[part]))
    fitted /= weight
    rest = np.interp(index[clipped], index[~clipped], (trace - fitted)[~clipped])
    trace[clipped] = fitted[clipped] + rest
