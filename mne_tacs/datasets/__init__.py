"""Published datasets. So far there is :mod:`mne_tacs.datasets.sass`."""
