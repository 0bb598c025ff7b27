"""Find every current that ModulationFilter is to remove."""

from typing import Any

import numpy as np

from .._core.checks import check_frequency, warn
from .._core.safeguards import NoStimulationError, warn_of_other_currents
from .._core.signals import Signals
from ..dsp.detection._carrier import fit_frequency
from ..dsp.detection._search import Detection
from ..dsp.modulation._carriers import find_carriers
from ._base import Current, Finding

_MIN_PERIODS = 2
_LOWEST_CARRIER = 70.0  # Hz; slower neighbours are more likely two currents of their own


def find_currents(stim: Signals, typed: Any) -> Finding:
    """Return the main frequency, what was found at it, and all currents, strongest first."""
    hints = _hints(typed, stim)

    def detect(hint: float | None) -> Detection | None:
        return stim.detect(hint)

    found = {hint: detect(hint) for hint in hints}
    first = next((detection for detection in found.values() if detection is not None), None)
    during = stim.good_stretches(None if first is None else first.blocks)
    carriers = find_carriers(during or stim.pieces, stim.sfreq)
    envelope = float(np.mean(np.diff(carriers))) if carriers else np.nan
    related = [hint for hint in hints if _matches(hint, [envelope, *carriers])]
    of_carriers = detect(carriers[len(carriers) // 2]) if related else None
    currents, main = [], []
    if of_carriers is not None:
        # Hardware always demodulates a little, also where the line is too faint to be found.
        demodulated = carriers[0] > _LOWEST_CARRIER or detect(envelope) is not None
        lines = [*carriers, envelope] if demodulated else carriers
        currents = [Current(freq, of_carriers.blocks, of_carriers=True) for freq in lines]
    weaker = []
    for hint, detection in found.items():
        if of_carriers is not None and hint in related:
            near = min([envelope, *carriers], key=lambda freq: abs(freq - (hint or envelope)))
            main.append((near, detect(envelope) if near == envelope else detection))
        elif detection is not None:
            freq = _own_line(stim, detection, hint, hints)
            main.append((freq, detection))
            weaker.append((detection.amplitudes[0].max(), Current(freq, detection.blocks)))
        elif hint is None:
            raise NoStimulationError("No stimulation was found. Give its frequency as freq.")
        else:
            main.append((hint, None))
            warn(
                f"No stimulation was found near {hint:g} Hz, so nothing is removed there. "
                "Check the frequency, and that the recording was made during stimulation."
            )
    currents += [current for _, current in sorted(weaker, key=lambda pair: -pair[0])]
    if first is not None:
        warn_of_other_currents(first, [current.freq for current in currents])
    return Finding(*main[0], currents)


def _hints(typed: Any, stim: Signals) -> list[float | None]:
    if typed is None:
        return [None]
    several = isinstance(typed, list | tuple) or np.ndim(typed) == 1
    hints = [check_frequency(freq, stim.sfreq) for freq in (typed if several else [typed])]
    if not hints or len(set(hints)) < len(hints):
        raise ValueError(f"freq must be None or hold each frequency once, got {typed!r}.")
    longest = max(len(good) for good in stim.good) / stim.sfreq
    if longest * min(hints) < _MIN_PERIODS:
        raise ValueError(
            f"The data are too short: {longest:.3g} s hold fewer than {_MIN_PERIODS} periods of "
            f"{min(hints):g} Hz. Clean the continuous recording, or cut longer epochs."
        )
    return list(hints)


def _matches(hint: float | None, freqs: list[float]) -> bool:
    if hint is None:
        return len(freqs) > 1
    return any(abs(freq - hint) < 0.012 * hint for freq in freqs)


def _own_line(
    stim: Signals, found: Detection, hint: float | None, hints: list[float | None]
) -> float:
    """Return the frequency of a hint, though the search locked on a stronger neighbour's."""
    others = [other for other in hints if other is not None and other != hint]
    if hint is None or all(abs(found.freq - hint) <= abs(found.freq - other) for other in others):
        return found.freq
    row = np.argmax(found.amplitudes[0])
    traces = [stretch[row] for stretch in stim.good_stretches(found.blocks)]
    return float(fit_frequency(traces, hint / stim.sfreq)[0] * stim.sfreq)
