"""The removers. Import them from :mod:`mne_tacs`."""
