"""The events table of BIDS, as annotations and with those that cleaning adds."""

from collections import Counter, defaultdict

import mne
from mne.io import BaseRaw

from .._core.signals import is_join, marks_break
from ..dsp._resampling import nearest_times
from ._bids_files import MISSING, Rows, table_cell
from ._brainvision_markers import from_annotations

# The columns that name events: mne-bids takes the first three, in this order.
_NAMING = ("trial_type", "stim_type", "value", "event_type", "type", "condition", "label", "name")
_UNNAMED = "event"


def _plain_name(row: dict[str, str]) -> str:
    return next((row[key] for key in _NAMING if row.get(key, MISSING) != MISSING), _UNNAMED)


def _values(rows: Rows) -> dict[str, set[str]]:
    """Return the values that go with each name."""
    values = defaultdict(set)
    for row in rows:
        values[_plain_name(row)].add(row.get("value", MISSING))
    return values


def table_annotations(rows: Rows, ch_names: list[str]) -> mne.Annotations:
    """Return the events that have an onset, named as mne-bids names them where it does."""
    rows = [row for row in rows if row["onset"] != MISSING]
    values, texts, channels = _values(rows), [], []
    for row in rows:
        name = _plain_name(row)
        value = row.get("value", MISSING).replace(MISSING, "na")
        texts.append(f"{name}/{value}" if len(values[name]) > 1 else name)
        cell = row.get("channel", MISSING)
        named = [cell] if cell in ch_names else cell.split(",")
        channels.append(named if set(named) <= set(ch_names) else [])
    return mne.Annotations(
        [float(row["onset"]) for row in rows],
        [float(row.get("duration", MISSING).replace(MISSING, "0")) for row in rows],
        texts,
        ch_names=channels,
    )


def apply_events(raw: BaseRaw, rows: Rows) -> None:
    """Put the table's events in the place of the file's own, but for breaks that it omits."""
    events, sfreq = table_annotations(rows, raw.ch_names), raw.info["sfreq"]
    if not len(events):
        return
    for marker in from_annotations(raw):
        onset = marker.sample / sfreq
        is_listed = (abs(events.onset - onset) < 0.5 / sfreq) & (events.description == marker.text)
        if marks_break(marker.text) and not is_listed.any():
            events.append(onset, marker.length / sfreq, marker.text)
    raw.set_annotations(events)


def event_rows(source: Rows, stim: BaseRaw, cleaned: BaseRaw) -> Rows:
    """Return the source's events with all their columns, and the annotations that they lack."""
    sfreq, values = cleaned.info["sfreq"], _values(source)
    listed = table_annotations(source, stim.ch_names)
    # Events are taken from the recording, which has cut them to its length, and breaks from the
    # table, since the recording has those that the table omits too.
    had = Counter(
        (m.text, m.sample)
        for m in from_annotations(stim)
        if not is_join(m.text) and m.text in listed.description
    )
    had += Counter(
        (str(text), round(onset * sfreq))
        for text, onset in zip(listed.description, listed.onset, strict=True)
        if is_join(text)
    )
    added = []
    for marker in from_annotations(cleaned):
        had[marker.text, marker.sample] -= 1
        if had[marker.text, marker.sample] < 0:
            row = {"onset": repr(marker.sample / sfreq), "duration": repr(marker.length / sfreq)}
            row |= {"trial_type": table_cell(marker.text), "sample": str(marker.sample)}
            # With a second value for one name, mne-bids would rename the source's events.
            if len(known := values.get(marker.text, set()) - {MISSING}) == 1:
                row["value"] = min(known)
            if marker.channels:
                row["channel"] = ",".join(cleaned.ch_names[k] for k in marker.channels)
            added.append(row)
    # Once trial_type names any event, mne-bids drops those that it does not name.
    if added and all(row.get("trial_type", MISSING) == MISSING for row in source):
        source = [row | {"trial_type": _plain_name(row)} for row in source]
    rows = [{"onset": "", "duration": ""} | row for row in source + added]
    return sorted(rows, key=lambda row: float(row["onset"].replace(MISSING, "inf")))


def resampled_rows(rows: Rows, old: float, raw: BaseRaw) -> Rows:
    """Return events with the samples of a recording that was resampled from `old` Hz."""
    sfreq, rows = raw.info["sfreq"], [dict(row) for row in rows]
    for row in (row for row in rows if row["onset"] != MISSING):
        onset = float(row["onset"])
        if marks_break(_plain_name(row)):
            onset = float(nearest_times(onset, old, sfreq))
            row["onset"] = repr(onset)
        if row.get("sample", MISSING) != MISSING:
            sample = round(onset * sfreq)
            row["sample"] = str(sample - (sample == raw.n_times))  # none is rounded past the end
    return rows
