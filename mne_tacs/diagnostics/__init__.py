"""The diagnostics. Import them from :mod:`mne_tacs`."""
