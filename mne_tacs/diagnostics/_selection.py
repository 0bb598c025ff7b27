"""The unbroken stretches of a recording in which the current is fully on."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import mne
import numpy as np

from .._core.recordings import warn_of_wrong_frequency
from .._core.signals import DATA_TYPES, Signals, pick_names, read_signals
from ..dsp._demodulation import baseband_step, carrier_dominates, demodulate, settling_time
from ..dsp._spans import true_spans
from ..dsp._stats import divide
from ..dsp._types import BoolArray, FloatArray, IntArray
from ..dsp.detection._search import Detection, detect_stimulation
from ._physiology import brain_channels


@dataclass(frozen=True)
class Stretches:
    """Parts of a recording that are free of joins, BAD spans, pauses and ramps."""

    pieces: list[FloatArray]  # each (n_channels, n_times)
    starts: list[int]  # in the samples of events
    info: mne.Info
    freq: float
    harmonics: IntArray
    strongest: int | None  # the row with the clearest carrier, if there is one
    on: list[BoolArray]  # per piece of the recording, where the current is fully on
    notes: tuple[str, ...] = ()  # what no analysis of these stretches can see

    @property
    def sfreq(self) -> float:
        """The sampling rate in Hz."""
        return float(self.info["sfreq"])

    @property
    def longest(self) -> int:
        """The samples in the longest piece."""
        return max(piece.shape[1] for piece in self.pieces)

    def half_width(self, widest: float = 5.0) -> float:
        """Return the band's half-width, kept clear of 0 Hz, the next harmonic and Nyquist."""
        room = min(self.freq or np.inf, self.sfreq / 2 - self.freq)
        return min(widest, room / 2)


def plain_info(source: mne.Info, sfreq: float, other: str = "misc") -> mne.Info:
    """Return the names, types and places alone: projectors do not hold for envelopes or power."""
    types = source.get_channel_types()
    new_types = [kind if kind in DATA_TYPES else other for kind in types]
    info = mne.create_info(source["ch_names"], sfreq, new_types)
    info["dev_head_t"] = source["dev_head_t"]
    for new, old, kind in zip(info["chs"], source["chs"], types, strict=True):
        if kind in DATA_TYPES:
            new.update(loc=old["loc"].copy(), coil_type=old["coil_type"], unit=old["unit"])
    return info


def check_number(name: str, value: Any, low: float, high: float = np.inf) -> None:
    """Refuse a value that is not a number strictly between `low` and `high`."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low < float(value) < high:
        limit = f" and below {high:g}" if high < np.inf else ""
        raise ValueError(f"{name} must be a number above {low:g}{limit}, got {value!r}.")


def mention_notes(notes: tuple[str, ...]) -> str:
    """Return the end of a result's repr, so that nobody reads a p-value without its caveats."""
    return "; read its notes" if notes else ""


def check_events(events: Any, name: str = "events") -> IntArray:
    """Return MNE events in order of time, one a sample."""
    events = np.asarray(events)
    if events.ndim != 2 or events.shape[1] != 3 or events.dtype.kind not in "iu":
        raise ValueError(
            f"{name} must be MNE events, integers of shape (n_events, 3), got {events.dtype} of "
            f"shape {events.shape}. find_heartbeats and find_breaths return them."
        )
    events = events[np.unique(events[:, 0], return_index=True)[1]].astype(np.int64)
    if len(events) < 3:
        raise ValueError(f"{name} holds only {len(events)} events, too few to analyse.")
    return events


def read_stimulated(inst: Any, freq: float | None, picks: Any) -> Stretches:
    """Return the stimulated stretches of Raw or Epochs, cleaned or not."""
    if not isinstance(inst, mne.io.BaseRaw | mne.BaseEpochs):
        raise TypeError(f"The recording must be Raw or Epochs, got {type(inst).__name__}.")
    if freq != 0 and freq is not None:
        check_number("freq", freq, 0, inst.info["sfreq"] / 2)
    names = (picks is None and brain_channels(inst.info)) or pick_names(inst.info, picks)
    signals = read_signals(inst, names)
    stretches = find_stretches(signals, freq)
    if freq and stretches.strongest is None:
        warn_of_wrong_frequency(signals, stretches.freq)
    if clipped := sorted({row for piece in signals.clipped for row in piece}):
        listed = ", ".join(signals.ch_names[row] for row in clipped)
        return replace(stretches, notes=(f"Clipping hides part of any modulation in {listed}.",))
    return stretches


def find_stretches(signals: Signals, freq: float | None) -> Stretches:
    """Return the stimulated stretches; a frequency without a carrier is taken as exact."""
    found = None
    if freq != 0:
        found = detect_stimulation(signals.pieces, signals.sfreq, freq, signals.good)
    if found is None:
        if freq is None:
            raise ValueError(
                "No stimulation was found. If the recording is already cleaned, give the "
                "remover's freq_ as freq; for tDCS give freq=0."
            )
        return cut_stretches(signals, float(freq), _annotated(signals))
    strongest = _clearest_row(signals, found)
    on = _plateaus(signals, found, strongest)
    if on is None:  # a remnant of a carrier says little of when the current was on
        return replace(
            cut_stretches(signals, found.freq, _annotated(signals)), harmonics=found.harmonics
        )
    stretches = cut_stretches(signals, found.freq, on)
    return replace(stretches, harmonics=found.harmonics, strongest=strongest)


