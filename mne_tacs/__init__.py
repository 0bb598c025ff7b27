"""Remove and diagnose tACS artifacts in EEG and MEG, with MNE-Python."""

from importlib import import_module
from typing import Any

from ._version import __version__ as __version__

_HOMES = {
    "clean": "removers._clean",
    "read_remover": "removers._clean",
    "CombFilter": "removers._comb",
    "DFTFilter": "removers._dft",
    "PeriodicPCA": "removers._periodic_pca",
    "SASS": "removers._sass",
    "SinusoidFit": "removers._sinusoid",
    "TemplatePCA": "removers._template_pca",
    "GainRegression": "removers._gain_regression",
    "ModulationFilter": "removers._modulation",
    "find_stimulation": "diagnostics._stimulation",
    "find_heartbeats": "diagnostics._physiology",
    "find_breaths": "diagnostics._physiology",
    "envelope_locking": "diagnostics._locking",
    "residual_artifact": "diagnostics._residual",
    "fit_transfer_function": "diagnostics._transfer",
    "am_signal": "diagnostics._waveforms",
    "make_report": "viz._report",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'mne_tacs' has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)
