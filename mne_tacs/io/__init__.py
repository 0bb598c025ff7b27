"""Readers and writers. Import them from :mod:`mne_tacs`."""
