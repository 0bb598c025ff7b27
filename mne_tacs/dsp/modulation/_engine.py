"""Fit and remove the artifacts of all stimulation frequencies in one group of channels."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np

from .._threads import serial_blas
from .._types import BoolArray, FloatArray, IntArray
from ._circuit import (
    Circuit,
    fit_circuit,
    subtract_averaged_changes,
    subtract_circuit,
    subtract_loss,
)
from ._jumps import band_limited, find_switches
from ._stretch import LONG, Stretch, follow_current, steady_current
from ._template import subtract_own_lines
from ._views import distinct_orders

MIN_SAMPLES = 8
_MANY_CHANNELS = 200


@dataclass(frozen=True)
class Recording:
    """Continuous pieces of (n_channels, n_times), which are cleaned in place."""

    pieces: Sequence[FloatArray]
    good: Sequence[BoolArray]
    sfreq: float
    n_jobs: int | None = None

    @contextmanager
    def of_rows(self, rows: IntArray) -> Iterator[Self]:
        """Yield some rows, given in rising order, as a view: a copy would double the memory."""
        swaps = [[place, row] for place, row in enumerate(rows) if place != row]

        def swap(pairs: list[list[int]]) -> None:
            for piece in self.pieces:
                for pair in pairs:
                    piece[pair] = piece[pair[::-1]]

        swap(swaps)
        try:
            # On small matrices, BLAS's threads cost more than they give.
            with serial_blas() if len(rows) < _MANY_CHANNELS else nullcontext():
                yield replace(self, pieces=[piece[: len(rows)] for piece in self.pieces])
        finally:
            swap(swaps[::-1])

    def cut(self, blocks: Sequence[IntArray]) -> list[tuple[FloatArray, BoolArray]]:
        """Return the samples and the good ones of each piece's (start, stop) blocks."""
        return [
            (piece[:, start:stop], good[start:stop])
            for piece, good, spans in zip(self.pieces, self.good, blocks, strict=True)
            for start, stop in spans
            if stop - start >= MIN_SAMPLES
        ]


def fit_and_clean(
    recording: Recording, freqs: Sequence[float], blocks: Sequence[Sequence[IntArray]]
) -> list[Circuit]:
    """Fit and remove, in turn, a circuit for each frequency, which is on during its `blocks`."""
    circuits = []
    for index, (freq, spans) in enumerate(zip(freqs, blocks, strict=True)):
        cuts = recording.cut(spans)
        row = _clearest_row(cuts, recording.sfreq, freq)
        with _others_aside(cuts, recording.sfreq, freqs[index:]):
            stretches = _follow(cuts, row, recording.sfreq, freqs, index)
            weights = [stretch.good.sum() + 1e-9 for stretch in stretches]
            level = float(np.average([stretch.level for stretch in stretches], weights=weights))
            stretches = [_against(stretch, level) for stretch in stretches]
            circuits.append(fit_circuit(stretches, row, recording.n_jobs))
    return circuits


def clean(
    recording: Recording, circuits: Sequence[Circuit], blocks: Sequence[Sequence[IntArray]]
) -> None:
    """Remove fitted circuits, each during its `blocks`."""
    freqs = [circuit.freq for circuit in circuits]
    for index, (circuit, spans) in enumerate(zip(circuits, blocks, strict=True)):
        row, line = circuit.template.clearest_line()
        cuts = recording.cut(spans)
        with _others_aside(cuts, recording.sfreq, freqs[index:]):
            stretches = _follow(cuts, row, recording.sfreq, freqs, index)
            stretches = [_against(stretch, line) for stretch in stretches]
            subtract_circuit(circuit, stretches, recording.n_jobs)


def clean_average(recording: Recording, circuits: Sequence[Circuit]) -> None:
    """Remove fitted circuits from an average of epochs.

    Each harmonic has cancelled in it to its own degree, so the template does not fit.
    """
    (piece,), (good,) = recording.pieces, recording.good
    pairs = [(each, steady_current(piece, good, recording.sfreq, each.freq)) for each in circuits]
    for circuit, stretch in pairs * min(len(pairs), 3):  # the currents leak into each other's fit
        orders = circuit.template.orders
        subtract_own_lines(stretch, orders[distinct_orders(orders, stretch)], recording.n_jobs)
    for circuit, stretch in pairs:
        subtract_averaged_changes(circuit, stretch, recording.n_jobs)


