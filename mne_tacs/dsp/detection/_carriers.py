"""Find the carriers of AM-tACS or temporal interference: two or three strong lines side by side."""

from collections.abc import Sequence

import numpy as np
from scipy import fft, signal

from .._types import FloatArray
from ._choice import near_mains
from ._line_course import fit_frequency

_SECONDS = 4
_CUTS = 3


def find_carriers(stretches: Sequence[FloatArray], sfreq: float) -> list[float]:
    """Return the carriers' frequencies, lowest first; none unless they are the strongest lines."""
    length = min(max(x.shape[1] for x in stretches), int(_SECONDS * sfreq))
    cuts = [
        x[:, a : a + length] for x in stretches for a in range(0, x.shape[1] - length + 1, length)
    ]
    picked = [cuts[k] for k in np.unique(np.linspace(0, len(cuts) - 1, _CUTS + 2).astype(int))]
    window = signal.get_window("blackmanharris", length)
    spectra = np.mean(
        [np.abs(fft.rfft(signal.detrend(x, type="constant") * window)) ** 2 for x in picked], axis=0
    )
    freqs = fft.rfftfreq(length, 1 / sfreq)
    power = spectra.sum(axis=0) * (freqs > 3 * freqs[1] + 1)
    peaks = signal.find_peaks(power, height=0.02 * power.max())[0]
    around = [np.median(power[max(peak - 40, 0) : peak + 40]) for peak in peaks]
    peaks = peaks[power[peaks] > 300 * np.array(around)]
    if len(peaks) > 2:
        peaks = peaks[(freqs[peaks] > 70) | ~near_mains(freqs[peaks], freqs[1])]
    gaps = np.diff(freqs[peaks])
    if not 1 <= len(gaps) <= 2 or gaps.max() > freqs[peaks[0]] / 3 or np.ptp(gaps) > 2.5 * freqs[1]:
        return []
    carriers = []
    for peak in peaks:
        low, top, high = np.log(power[peak - 1 : peak + 2])
        coarse = (peak + (high - low) / (2 * (2 * top - low - high))) / length
        row = np.argmax(spectra[:, peak])
        traces = [x[row] for x in cuts[:: 1 + len(cuts) // 50]]
        carriers.append(float(fit_frequency(traces, coarse)[0] * sfreq))
    return carriers
