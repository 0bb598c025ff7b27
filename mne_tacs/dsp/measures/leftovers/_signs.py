"""Tell what is left of a current from the large things that real recordings hold.

Size alone says little: a movement or a popping electrode is as large. Each sign here is one that
they lack, and one sign is enough.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, ndimage

from ..._stats import divide, mad
from ..._types import BoolArray, FloatArray
from ._background import FAST
from ._frames import FrameGrid, near_mains

_MAINS_REACH = 3.0  # Hz; half a second without a taper spreads a line this far
_MOST_LINES = 3  # two currents that meet, or the first harmonics of a square wave
_LINE_SHARE = 0.15  # of what was removed; no band of random noise holds as much
_BAND_SHARE, _BAND_HERTZ = 0.4, 5.0  # the half-width: that of one cycle, but narrower than muscle
_IN_BAND = 0.6  # a step, a heartbeat or muscle has under half of its power in such a band
_SLOWEST_NEIGHBOUR = 0.25  # of the frequency; a movement below that must not hide a leftover
_RHYTHM_WIDTH, _IN_RHYTHM = 0.15, 0.7  # five cycles have 0.88 of their power within this width
_FEWEST_CYCLES = 4  # a nod or a blink has one or two
_FEWEST_SLOW_CYCLES = 2.5  # suffice at the very frequency that was removed
_FASTEST_PULSE, _FINE = 3.5, 4  # Hz, and lags to a sample
_REPEATED = 0.7  # the correlation a period later; muscle has none, and tremor half of this
_UNSEEN = 0.25  # a break counts as new where the recording had under this share of it
_LAGS = (1 / 4, 1 / 10, 1 / 32)  # of a period: from a gradual break to a sudden one within a ramp
_NEW_SHARE = 0.35  # half of a leftover's breaks lie where the current itself starts or stops
_SPILT_SHARE = 0.15  # half of the ringing lies in the pause, less the period next to the train
_LONGEST_BURST = 4.0  # s of muscle
_LONGEST_CLENCH = 10.0  # s of the jaw
_UNLIKE_SPIKES = 0.5  # the robust spread over the RMS, which is 1 for noise
_ONE_SOURCE = 0.8  # of the power in one spatial component; muscles are many sources
_FEWEST_FOR_MAP = 3  # channels
LARGEST_MUSCLE = 2.0  # in ceilings, for seconds on end
_BEYOND_THE_BODY = 7.0  # in ceilings: a millivolt on the scalp
_SHORTEST_PLATEAU = 10  # frames
_SHIFT_LAG = 4  # frames; over two seconds a ramp outgrows the EEG
_STEEPER = 3.0  # than the recording's usual drift
_FARTHER = 15.0  # times that drift; a random walk goes as far only in minutes
_FULL_SIZE = 0.7  # of a block's artifact, from which its ramp is nearly over
_SHIFTED = 6.0  # times the lower quartile of the drift over so long, which is two deviations
_MANY_EDGES = 0.15  # of all; movements meet fewer by chance
_MISMATCH = 0.3  # between the way up and the way down; the skin's resistance changes meanwhile


@dataclass(frozen=True)
class Event:
    """Samples that stand far above the recording, in units of each channel's limit."""

    data: FloatArray  # (n_channels, n_times)
    n_loud: int  # how many of the samples are loud; the others are their surroundings
    sfreq: float

    @cached_property
    def freqs(self) -> FloatArray:
        """The frequency of each of the `cosines`."""
        return _cosine_freqs(self.data.shape[1], self.sfreq)

    @cached_property
    def cosines(self) -> FloatArray:
        """The cosine transform, which needs no taper that would hide the event's ends."""
        return fft.dct(self.data - self.data.mean(axis=1, keepdims=True), norm="ortho")

    @cached_property
    def mains(self) -> BoolArray:
        """The frequencies that the mains may fill."""
        return near_mains(self.freqs, self.sfreq, _MAINS_REACH)

    @cached_property
    def peak(self) -> float:
        """The strongest frequency. Each is weighed by itself, so that a drift does not win."""
        spectra = self.cosines**2 * ~self.mains
        shares = divide(spectra, spectra.sum(axis=1, keepdims=True)).sum(axis=0)
        return float(self.freqs[np.argmax(shares * self.freqs)])

    def power(self, band: BoolArray) -> FloatArray:
        """Return each channel's mean square in a band, while it is loud."""
        return self.cosines**2 @ band / self.n_loud

    def filtered(self, band: BoolArray) -> FloatArray:
        """Return the samples within a band."""
        return fft.idct(self.cosines * band, norm="ortho")

    def seconds(self, band: BoolArray) -> float:
        """Return the length of a sinusoid with a band's sums of squares and of fourth powers."""
        power = np.sum(self.filtered(band & ~self.mains) ** 2, axis=0)
        return float(1.5 * divide(power.sum() ** 2, power @ power) / self.sfreq)

    def fills(self, band: BoolArray, share: float, excused: FloatArray | float = 0.0) -> bool:
        """Whether a band is loud by itself, and holds a share of the power around and above it."""
        if not band.any():
            return False
        others = ~band & ~self.mains & (self.freqs > _SLOWEST_NEIGHBOUR * self.freqs[band].mean())
        inside = np.maximum(self.power(band) - excused, 0)
        shares = divide(inside, inside + self.power(others))
        return bool(np.median(inside) > share and np.median(shares) > share)


