"""The same channels before cleaning, after it and in the sham, read once for all plots."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import mne
import numpy as np

from .._core.checks import check_frequency, check_rate
from .._core.signals import read_signals
from ..diagnostics._pairs import check_pair, data_names, paired_stretches
from ..dsp._types import FloatArray
from ..dsp.detection._search import Detection, detect_stimulation

_LABELS = {"stim": "Before cleaning", "cleaned": "After cleaning", "sham": "Sham"}
_SEGMENT = 16.0  # s: resolves breathing, and keeps the carrier's leakage below the brain signal


@dataclass
class Comparison:
    """The same channels in up to three conditions, while the current is on."""

    pieces: dict[str, list[FloatArray]]
    starts: list[int]  # of the pieces of stim
    info: mne.Info
    freq: float | None  # None if there is no frequency to centre on

    def label(self, condition: str) -> str:
        """Return the name of a condition."""
        return (
            _LABELS[condition] if condition != "stim" or "cleaned" in self.pieces else "Recording"
        )

    @cached_property
    def spectra(self) -> tuple[FloatArray, dict[str, FloatArray]]:
        """The frequencies, and the power density of every condition at one resolution."""
        sfreq = self.info["sfreq"]
        longest = min(max(piece.shape[1] for piece in own) for own in self.pieces.values())
        length = min(longest, round(_SEGMENT * sfreq))
        densities = {name: _welch(own, sfreq, length) for name, own in self.pieces.items()}
        return np.fft.rfftfreq(length, 1 / sfreq), densities

    @property
    def band(self) -> tuple[float, float]:
        """The band around the frequency."""
        if self.freq is None:
            return 1.0, min(45.0, self.info["sfreq"] / 2)
        return max(self.freq - 2, self.freq / 2), min(self.freq + 2, 1.5 * self.freq)


def compare(stim: Any, cleaned: Any, sham: Any, freq: float | None, picks: Any) -> Comparison:
    """Find the stimulation, and read the conditions."""
    after = stim if cleaned is None else cleaned
    check_pair(after, stim)
    names = data_names(after.info, picks)
    before = read_signals(stim, names)
    found = None
    if freq != 0:
        hint = None if freq is None else check_frequency(freq, before.sfreq)
        found = detect_stimulation(before.pieces, before.sfreq, hint, before.good)
    return read_conditions(stim, cleaned, sham, names, found, freq)


def read_conditions(
    stim: Any, cleaned: Any, sham: Any, names: list[str], found: Detection | None, freq: Any
) -> Comparison:
    """Read the named channels of the conditions that are there."""
    before = read_signals(stim, names)
    after = before if cleaned is None else read_signals(cleaned, names)
    parts = list(paired_stretches(before, after, found))
    pieces = {"stim": [part[0] for part in parts]}
    if cleaned is not None:
        pieces["cleaned"] = [part[1] for part in parts]
    if sham is not None:
        check_rate("the sham", sham.info["sfreq"], "the recording", before.sfreq)
        rest = read_signals(sham, names)
        pieces["sham"] = [part[0] for part in paired_stretches(rest, rest, None)]
    if not all(pieces.values()):
        raise ValueError("BAD annotations cover all that there is to plot. Check them.")
    centre = found.freq if found is not None else freq or None
    return Comparison(pieces, [part[2] for part in parts], before.info, centre)


def _welch(pieces: list[FloatArray], sfreq: float, length: int) -> FloatArray:
    pieces = [piece for piece in pieces if piece.shape[1] >= length]
    options = {"n_fft": length, "n_overlap": length // 2, "window": "hann", "verbose": "error"}
    if all(piece.shape[1] == length for piece in pieces):  # epochs, in one call
        return mne.time_frequency.psd_array_welch(np.array(pieces), sfreq, **options)[0].mean(
            axis=0
        )
    densities = [mne.time_frequency.psd_array_welch(x, sfreq, **options)[0] for x in pieces]
    return np.average(densities, axis=0, weights=[piece.shape[1] for piece in pieces])
