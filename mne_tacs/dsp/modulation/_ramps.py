"""Fit a block whose ramps are too short to follow, as a steady wave between two straight ramps.

Within a period or two, a change of size cannot be told from a change of phase, least of all beside
a direct current. A stimulator's phase is steady, though, and that settles it.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from .._sinusoids import phasor
from .._types import FloatArray
from ._block import Block
from ._envelope import HIGH, LONGEST_MOVE, LOW, ramp_corners

_SHORT = 7.0  # periods on both ramps together: about four cells each, which one spline spans
_TOO_FAST = 0.25  # of the frequency: a phase that is followed so fast has mistaken a ramp
_LAGS = 8  # steps are taken over this part of a period, so that the wave outweighs white noise
_MOST_STEPS = 20_000  # on which the fit is made
_ROUNDS = 20  # of Gauss and Newton, at most: each can halve a ramp, down to an abrupt edge
_PLACED = 0.01  # samples: a corner that moves less has arrived
_FITS = 0.03  # of the wave: the RMS by which the skin may take it off the fit


def has_short_ramps(block: Block) -> bool:
    """Return whether following a sinusoid has met ramps that it may have got wrong."""
    if not (block.train.large and block.train.sinusoidal):
        return False
    periods = block.ramping * block.freq / block.sfreq
    return 0 < periods < _SHORT or block.followed > _TOO_FAST * block.freq


def with_straight_ramps(block: Block, trace: FloatArray) -> Block | None:
    """Return a followed block with a steady phase and straight ramps, or None if those misfit."""
    n_times, period = len(trace), block.sfreq / block.freq
    lag = max(int(period / _LAGS), 1)
    samples = np.arange(n_times, dtype=float)
    faults = np.cumsum(~(block.trusted & block.good))
    times = np.arange(lag, n_times, max(1 + n_times // _MOST_STEPS, lag // _LAGS))
    times = np.array([times - lag, times])[:, faults[times] == faults[times - lag]]
    if len(times[0]) < _LAGS or (corners := _rough_corners(trace, period, lag)) is None:
        return None
    steps, place = np.diff(trace[times], axis=0)[0], times / n_times - 0.5
    slipping = -2 * np.pi * place * (block.followed > 0)  # if the frequency was off
    amplitude, offset, slip = 0j, 0.0, 0.0  # the slip is in cycles along the block
    for round_ in range(_ROUNDS):
        turn, (size, slopes) = phasor(times / period + slip * place), _trapezoid(times, corners)
        wave = amplitude * turn
        columns = [turn.real, -turn.imag, np.ones_like(place), slipping * wave.imag]
        design = np.diff([*(size * np.array(columns)), *(slopes * (wave.real + offset))], axis=1)
        weights = np.linalg.lstsq(design[:, 0].T, steps)[0]
        amplitude, offset, slip = weights[0] + 1j * weights[1], weights[2], slip + weights[3]
        reach = LONGEST_MOVE * np.diff(corners)[[0, 0, 2, 2]]
        corners = corners + (moves := weights[4:].clip(-reach, reach))
        corners[1::2] = np.maximum(corners[1::2], corners[::2] + 1)
        if round_ and np.abs(moves).max() < _PLACED:
            break
    # What is left at the frequency is what the phase and the size would have had to follow.
    left, unit = steps - weights @ design[:, 0], np.diff(turn, axis=0)[0]
    cycle = (times[0] / period).astype(int)
    along = [np.bincount(cycle, left * part) for part in (unit.real, unit.imag)]
    misfits = (2 * np.hypot(*along) / np.bincount(cycle, np.abs(unit) ** 2).max()) ** 2
    ramping = np.bincount(cycle, slopes.any(axis=(0, 1))) > 0
    worst = max(misfits.mean(), misfits[ramping].sum() / max(ramping.sum(), 1))
    if not (corners[1] <= corners[2] and np.sqrt(worst) < _FITS * abs(amplitude)):
        return None
    phase = samples / period + slip * (samples / n_times - 0.5) + np.angle(amplitude) / (2 * np.pi)
    envelope = abs(amplitude) * _trapezoid(samples, corners)[0]
    followed = min(block.followed, 1 / block.duration)
    return replace(block, phase=phase, envelope=envelope, level=abs(amplitude), followed=followed)


def _rough_corners(trace: FloatArray, period: float, lag: int) -> FloatArray | None:
    """Return the four corners of the rise and the fall, or None if there is neither."""
    steps = (trace[lag:] - trace[:-lag]) * phasor(-np.arange(len(trace) - lag) / period)
    sizes = np.abs(ndimage.uniform_filter1d(steps, round(period), mode="constant"))
    edge = min(round(period / 2), len(sizes) // 3)
    sizes = np.pad(sizes[edge : len(sizes) - edge], edge, mode="edge")
    if not sizes.any():
        return None
    sizes /= np.median(sizes[sizes > sizes.max() / 2])
    if min(sizes[0], sizes[-1]) > HIGH:
        return None
    sides = []
    for rise in (sizes, sizes[::-1]):
        low, high = np.searchsorted(np.maximum.accumulate(rise), [LOW, HIGH]) + lag / 2
        sides.append(ramp_corners(low, high) if rise[0] <= HIGH else (-2, -1))
    return np.r_[sides[0], len(trace) - 1 - np.array(sides[1][::-1])].astype(float)


def _trapezoid(times: np.ndarray, corners: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the size at some times, and its slope against each corner."""
    rising, falling = corners[1] - corners[0], corners[3] - corners[2]
    up, down = (times - corners[0]) / rising, (corners[3] - times) / falling
    in_up, in_down = ((up > 0) & (up < 1)) / rising, ((down > 0) & (down < 1)) / falling
    slopes = [in_up * (up - 1), -in_up * up, in_down * down, in_down * (1 - down)]
    return np.minimum(up, down).clip(0, 1), np.array(slopes)
