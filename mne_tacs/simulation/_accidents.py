"""What goes wrong between the electrodes and the file: lost samples and jumps of the baseline."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import mne
import numpy as np

from .._core import checks
from ..dsp._types import FloatArray, IntArray
from ._head import Head
from ._raws import data_rows

_LOSSES = ("dropped", "zeros", "held")
_JUMPS = ("step", "pop")


@dataclass(frozen=True)
class _Accident:
    kind: str
    start: int
    stop: int  # equal to `start` for a jump
    jump: FloatArray  # in each data channel


class Accidents:
    """The accidents of one run, and where its samples end up once the dropped ones are gone."""

    def __init__(
        self, given: Any, head: Head, sfreq: float, n_times: int, rng: np.random.Generator
    ) -> None:
        self._sfreq, self._units = sfreq, head.units
        if not isinstance(given, Sequence) or not all(
            isinstance(entry, Sequence) and len(entry) == 3 for entry in given
        ):
            raise ValueError(f"accidents must list (kind, onset, size) tuples, got {given!r}.")
        read = [_read(entry, head, sfreq, n_times, rng) for entry in given]
        self._all = sorted(read, key=lambda accident: accident.start)
        self.kept = np.ones(n_times, bool)
        for accident in self._all:
            self.kept[accident.start : accident.stop] &= accident.kind != "dropped"
        self._n_before = np.r_[0, np.cumsum(self.kept)]

    def move_baseline(self, run: mne.io.BaseRaw) -> None:
        """Add the steps and pops to a run in place."""
        rows = data_rows(run.info)
        for accident in self._all:
            if accident.kind in _JUMPS:
                after = run[rows, accident.start :][0]
                run[rows, accident.start :] = after + self._units * accident.jump[:, None]

    def lose_samples(self, run: mne.io.BaseRaw) -> None:
        """Fill the lost packets and close the gaps, in place and in every channel."""
        for accident in self._all:
            start, stop = accident.start, accident.stop
            if accident.kind == "zeros":
                run[:, start:stop] = 0.0
            elif accident.kind == "held":
                run[:, start:stop] = run[:, start - 1 : start][0]
        if self.kept.all():
            return
        marks, n_kept = run.annotations.copy(), int(self._n_before[-1])
        onsets = marks.onset - run.first_time
        starts, stops = self.seconds(onsets), self.seconds(onsets + marks.duration)
        run[:, :n_kept] = run.get_data()[:, self.kept]
        run.crop(tmax=run.times[n_kept - 1], verbose="error")
        moved = mne.Annotations(starts, stops - starts, marks.description, ch_names=marks.ch_names)
        run.set_annotations(moved, verbose="error")

    def seconds(self, times: FloatArray) -> FloatArray:
        """Return where times, in seconds from the first sample, lie in the recording."""
        edges = np.arange(len(self._n_before))
        return times - np.interp(times * self._sfreq, edges, edges - self._n_before) / self._sfreq

    def samples(self, samples: IntArray) -> IntArray:
        """Return where samples lie in the recording, without those that were dropped."""
        return self._n_before[samples[self.kept[samples]]]

    def annotations(self, info: mne.Info) -> mne.Annotations:
        """Return the accidents as they lie in the recording."""
        marks, names = mne.Annotations([], [], []), np.array(info.ch_names)[data_rows(info)]
        for accident in self._all:
            start, stop = self._n_before[[accident.start, accident.stop]] / self._sfreq
            hit = names[accident.jump != 0].tolist() if accident.kind == "pop" else []
            marks.append(start, stop - start, accident.kind, ch_names=[hit])
        return marks


def _read(
    entry: Sequence[Any], head: Head, sfreq: float, n_times: int, rng: np.random.Generator
) -> _Accident:
    kind = checks.check_choice("The kind of each of accidents", entry[0], _LOSSES + _JUMPS)
    start = round(sfreq * checks.check_number("The onset of each of accidents", entry[1]))
    lowest = 0 if kind in _LOSSES else -np.inf
    size = checks.check_number(f"The size of {kind!r} in accidents", entry[2], lowest)
    stop = start + (max(round(size * sfreq), 1) if kind in _LOSSES else 0)
    if start < 1 or stop >= n_times:
        raise ValueError(
            f"accidents must lie between the first and the last sample, at "
            f"{(n_times - 1) / sfreq:g} s, got {entry!r}."
        )
    jump = np.zeros(len(head.types))
    if kind == "step":
        jump = np.exp(0.5 * head.random_maps(1, rng)[:, 0])
        jump *= size / jump.max()
    elif kind == "pop":
        jump[rng.integers(len(jump))] = size
    return _Accident(kind, start, stop, jump)
