"""Plots of the envelope around heartbeats and breaths."""

from typing import TYPE_CHECKING

import matplotlib.pyplot as plt
import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..diagnostics._stretches import check_number
from ..dsp._types import FloatArray
from ._common import COLORS, display_unit, finish, make_axes, plain, plot_channel_map, rows_by_type

if TYPE_CHECKING:
    from ..diagnostics._locking import EnvelopeLocking
    from ..diagnostics._stability import SpatialStability

_EVENT_TIME = "Time from the event (s)"


def plot_locking(result: "EnvelopeLocking", alpha: float, show: bool) -> Figure:
    """Plot the kernel, the z-scores and the strength, a row for each channel type."""
    groups = rows_by_type(result.kernel.info)
    fig, axes = make_axes(None, len(groups), 3, size=(4.0, 3.0))
    for k, (kind, rows) in enumerate(groups.items()):
        left, middle, right = axes[3 * k : 3 * k + 3]
        factor, unit = display_unit(kind)
        locked = result.pvalues[rows] < alpha
        draw_evoked(result.kernel, rows, left, factor, unit)
        left.set_title(f"Kernel, {kind.upper()} ({result.kernel.nave} events)")
        draw_evoked(result.zscores, rows, middle, 1.0, "z")
        middle.set_title(f"Locked in {locked.sum()} of {len(rows)} (p < {alpha:g})")
        if (current := result.current) is not None:
            label = f"{plain(current.ch_names[0])}, p = {current.pvalue:.2g}"
            trace = current.zscores.times, current.zscores.data[0]
            line = middle.plot(*trace, color=COLORS["stim"], label=label, zorder=1000)
            middle.legend(handles=line, loc="upper right", fontsize="small")
        info = mne.pick_info(result.kernel.info, rows)
        if result.strength is None:
            values = result.kernel.data[rows].std(axis=1) * factor
            plot_channel_map(values, info, right, label=f"Kernel SD ({unit})", mask=locked)
        else:
            label = "log10(kernel SD / sham SD)"
            plot_channel_map(
                result.strength[rows], info, right, label=label, mask=locked, cmap="viridis"
            )
        right.set_title("Strength (locked channels marked)")
    return finish(fig, show)


def plot_stability(result: "SpatialStability", n_components: int, show: bool) -> Figure:
    """Plot a row for each component, and the power of all below."""
    check_number("n_components", n_components, 0)
    n_shown = min(int(n_components), len(result.patterns))
    n_types = len(rows_by_type(result.info))
    fig = plt.figure(figsize=(5.5 + 2.5 * n_types, 1.9 * (n_shown + 1)), layout="constrained")
    grid = fig.add_gridspec(n_shown + 1, 1 + n_types, width_ratios=[2.2] + [1] * n_types)
    for k in range(n_shown):
        ax = fig.add_subplot(grid[k, 0])
        ax.plot(result.times, 100 * result.time_courses[k], color=COLORS["model"])
        name = "Mean pattern" if k == 0 else f"Component {k}"
        ax.set(title=f"{name}, p = {result.pvalues[k]:.2g}", ylabel="% of the artifact")
        ax.set(xlim=result.times[[0, -1]], xlabel=_EVENT_TIME if k == n_shown - 1 else "")
        maps = [fig.add_subplot(grid[k, 1 + column]) for column in range(n_types)]
        draw_pattern(result.patterns[k], result.info, maps)
    ax = fig.add_subplot(grid[-1, :])
    numbers, modulated = np.arange(len(result.explained)), result.pvalues < 0.05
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
    return finish(fig, show)


def draw_evoked(evoked: mne.Evoked, rows: np.ndarray, ax: Axes, factor: float, unit: str) -> None:
    """Draw channels of one type as MNE's butterfly plot."""
    kind = evoked.get_channel_types()[rows[0]]
    before = set(ax.texts)
    fig = ax.get_figure()
    assert isinstance(fig, Figure)
    layout = fig.get_layout_engine()
    fig.set_layout_engine("none")  # MNE draws the figure, and laying it out each time is slow
    evoked.plot(
        picks=rows,
        axes=ax,
        scalings={kind: factor},
        units={kind: unit},
        spatial_colors=False,
        selectable=False,
        show=False,
        verbose="error",
    )
    fig.set_layout_engine(layout)
    for text in set(ax.texts) - before:  # the number of events, which would sit on the title
        text.remove()
    for line in ax.lines:
        line.set(alpha=max(0.3, len(rows) ** -0.5), linewidth=0.7 if len(rows) > 1 else 1.3)
    ax.set_xlabel(_EVENT_TIME)


def draw_pattern(pattern: FloatArray, info: mne.Info, axes: list[Axes]) -> None:
    """Draw a signed pattern, one map for each channel type."""
    for ax, (kind, rows) in zip(axes, rows_by_type(info).items(), strict=True):
        limit = np.abs(pattern[rows]).max() or 1.0
        plot_channel_map(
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
