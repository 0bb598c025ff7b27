"""Figures of removers and of what they leave. The results of diagnostics plot themselves."""

from ._cleaning import plot_spectra, plot_topographies, plot_traces
from ._removers import plot_eigenvalues, plot_kernel, plot_patterns, plot_response, plot_signal_loss

__all__ = [
    "plot_eigenvalues",
    "plot_kernel",
    "plot_patterns",
    "plot_response",
    "plot_signal_loss",
    "plot_spectra",
    "plot_topographies",
    "plot_traces",
]
