"""Published datasets. So far there is :mod:`mne_tacs.datasets.sass`."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
