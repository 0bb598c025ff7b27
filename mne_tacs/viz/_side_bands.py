"""Plots of the spectrum on both sides of the stimulation frequency."""

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from mne.time_frequency import Spectrum

from .._core.channels import display_unit, rows_by_type
from ..diagnostics._kernel_spectrum import KernelSpectrum
from ..diagnostics._patterns import PatternCorrelation
from ..diagnostics._side_bands import ArtifactSpectrum, SidePeaks
from ..dsp._types import FloatArray, IntArray
from . import _common as common
from ._common import COLORS

_RHYTHM_COLORS = {"heartbeat": COLORS["heartbeat"], "breath": COLORS["breathing"]}


def plot_artifact_spectrum(result: ArtifactSpectrum, ch_name: str | None, show: bool) -> Figure:
    """Plot the spectra with and without the sinusoid."""
    shown = _choose(result.original, result.original.get_data("all").max(axis=1), ch_name)
    fig, axes = common.make_axes(None, len(shown), size=(8.0, 3.5))
    for ax, (row, _) in zip(axes, shown, strict=True):
        common.draw_spectrum(result.sham, row, ax, COLORS["sham"], "sham")
        common.draw_spectrum(result.original, row, ax, COLORS["stim"], "with the sinusoid")
        common.draw_spectrum(result.residual, row, ax, COLORS["cleaned"], "sinusoid removed")
        ax.legend(loc="upper right", fontsize="small")
    return common.finish(fig, show)


def plot_side_peaks(result: SidePeaks, ch_name: str | None, alpha: float, show: bool) -> Figure:
    """Plot a spectrum and a map for each rate."""
    residual = result.spectrum.residual
    lowest = {name: np.nanmin(heights, axis=1) for name, heights in result.heights.items()}
    scores = next(iter(lowest.values()), residual.get_data("all").max(axis=1))
    shown = _choose(residual, scores, ch_name)
    n_cols = 1 + len(lowest)
    fig, axes = common.make_axes(None, len(shown), n_cols, size=(3.2 + 3.5 / n_cols, 3.4))
    spec = axes[0].get_subplotspec()
    if spec is not None:
        spec.get_gridspec().set_width_ratios([2.4] + [1] * len(lowest))
    for k, (row, rows) in enumerate(shown):
        ax, *maps = axes[k * n_cols : (k + 1) * n_cols]
        common.draw_spectrum(result.spectrum.sham, row, ax, COLORS["sham"], "sham")
        common.draw_spectrum(residual, row, ax, COLORS["cleaned"], "sinusoid removed")
        _mark_rates(ax, result.freq, result.rates)
        info = mne.pick_info(residual.info, rows)
        for panel, (name, heights) in zip(maps, lowest.items(), strict=True):
            found = result.pvalues[name][rows] < alpha
            label = "Smaller peak (dB)"
            common.plot_channel_map(
                heights[rows], info, panel, label=label, mask=found, cmap="viridis"
            )
            panel.set_title(f"{name.capitalize()}: {found.sum()} of {len(rows)} channels")
    return common.finish(fig, show)


def plot_kernel_spectrum(result: KernelSpectrum, ch_name: str | None, show: bool) -> Figure:
    """Plot the kernel, the spectra and the bandwidths."""
    sizes = result.kernel.data.std(axis=1)
    ranks = np.argsort(np.lexsort([sizes, result.bandwidths]))
    shown = _choose(result.measured, ranks, ch_name)
    fig, axes = common.make_axes(None, len(shown), 3, size=(4.2, 3.2))
    for k, (row, rows) in enumerate(shown):
        left, middle, right = axes[3 * k : 3 * k + 3]
        unit = display_unit(result.kernel.get_channel_types()[row])
        common.draw_evoked(result.kernel, np.array([row]), left, *unit)
        left.set_title(f"Kernel, {common.escape_mathtext(result.ch_names[row])}")
        common.draw_spectrum(result.sham, row, middle, COLORS["sham"], "sham")
        common.draw_spectrum(result.measured, row, middle, COLORS["cleaned"], "measured")
        common.draw_spectrum(result.predicted, row, middle, COLORS["model"], "kernel × carrier")
        if width := result.bandwidths[row]:
            edges = result.freq - width, result.freq + width
            middle.axvspan(*edges, color=COLORS["flagged"], alpha=0.15, lw=0, label="contaminated")
        low, high = middle.get_ylim()
        middle.set_ylim(low - 0.2 * (high - low), high)  # room for the legend
        middle.legend(loc="lower center", fontsize="x-small", ncols=2)
        limits = 0, max(result.bandwidths.max(), 1)
        info = mne.pick_info(result.kernel.info, rows)
        common.plot_channel_map(result.bandwidths[rows], info, right, label="± Hz", vlim=limits)
        right.set_title("Contaminated bandwidth")
    return common.finish(fig, show)


def plot_pattern_correlation(result: PatternCorrelation, show: bool) -> Figure:
    """Plot the correlation of stimulation and sham."""
    fig, (ax,) = common.make_axes(None, size=(8.0, 3.5))
    if result.sham_correlation is not None:
        ax.plot(result.freqs, result.sham_correlation, color=COLORS["sham"], lw=1, label="sham")
    ax.plot(result.freqs, result.correlation, color=COLORS["stim"], lw=1, label="stimulation")
    tests = ", ".join(f"{name} p = {p:.2g}" for name, p in result.pvalues.items())
    ax.set(xlim=result.freqs[[0, -1]], xlabel="Frequency (Hz)", ylabel="Pearson's r")
    ax.set_title(
        f"Likeness to the pattern at {result.freq:.4g} Hz" + (f": {tests}" if tests else "")
    )
    _mark_rates(ax, result.freq, result.rates)
    return common.finish(fig, show)


def _choose(
    spectrum: Spectrum, scores: FloatArray | IntArray, ch_name: str | None
) -> list[tuple[int, IntArray]]:
    """Return for each row of the figure the channel to show, and all channels of its type."""
    groups = rows_by_type(spectrum.info).values()
    if ch_name is None:
        return [(int(rows[np.argmax(scores[rows])]), rows) for rows in groups]
    if ch_name not in spectrum.ch_names:
        raise ValueError(f"ch_name={ch_name!r} is not among the analysed channels.")
    row = spectrum.ch_names.index(ch_name)
    return [(row, rows) for rows in groups if row in rows]


def _mark_rates(ax: Axes, freq: float, rates: dict[str, float]) -> None:
    limits = ax.get_xlim()
    for name, rate in rates.items():
        for side, label in ((-1, None), (1, f"± {name} rate")):
            ax.axvline(freq + side * rate, color=_RHYTHM_COLORS[name], ls="--", lw=1, label=label)
    ax.set_xlim(limits)
    ax.legend(loc="upper right", fontsize="small")
