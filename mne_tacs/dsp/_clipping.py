"""Find the samples at which an amplifier ran out of range."""

import numpy as np

from ._spans import true_spans
from ._threads import quiet_map
from ._types import BoolArray, FloatArray

_CHUNK = 2048
# The top level of a rounded sinusoid holds up to 2.4 times as many samples as the level below.
_PILE_UP = 4
_MIN_RUN = 3
_MIN_SCATTERED = 12  # a fast wave touches the rail for only a sample or two at a time
# Widths of a level, as shares of the range: a rail that the amplifier's own filter has spread
# over a few bits, and one that is exact but for rounding.
_LEVELS = (2e-4, 1e-9)


def find_clipped(piece: FloatArray, n_jobs: int | None = 1) -> dict[int, BoolArray]:
    """Return the clipped samples of those rows of (n_channels, n_times) that clip.

    A row clips where samples pile up at its largest or smallest value. Filtering, resampling
    and re-referencing smear that value, and hide the clipping.
    """
    clipped: dict[int, BoolArray] = {}
    if piece.shape[1] <= _MIN_RUN:
        return clipped
    starts = np.arange(0, piece.shape[1], _CHUNK)
    rows = _suspects(piece)

    def ranges(row: int) -> tuple[FloatArray, FloatArray]:
        return np.maximum.reduceat(piece[row], starts), np.minimum.reduceat(piece[row], starts)

    for row, (highs, lows) in zip(rows, quiet_map(ranges, rows, piece.size, n_jobs), strict=True):
        trace, top, bottom = piece[row], highs.max(), lows.min()
        if not top > bottom:
            continue
        for rail, extremes in ((top, highs), (bottom, lows)):
            touching = starts[extremes == rail][:_MIN_RUN]
            touches = sum(np.count_nonzero(trace[a : a + _CHUNK] == rail) for a in touching)
            # Exact zeros are padding or a blanked span, never the end of a range.
            if touches < _MIN_RUN or rail == 0:
                continue
            for width in _LEVELS:
                if (mask := _piled_up(trace, rail, width * (top - bottom))) is not None:
                    clipped[row] = clipped.get(row, False) | mask
                    break
    return clipped


def _suspects(piece: FloatArray) -> list[int]:
    """Return the rows worth a look: in epochs, screening all at once is far quicker."""
    if piece.shape[1] > 4 * _CHUNK:
        return list(range(len(piece)))
    tops = (piece == piece.max(axis=1, keepdims=True)).sum(axis=1)
    bottoms = (piece == piece.min(axis=1, keepdims=True)).sum(axis=1)
    return np.flatnonzero(np.maximum(tops, bottoms) >= _MIN_RUN).tolist()


def _piled_up(trace: FloatArray, rail: float, tolerance: float) -> BoolArray | None:
    """Return the samples at `rail` if they are too many for the top of a free wave."""
    distance = np.abs(trace - rail)
    at_rail = distance <= tolerance
    count, others = np.count_nonzero(at_rail), distance[~at_rail]
    next_level = np.count_nonzero(others <= others.min() + tolerance)
    longest = np.diff(true_spans(at_rail)).max()
    if count >= _PILE_UP * next_level and (longest >= _MIN_RUN or count >= _MIN_SCATTERED):
        return at_rail
    return None