def _cosine_freqs(n_times: int, sfreq: float) -> FloatArray:
    return np.arange(n_times) * sfreq / (2 * n_times)


def _around(freqs: FloatArray, line: float) -> BoolArray:
    return np.abs(freqs - line) <= min(_BAND_SHARE * line, _BAND_HERTZ)


def strongest_lines(removed: FloatArray, sfreq: float) -> list[float]:
    """Return the frequencies that hold most of a trace, strongest first. Noise has none."""
    freqs = _cosine_freqs(len(removed), sfreq)
    power = fft.dct(removed - removed.mean()) ** 2
    total, lines = power.sum(), []
    for _ in range(_MOST_LINES):
        band = _around(freqs, freqs[power.argmax()])
        if not power[band].sum() > _LINE_SHARE * total:
            break
        lines.append(float(np.average(freqs[band], weights=power[band])))
        power[band] = 0
    return lines


def meets_mains(lines: list[float], sfreq: float) -> bool:
    """Whether taking the mains out of an event would take one of these lines too."""
    return bool(near_mains(np.array(lines), sfreq, _MAINS_REACH).any())


def lies_at(event: Event, lines: list[float], mains: FloatArray) -> bool:
    """Whether an event lies at the removed frequencies, and not at their neighbours too."""
    if max(lines) < FAST:  # where a blink or a movement is itself a cycle or two
        above = event.freqs > _SLOWEST_NEIGHBOUR * min(lines)
        if event.seconds(above) * max(lines) < _FEWEST_SLOW_CYCLES:
            return False
    bands = [_around(event.freqs, line) for line in lines]
    return any(
        event.fills(band, _IN_BAND, mains**2 * meets_mains(lines, event.sfreq))
        for band in [*bands, np.any(bands, axis=0)]
    )


def breaks_the_wave(after: FloatArray, removed: FloatArray, n_loud: int, period: float) -> bool:
    """Whether a trace breaks off or sets in where the recording ran on as one smooth wave.

    What comes from the body was in the recording, and broke the artifact's wave there as well.
    A wave of any size and phase obeys x[t] + x[t + 2 lag] = factor * x[t + lag].
    """
    lags = {max(round(period * share), 1) for share in _LAGS}
    return any(_breaks_at_lag(after, removed, n_loud, lag) for lag in lags)


def _breaks_at_lag(after: FloatArray, removed: FloatArray, n_loud: int, lag: int) -> bool:
    if len(after) <= 4 * lag:
        return False
    wave = removed[lag:] - removed[:-lag]  # without any offset
    middle, outer = wave[lag:-lag], wave[2 * lag :] + wave[: -2 * lag]
    large = np.abs(middle) > np.abs(middle).max() / 2
    if not large.any():
        return False
    factor = np.median(outer[large] / middle[large])
    now, taken = (x[2 * lag :] + x[: -2 * lag] - factor * x[lag:-lag] for x in (after, removed))
    now -= np.median(now)
    then = now + taken - np.median(taken)
    new = np.sum(now[np.abs(then) < _UNSEEN * np.abs(now)] ** 2)
    return bool(new > _NEW_SHARE * max(now @ now, n_loud))


def spills_over(after: FloatArray, removed: FloatArray, n_loud: int, period: float) -> bool:
    """Whether a trace swings where the recording was still, as a filter rings beside a train."""
    width = max(round(period), 2)

    def swing(x: FloatArray) -> FloatArray:
        return ndimage.uniform_filter1d((x - ndimage.uniform_filter1d(x, width)) ** 2, width)

    now, then = swing(after), swing(after + removed)
    return bool(now[then < _UNSEEN**2 * now].sum() > _SPILT_SHARE * max(now.sum(), n_loud))


def is_rhythm(event: Event) -> bool:
    """Whether an event is one steady oscillation, as a current that was overlooked is."""
    line = event.peak
    band = (np.abs(event.freqs - line) <= min(_RHYTHM_WIDTH * line, _BAND_HERTZ)) & ~event.mains
    if not event.fills(band, _IN_RHYTHM):
        return False
    return event.seconds(_around(event.freqs, line)) * line >= _FEWEST_CYCLES


