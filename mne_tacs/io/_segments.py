"""Epochs as BrainVision keeps them: end to end, each with its New Segment and Time 0 marker."""

from collections import defaultdict
from typing import Any

import mne
import numpy as np
from mne.io import BaseRaw

from ._brainvision_markers import NEW_SEGMENT, from_annotations

_TIME_ZERO = "Time 0/"
_UNNAMED = "segment"


def cut_segments(raw: BaseRaw, length: int, note: dict[str, Any]) -> mne.BaseEpochs:
    """Return segments of `length` samples as epochs, named by the marker at their time 0.

    `note` is what `join_segments` gave, if the file is ours.
    """
    sfreq, (count, rest) = raw.info["sfreq"], divmod(int(raw.n_times), length)
    if rest or not count:
        raise ValueError(
            f"The header calls for segments of {length:,} samples, but the data file holds "
            f"{raw.n_times:,}, which is no multiple of that. Copy or export the recording again."
        )
    markers = from_annotations(raw)
    zeros = {marker.sample % length for marker in markers if marker.text == _TIME_ZERO}
    if len(zeros) > 1:
        raise ValueError("The segments differ in where their time 0 is. Export them apart.")
    zero = zeros.pop() if zeros else note.get("time_zero", 0)
    is_layout = [m.text == _TIME_ZERO or m.text.startswith(NEW_SEGMENT) for m in markers]
    raw.annotations.delete(np.flatnonzero(is_layout))
    samples = zero + length * np.arange(count)
    if len(note.get("codes", ())) == count:
        codes, event_id = note["codes"], note["event_id"]
    else:
        events = [m for m in from_annotations(raw) if not m.text.upper().startswith("BAD")]
        at = {marker.sample: marker.text for marker in reversed(events)}
        names = [at.get(sample, _UNNAMED) for sample in samples.tolist()]
        event_id = {name: k for k, name in enumerate(sorted(set(names)), 1)}
        codes = [event_id[name] for name in names]
    return mne.Epochs(
        raw,
        np.c_[samples, np.zeros(count, int), codes],
        event_id,
        tmin=-zero / sfreq,
        tmax=(length - 1 - zero) / sfreq,
        baseline=None,
        proj=False,
        reject_by_annotation=False,
        on_missing="ignore",
    )


def join_segments(epochs: mne.BaseEpochs) -> tuple[BaseRaw, dict[str, Any]]:
    """Return epochs end to end, and a note of what the markers cannot say."""
    sfreq, length = epochs.info["sfreq"], len(epochs.times)
    data = np.hstack(list(epochs.get_data(copy=False)))
    raw = mne.io.RawArray(data, epochs.info, verbose="error")
    zero = -round(epochs.times[0] * sfreq)
    names = {code: name for name, code in epochs.event_id.items()}
    # MNE lists an epoch's annotations without their channels, but with their text and duration.
    channels = defaultdict(set)
    for each in epochs.annotations or ():
        channels[each["description"], each["duration"]].update(each.get("ch_names", ()))
    rows: list[tuple[int, int, str, list[str]]] = []
    for k, marks in enumerate(epochs.get_annotations_per_epoch()):
        own = []
        for onset, duration, text, *_ in marks:
            start, stop = (zero + round(t * sfreq) for t in (onset, onset + duration))
            if start < length and (start >= 0 or stop > 0):
                start, stop = max(start, 0), min(stop, length)
                own.append((start, stop - start, str(text), sorted(channels[text, duration])))
        layout = [(0, f"{NEW_SEGMENT}/")] if k else []
        if 0 <= zero < length:
            name = names[epochs.events[k, 2]]
            is_marked = name == _UNNAMED or any(row[0] == zero and row[2] == name for row in own)
            layout += [(zero, _TIME_ZERO)] + [(zero, name)] * (not is_marked)
        own = [(start, 1, text, []) for start, text in layout] + own
        rows += [(k * length + start, *others) for start, *others in own]  # type: ignore[misc]
    if rows:
        starts, sizes, texts, only = zip(*rows, strict=True)
        onsets, durations = np.divide([starts, sizes], sfreq)
        raw.set_annotations(mne.Annotations(onsets, durations, texts, ch_names=only))
    event_id = {name: int(code) for name, code in epochs.event_id.items()}
    return raw, {"time_zero": zero, "codes": epochs.events[:, 2].tolist(), "event_id": event_id}
