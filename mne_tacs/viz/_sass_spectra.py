"""Figures 1 and 5 to 7 of Haslacher et al. 2021: spectra and components in three conditions."""

from collections.abc import Mapping
from typing import Any

import matplotlib.pyplot as plt
import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..dsp._types import FloatArray
from ..dsp.methods._sass import Separation
from ._common import COLORS, finish, make_axes, plain, plot_channel_map
from ._sass_trials import LABELS

_N_PATTERNS = 6
_HIGHEST = 45.0  # Hz
_STYLES: dict[str, dict[str, Any]] = {
    "sham": {"color": COLORS["sham"], "label": LABELS["sham"], "lw": 2.5, "alpha": 0.7},
    "stim": {"color": COLORS["stim"], "label": LABELS["stim"], "lw": 1.0},
    "cleaned": {"color": COLORS["cleaned"], "label": LABELS["cleaned"], "lw": 1.0},
    "per harmonic": {
        "color": COLORS["model"],
        "label": "Cleaned per harmonic",
        "lw": 0.8,
        "ls": "--",
    },
}


def plot_spectra(summaries: Mapping[str, Any], axes: Any, show: bool) -> Figure:
    """Draw the spectra of the virtual occipital channel."""
    fig, (ax,) = make_axes(axes, size=(6.5, 3.8))
    _draw_virtual(ax, summaries)
    return finish(fig, show)


def plot_side_bands(summaries: Mapping[str, Any], axes: Any, show: bool) -> Figure:
    """Draw the fine spectra of one channel."""
    fig, (ax,) = make_axes(axes, size=(6.5, 3.8))
    _draw_spectra(ax, {key: (each.fine_freqs, each.fine) for key, each in summaries.items()})
    ax.set_title(f"{plain(summaries['stim'].fine_channel)}, multitaper spectrum")
    return finish(fig, show)


def plot_components(separations: Mapping[str, Separation], info: mne.Info, show: bool) -> Figure:
    """Draw the eigenvalues against the sham, and the strongest patterns during stimulation."""
    patterns = separations["stim"].patterns[:_N_PATTERNS]
    fig, top, maps = _plot_over_maps(len(patterns))
    for key, separation in separations.items():
        # A component that was projected out has no power, and no place on a logarithmic axis.
        left = separation.eigenvalues[separation.eigenvalues > 1e-6]
        gone = len(separation.eigenvalues) - len(left)
        label = LABELS[key] + (f" ({gone} removed)" if gone else "")
        top.semilogy(np.arange(len(left)) + 1, left, ".-", color=COLORS[key], label=label)
    top.axhline(1, color=COLORS["sham"], lw=1, zorder=0, label="As without stimulation")
    top.set(xlabel="Component", ylabel="Eigenvalue (9-11 Hz power ratio)")
    top.xaxis.set_major_locator(plt.MaxNLocator(integer=True))
    top.legend()
    for number, (ax, pattern) in enumerate(zip(maps, patterns, strict=True), 1):
        scaled = pattern / pattern[np.abs(pattern).argmax()]
        plot_channel_map(scaled, info, ax, vlim=(-1, 1), cmap="RdBu_r", colorbar=False)
        ax.set_title(f"Pattern {number}", fontsize="medium")
    return finish(fig, show)


def plot_harmonics(summaries: Mapping[str, Any], freq: float, info: mne.Info, show: bool) -> Figure:
    """Draw the spectra over the power's topography at each harmonic during stimulation."""
    lines = summaries["stim"].harmonics
    fig, top, maps = _plot_over_maps(len(lines))
    _draw_virtual(top, summaries)
    for order, (ax, power) in enumerate(zip(maps, lines, strict=True), 1):
        levels = 10 * np.log10(1e12 * power)
        vlim = (levels.min(), levels.max())
        plot_channel_map(levels, info, ax, label="dB re 1 µV²/Hz", vlim=vlim, cmap="viridis")
        ax.set_title(f"{order * freq:g} Hz, uncleaned", fontsize="medium")
    return finish(fig, show)


def _plot_over_maps(n_maps: int) -> tuple[Figure, Axes, list[Axes]]:
    fig = plt.figure(figsize=(10.5, 5.8), layout="constrained")
    upper, lower = fig.subfigures(2, 1, squeeze=False, height_ratios=(1.7, 1))[:, 0]
    return fig, upper.subplots(), list(lower.subplots(1, n_maps, squeeze=False)[0])


def _draw_virtual(ax: Axes, summaries: Mapping[str, Any]) -> None:
    shown = {key: (each.freqs >= 1) & (each.freqs <= _HIGHEST) for key, each in summaries.items()}
    _draw_spectra(ax, {k: (v.freqs[shown[k]], v.virtual[shown[k]]) for k, v in summaries.items()})
    ax.set_title("Mean of the occipital channels, Welch spectrum")


def _draw_spectra(ax: Axes, spectra: Mapping[str, tuple[FloatArray, FloatArray]]) -> None:
    for key, (freqs, power) in spectra.items():
        ax.semilogy(freqs, 1e12 * power, **_STYLES[key])
    ax.set(xlabel="Frequency (Hz)", ylabel="Power (µV²/Hz)")
    ax.margins(x=0)
    ax.legend(loc="upper right", fontsize="small")
