"""Plots of the artifact's modulation: in time, in the side bands, and by component."""

import matplotlib.pyplot as plt
import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from mne.time_frequency import Spectrum

from .._core.channels import display_unit, rows_by_type
from .._core.checks import check_number
from ..diagnostics._components import ContaminatedComponents
from ..diagnostics._kernel_spectrum import KernelSpectrum
from ..diagnostics._locking import EnvelopeLocking
from ..diagnostics._patterns import PatternCorrelation
from ..diagnostics._side_bands import ArtifactSpectrum, SidePeaks
from ..diagnostics._stability import SpatialStability
from ..dsp._stats import ALPHA
from ..dsp._types import FloatArray, IntArray
from . import _common as common
from ._common import COLORS, EVENT_TIME

_STYLES = {
    "heartbeat": ("o", COLORS["heartbeat"]),
    "power": ("s", COLORS["cleaned"]),
    "symmetry": ("^", COLORS["model"]),
}
_SMALLEST_P = 1e-10
_RHYTHM_COLORS = {"heartbeat": COLORS["heartbeat"], "breath": COLORS["breathing"]}


def plot_locking(result: EnvelopeLocking, alpha: float, show: bool) -> Figure:
    """Plot the kernel, the z-scores and the strength, a row for each channel type."""
    groups = rows_by_type(result.kernel.info)
    fig, axes = common.make_axes(None, len(groups), 3, size=(4.0, 3.0))
    for k, (kind, rows) in enumerate(groups.items()):
        left, middle, right = axes[3 * k : 3 * k + 3]
        factor, unit = display_unit(kind)
        locked = result.pvalues[rows] < alpha
        common.draw_evoked(result.kernel, rows, left, factor, unit)
        left.set_title(f"Kernel, {kind.upper()} ({result.kernel.nave} events)")
        common.draw_evoked(result.zscores, rows, middle, 1.0, "z")
        middle.set_title(f"Locked in {locked.sum()} of {len(rows)} (p < {alpha:g})")
        if (current := result.current) is not None:
            label = f"{common.escape_mathtext(current.ch_names[0])}, p = {current.pvalue:.2g}"
            trace = current.zscores.times, current.zscores.data[0]
            line = middle.plot(*trace, color=COLORS["stim"], label=label, zorder=1000)
            middle.legend(handles=line, loc="upper right", fontsize="small")
        info = mne.pick_info(result.kernel.info, rows)
        values, label, cmap = result.kernel.data.std(axis=1) * factor, f"Kernel SD ({unit})", None
        if result.strength is not None:
            values, label, cmap = result.strength, "log10(kernel SD / sham SD)", "viridis"
        common.plot_channel_map(values[rows], info, right, label=label, mask=locked, cmap=cmap)
        right.set_title("Strength (locked channels marked)")
    return common.finish(fig, show)


def plot_stability(result: SpatialStability, n_components: int, show: bool) -> Figure:
    """Plot a row for each component, and the power of all below."""
    check_number("n_components", n_components, 1, allow_low=True)
    n_shown = min(int(n_components), len(result.patterns))
    n_types = len(rows_by_type(result.info))
    fig = plt.figure(figsize=(5.5 + 2.5 * n_types, 1.9 * (n_shown + 1)), layout="constrained")
    grid = fig.add_gridspec(n_shown + 1, 1 + n_types, width_ratios=[2.2] + [1] * n_types)
    for k in range(n_shown):
        ax = fig.add_subplot(grid[k, 0])
        ax.plot(result.times, 100 * result.time_courses[k], color=COLORS["model"])
        name = "Mean pattern" if k == 0 else f"Component {k}"
        ax.set(title=f"{name}, p = {result.pvalues[k]:.2g}", ylabel="% of the artifact")
        ax.set(xlim=result.times[[0, -1]], xlabel=EVENT_TIME if k == n_shown - 1 else "")
        maps = [fig.add_subplot(grid[k, 1 + column]) for column in range(n_types)]
        draw_pattern(result.patterns[k], result.info, maps)
    ax = fig.add_subplot(grid[-1, :])
    numbers, modulated = np.arange(len(result.explained)), result.pvalues < ALPHA
    shares = 100 * result.explained
    for chosen, color, label in (
        (modulated, "flagged", "modulated"),
        (~modulated, "sham", "not significant"),
    ):
        if chosen.any():
            ax.bar(numbers[chosen], shares[chosen], color=COLORS[color], label=label)
    ax.set(xticks=numbers, xlabel="Component", ylabel="% of the modulation")
    ax.legend(fontsize="small")
    return common.finish(fig, show)


