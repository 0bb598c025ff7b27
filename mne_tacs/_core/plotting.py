"""The figure code, loaded at its first use so that importing mne_tacs does not load pyplot."""

# ruff: noqa: F401

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ..viz import _artifact as artifact
    from ..viz import _circuits as circuits
    from ..viz import _echo as echo
    from ..viz import _hardware as hardware
    from ..viz import _modulation as modulation
    from ..viz import _phase_effect as phase_effect
    from ..viz import _power as power
    from ..viz import _removers as removers
    from ..viz import _sass_dataset as sass_dataset
    from ..viz._common import AxesLike
else:
    _MODULES = (
        "artifact",
        "circuits",
        "echo",
        "hardware",
        "modulation",
        "phase_effect",
        "power",
        "removers",
        "sass_dataset",
    )

    def __getattr__(name: str) -> Any:
        if name in ("Axes", "AxesLike", "Figure"):
            return getattr(importlib.import_module("..viz._common", __package__), name)
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return importlib.import_module(f"..viz._{name}", __package__)
