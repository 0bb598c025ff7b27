"""The methods paragraph: what was done, with its settings and sources."""

from typing import Any

import mne
import numpy as np

from .._version import __version__
from ._evidence import ALPHA, Assessment

_REFERENCES = {
    "Guggenberger, 2017": (
        "Guggenberger R (2017). Causal comb filters for removal of non-stationary and "
        "non-sinusoidal transcranial alternating current stimulation artifacts. Preprint."
    ),
    "Haslacher et al., 2021": (
        "Haslacher D, Nasr K, Robinson SE, Braun C, Soekadar SR (2021). A set of "
        "electroencephalographic (EEG) data recorded during amplitude-modulated transcranial "
        "alternating current stimulation (AM-tACS) targeting 10-Hz steady-state visually evoked "
        "potentials (SSVEP). Data in Brief."
    ),
    "Helfrich et al., 2014": (
        "Helfrich RF, Schneider TR, Rach S, Trautmann-Lengsfeld SA, Engel AK, Herrmann CS (2014). "
        "Entrainment of brain oscillations by transcranial alternating current stimulation. "
        "Current Biology 24, 333-339. doi:10.1016/j.cub.2013.12.041"
    ),
    "Noury et al., 2016": (
        "Noury N, Hipp JF, Siegel M (2016). Physiological processes non-linearly affect "
        "electrophysiological recordings during transcranial electric stimulation. NeuroImage "
        "140, 99-109. doi:10.1016/j.neuroimage.2016.03.065"
    ),
}
_METHODS = {
    "ModulationFilter": (
        "a Wiener filter on the carrier's modulation, which takes the brain's covariance from the "
        "part of the signal in quadrature with the artifact"
    ),
    "CombFilter": "a weighted comb filter (Guggenberger, 2017)",
    "DFTFilter": "a causal discrete Fourier filter (Guggenberger, 2017)",
    "PeriodicPCA": "periodic principal component removal (Guggenberger, 2017)",
    "SASS": "stimulation artifact source separation against a sham (Haslacher et al., 2021)",
    "SinusoidFit": "subtracting sinusoids fitted segment by segment (Noury et al., 2016)",
    "TemplatePCA": (
        "template subtraction and spatial principal component analysis (Helfrich et al., 2014, as "
        "described by Noury et al., 2016)"
    ),
    "GainRegression": "regression on a model of the modulated current (Noury et al., 2016)",
}
_NOT_SETTINGS = ("n_jobs", "sfreq", "picks", "freq")


def methods(result: Assessment) -> tuple[str, list[str]]:
    """Return the paragraph and the references that it cites, as plain text."""
    info = result.info
    sentences = [
        f"Data ({len(info['ch_names'])} {'channel' if len(info['ch_names']) == 1 else 'channels'} "
        f"at {info['sfreq']:g} Hz) were analysed with mne_tacs {__version__} and MNE-Python "
        f"{mne.__version__}."
    ]
    if result.found is not None:
        freq = result.found.freq
        sentences.append(f"The stimulation frequency, estimated from the data, was {freq:.5f} Hz.")
    elif not result.is_direct:
        sentences.append("No periodic stimulation artifact was found.")
    if result.remover is not None:
        sentences.append(_cleaning(result.remover))
    if result.locking:
        sentences.append(_locking(result))
    if result.cleaned is not None and result.residuals:
        first = result.residuals[0]
        sentences.append(
            f"The residual artifact within {np.ptp(first.band) / 2:.2g} Hz of the frequency was "
            f"estimated for each channel over {first.duration:.0f} s, with a "
            f"{100 * first.confidence:g} % interval, from the parts of the signal that were "
            "steady, had a preferred phase against the current, or followed the artifact's "
            "modulation. Brain activity locked in phase to the current cannot be told from "
            "artifact in this way."
        )
    paragraph = " ".join(sentences)
    return paragraph, [source for key, source in _REFERENCES.items() if key in paragraph]


def _cleaning(remover: Any) -> str:
    name = type(remover).__name__
    settings = [
        f"{key}={value.tolist() if isinstance(value, np.ndarray) else value!r}"
        for key, value in remover.get_params(deep=False).items()
        if key not in _NOT_SETTINGS
    ]
    sentence = f"The artifact was removed with {name}"
    sentence += f" ({', '.join(settings)})" if settings else ""
    sentence += f", by {_METHODS[name]}." if name in _METHODS else "."
    if name == "SASS":
        sentence += f" It removed {remover.n_components_} of the components."
    if name == "GainRegression":
        leads = [lead for lead in (remover.ecg_, remover.belt_) if lead]
        sentence += f" Physiological channels in the model: {', '.join(leads) or 'none'}."
    return sentence


def _locking(result: Assessment) -> str:
    without_ecg = "heartbeat" in result.locking and not result.is_direct
    control = " For the heartbeat, the mean ECG was subtracted first." * without_ecg
    low, high = next(iter(result.locking.values())).band
    return (
        f"Modulation by {' and '.join(result.locking)} was tested by averaging the "
        f"{'signal' if result.is_direct else 'envelope'} from {low:.3g} to {high:.3g} Hz around "
        "each event, against 1000 surrogates (Noury et al., 2016), corrected with the maximum "
        f"statistic at p < {ALPHA:g}.{control}"
    )
