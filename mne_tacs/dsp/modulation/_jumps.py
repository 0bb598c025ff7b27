"""Jumps from one sample to the next, which no sum of harmonics or slow gain can follow."""

from dataclasses import replace

import numpy as np
from scipy import ndimage, signal

from .._types import FloatArray, IntArray
from ._harmonics import waves
from ._stretch import Stretch

_LEAST_PERIOD = 8  # samples
_MOST_PER_PERIOD = 4
_AVERAGED = 15  # jumps over which their height is averaged


def find_switches(trace: FloatArray, period: float) -> IntArray:
    """Return the samples at which a sinusoid's size or phase changes abruptly."""
    turn, reach = 2 * np.pi / period, int(2 * period) + 4
    if len(trace) < 10 * reach:
        return np.zeros(0, int)
    surprise = np.abs(np.diff(trace[2:] + trace[:-2] - 2 * np.cos(turn) * trace[1:-1]))
    usual = np.percentile(surprise[: max(200_000, 20 * reach)], 100 - min(1, 20 / period))
    line = np.exp(-1j * turn * np.arange(reach)) * np.hanning(reach)
    switches = []
    for peak in signal.find_peaks(surprise, height=10 * usual, distance=9)[0]:
        # A jump in value peaks one sample after it; one in slope alone fits either side.
        sample = peak + 2
        if reach + 2 <= sample <= len(trace) - reach - 2:
            before, after = (
                signal.detrend(trace[start : start + reach]) @ line * np.exp(-1j * turn * start)
                for start in (sample - reach - 2, sample + 2)
            )
            if abs(after - before) > 0.1 * max(abs(before), abs(after)):
                switches.append(sample)
    return np.array(switches, int)


def band_limited(stretch: Stretch, row: int) -> Stretch:
    """Turn a waveform's ideal jumps into those that an anti-aliasing filter would have left.

    The samples change in place. Returns the stretch with the phase that they now follow.
    """
    period = stretch.sfreq / stretch.freq
    if period < _LEAST_PERIOD or len(stretch.good) < 3 * period:
        return stretch
    steps = np.diff(stretch.data[row], prepend=stretch.data[row, 0])
    typical = np.percentile(np.abs(steps), 100 - 25 / period)  # of the largest in a period
    large = np.flatnonzero(np.abs(steps) > 0.4 * typical)
    index = np.arange(len(steps))
    if stretch.wander and (n_jumps := len(_recurring(stretch, steps, large))):
        # A jump that slips to the next sample looks like a jolt of the clock.
        even = np.polynomial.Polynomial.fit(index, stretch.phase, 1)(index)
        if (
            len(_recurring(steady := replace(stretch, phase=even, wander=0), steps, large))
            >= n_jumps
        ):
            stretch = steady
    found: list[tuple[FloatArray, IntArray, FloatArray]] = []
    while len(found) < _MOST_PER_PERIOD and (jumps := _recurring(stretch, steps, large)).size:
        found.append(_sawtooth(stretch, steps, jumps))
        large = np.setdiff1d(large, jumps)
    for heights, samples, aliases in found:
        for trace, height in zip(stretch.data, heights, strict=True):
            trace -= np.interp(index, samples, height) * aliases
    return stretch


def _recurring(stretch: Stretch, steps: FloatArray, large: IntArray) -> IntArray:
    """Return the large steps that recur at one phase and take a single sample, if any do."""
    period, none = stretch.sfreq / stretch.freq, np.zeros(0, int)
    large = large[(large > 1) & (large < len(steps) - 1)]
    n_periods = len(steps) / period
    if not 0.4 * n_periods < len(large) < 1.5 * _MOST_PER_PERIOD * n_periods:
        return none
    model = large[len(large) // 2]
    apart = (stretch.phase[large] - stretch.phase[model] + 0.5) % 1 - 0.5
    jumps = large[(np.abs(apart) * period < 2.5) & (steps[large] * steps[model] > 0)]
    beside = np.maximum(steps[jumps - 1] / steps[jumps], steps[jumps + 1] / steps[jumps])
    if len(jumps) < max(0.4 * n_periods, 2) or np.percentile(beside, 97) > 0.1:
        return none
    # A sample that falls on a real edge shortens the step.
    return (
        jumps
        if np.percentile(np.abs(np.diff(steps[jumps]) / steps[jumps[1:]]), 90) < 0.06
        else none
    )


def _sawtooth(
    stretch: Stretch, steps: FloatArray, jumps: IntArray
) -> tuple[FloatArray, IntArray, FloatArray]:
    """Return each channel's heights of one jump, their samples, and the aliases of a unit jump."""
    period = stretch.sfreq / stretch.freq
    place = np.angle(np.exp(2j * np.pi * stretch.phase[jumps]).sum()) / (2 * np.pi) - 0.5 / period
    cycles = stretch.phase - place
    due = np.flatnonzero(np.diff(np.floor(cycles)) > 0) + 1
    around = np.clip(due[:, None] + np.arange(-2, 3), 0, len(steps) - 1)
    seen = around[np.arange(len(due)), np.argmax(steps[around] * steps[jumps[0]], axis=1)]
    count = np.floor(cycles[0]) + np.cumsum(np.bincount(seen, minlength=len(steps)))
    orders = np.arange(1, int(np.ceil(period / 2)))
    kept = waves(cycles, orders, np.array([-1j / (np.pi * orders)], complex))[0].real
    inner = seen[(seen > 1) & (seen < len(steps) - 1)]
    before, at, after = np.diff(
        stretch.data[:, inner + np.arange(-2, 2)[:, None]], axis=1
    ).swapaxes(0, 1)
    heights = at - np.where(np.abs(before) < np.abs(after), before, after)
    heights = ndimage.uniform_filter1d(heights, _AVERAGED, axis=1)
    return heights, inner, count + 0.5 - cycles - kept
