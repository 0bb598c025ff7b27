"""How well cleaned trials recover a known response (Guggenberger 2017, 3.2 and 3.3)."""

from dataclasses import dataclass
from typing import Any

import mne
import numpy as np

from .._core.signals import pick_names
from ..dsp._types import FloatArray
from ._checks import check_counts


@dataclass(frozen=True, eq=False)
class RecoveryScore:
    """What :func:`recovery_score` returns.

    Attributes
    ----------
    single_trial : ndarray, shape (n_trials, n_channels)
        The R² between each trial and the true response.
    bootstrap : ndarray, shape (n_bootstraps, n_channels)
        The R² between each average of drawn trials and the true response.
    ch_names : list of str
        The channels.
    """

    single_trial: FloatArray
    bootstrap: FloatArray
    ch_names: list[str]

    def __repr__(self) -> str:
        return (
            f"<RecoveryScore | mean R² {self.single_trial.mean():.3f} in single trials, "
            f"{self.bootstrap.mean():.3f} in bootstrapped averages>"
        )


def recovery_score(
    cleaned: mne.BaseEpochs,
    reference: mne.Evoked | mne.BaseEpochs,
    *,
    tmin: float | None = None,
    tmax: float | None = None,
    picks: Any = None,
    n_average: int = 100,
    n_bootstraps: int = 1000,
    random_state: int | np.random.Generator | None = 0,
) -> RecoveryScore:
    """Score cleaned trials by their squared correlation with the true response.

    This is the measure of Guggenberger (2017). It judges the shape only: a response that comes
    back too small, or upside down, scores as well as a faithful one. A flat trial scores 0.

    Parameters
    ----------
    cleaned : mne.Epochs
        The trials after cleaning.
    reference : mne.Evoked | mne.Epochs
        The true response, or stimulation-free trials whose average stands for it.
    tmin, tmax : float | None
        The window to score, in seconds. None is the start or the end of ``cleaned``.
    picks : str | list | None
        Channel names, indices or types. None is the good data channels.
    n_average : int
        The number of trials, drawn with replacement, in each bootstrapped average.
    n_bootstraps : int
        The number of such averages.
    random_state : int | numpy.random.Generator | None
        The seed of the draws.

    Returns
    -------
    RecoveryScore
        The R² of every trial and of every average. The paper reports their means.
    """
    check_counts(n_average=n_average, n_bootstraps=n_bootstraps)
    if isinstance(reference, mne.BaseEpochs):
        reference = reference.average("all")
    if not isinstance(cleaned, mne.BaseEpochs) or not isinstance(reference, mne.Evoked):
        raise TypeError(
            "cleaned must be Epochs and reference Evoked or Epochs, got "
            f"{type(cleaned).__name__} and {type(reference).__name__}."
        )
    names = pick_names(cleaned.info, picks)
    trials, template = _common_window(cleaned, reference, names, tmin, tmax)
    trials = trials - trials.mean(axis=-1, keepdims=True)
    template = template - template.mean(axis=-1, keepdims=True)
    if not template.any(axis=-1).all():
        raise ValueError("reference is flat in this window. Set tmin and tmax around the response.")
    chance = np.full(len(trials), 1 / len(trials))
    counts = np.random.default_rng(random_state).multinomial(n_average, chance, n_bootstraps)
    single, bootstrap = [], []
    for rows, wanted in zip(trials.transpose(1, 0, 2), template, strict=True):
        # An average's products follow from the trials' own, so no average is ever formed.
        match, products = rows @ wanted / np.linalg.norm(wanted), rows @ rows.T
        single.append(_ratio(match**2, np.diag(products)))
        bootstrap.append(_ratio((counts @ match) ** 2, (counts @ products * counts).sum(axis=1)))
    return RecoveryScore(np.array(single).T, np.array(bootstrap).T, names)


def _ratio(explained: FloatArray, total: FloatArray) -> FloatArray:
    return np.divide(explained, total, out=np.zeros_like(total), where=total > 0).clip(0, 1)


def _common_window(
    cleaned: mne.BaseEpochs,
    reference: mne.Evoked,
    names: list[str],
    tmin: float | None,
    tmax: float | None,
) -> tuple[FloatArray, FloatArray]:
    sfreq, times = cleaned.info["sfreq"], cleaned.times
    if missing := [name for name in names if name not in reference.ch_names]:
        raise ValueError(f"reference lacks the channels {', '.join(missing)}. Set picks.")
    if not np.isclose(reference.info["sfreq"], sfreq):
        raise ValueError("cleaned and reference differ in sampling rate. Resample one of them.")
    low, high = -np.inf if tmin is None else tmin, np.inf if tmax is None else tmax
    window = np.flatnonzero((times > low - 0.5 / sfreq) & (times < high + 0.5 / sfreq))
    same = window + round((times[0] - reference.times[0]) * sfreq)
    if len(window) < 3 or same[0] < 0 or same[-1] >= len(reference.times):
        raise ValueError(
            f"tmin and tmax must span at least 3 samples within cleaned ({times[0]:g} to "
            f"{times[-1]:g} s) and reference ({reference.times[0]:g} to {reference.times[-1]:g} s)."
        )
    trials, template = cleaned.get_data(names)[..., window], reference.get_data(names)[:, same]
    if not (len(trials) and np.isfinite(trials).all() and np.isfinite(template).all()):
        raise ValueError("There are no trials, or some hold NaN. Give only finite trials.")
    return trials, template
