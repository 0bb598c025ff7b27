"""Give Raw and Epochs the attribute ``tacs``, whose methods are loaded at its first use."""

import inspect
import warnings
from typing import Any

import mne


class _Attribute:
    """Makes a new accessor at each use, so that a recording has nothing more to copy or save."""

    def __get__(self, inst: Any, owner: type | None = None) -> Any:
        from .accessor import TACSAccessor

        return TACSAccessor if inst is None else TACSAccessor(inst)


def register() -> None:
    """Add the attribute to Raw and Epochs, unless someone else's is there."""
    for cls in (mne.io.BaseRaw, mne.BaseEpochs):
        present = inspect.getattr_static(cls, "tacs", _Attribute())
        if type(present).__module__ == __name__:  # not isinstance: a reload makes a new class
            cls.tacs = _Attribute()
        else:
            warnings.warn(
                f"{cls.__name__} already has an attribute 'tacs', which is left as it is. Use the "
                "functions instead, like mne_tacs.clean(raw).",
                RuntimeWarning,
                stacklevel=2,
            )
