"""Plots of the artifact's modulation: its envelope, and the components that carry it."""

import matplotlib.pyplot as plt
import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .._core.channels import display_unit, rows_by_type
from .._core.checks import check_number
from ..diagnostics._components import ContaminatedComponents
from ..diagnostics._locking import EnvelopeLocking
from ..diagnostics._stability import SpatialStability
from ..dsp._stats import ALPHA
from ..dsp._types import FloatArray
from . import _common as common
from ._common import COLORS, EVENT_TIME

_STYLES = {
    "heartbeat": ("o", COLORS["heartbeat"]),
    "power": ("s", COLORS["cleaned"]),
    "symmetry": ("^", COLORS["model"]),
}
_SMALLEST_P = 1e-10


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
    for chosen, color, label in (
        (modulated, "flagged", "modulated"),
        (~modulated, "sham", "not significant"),
    ):
        if chosen.any():
            ax.bar(
                numbers[chosen], 100 * result.explained[chosen], color=COLORS[color], label=label
            )
    ax.set(xticks=numbers, xlabel="Component", ylabel="% of the modulation")
    ax.legend(fontsize="small")
    return common.finish(fig, show)


def draw_pattern(pattern: FloatArray, info: mne.Info, axes: list[Axes]) -> None:
    """Draw a signed pattern, one map for each channel type."""
    for ax, (kind, rows) in zip(axes, rows_by_type(info).items(), strict=True):
        limit = np.abs(pattern[rows]).max() or 1.0
        common.plot_channel_map(
            pattern[rows],
            mne.pick_info(info, rows),
            ax,
            label="Weight",
            vlim=(-limit, limit),
            cmap="RdBu_r",
            colorbar=False,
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
