"""Sort blocks into circuits: those of one montage, frequency and size share what is fitted."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .._sinusoids import phasor
from .._stats import NEAR_ZERO, divide
from .._types import ComplexArray, FloatArray
from ._block import Block

_SAMPLE = (8.0, 16)  # seconds, or periods, of a block on which its map is measured
_SAME_FREQUENCY = (0.2, 0.7)  # a share, or Hz: the brain's activity is much the same within it
_SAME_SIZE = 2.5  # a factor; the artifact's changes scale with it
_SAME_MAP = 0.25  # by how much a typical channel may differ; drift is a tenth of that
_CLEAR = 0.3  # of the clearest channel's clearness
_REST_SAMPLES = 200  # that are enough for a median
_LEAST_WEIGHT = 1e-9  # of a bad sample, so that a half that is all bad can still be fitted
_LEAST_REST = 1e-9  # of the artifact; channels that hold less beside it are equally clear


@dataclass(frozen=True)
class FirstLook:
    """A first look at a block's fundamental."""

    pattern: ComplexArray
    doubt: float  # by how much its two halves differ, as `_difference` measures it
    rest: FloatArray  # each channel's RMS beside it


def first_look(block: Block) -> FirstLook:
    """Measure a block where it is longest undisturbed."""
    part = block.excerpt(int(block.sfreq * max(_SAMPLE[0], _SAMPLE[1] / block.freq)))
    data, wave = block.data[:, part], np.diff(phasor(block.phase[part]))
    usable = (block.good & block.trusted)[part][1:]
    usable = usable | (not usable.any())
    halves = []
    for start, stop in pairwise([0, len(wave) // 2, len(wave)]):
        design = np.array([wave[start:stop].real, -wave[start:stop].imag])
        weighted = (
            design * np.hanning(stop - start + 2)[1:-1] * (usable[start:stop] + _LEAST_WEIGHT)
        )
        products = -np.diff(weighted, prepend=0, append=0) @ data[:, start : stop + 1].T  # by parts
        halves.append([1, 1j] @ np.linalg.pinv(weighted @ design.T) @ products)
    some = np.arange(start, stop, 1 + (stop - start) // _REST_SAMPLES)
    left = data[:, some + 1] - data[:, some] - np.outer(halves[1], wave[some]).real
    rest = np.partition(np.abs(left), len(some) // 2)[:, len(some) // 2]
    turn = np.exp(1j * np.angle(np.vdot(halves[1], halves[0])))
    return FirstLook((halves[0] + turn * halves[1]) / 2, _difference(*halves)[1], rest)


def group_blocks(blocks: Sequence[Block]) -> list[tuple[list[Block], int]]:
    """Return the blocks of each circuit in order of time, and the channel that shows it best."""
    looks = [first_look(block) for block in blocks]
    groups: list[list[int]] = []
    for index in sorted(range(len(blocks)), key=lambda k: -blocks[k].good.sum()):
        for group in groups:
            known = looks[group[0]]
            if mismatch(blocks[index], looks[index], blocks[group[0]].freq, known) < 1:
                group.append(index)
                break
        else:
            groups.append([index])
    return [
        ([blocks[k] for k in sorted(group)], _clearest_row(looks[group[0]])) for group in groups
    ]


def mismatch(block: Block, own: FirstLook, freq: float, known: FirstLook) -> float:
    """Return how far a block is from a circuit; below 1 it belongs to it."""
    size, difference = _difference(own.pattern, known.pattern)
    doubt = own.doubt + known.doubt
    return max(
        _distance(block.freq, freq),
        difference / (_SAME_MAP + 2 * doubt),
        abs(np.log(size + NEAR_ZERO)) / (np.log(_SAME_SIZE) + 2 * doubt) * block.train.large,
    )


def same_frequency(freq: float, known: float) -> bool:
    """Return whether a frequency is near enough to a circuit's to share its model."""
    return _distance(freq, known) < 1


def _distance(freq: float, known: float) -> float:
    return abs(freq - known) / max(_SAME_FREQUENCY[0] * known, _SAME_FREQUENCY[1])


def _difference(pattern: ComplexArray, other: ComplexArray) -> tuple[float, float]:
    """Return one map's size over another's, and how far a typical channel is from that ratio."""
    ratios = divide(pattern, other)
    size = float(np.median(np.abs(ratios)))
    usual = size * np.exp(1j * np.angle(divide(ratios, np.abs(ratios)).sum()))
    return size, float(np.median(np.abs(ratios - usual)) / (size or 1))


def _clearest_row(look: FirstLook) -> int:
    """Return the channel with the most artifact, among those that hold little else."""
    sizes = np.abs(look.pattern)
    clearness = divide(sizes, look.rest + _LEAST_REST * sizes)
    return int(np.argmax(sizes * (clearness >= _CLEAR * clearness.max())))