def read_sham(sham: Any, stim: Stretches) -> Stretches:
    """Return the same channels of a sham, without the short stimulation that may open it."""
    if not isinstance(sham, mne.io.BaseRaw | mne.BaseEpochs):
        raise TypeError(f"sham must be Raw or Epochs, got {type(sham).__name__}.")
    if sham.info["sfreq"] != stim.sfreq:
        raise ValueError(
            f"The sham is sampled at {sham.info['sfreq']:g} Hz and the recording at "
            f"{stim.sfreq:g} Hz. Resample the sham."
        )
    signals = read_signals(sham, stim.info["ch_names"])
    quiet = [np.ones_like(good) for good in signals.good]
    if stim.strongest is not None:
        width = stim.half_width()
        step = baseband_step(stim.sfreq, width)
        bands = [
            demodulate(p[[stim.strongest]], stim.sfreq, stim.freq, width) for p in signals.pieces
        ]
        longest = max(stim.pieces, key=lambda piece: piece.shape[1])[[stim.strongest]]
        carrier = np.median(np.abs(demodulate(longest, stim.sfreq, stim.freq, width)))
        usual = np.median(np.abs(np.hstack(bands)))
        if usual > 0.7 * carrier:
            raise ValueError("The sham holds the stimulation artifact. Give a run without it.")
        for mask, band in zip(quiet, bands, strict=True):
            for start, stop in true_spans(np.abs(band[0]) > max(10 * usual, 0.1 * carrier)) * step:
                mask[max(start - int(3 * stim.sfreq), 0) : stop + int(3 * stim.sfreq)] = False
    return cut_stretches(signals, stim.freq, quiet)


def read_alongside(raw: mne.io.BaseRaw, name: str, stim: Stretches) -> Stretches:
    """Return another channel over the same stretches."""
    if name not in raw.ch_names:
        raise ValueError(f"current={name!r} is not a channel of the recording. See raw.ch_names.")
    signals = read_signals(raw, [name])
    on = np.zeros(raw.n_times, bool)
    for start, piece in zip(stim.starts, stim.pieces, strict=True):
        on[start - raw.first_samp :][: piece.shape[1]] = True
    return cut_stretches(signals, stim.freq, _per_piece(signals, on))


def cut_stretches(signals: Signals, freq: float, on: list[BoolArray]) -> Stretches:
    """Return the samples that are both good and `on`."""
    first = signals.inst.first_samp if signals.is_raw else 0
    pieces, starts = [], []
    for piece, good, start, mask in zip(
        signals.pieces, signals.good, signals.starts, on, strict=True
    ):
        for a, b in true_spans(good & mask):
            pieces.append(piece[:, a:b])
            starts.append(int(first + start + a))
    if not pieces:
        raise ValueError("Nothing is left to analyse outside the BAD annotations. Check them.")
    return Stretches(pieces, starts, signals.info, freq, np.array([1]), None, on)


def _per_piece(signals: Signals, on: BoolArray) -> list[BoolArray]:
    return [on[a : a + len(good)] for a, good in zip(signals.starts, signals.good, strict=True)]


def _annotated(signals: Signals) -> list[BoolArray]:
    """Return the spans that a remover marked as stimulated, or everything."""
    raw = signals.inst
    if not signals.is_raw or "tACS" not in raw.annotations.description:
        return [np.ones_like(good) for good in signals.good]
    on = np.zeros(raw.n_times, bool)
    blocks = raw.annotations[raw.annotations.description == "tACS"]
    for onset, duration in zip(blocks.onset - raw.first_time, blocks.duration, strict=True):
        on[max(round(onset * signals.sfreq), 0) : round((onset + duration) * signals.sfreq)] = True
    return _per_piece(signals, on)


def _clearest_row(signals: Signals, found: Detection) -> int:
    """Return the largest carrier of the channel type in which it stands out most."""
    piece = max(signals.pieces, key=lambda piece: piece.shape[1])
    spread = piece[:, :: max(piece.shape[1] // 2000, 1)].std(axis=1)
    types = np.array(signals.info.get_channel_types())
    same_type = types == types[np.argmax(divide(found.amplitudes[0], spread))]
    return int(np.argmax(found.amplitudes[0] * same_type))


def _plateaus(signals: Signals, found: Detection, row: int) -> list[BoolArray] | None:
    """Return the blocks without their ramps, or None if the carrier is too weak to show them."""
    sfreq = signals.sfreq
    width = min(5.0, found.freq / 2, (sfreq / 2 - found.freq) / 2)
    step = baseband_step(sfreq, width)
    masks, bands = [], []
    for piece, blocks in zip(signals.pieces, found.blocks, strict=True):
        masks.append(np.zeros(piece.shape[1], bool))
        for start, stop in blocks:
            bands.append(demodulate(piece[[row], start:stop], sfreq, found.freq, width))
            envelope = np.abs(bands[-1][0])
            high = np.flatnonzero(envelope >= 0.75 * np.median(envelope)) * step
            ramps = np.array([high[0], max(stop - start - step - high[-1], 0)])
            # A linear ramp is at three quarters after three quarters of its time.
            ramps = np.where(ramps > 0.4 * sfreq / width, 1.4 * ramps + 0.2 * sfreq, 0).astype(int)
            masks[-1][start + ramps[0] : max(stop - ramps[1], 0)] = True
    window = int(2 * settling_time(width) * sfreq / step)
    return masks if bands and carrier_dominates(bands, window)[0] else None
