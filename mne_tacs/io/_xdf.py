"""Read one stream of an XDF file, as LabRecorder writes it, with the file's markers."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.io import BaseRaw
from scipy import stats

from .._core.checks import warn
from ..dsp._types import FloatArray, IntArray
from ._encodings import fold
from ._messages import Refusal, require
from ._notes import MICROVOLT, NO_UNIT, VOLTS, Unit, is_voltage, note_channels
from ._spool import Spool, SpooledRaw, code_onsets, make_info, mark_joins

_TYPES = {kind: kind for kind in ("eeg", "eog", "ecg", "emg", "seeg", "ecog", "resp")}
_TYPES |= dict.fromkeys(("trg", "trigger", "stim", "marker", "markers"), "stim")
_TYPES |= {"ekg": "ecg", "heog": "eog", "veog": "eog", "exg": "eeg"}
_PREFIXES = {"": "", "milli": "m", "micro": "µ", "u": "µ", "\u03bc": "µ", "nano": "n"}
_PREFIXES |= {"m": "m", "n": "n"}
_RATE_SLACK = 0.01  # clocks differ by far less, so beyond it samples are missing
_GAP_SPREADS = 5.0  # a lasting delay of this many times the timestamps' jitter is a gap
_BLOCK = 2**16  # samples


def open_xdf(path: Path, stream: str | int | None) -> tuple[BaseRaw, list[Path]]:
    """Return a stream as a recording that is not loaded, and its file."""
    pyxdf = require("pyxdf", f"Reading {path.name}")
    with path.open("rb") as file:
        if file.read(4) != b"XDF:":
            raise ValueError(f"{path.name} does not start as XDF files do. Copy it again.")
    with _damage_reported(path):
        listed = pyxdf.resolve_streams(str(path))
        chosen = _choose(listed, stream, path)
        wanted = [each["stream_id"] for each in listed if each is chosen or _is_markers(each)]
        # pyxdf's own smoothing of the timestamps would hide every gap shorter than a second.
        loaded, _ = pyxdf.load_xdf(str(path), select_streams=wanted, dejitter_timestamps=False)
    streams = {each["info"]["stream_id"]: each for each in loaded}
    signal = streams.pop(chosen["stream_id"])
    samples, stamps, sfreq = signal["time_series"], signal["time_stamps"], chosen["nominal_srate"]
    if len(stamps) < 2:
        raise ValueError(f"The stream {chosen['name']} of {path.name} holds no samples.")
    spool = Spool(samples[k : k + _BLOCK] for k in range(0, len(samples), _BLOCK))
    raw = SpooledRaw(_describe(signal["info"], chosen), spool, path)
    joins = find_gaps(stamps, sfreq)
    times = np.concatenate([_straighten(part) for part in np.split(stamps, joins)])
    if abs((rate := 1 / np.median(np.diff(times))) / sfreq - 1) > _RATE_SLACK:
        warn(
            f"The stream {chosen['name']} states {sfreq:g} Hz, which is used, but its timestamps "
            f"give {rate:.4g} Hz. Samples may be missing, or every frequency is off by as much."
        )
    _annotate(raw, times, list(streams.values()))
    mark_joins(raw, joins)
    return raw, [path]


@contextmanager
def _damage_reported(path: Path) -> Iterator[None]:
    """Turn the errors that pyxdf only logs into a warning, and drop its other messages."""
    errors: list[logging.LogRecord] = []

    def keep(record: logging.LogRecord) -> bool:
        errors.extend([record] * (record.levelno >= logging.ERROR))
        return False

    logger = logging.getLogger("pyxdf.pyxdf")
    logger.addFilter(keep)
    try:
        yield
    finally:
        logger.removeFilter(keep)
    if errors:
        warn(f"{path.name} is truncated or damaged. What is whole is used.")


def _is_markers(stream: dict[str, Any]) -> bool:
    is_named = fold(stream["type"] or "") in ("marker", "markers")
    return is_named or stream["channel_format"] == "string" or not stream["nominal_srate"]


def _choose(streams: list[dict[str, Any]], wanted: str | int | None, path: Path) -> dict[str, Any]:
    signals = [stream for stream in streams if not _is_markers(stream)]
    if not signals:
        raise ValueError(f"{path.name} holds no stream of numbers with a regular sampling rate.")

    def having(key: str, value: object) -> list[dict[str, Any]]:
        return [stream for stream in signals if fold(str(stream[key])) == fold(str(value))]

    if wanted is None:
        found = having("type", "EEG") or signals
    else:
        found = having("stream_id", wanted) or having("name", wanted) or having("type", wanted)
    if len(found) == 1:
        return found[0]
    shown = "; ".join(
        "{stream_id}: {name} ({type}, {channel_count} channels, {nominal_srate:g} Hz)".format(**s)
        for s in signals
    )
    problem = "several streams to choose from" if found else f"no stream {wanted!r}"
    raise Refusal(
        f"{path.name} has {problem}. It has {shown}.",
        python="Give the number or name of one as stream=.",
        command="Give the number or name of one as --stream.",
    )


def _child(node: Any, *keys: str) -> Any:
    """Return the first element at a path of pyxdf's XML, or an empty string."""
    for key in keys:
        node = (node.get(key) or [""])[0] if isinstance(node, dict) else ""
    return node or ""


