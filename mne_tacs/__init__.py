"""Remove and diagnose tACS artifacts in EEG and MEG, with MNE-Python.

Start with :func:`clean` and :func:`make_report`. Importing this package also gives every Raw and
Epochs a ``tacs`` attribute, which offers the same jobs as methods: ``raw.tacs.clean()``.
"""

import lazy_loader

from ._attribute import register as _register

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

_register()
