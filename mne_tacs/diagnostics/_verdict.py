"""An assessment in plain words. The text is not escaped for any page."""

from collections.abc import Sequence

import numpy as np

from ..dsp._types import FloatArray
from ._assessment import ALPHA, MOST_ARTIFACT, Assessment, artifact_share
from ._residual import ResidualArtifact
from ._units import display_unit, rows_by_type

_MOST_NAMES = 12
_SHOWN = 0.01  # of a band's power: a lower bound below this is not worth a mention
_NOTCH = "Brain activity at and near the frequency was removed with the artifact."
_COSTS = {
    "SASS": "It also removes real activity that the sham lacks, such as an effect of stimulation.",
    "TemplatePCA": "Brain activity with the maps of the removed components is gone too.",
}


def verdict(result: Assessment) -> dict[str, str]:
    """Return what was found, removed and left, and what not to trust, under those headings."""
    return {
        "Found": _found(result),
        "Removed": _removed(result),
        "Left": _left(result),
        "Do not trust": _distrust(result),
    }


def figure(value: float) -> str:
    """Return a size with two or three digits and no exponent."""
    digits = 3 if value >= 100 else 2
    return np.format_float_positional(value, digits, fractional=False, trim="-")


def name_some(names: Sequence[str]) -> str:
    """Return a list of names, cut short where it is long."""
    rest = len(names) - _MOST_NAMES
    return ", ".join(names[:_MOST_NAMES]) + (f" and {rest} more" if rest > 0 else "")


def _found(result: Assessment) -> str:
    found = result.found
    if result.is_direct:
        return _join("Direct current was stated; that cannot be checked here.", _rhythms(result))
    if found is None:
        near = f", near {result.hints[0]:g} Hz or elsewhere" if result.hints else ""
        return (
            f"No periodic stimulation was found{near}. Either there was none, or it has already "
            "been removed, or it is too weak to see, or it is tDCS or tRNS."
        )
    peaks = []
    for kind, rows in rows_by_type(result.info).items():
        (factor, unit), row = display_unit(kind), rows[np.argmax(found.amplitudes[0, rows])]
        size = found.amplitudes[0, row] * factor
        if unit == "µV" and size >= 1000:
            size, unit = size / 1000, "mV"
        peaks.append(f"{figure(size)} {unit} in {result.info['ch_names'][row]}")
    when = ""
    if count := len(result.blocks):
        seconds = np.diff(result.blocks).sum()
        when = f", for {seconds:.0f} s" + (f" in {count} blocks" if count > 1 else "")
    others = ", ".join(f"{freq:.6g}" for freq in result.hints[1:])
    return _join(
        f"Stimulation at {found.freq:.5f} Hz{when}, peaking at {' and '.join(peaks)}.",
        others and f"Further frequencies were given: {others} Hz.",
        _rhythms(result),
    )


def _rhythms(result: Assessment) -> str:
    sentences = []
    for rhythm, test in result.locking.items():
        name = f"{rhythm} ({result.rate(rhythm):.0f} a minute)"
        if test.pvalue >= ALPHA:
            sentences.append(f"No modulation by {name} could be shown.")
        else:
            count = f"{np.sum(test.pvalues < ALPHA)} of {len(test.pvalues)}"
            what = "signal" if result.is_direct else "artifact"
            sentences.append(f"The {what} follows the {name} in {count} channels.")
    return _join(*sentences)


def _removed(result: Assessment) -> str:
    if result.cleaned is None:
        return "Nothing: the recording was only checked."
    method = "The cleaning" if result.remover is None else type(result.remover).__name__
    if not result.residuals:
        return f"{method} was applied, but what it removed could not be measured."
    first = result.residuals[0]
    live = (first.original > 0) & (first.total > 0)
    drop = np.median(20 * np.log10(first.original[live] / first.total[live])) if live.any() else 0
    change = f"lowered the power from {_band(first)} by {drop:.0f} dB in the median channel"
    if drop < 1:
        change = f"did not lower the power from {_band(first)} in the median channel"
    return _join(f"{method} {change}.", _cost(result, first.band))


def _cost(result: Assessment, band: tuple[float, float]) -> str:
    remover, freqs = result.remover, np.linspace(*band, 401)
    if remover is None:
        return "How much brain signal went with it is not known."
    if hasattr(remover, "signal_loss"):
        loss = np.median(remover.signal_loss(freqs)[1].mean(axis=1))
        return (
            f"It expects to have taken {_percent(loss)} of the brain's power in that band; "
            "its match_sham takes the same from a sham, for a fair comparison."
        )
    if hasattr(remover, "frequency_response"):
        gain = np.abs(remover.frequency_response(freqs)[1])
        return (
            f"It filters the brain signal too, halving the power or worse over "
            f"{_percent(np.mean(gain**2 < 0.5))} of that band: filter a sham alike."
        )
    return _COSTS.get(type(remover).__name__, _NOTCH)


