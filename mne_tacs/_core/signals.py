"""The one adapter between MNE objects and the arrays that the mathematics takes."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import mne
import numpy as np

from ..dsp._clipping import find_clipped
from ..dsp._spans import true_spans
from ..dsp._types import BoolArray, FloatArray, IntArray

DATA_TYPES = ("eeg", "csd", "mag", "grad", "seeg", "ecog", "dbs")
_JOINS = ("EDGE", "BAD BOUNDARY", "NEW SEGMENT")
_GAP = "BAD_ACQ_SKIP"  # MNE fills it with zeros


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

    @cached_property
    def clipped(self) -> list[dict[int, BoolArray]]:
        """Per piece, the clipped samples of the rows that clip, as they were when first asked."""
        return [find_clipped(piece) for piece in self.pieces]

    @cached_property
    def flat(self) -> BoolArray:
        """The rows that are constant within every piece, as they were when first asked."""
        flat = np.ones(len(self.ch_names), bool)
        for piece in self.pieces:
            flat &= (piece[:, :64] == piece[:, :1]).all(axis=1)
            for row in np.flatnonzero(flat):
                flat[row] = np.ptp(piece[row]) == 0
        return flat

    def good_stretches(self, blocks: Sequence[IntArray] | None = None) -> list[FloatArray]:
        """Return views of the runs of good samples, only within each piece's `blocks` if given."""
        stretches = []
        for k, (piece, good) in enumerate(zip(self.pieces, self.good, strict=True)):
            for first, last in [(0, len(good))] if blocks is None else blocks[k]:
                stretches += [piece[:, a:b] for a, b in first + true_spans(good[first:last])]
        return stretches

    def split(self, sample: int) -> tuple["Signals", "Signals"]:
        """Return views of what lies before a sample of the Raw or of each epoch, and the rest."""
        before, after = (Signals([], [], [], self.info, self.inst) for _ in range(2))
        for piece, good, start in zip(self.pieces, self.good, self.starts, strict=True):
            cut = min(max(sample - start, 0), len(good))
            for side, a, b in ((before, 0, cut), (after, cut, len(good))):
                if b > a:
                    side.pieces.append(piece[:, a:b])
                    side.good.append(good[a:b])
                    side.starts.append(start + a)
        return before, after


def type_scales(info: mne.Info, variances: FloatArray) -> FloatArray:
    """Return for each channel the typical size of its type, to even out units."""
    types, scales = np.array(info.get_channel_types()), np.ones(len(variances))
    for kind in set(types[variances > 0]):
        scales[types == kind] = np.sqrt(np.median(variances[(types == kind) & (variances > 0)]))
    return scales


def pick_names(info: mne.Info, picks: Any = None) -> list[str]:
    """Return the good channels among `picks` (names, types or indices; None: all brain data)."""
    names, types = info["ch_names"], info.get_channel_types()
    if picks is None:
        picks = "data"
    if isinstance(picks, slice):
        picks = range(len(names))[picks]
    chosen: set[int] = set()
    wanted: list[Any] = [picks] if isinstance(picks, str | int | np.integer) else list(picks)
    if not wanted or any(isinstance(pick, bool | np.bool_) for pick in wanted):
        raise ValueError(f"picks must hold channel names, types or indices, got {picks!r}.")
    for pick in wanted:
        if isinstance(pick, int | np.integer) and -len(names) <= int(pick) < len(names):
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
    rows = channel_rows(inst.ch_names, pick_names(inst.info) if names is None else names)
    if not inst.preload and isinstance(inst, mne.io.BaseRaw):
        return _cut(inst.get_data(rows), inst, rows)
    if not inst.preload:
        inst = loaded_copy(inst)  # reading Epochs drops the rejected ones from them
    adjacent = rows == list(range(rows[0], rows[0] + len(rows)))
    index = slice(rows[0], rows[-1] + 1) if adjacent else rows
    data = _samples(inst)[..., index, :].astype(np.float64, copy=False)
    data.flags.writeable = False
    return _cut(data, inst, rows)


def loaded_copy(inst: Any) -> Any:
    """Return a copy of Raw, Epochs or Evoked with its samples in memory, in double precision."""
    out = inst.copy()
    if not out.preload:
        out.load_data()
    out._data = np.require(_samples(out), np.float64, "W")
    return out


