"""The band around the stimulation frequency, and the events whose segments lie within it."""

from dataclasses import dataclass

import mne
import numpy as np

from .._core.channels import plain_info
from .._core.checks import check_count, check_events, check_number
from ..dsp import _demodulation as demodulation
from ..dsp._types import BoolArray, ComplexArray, FloatArray, IntArray
from ..dsp.measures._event_locking import FEWEST_BLOCKS, block_averages, count_blocks
from ._physiology import event_rate
from ._selection import HALF_WIDTH, Selection

N_PERMUTATIONS = 1000
_SLOWEST_HEART = 0.6  # Hz


@dataclass(frozen=True)
class EventBand:
    """Basebands without their ringing ends, one a stretch, all on the clock of the events."""

    stretches: Selection
    bands: list[ComplexArray]
    firsts: list[float]  # the time of each band's first sample, in the bands' samples
    events: FloatArray  # likewise
    sfreq: float  # of the bands
    half_width: float
    rate: float  # of the events, in Hz
    reach: int  # samples on either side of an event

    @property
    def times(self) -> FloatArray:
        """The times of a segment, in seconds from its event."""
        return np.arange(-self.reach, self.reach + 1) / self.sfreq

    @property
    def has_carrier(self) -> BoolArray:
        """The channels whose envelope follows the artifact's gain in proportion."""
        if self.stretches.freq == 0:
            return np.ones(len(self.bands[0]), bool)
        window = int(2 * demodulation.settling_time(self.half_width) * self.sfreq)
        return demodulation.carrier_dominates(self.bands, window)

    def envelopes(self) -> list[FloatArray]:
        """Return the envelopes; for tDCS, the low-passed signal itself."""
        return [band.real if self.stretches.freq == 0 else np.abs(band) for band in self.bands]

    def trend(self, values: np.ndarray) -> np.ndarray:
        """Return what is slower than the events, which would tilt every segment alike."""
        seconds = max(1.25 / self.rate, 0.5)
        return demodulation.slow_part(values, min(seconds * self.sfreq, 3 * self.reach))

    def onsets(self) -> IntArray:
        """Return where the whole segments start, in the bands laid end to end."""
        onsets, before = [np.empty(0, int)], 0
        for first, band in zip(self.firsts, self.bands, strict=True):
            starts = np.round(self.events - first).astype(int) - self.reach
            whole = (starts >= 0) & (starts + 2 * self.reach < band.shape[1])
            onsets.append(before + starts[whole])
            before += band.shape[1]
        return np.concatenate(onsets)

    def without_trend(self, values: list[np.ndarray]) -> np.ndarray:
        """Return values, one array a band, without their trends and laid end to end."""
        return np.hstack([piece - self.trend(piece) for piece in values])

    def average(self, fast: np.ndarray) -> np.ndarray:
        """Return the (n_blocks, n_channels, n_times) averages of values without their trend."""
        onsets = self.onsets()
        return block_averages(fast, onsets, len(self.times), count_blocks(len(onsets), self.rate))

    def as_evoked(self, values: FloatArray, comment: str) -> mne.Evoked:
        """Wrap (n_channels, n_times) values."""
        info = plain_info(self.stretches.info, self.sfreq)
        n_events = len(self.onsets())
        return mne.EvokedArray(values, info, self.times[0], comment, n_events, verbose="error")


def read_event_band(
    stretches: Selection,
    events: IntArray,
    duration: float | None = None,
    widest: float = HALF_WIDTH,
    n_jobs: int | None = None,
) -> EventBand:
    """Demodulate the stretches, and make sure that enough events fall within them."""
    events = check_events(events)
    rate, half_width = event_rate(events, stretches.sfreq), stretches.half_width(widest)
    if duration is None:
        duration = 4.0 if rate >= _SLOWEST_HEART else 8.0
    step = demodulation.baseband_step(stretches.sfreq, half_width)
    sfreq = stretches.sfreq / step
    check_number("duration", duration, 4 / sfreq)
    reach = round(duration / 2 * sfreq)
    bands, firsts = settled_bands(stretches, half_width, 2 * reach + 1, n_jobs)
    band = EventBand(stretches, bands, firsts, events[:, 0] / step, sfreq, half_width, rate, reach)
    n_whole = len(band.onsets())
    if count_blocks(n_whole, rate) < FEWEST_BLOCKS:
        raise ValueError(
            f"Only {n_whole} of the {len(events)} events have their {duration:g} s segment within "
            f"unbroken stimulation; the test needs {FEWEST_BLOCKS} or more, over 16 s or more. Use "
            "a longer recording or a shorter duration, and events that count from raw.first_samp."
        )
    return band


def settled_bands(
    stretches: Selection, half_width: float, fewest: int, n_jobs: int | None = None
) -> tuple[list[ComplexArray], list[float]]:
    """Return the basebands that have `fewest` samples clear of ringing, and when each begins."""
    sfreq = stretches.sfreq
    step = demodulation.baseband_step(sfreq, half_width)
    margin = int(np.ceil(demodulation.settling_time(half_width) * sfreq / step))
    bands, firsts = [], []
    for index, (piece, start) in enumerate(zip(stretches.pieces, stretches.starts, strict=True)):
        if piece.shape[1] >= (fewest + 2 * margin) * step:
            bands.append(stretches.baseband(index, half_width, n_jobs)[:, margin:-margin])
            firsts.append(start / step + margin)
    return bands, firsts


def too_narrow(half_width: float, rate: float) -> bool:
    """Return whether a band cuts off most of a modulation at `rate` Hz."""
    return rate > 0.8 * half_width


def blind_spots(band: EventBand) -> list[str]:
    """Return sentences on what an analysis of this band's envelope cannot see."""
    notes = []
    if too_narrow(band.half_width, band.rate):
        notes.append(
            f"The band of ±{band.half_width:.2g} Hz is too narrow for events at {band.rate:.2g} "
            "Hz, so most of a modulation by them cannot be seen."
        )
    if n_without := np.sum(~band.has_carrier):
        notes.append(
            f"No carrier dominates the band in {n_without} of {len(band.bands[0])} channels. Their "
            "envelope shows a residue only if it is about as large as the brain signal, and it "
            "also shows the ECG and any brain activity that follows the events."
        )
    if band.stretches.freq == 0:
        notes.append(
            "For tDCS the ordinary ECG and breathing artifacts are locked too. Compare with the "
            "sham or the opposite polarity, and crop the recording to the stimulation."
        )
    return [*notes, *band.stretches.notes]


def check_permutations(count: float) -> int:
    """Return the number of surrogates, which may be written like 1e4."""
    is_whole = isinstance(count, float) and count.is_integer()
    return check_count("n_permutations", int(count) if is_whole else count)