def repeats(event: Event) -> bool:
    """Whether an event repeats itself faster than a heart beats, as any wave of current does."""
    band = (event.freqs > _FASTEST_PULSE) & ~event.mains
    if np.median(event.power(band)) < _IN_BAND:
        return False
    x = event.filtered(band)
    # Steps between the lags let the sharp edges of a short period meet.
    likeness = fft.irfft(
        (np.abs(fft.rfft(x, 2 * x.shape[1])) ** 2).sum(axis=0), 2 * _FINE * x.shape[1]
    )
    longest = min(event.sfreq / _FASTEST_PULSE, event.n_loud / (2 * _FEWEST_CYCLES))
    lags = likeness[: int(_FINE * longest)]
    return bool(lags[np.cumsum(lags < 0) > 0].max(initial=0) > _REPEATED * likeness[0])


def is_narrow(event: Event) -> bool:
    """Whether an event lies around one frequency."""
    return event.fills(_around(event.freqs, event.peak), _IN_BAND)


def is_noise(event: Event, seconds: float, ceilings: FloatArray) -> bool:
    """Whether an event that lasts `seconds` is fast, and too long or too large for muscle."""
    band = (event.freqs > FAST) & ~event.mains
    if np.median(event.power(band)) < _IN_BAND:
        return False
    fast = event.filtered(band)
    spread = mad(fast)  # which a spike or a step does not raise
    if np.median(divide(spread, fast.std(axis=1))) < _UNLIKE_SPIKES:
        return False
    size = np.median(spread / ceilings)
    if size > _BEYOND_THE_BODY or seconds < _LONGEST_BURST:
        return bool(size > _BEYOND_THE_BODY)
    clues = [size > LARGEST_MUSCLE, seconds >= _LONGEST_CLENCH]
    if len(fast) < _FEWEST_FOR_MAP:
        return any(clues)
    powers = np.linalg.eigvalsh(fast @ fast.T)
    return bool(powers[-1] > _ONE_SOURCE * powers.sum()) or all(clues)


def direct_current(
    frames: FrameGrid, means: FloatArray, ceilings: FloatArray, usable: BoolArray
) -> BoolArray:
    """Return the frames from a large shift of the baseline to the shift that undoes it.

    A step of an electrode's potential is not undone, and a movement is undone at once. An
    amplifier's high-pass turns both shifts into humps, which still mirror each other.
    """
    found, lag = np.zeros(len(usable), bool), _SHIFT_LAG
    if len(usable) <= lag:
        return found
    change = np.median(np.abs(means[:, lag:] - means[:, :-lag]), axis=0)
    change *= frames.piece[lag:] == frames.piece[:-lag]
    drift = np.median(change)
    moving = np.r_[change > max(1, _STEEPER * drift), np.zeros(lag, bool)]
    earlier: tuple[slice, FloatArray] | None = None
    for run in frames.runs(moving, lag):
        run = slice(run.start, run.stop + lag)
        path = means[:, run] - means[:, [run.start]]
        sizes = np.median(np.abs(path) / ceilings[:, None], axis=0)
        # Two steps may mirror each other by chance in one channel, so there it takes a ramp.
        abrupt = np.diff(sizes).max() > sizes.max() / 3 and len(means) < _FEWEST_FOR_MAP
        if sizes.max() < _BEYOND_THE_BODY or abrupt or not usable[run].all():
            continue
        shift = path[:, sizes.argmax()]
        if np.median(np.abs(shift)) < _FARTHER * drift:
            continue
        if earlier is not None:
            first, there = earlier
            held = run.start - first.stop + 2 * lag >= _SHORTEST_PLATEAU
            if held and np.linalg.norm(there + shift) < _MISMATCH * np.linalg.norm(there):
                found[first.start + lag - 1 : run.stop - lag + 1], earlier = True, None
                continue
        earlier = run, shift
    return found


def shifts_with_the_current(
    frames: FrameGrid, means: FloatArray, taken: FloatArray, treated: BoolArray, usable: BoolArray
) -> BoolArray:
    """Return the blocks at whose edges the baseline shifts, as an offset that was left makes it.

    `means` are in limits, and `taken` is the size of what was removed. One shift may be a
    movement, so it takes two.
    """
    factor = _SHIFTED if len(means) >= _FEWEST_FOR_MAP else _FARTHER  # one drifts far by chance
    found, n_edges, n_shifts = np.zeros(len(taken), bool), 0, 0
    for run in frames.runs(treated):
        full = run.start + np.flatnonzero(taken[run] > _FULL_SIZE * taken[run].max())
        inner = full[1:-1] if len(full) > 2 else full  # an edge may lie within the outer ones
        for pause, block in ((run.start - 1, inner[0]), (run.stop, inner[-1])):
            seen = 0 <= pause < len(taken) and usable[pause] and usable[block]
            if (
                seen
                and frames.piece[pause] == frames.piece[block]
                and taken[pause] < taken[block] / 2
            ):
                lag, n_edges = abs(block - pause), n_edges + 1
                usual = np.quantile(np.median(np.abs(means[:, lag:] - means[:, :-lag]), 0), 0.25)
                if np.median(np.abs(means[:, block] - means[:, pause])) > max(1, factor * usual):
                    found[run], n_shifts = True, n_shifts + 1
    return found & (n_shifts >= max(2, _MANY_EDGES * n_edges))