def _describe(header: dict[str, Any], stream: dict[str, Any]) -> mne.Info:
    count = stream["channel_count"]
    channels = (_child(header, "desc", "channels") or {}).get("channel", [])
    if len(channels) != count:
        if channels:
            warn(f"The stream describes {len(channels)} of {count} channels, so none is named.")
        channels = [{}] * count
    names = [_child(channel, "label") or f"Ch{k + 1}" for k, channel in enumerate(channels)]
    default = _TYPES.get(fold(stream["type"] or ""), "eeg")
    stated = [fold(_child(channel, "type")) for channel in channels]
    types = [_TYPES.get(kind, "misc") if kind else default for kind in stated]
    units, assumed = [], []
    for k, channel in enumerate(channels):
        unit = _unit(_child(channel, "unit"))
        if types[k] == "stim":
            unit = NO_UNIT
        elif is_voltage(types[k]) and unit.name not in VOLTS:
            assumed.append(unit.name)
            unit = MICROVOLT
        units.append(unit)
    if assumed:
        warn(
            f"The stream {stream['name']} gives {len(assumed)} channel(s) no unit of voltage "
            f"({', '.join(sorted(set(assumed)))}). They are read as microvolts, as XDF recommends."
        )
    info = make_info(names, types, [unit.factor for unit in units], stream["nominal_srate"])
    reference = _child(header, "desc", "reference", "label")
    eeg = [name for name, kind in zip(info["ch_names"], types, strict=True) if kind == "eeg"]
    units_by_name = dict(zip(info["ch_names"], units, strict=True))
    note_channels(info, units_by_name, dict.fromkeys(eeg, reference))
    return info


def _unit(text: str) -> Unit:
    match = re.fullmatch(r"(.*?)[ -]?v(olts?)?", fold(text))
    if match and match[1] in _PREFIXES:
        name = f"{_PREFIXES[match[1]]}V"
        return Unit(name, VOLTS[name])
    # mne-lsl gives the power of ten.
    powers = {f"{np.log10(factor):.0f}": name for name, factor in VOLTS.items() if name != "uV"}
    if text in powers:
        return Unit(powers[text], VOLTS[powers[text]])
    return Unit(text, 1.0) if text else NO_UNIT


def find_gaps(stamps: FloatArray, sfreq: float) -> IntArray:
    """Return the samples before which some are missing.

    The timestamps jump there, and unlike after a late packet they do not come back.
    """
    lag = max(min(round(sfreq), len(stamps) // 8), 1)
    spans = stamps[lag:] - stamps[:-lag]
    period = np.median(spans) / lag
    least = max(0.5 / sfreq, _GAP_SPREADS * stats.median_abs_deviation(spans, scale="normal"))
    delays = stamps - period * np.arange(len(stamps))
    jumps, gaps = np.abs(np.diff(delays)), []
    for k in np.flatnonzero(jumps > least / 2) + 1:
        step = abs(np.median(delays[k : k + lag]) - np.median(delays[max(k - lag, 0) : k]))
        is_sure = lag <= k <= len(stamps) - lag or step > 3 * least  # few samples tell at the ends
        if is_sure and step > least and jumps[k - 1] > min(step / 2, 2 * least):
            gaps.append(k)
    return np.array(gaps, int)


def _straighten(stamps: FloatArray) -> FloatArray:
    """Return the timestamps of a continuous stretch without their jitter."""
    if len(stamps) < 2:
        return stamps
    counts = np.arange(len(stamps))
    return stamps[0] + np.polyval(np.polyfit(counts, stamps - stamps[0], 1), counts)


def _annotate(raw: BaseRaw, times: FloatArray, streams: list[dict[str, Any]]) -> None:
    """Put each marker on the sample that is nearest to it in time."""
    sfreq, n_outside = raw.info["sfreq"], 0
    order = np.argsort(times, kind="stable")
    for stream in streams:
        stamps, values = stream["time_stamps"], stream["time_series"]
        if isinstance(values, np.ndarray) and len(values):
            if float(_child(stream["info"], "nominal_srate")):  # a trigger channel of its own
                onsets = code_onsets(values[:, 0].astype(float))
                stamps, values = stamps[onsets], values[onsets]
            values = [[f"{value:.12g}" for value in row] for row in values]
        inside = (stamps >= times.min() - 1 / sfreq) & (stamps <= times.max() + 1 / sfreq)
        n_outside += int((~inside).sum())
        if inside.any():
            ranks = np.round(np.interp(stamps[inside], times[order], np.arange(len(times))))
            texts = ["/".join(values[k]) or "n/a" for k in np.flatnonzero(inside)]
            raw.annotations.append(order[ranks.astype(int)] / sfreq, 0.0, texts)
    if n_outside:
        warn(f"{n_outside} marker(s) lie before or after the samples, and are left out.")
