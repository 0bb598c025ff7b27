"""Choose a remover by name: to clean with it, or to read it from a file."""

import os
from typing import Any

from .._core.storage import read_state
from ._base import BaseRemover
from ._comb import CombFilter
from ._dft import DFTFilter
from ._gain_regression import GainRegression
from ._modulation import ModulationFilter
from ._periodic_pca import PeriodicPCA
from ._sass import SASS
from ._sinusoid import SinusoidFit
from ._template_pca import TemplatePCA

METHODS: dict[str, type[BaseRemover]] = {
    "modulation": ModulationFilter,
    "comb": CombFilter,
    "dft": DFTFilter,
    "periodic_pca": PeriodicPCA,
    "sass": SASS,
    "sinusoid": SinusoidFit,
    "template_pca": TemplatePCA,
    "gain_regression": GainRegression,
}


def make_remover(method: str = "auto", freq: Any = None, **params: Any) -> BaseRemover:
    """Return the unfitted remover that `method` names, seeded so that every run is alike."""
    name = "modulation" if method == "auto" else method
    if not isinstance(name, str) or name not in METHODS:
        raise ValueError(f"method must be one of auto, {', '.join(METHODS)}, got {method!r}.")
    remover = METHODS[name](freq=freq)
    seed = {"random_state": 0} if "random_state" in remover.get_params() else {}
    return remover.set_params(**(seed | params))


def clean(inst: Any, sham: Any = None, *, freq: Any = None, method: str = "auto") -> Any:
    """Return a copy of a recording without the stimulation artifact.

    Parameters
    ----------
    inst : mne.io.Raw | mne.Epochs | mne.Evoked
        The recording made during stimulation. Clean it before filtering, resampling or cutting it
        into epochs, where you can.
    sham : mne.io.Raw | mne.Epochs | None
        A recording of the same channels without stimulation. Only ``"sass"`` needs one.
    freq : float | list of float | None
        The stimulation frequency in Hz, to within 1 %. None finds it. The default method also
        takes several.
    method : str
        ``"auto"`` or ``"modulation"`` (:class:`ModulationFilter`), ``"comb"``
        (:class:`CombFilter`), ``"dft"`` (:class:`DFTFilter`), ``"periodic_pca"``
        (:class:`PeriodicPCA`), ``"sass"`` (:class:`SASS`), ``"sinusoid"`` (:class:`SinusoidFit`),
        ``"template_pca"`` (:class:`TemplatePCA`) or ``"gain_regression"``
        (:class:`GainRegression`), each with its defaults and a fixed seed. Use the class for other
        settings, for arrays, or to keep the fit.

    Returns
    -------
    cleaned : mne.io.Raw | mne.Epochs | mne.Evoked
        A new object of the same kind. Bad and non-data channels are unchanged.
    """
    return make_remover(method, freq).fit_transform(inst, sham=sham)


def read_remover(fname: str | os.PathLike[str]) -> BaseRemover:
    """Read a fitted remover that its ``save`` method wrote.

    Parameters
    ----------
    fname : path-like
        The HDF5 file. Only numbers and text are read from it, never code.

    Returns
    -------
    remover : object
        The remover, ready to ``transform``.
    """
    state = read_state(fname)
    classes = {cls.__name__: cls for cls in METHODS.values()}
    try:
        return classes[state["remover"]]._from_state(state)
    except (KeyError, TypeError) as error:
        raise ValueError(
            f"{fname} holds no remover that this mne_tacs knows ({error}). It was written by "
            f"version {state.get('written_by')}: upgrade, or fit and save again."
        ) from error
