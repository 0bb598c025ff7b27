"""Find the packets that an amplifier filled with a constant, whatever the current's waveform."""

from collections.abc import Sequence

import numpy as np

from .._spans import span_mask, true_spans
from .._types import FloatArray
from ._jumps import LONGEST_LOSS
from ._trains import Gap, Train

_LEAST_CHANNELS = 2  # one channel alone is also constant where it clips
_LEAST_STEPS = 3  # samples that repeat the last; a coarse converter gives fewer by chance
_BESIDE = 0.2  # seconds beyond a train, so that a packet which hides its edge is seen whole
_RARE = 0.05  # of a train; what is constant for longer is a waveform without noise


def filled_packets(
    pieces: Sequence[FloatArray], trains: Sequence[Train], known: Sequence[Gap], sfreq: float
) -> list[Gap]:
    """Return the spans of trains in which every channel is constant, beyond the `known` gaps."""
    gaps = []
    for train in trains if len(pieces[0]) >= _LEAST_CHANNELS else ():
        first = max(train.start - int(_BESIDE * sfreq), 0)
        data = pieces[train.piece][:, first : train.stop + int(_BESIDE * sfreq)]
        still = data[0, 1:] == data[0, :-1]
        for row in data[1:]:
            if np.count_nonzero(still) < _LEAST_STEPS:
                break
            still &= row[1:] == row[:-1]
        if not 0 < still.mean() < _RARE:
            continue
        own = [(gap.start, gap.stop) for gap in known if gap.piece == train.piece and gap.lost]
        taken = span_mask(own, pieces[train.piece].shape[1])
        for start, stop in (first + true_spans(still)).tolist():
            if _LEAST_STEPS <= stop - start < LONGEST_LOSS * sfreq and not taken[start:stop].any():
                gaps.append(Gap(train.piece, start, stop + 1, True))
    return list(dict.fromkeys(gaps))