def draw_pattern(pattern: FloatArray, info: mne.Info, axes: list[Axes]) -> None:
    """Draw a signed pattern, one map for each channel type."""
    for ax, (kind, rows) in zip(axes, rows_by_type(info).items(), strict=True):
        weights, own = pattern[rows], mne.pick_info(info, rows)
        limit = np.abs(weights).max() or 1.0
        common.plot_channel_map(
            weights, own, ax, label="Weight", vlim=(-limit, limit), cmap="RdBu_r", colorbar=False
        )
        if len(axes) > 1:
            ax.set_title(kind.upper(), fontsize="medium")


def plot_contaminated(result: ContaminatedComponents, n_components: int, show: bool) -> Figure:
    """Plot the criteria above a column for each of the first contaminated components."""
    check_number("n_components", n_components, 1, allow_low=True)
    candidates = result.contaminated if len(result.contaminated) else range(len(result.patterns))
    shown = candidates[: int(n_components)]
    n_types = len(rows_by_type(result.info))
    size = max(2.8 * len(shown), 7), 2.2 * (2 + n_types)
    fig = plt.figure(figsize=size, layout="constrained")
    grid = fig.add_gridspec(2 + n_types, len(shown))
    _draw_criteria(result, fig.add_subplot(grid[0, :]))
    for column, k in enumerate(shown):
        ax = fig.add_subplot(grid[1, column])
        color = COLORS["stim" if k in result.contaminated else "sham"]
        common.draw_spectrum(result.spectrum, k, ax, color, "")
        ax.set_title(f"Component {k}" + (" (reference)" if k == result.reference else ""))
        ax.set_ylabel("" if column else "Power (dB)")
        maps = [fig.add_subplot(grid[2 + row, column]) for row in range(n_types)]
        draw_pattern(result.patterns[k], result.info, maps)
    return common.finish(fig, show)


def _draw_criteria(result: ContaminatedComponents, ax: Axes) -> None:
    for k in result.contaminated:
        ax.axvspan(k - 0.5, k + 0.5, color=COLORS["flagged"], alpha=0.2, lw=0)
    for name, pvalues in result.pvalues.items():
        marker, color = _STYLES[name]
        ax.semilogy(np.maximum(pvalues, _SMALLEST_P), marker, color=color, ms=4, label=name)
    ax.axhline(result.alpha, color=COLORS["sham"], ls="--", lw=1)
    count = len(result.patterns)
    ax.set(xlim=(-0.5, count - 0.5), ylim=(3, _SMALLEST_P / 5), xlabel="Component", ylabel="p")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set_title(f"{len(result.contaminated)} of {count} components contaminated (shaded)")
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")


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
    if (spec := axes[0].get_subplotspec()) is not None:
        spec.get_gridspec().set_width_ratios([2.4] + [1] * len(lowest))
    for k, (row, rows) in enumerate(shown):
        ax, *maps = axes[k * n_cols : (k + 1) * n_cols]
        common.draw_spectrum(result.spectrum.sham, row, ax, COLORS["sham"], "sham")
        common.draw_spectrum(residual, row, ax, COLORS["cleaned"], "sinusoid removed")
        _mark_rates(ax, result.freq, result.rates)
        info = mne.pick_info(residual.info, rows)
        for panel, (name, heights) in zip(maps, lowest.items(), strict=True):
            found = result.pvalues[name][rows] < alpha
            values, label = heights[rows], "Smaller peak (dB)"
            common.plot_channel_map(values, info, panel, label=label, mask=found, cmap="viridis")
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
    title = f"Likeness to the pattern at {result.freq:.4g} Hz"
    ax.set_title(f"{title}: {tests}" if tests else title)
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
