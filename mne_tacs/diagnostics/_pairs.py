"""The same recording before and after cleaning."""

from collections.abc import Iterator
from typing import Any

import mne
import numpy as np

from ..dsp._detection import Detection
from ..dsp._spans import true_spans
from ..dsp._types import FloatArray
from ..removers._adapter import Signals, pick_names
from ._physiology import brain_channels


def data_names(info: mne.Info, picks: Any = None) -> list[str]:
    """Return the picked channels; for None the data channels, without leads typed as EEG."""
    return (picks is None and brain_channels(info)) or pick_names(info, picks)


def check_pair(cleaned: Any, stim: Any) -> None:
    """Refuse two recordings that cannot be the same samples before and after cleaning."""
    kinds = (mne.io.BaseRaw, mne.BaseEpochs)
    if not any(isinstance(cleaned, kind) and isinstance(stim, kind) for kind in kinds):
        raise TypeError(
            "cleaned and stim must both be Raw or both be Epochs, got "
            f"{type(cleaned).__name__} and {type(stim).__name__}."
        )
    same = len(cleaned.times) == len(stim.times)
    if not same or not np.isclose(cleaned.info["sfreq"], stim.info["sfreq"], rtol=1e-6):
        raise ValueError(
            "cleaned and stim must hold the same samples. Crop them alike, and resample only "
            "afterwards."
        )


def paired_stretches(
    before: Signals, after: Signals, found: Detection | None
) -> Iterator[tuple[FloatArray, FloatArray, int]]:
    """Yield both recordings, and the first sample, where the current is on and neither is bad."""
    if not before.is_raw and len(before.pieces) != len(after.pieces):
        raise ValueError(
            f"stim has {len(before.pieces)} epochs and cleaned {len(after.pieces)}. Keep the same "
            "ones in both."
        )
    for k, (piece, start) in enumerate(zip(before.pieces, before.starts, strict=True)):
        on = np.zeros(piece.shape[1], bool)
        for first, last in [(0, len(on))] if found is None else found.blocks[k]:
            on[first:last] = before.good[k][first:last]
        for j in range(len(after.pieces)) if before.is_raw else [k]:
            shift = after.starts[j] - start
            both = np.zeros_like(on)
            for first, last in (true_spans(after.good[j]) + shift).clip(0, len(on)):
                both[first:last] = on[first:last]
            for a, b in true_spans(both):
                yield piece[:, a:b], after.pieces[j][:, a - shift : b - shift], start + a
