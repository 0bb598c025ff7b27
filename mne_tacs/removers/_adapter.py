"""The one adapter between MNE objects and the arrays that the mathematics takes."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import mne
import numpy as np

from ..dsp._spans import true_spans
from ..dsp._types import BoolArray, FloatArray

DATA_TYPES = ("eeg", "csd", "mag", "grad", "seeg", "ecog", "dbs")
_JOINS = ("EDGE", "BAD BOUNDARY", "NEW SEGMENT")


@dataclass
class Signals:
    """The picked channels of a recording, cut where it is not continuous.

    A piece is a stretch of a Raw between joins, or one epoch.
    """

    pieces: list[FloatArray]  # each (n_channels, n_times)
    good: list[BoolArray]  # per piece, False within BAD annotations
    starts: list[int]  # per piece, its first sample counted from the Raw's first; 0 for epochs
    info: mne.Info  # of the picked channels
    inst: Any  # the whole object, for its annotations and its other channels

    @property
    def sfreq(self) -> float:
        """The sampling rate in Hz."""
        return float(self.info["sfreq"])

    @property
    def ch_names(self) -> list[str]:
        """The names of the rows of a piece."""
        return list(self.info["ch_names"])

    @property
    def is_raw(self) -> bool:
        """Whether the pieces come from a Raw."""
        return isinstance(self.inst, mne.io.BaseRaw)


def pick_names(info: mne.Info, picks: Any = None) -> list[str]:
    """Return the good channels among `picks` (names, types or indices; None: all brain data)."""
    names, types = info["ch_names"], info.get_channel_types()
    if picks is None:
        picks = "data"
    if isinstance(picks, slice):
        picks = range(len(names))[picks]
    chosen: set[int] = set()
    for pick in [picks] if isinstance(picks, str | int | np.integer) else picks:
        if isinstance(pick, int | np.integer) and -len(names) <= pick < len(names):
            chosen.add(int(pick) % len(names))
        elif pick in names:
            chosen.add(names.index(pick))
        else:
            groups = {"data": DATA_TYPES, "meg": ("mag", "grad"), "all": types}
            matches = [k for k, kind in enumerate(types) if kind in groups.get(pick, [pick])]
            if not matches:
                raise ValueError(
                    f"picks={pick!r} matches no channel. Give channel names, indices or one of "
                    f"the recording's types: {', '.join(sorted(set(types)))}."
                )
            chosen.update(matches)
    good = [names[k] for k in sorted(chosen) if names[k] not in info["bads"]]
    if not good:
        raise ValueError("Every picked channel is marked bad. Check picks and info['bads'].")
    return good


def read_signals(inst: Any, names: Sequence[str] | None = None) -> Signals:
    """Return channels of Raw, Epochs or Evoked (None: the good data ones), not to be changed."""
    rows = _rows(inst, pick_names(inst.info) if names is None else names)
    if not getattr(inst, "preload", True):
        return _cut(inst.get_data(rows), inst, rows)
    adjacent = rows == list(range(rows[0], rows[0] + len(rows)))
    index = slice(rows[0], rows[-1] + 1) if adjacent else rows
    data = _samples(inst)[..., index, :].astype(np.float64, copy=False)
    data.flags.writeable = False
    return _cut(data, inst, rows)


@contextmanager
def edit_signals(inst: Any, names: Sequence[str]) -> Iterator[Signals]:
    """Yield channels of a loaded object as pieces that write through to it."""
    rows = _rows(inst, names)
    data = _samples(inst)
    # Swapping the picked rows to the top gives a view where indexing would double the memory.
    order, swaps = list(range(data.shape[-2])), []
    for target, row in enumerate(rows):
        if (source := order.index(row)) != target:
            order[target], order[source] = order[source], order[target]
            swaps.append((target, source))
    for a, b in swaps:
        data[..., [a, b], :] = data[..., [b, a], :]
    try:
        yield _cut(data[..., : len(rows), :], inst, rows)
    finally:
        for a, b in reversed(swaps):
            data[..., [a, b], :] = data[..., [b, a], :]


def _rows(inst: Any, names: Sequence[str]) -> list[int]:
    if missing := [name for name in names if name not in inst.ch_names]:
        raise ValueError(
            f"The recording lacks the channels {', '.join(missing)}. "
            "Give one that has them, or fit with picks that leave them out."
        )
    return [inst.ch_names.index(name) for name in names]


def _samples(inst: Any) -> FloatArray:
    # MNE has no public way to a Raw's samples that does not copy them.
    return inst._data


def _cut(data: FloatArray, inst: Any, rows: list[int]) -> Signals:
    info = mne.pick_info(inst.info, rows, verbose="error")
    n_times = data.shape[-1]
    good, cuts = np.ones(n_times, bool), {0, n_times}
    if isinstance(inst, mne.io.BaseRaw):
        notes = inst.annotations
        for onset, duration, text in zip(
            notes.onset - inst.first_time, notes.duration, notes.description, strict=True
        ):
            span = np.round(np.array([onset, onset + duration]) * info["sfreq"])
            start, stop = np.clip(span, 0, n_times).astype(int)
            if text.upper().startswith(_JOINS):
                cuts.add(start)
            elif text.upper().startswith("BAD"):
                good[start:stop] = False
    usable = _finite_samples(data, good, info["ch_names"])
    if data.ndim == 3:
        return Signals(list(data), [good] * len(data), [0] * len(data), info, inst)
    edges = sorted(cuts | set(true_spans(usable).ravel()))
    spans = [(int(a), int(b)) for a, b in zip(edges[:-1], edges[1:], strict=True) if usable[a]]
    pieces = [data[:, a:b] for a, b in spans]
    return Signals(pieces, [good[a:b] for a, b in spans], [a for a, _ in spans], info, inst)


def _finite_samples(data: FloatArray, good: BoolArray, names: list[str]) -> BoolArray:
    """Return the samples without NaN; refuse a NaN that no BAD annotation covers."""
    usable = np.ones(data.shape[-1], bool)
    sums = data.sum(axis=-1).reshape(-1, len(names))
    for row in np.flatnonzero(~np.isfinite(sums).all(axis=0)):
        finite = np.isfinite(data[..., row, :]).reshape(-1, len(usable)).all(axis=0)
        if (good & ~finite).any():
            raise ValueError(
                f"Channel {names[row]} holds NaN or infinite samples. Mark it bad, drop those "
                "epochs, or cover the samples with BAD annotations "
                "(mne.preprocessing.annotate_nan)."
            )
        usable &= finite
    return usable