def completed_blocks(
    recording: Recording, circuit: Circuit, found: Sequence[IntArray] | None
) -> list[IntArray]:
    """Return the blocks that were `found`, and the short pieces whose line has the fitted size.

    In those the line may not stand out on its own. Where blocks were found, a line that the brain
    could match does not count.
    """
    row, line = circuit.template.clearest_line()
    clearness = abs(line) ** 2 / circuit.template.noise[row, 0] / recording.sfreq
    blocks = list(found or [np.zeros((0, 2), int)] * len(recording.pieces))
    for index, (piece, good) in enumerate(zip(recording.pieces, recording.good, strict=True)):
        short = MIN_SAMPLES <= len(good) < LONG * recording.sfreq
        if short and not len(blocks[index]) and (found is None or clearness * len(good) > 300):
            stretch = follow_current(piece, good, row, recording.sfreq, [circuit.freq], 0)
            if stretch.level > 0.4 * abs(line):
                blocks[index] = np.array([[0, len(good)]])
    return blocks


def take_brain_signal(recording: Recording, circuits: Sequence[Circuit]) -> None:
    """Take from a recording without artifact what the circuits took from the brain."""
    for circuit in circuits:
        cuts = recording.cut([np.array([[0, len(good)]]) for good in recording.good])
        stretches = [steady_current(*cut, recording.sfreq, circuit.freq) for cut in cuts]
        subtract_loss(circuit, stretches, recording.n_jobs)


@contextmanager
def _others_aside(
    cuts: Sequence[tuple[FloatArray, BoolArray]], sfreq: float, freqs: Sequence[float]
) -> Iterator[None]:
    """Take the lines of all but the first frequency off short cuts, for the time being.

    A short cut cannot keep them apart from the first by frequency alone.
    """

    def lines(n_times: int) -> FloatArray:
        angles = 2 * np.pi * np.outer(freqs, np.arange(n_times)) / sfreq
        return np.stack([np.cos(angles), np.sin(angles)], axis=1).reshape(-1, n_times)

    aside = []
    for data, good in cuts:
        if len(freqs) > 1 and len(good) < LONG * sfreq:
            design = np.vstack([lines(len(good)), np.ones(len(good))])
            weighted = design * np.hanning(len(good) + 2)[1:-1] * (good + 1e-9)
            sizes = np.linalg.lstsq(weighted @ design.T, weighted @ data.T)[0][2:-1].T
            data -= sizes @ design[2:-1]
            aside.append((data, sizes))
    yield
    for data, sizes in aside:
        data += sizes @ lines(data.shape[1])[2:]


def _follow(
    cuts: Sequence[tuple[FloatArray, BoolArray]],
    row: int,
    sfreq: float,
    freqs: Sequence[float],
    index: int,
) -> list[Stretch]:
    """Return the stretches between a current's abrupt changes, free of ideal jumps."""
    stretches = []
    for data, good in cuts:
        switches = find_switches(data[row], sfreq / freqs[index])
        for start, stop in pairwise([0, *switches[good[switches]], len(good)]):
            if stop - start >= MIN_SAMPLES:
                part = data[:, start:stop], good[start:stop]
                stretches.append(band_limited(follow_current(*part, row, sfreq, freqs, index), row))
    return stretches


def _against(stretch: Stretch, line: complex) -> Stretch:
    """Express a stretch's size and phase against the template's line in the followed channel."""
    size = abs(line) + 1e-300
    return replace(
        stretch,
        phase=stretch.phase - np.angle(line) / (2 * np.pi),
        envelope=stretch.envelope / size,
        level=stretch.level / size,
    )


def _clearest_row(cuts: Sequence[tuple[FloatArray, BoolArray]], sfreq: float, freq: float) -> int:
    """Return the channel in which the line is largest against the spectrum near it."""
    longest = sorted(cuts, key=lambda cut: -cut[1].sum())
    length = min(longest[0][0].shape[1], int(sfreq * max(8, 8 / freq)))
    offsets = np.array([0, -7, -5, -3, 3, 5, 7]) * sfreq / length
    times = np.arange(length) / sfreq
    probes = np.exp(2j * np.pi * np.outer(times, freq + offsets)) * np.blackman(length)[:, None]
    parts = [
        data[:, start : start + length]
        for data, good in longest[:7]
        for start in np.linspace(0, len(good) - length, 7 // len(longest[:7]) + 2)[1:-1].astype(int)
        if len(good) >= length
    ]
    lines = [
        ((x - x.mean(axis=1, keepdims=True)) @ probes.view(float)).view(complex) for x in parts
    ]
    power = np.median(np.abs(lines) ** 2, axis=0)
    return int(np.argmax(power[:, 0] / (np.median(power[:, 1:], axis=1) + 1e-300)))