@contextmanager
def edit_signals(inst: Any, names: Sequence[str]) -> Iterator[Signals]:
    """Yield channels of a loaded object as pieces that write through to it.

    Meanwhile the object's channels are in another order: reach the others by name.
    """
    rows = channel_rows(inst.ch_names, names)
    data = _samples(inst)
    # Swapping the picked rows to the top gives a view where indexing would double the memory.
    top = min(rows)
    order, swaps = list(range(data.shape[-2])), []
    for target, row in enumerate(rows, top):
        if (source := order.index(row)) != target:
            order[target], order[source] = order[source], order[target]
            swaps.append((target, source))
    _swap_channels(inst, swaps)
    try:
        yield _cut(data[..., top : top + len(rows), :], inst, list(range(top, top + len(rows))))
    finally:
        _swap_channels(inst, swaps[::-1])


def channel_rows(
    present: Sequence[str], names: Sequence[str], what: str = "recording"
) -> list[int]:
    """Return where the named channels are, or say which are missing."""
    if missing := [name for name in names if name not in present]:
        raise ValueError(
            f"The {what} is missing the channels {', '.join(missing)}. "
            "Give one that has them, or fit with picks that leave them out."
        )
    return [present.index(name) for name in names]


def _swap_channels(inst: Any, swaps: list[tuple[int, int]]) -> None:
    data = _samples(inst)
    for a, b in swaps:
        data[..., [a, b], :] = data[..., [b, a], :]
        for entries in (inst.info["chs"], inst.info["ch_names"]):
            entries[a], entries[b] = entries[b], entries[a]


def _samples(inst: Any) -> FloatArray:
    # MNE has no public way to a Raw's samples that does not copy them.
    data = inst._data
    if np.iscomplexobj(data):
        raise ValueError("The data are complex. Remove the artifact before apply_hilbert.")
    if not data.size:
        raise ValueError(
            "There are no epochs left. The artifact exceeds any reject= threshold: make the "
            "epochs without one, and call drop_bad after cleaning."
        )
    return data


def _cut(data: FloatArray, inst: Any, rows: list[int]) -> Signals:
    info = mne.pick_info(inst.info, rows, verbose="error")
    if data.ndim == 3:
        return _cut_epochs(data, inst, info)
    n_times = data.shape[-1]
    good, recorded, cuts = np.ones(n_times, bool), np.ones(n_times, bool), {0, n_times}
    for start, stop, text in _marked_spans(inst, info):
        if is_join(text):
            cuts.update((start, stop) if stop > start + 1 else (start,))
        elif text.startswith("BAD"):
            good[start:stop] = False
            recorded[start:stop] &= text != _GAP
    usable = _finite_samples(data, good, info["ch_names"]) & recorded
    if not usable.any():
        raise ValueError("Every sample is NaN in some channel. Mark those channels bad.")
    edges = sorted(cuts | set(true_spans(usable).ravel()))
    spans = [(int(a), int(b)) for a, b in zip(edges[:-1], edges[1:], strict=True) if usable[a]]
    pieces = [data[:, a:b] for a, b in spans]
    return Signals(pieces, [good[a:b] for a, b in spans], [a for a, _ in spans], info, inst)


def _cut_epochs(data: FloatArray, epochs: Any, info: mne.Info) -> Signals:
    good = np.ones((len(data), data.shape[-1]), bool)
    _finite_samples(data, good[0], info["ch_names"])
    notes, names = epochs.annotations or mne.Annotations([], [], []), set(info["ch_names"])
    spoiling = {
        text
        for text, only in zip(notes.description, notes.ch_names, strict=True)
        if _spoils(text) and (not only or names.intersection(only))
    }
    if spoiling:
        for mask, marks in zip(good, epochs.get_annotations_per_epoch(), strict=True):
            for onset, duration, text, *_ in marks:
                if text in spoiling:
                    mask[(epochs.times >= onset) & (epochs.times < onset + duration)] = False
    return Signals(list(data), list(good), [0] * len(data), info, epochs)


def is_join(text: str) -> bool:
    """Whether an annotation marks a break in the recording; EEGLAB's is a plain "boundary"."""
    return text.upper().startswith(_JOINS) or text.upper() == "BOUNDARY"


def _spoils(text: str) -> bool:
    # Clipping concerns single channels, and Signals.clipped follows it.
    return text.upper().startswith("BAD") and text != "BAD_clipped"


def _marked_spans(inst: Any, info: mne.Info) -> Iterator[tuple[int, int, str]]:
    """Yield the samples and upper-case text of a Raw's annotations that concern these channels."""
    if not isinstance(inst, mne.io.BaseRaw):
        return
    notes, names = inst.annotations, set(info["ch_names"])
    onsets = notes.onset - inst.first_time
    spans = np.round(np.c_[onsets, onsets + notes.duration] * info["sfreq"])
    spans = np.clip(spans, 0, inst.n_times).astype(int).tolist()
    for (start, stop), text, only in zip(spans, notes.description, notes.ch_names, strict=True):
        if not only or (_spoils(text) and names.intersection(only)):
            yield start, stop, text.upper()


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