def _left(result: Assessment) -> str:
    if not result.residuals:
        return _join(
            "Unknown: the artifact could not be estimated, so this report is no evidence that "
            "the recording is free of it.",
            _still_locked(result),
        )
    if result.cleaned is None:
        sizes = [
            f"From {_band(r)} the artifact is {_sizes(r, r.estimate)}." for r in result.residuals
        ]
        return _join("All of it.", *sizes)
    return _join(*map(_residue, result.residuals), _still_locked(result))


def _residue(residual: ResidualArtifact) -> str:
    live = residual.total > 0
    most = np.median(artifact_share(residual.upper, residual)[live]) if live.any() else 1
    shown = np.sum(artifact_share(residual.lower, residual) > _SHOWN)
    return _join(
        f"From {_band(residual)} the artifact is about {_sizes(residual, residual.estimate)}.",
        f"It is significant in {shown} of {len(live)} channels."
        if shown
        else "The estimate cannot be told from zero, which does not mean that there is none.",
        f"An effect must exceed the upper bound: {_sizes(residual, residual.upper)}.",
        f"Up to {_percent(most)} of the median channel's power in this band may be artifact.",
    )


def _still_locked(result: Assessment) -> str:
    locked = [rhythm for rhythm, test in result.locking_after.items() if test.pvalue < ALPHA]
    return f"The cleaned signal still follows the {' and the '.join(locked)}." if locked else ""


def _distrust(result: Assessment) -> str:
    cleaned, share = result.cleaned is not None, _percent(MOST_ARTIFACT)
    bands = " or from ".join(map(_band, result.residuals))
    sentences = []
    if result.is_direct:
        sentences.append("Activity below about 8 Hz, which heartbeat and breathing reach in tDCS.")
    elif result.found is None:
        sentences.append("Any band in which stimulation was applied: none could be checked.")
    elif not result.residuals:
        sentences.append(f"Anything within a few hertz of {result.found.freq:.4g} Hz.")
    elif not cleaned:
        sentences.append(f"Anything from {bands}, until the recording is cleaned.")
    else:
        sentences.append(
            f"From {bands}, any effect below the upper bound, and anything locked in phase to the "
            "current, which no method can tell from artifact."
        )
    if result.reach is not None and result.reach.band is not None:
        low, high = result.reach.band
        sentences.append(
            f"{'Before cleaning, the' if cleaned else 'The'} heartbeat spread the artifact from "
            f"{low:.3g} to {high:.3g} Hz."
        )
    if cleaned and (names := result.contaminated):
        which = _which(names, result)
        sentences.append(f"That band in {which}, where over {share} of its power seems artifact.")
    if cleaned and (names := result.emptied):
        sentences.append(
            f"That band in {_which(names, result)}, where cleaning seems to have taken most of "
            "the brain signal: little artifact is left there because little of anything is."
        )
    if result.found is not None and len(result.found.harmonics) > 1:
        sfreq, lines = result.info["sfreq"], result.found.harmonics[1:] * result.found.freq
        folded = [f"{line:.4g}" for line in np.abs((lines + sfreq / 2) % sfreq - sfreq / 2)]
        sentences.append(f"The surroundings of the harmonics, at {name_some(folded)} Hz.")
    bads = (result.cleaned if cleaned else result.stim).info["bads"]
    for label, names in (("Clipped", result.clipped), ("Flat", result.flat), ("Marked bad", bads)):
        if names:
            sentences.append(f"{label}: {name_some(names)}.")
    return _join(*sentences)


def _which(names: list[str], result: Assessment) -> str:
    return "every channel" if 1 < len(names) == len(result.info["ch_names"]) else name_some(names)


def _sizes(residual: ResidualArtifact, values: FloatArray) -> str:
    parts = []
    for rows in rows_by_type(residual.info).values():
        unit, worst = residual.units[rows[0]], rows[np.argmax(values[rows])]
        largest = f"{figure(values[worst])} {unit}"
        if len(rows) == 1:
            parts.append(f"{largest} RMS in {residual.ch_names[worst]}")
        else:
            median = f"{figure(np.median(values[rows]))} {unit} RMS in the median channel"
            parts.append(f"{median} and {largest} in the worst, {residual.ch_names[worst]}")
    return "; ".join(parts)


def _band(residual: ResidualArtifact) -> str:
    return f"{residual.band[0]:.3g} to {residual.band[1]:.3g} Hz"


def _percent(share: float) -> str:
    return f"{100 * share:.0f} %" if share >= 0.01 else "under 1 %"


def _join(*sentences: str) -> str:
    return " ".join(filter(None, sentences))
