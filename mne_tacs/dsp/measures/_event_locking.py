"""Averages around events, and their test against surrogates.

Consecutive events are gathered into a few blocks. One kind of surrogate flips the sign of whole
blocks, which holds for any events as long as the blocks' noise is independent. The other lays the
blocks down in another order, which holds for any envelope, even one with a rhythm of its own.
Segments placed at random keep no rhythm, and a train that is only shifted is still locked.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage, sparse, special

from .._stats import divide, t_test
from .._threads import thread_map
from .._types import ComplexArray, FloatArray, IntArray

FEWEST_BLOCKS = 8  # the smallest p is then 1 / 128
_MOST_BLOCKS = 24
_SHORTEST_BLOCK = 2.0  # s
_BATCH = 2**17  # values gathered at a time, which then stay in the cache


def count_blocks(n_events: int, event_rate: float) -> int:
    """Return into how many nearly independent blocks the events can be cut."""
    return int(min(_MOST_BLOCKS, n_events, n_events / event_rate / _SHORTEST_BLOCK))


def block_averages(values: np.ndarray, onsets: IntArray, length: int, n_blocks: int) -> np.ndarray:
    """Return (n_blocks, n_channels, length) averages of the mean-free segments from `onsets`.

    Their mean is the kernel. A segment with over twice the median variance is weighted down, so
    that a step or a burst cannot hide the kernel. Weights are blind to signs, as the test needs.
    """
    blocks = np.empty((n_blocks, len(values), length), values.dtype)
    edges = np.linspace(0, len(onsets), n_blocks + 1).astype(int)[:-1]
    for row, trace in enumerate(values):
        segments = sliding_window_view(trace, length)[onsets]
        segments -= segments.mean(axis=1, keepdims=True)
        variances = np.vecdot(segments, segments).real
        weights = divide(np.ones(1), np.maximum(variances, 2 * np.median(variances)))
        segments *= divide(weights * n_blocks, weights.sum())[:, None]
        blocks[:, row] = np.add.reduceat(segments, edges)
    return blocks


def draw_signs(n_surrogates: int, n_blocks: int, rng: np.random.Generator) -> FloatArray:
    """Return (1 + n_surrogates, n_blocks) signs; the first row is the data as they are."""
    signs = rng.choice([-1.0, 1.0], (1 + n_surrogates, n_blocks))
    signs[0] = 1
    return signs


def counted_pvalues(statistics: FloatArray) -> FloatArray:
    """Return the share of the last axis that reaches its first entry, the observed one."""
    return np.mean(statistics >= statistics[..., :1] * (1 - 1e-9), axis=-1)


def flipped_maxima(blocks: FloatArray, signs: FloatArray) -> FloatArray:
    """Return the (n_channels, n_signs) maxima over time of a statistic that rises with |t|."""
    scaled = divide(blocks, np.linalg.norm(blocks, axis=0))
    return np.array([np.abs(signs @ scaled[:, row]).max(axis=1) for row in range(blocks.shape[1])])


def regularity(events: IntArray, interval: float) -> float:
    """Return how well the events keep one steady beat near `interval` samples, from 0 to 1."""
    train = np.bincount(events - events[0]).astype(float)
    size = fft.next_fast_len(4 * len(train), real=True)
    near = np.abs(fft.rfftfreq(size) * interval - 1) < 0.2
    return float(np.abs(fft.rfft(train, size))[near].max(initial=0) / len(events))


def reordered_maxima(
    values: FloatArray,
    onsets: IntArray,
    length: int,
    n_blocks: int,
    n_surrogates: int,
    rng: np.random.Generator,
    n_jobs: int | None = None,
) -> FloatArray:
    """Return the (n_channels, 1 + n_surrogates) largest averages, the true order first."""
    size = fft.next_fast_len(values.shape[1], real=True)
    groups = np.array_split(onsets, n_blocks)
    firsts = np.array([group[0] for group in groups])
    spans = np.diff(firsts, append=firsts[0] + size)
    orders = rng.permuted(np.tile(np.arange(n_blocks), (1 + n_surrogates, 1)), axis=1)
    places = np.empty_like(orders)
    np.put_along_axis(places, orders, np.cumsum(spans[orders], axis=1) - spans[orders], axis=1)
    places = (places + rng.integers(size, size=(len(places), 1))) % size
    places[0] = firsts
    trains = np.array([np.bincount(group - group[0], minlength=size) for group in groups])
    trains = fft.rfft(trains.astype(np.float32)).conj()
    slices = places.T + (size + length) * np.arange(n_blocks)[:, None]  # in the sums, end to end
    batches = np.array_split(slices, 1 + slices.size * length // _BATCH, axis=1)

    def maxima(trace: FloatArray) -> FloatArray:
        variance = ndimage.uniform_filter1d(trace**2, length)
        usual = np.median(variance)
        even = divide(trace * np.sqrt(abs(usual)), np.maximum(variance, 2 * usual))
        # Each block's sum at every place at once; a surrogate then adds one slice a block.
        sums = fft.irfft(fft.rfft(even.astype(np.float32), size) * trains, size)
        windows = sliding_window_view(np.hstack([sums, sums[:, :length]]).ravel(), length)
        averages = np.vstack([windows[starts].sum(axis=0) for starts in batches])
        means = averages.mean(axis=1)
        largest = np.maximum(averages.max(axis=1) - means, means - averages.min(axis=1))
        return divide(largest.astype(float), largest.mean())

    return np.array(thread_map(maxima, values, n_jobs if values.size > 2**18 else 1))


def zscores(blocks: FloatArray) -> FloatArray:
    """Return the normal deviates that are as rare as the t values of the blocks' mean."""
    tvalues, pvalues = t_test(blocks, 1e-9 * np.abs(blocks[0]))
    return -np.sign(tvalues) * special.ndtri(pvalues / 2)


def mean_waveform(
    baseband: ComplexArray, times: FloatArray, events: FloatArray, cycles_per_sample: float
) -> ComplexArray:
    """Return the recording's mean waveform, put at every event, as it shows in the baseband.

    An added waveform, such as the ECG, meets the carrier at another phase at every event, so it is
    averaged with that phase turned back. A modulation keeps step with the carrier and averages out.
    """
    nearest = events[np.searchsorted((events[1:] + events[:-1]) / 2, times)]
    lags = times - nearest
    phasor = np.exp(2j * np.pi * cycles_per_sample * nearest)
    # Linear interpolation between lags, since events fall between the baseband's samples.
    reach = int(np.median(np.diff(events)) * 0.6) + 1
    near = np.flatnonzero(np.abs(lags) < reach)
    below, share = np.divmod(lags[near] + reach, 1)
    design = sparse.csr_array(
        (np.r_[1 - share, share], (np.r_[near, near], np.r_[below, below + 1].astype(int))),
        shape=(len(times), 2 * reach + 1),
    )
    # The ridge leaves alone the long lags that only one or two events reach.
    gram = (design.T @ design).toarray() + 0.01 * len(near) / (2 * reach) * np.eye(2 * reach + 1)
    waveform = np.linalg.solve(gram, design.T @ (baseband * phasor).T)
    return (design @ waveform).T / phasor
