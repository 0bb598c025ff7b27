"""The figure of the residual artifact."""

import matplotlib.pyplot as plt
import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..diagnostics._residual import ResidualArtifact
from ..dsp._types import IntArray
from ._common import COLORS, finish, has_positions, label_channels, plot_channel_map, rows_by_type

_WIDE_RANGE = 30  # channels that differ by more than this go on a logarithmic axis


def plot_residual(residual: ResidualArtifact, show: bool) -> Figure:
    """Plot the intervals, and where there are positions a map of their upper ends."""
    types = rows_by_type(residual.info)
    fig = plt.figure(figsize=(10, 3.6 * len(types)), layout="constrained")
    grid = fig.add_gridspec(len(types), 2, width_ratios=(2.4, 1))
    for k, rows in enumerate(types.values()):
        info = mne.pick_info(residual.info, rows, verbose="error")
        mapped = has_positions(info)
        _plot_intervals(residual, rows, fig.add_subplot(grid[k, 0] if mapped else grid[k, :]))
        if mapped:
            ax, label = fig.add_subplot(grid[k, 1]), f"{residual.units[rows[0]]} RMS"
            plot_channel_map(residual.upper[rows], info, ax, label=label, vlim=(0, None))
            ax.set_title("Upper bound", fontsize="medium")
    fig.suptitle(f"Artifact within {residual.band[0]:.4g} to {residual.band[1]:.4g} Hz")
    return finish(fig, show)


def _plot_intervals(residual: ResidualArtifact, rows: IntArray, ax: Axes) -> None:
    rows = rows[np.argsort(-residual.upper[rows])]
    places, total, color = np.arange(len(rows)), residual.total[rows], COLORS["stim"]
    interval = f"{100 * residual.confidence:g} % interval"
    ax.vlines(places, residual.lower[rows], residual.upper[rows], color, alpha=0.5, label=interval)
    ax.plot(places, residual.estimate[rows], "o", color=color, markersize=3.5, label="Estimate")
    ax.plot(places, total, "_", color=COLORS["cleaned"], mew=2, label="Whole signal in the band")
    if total.max() > _WIDE_RANGE * np.median(total) > 0:
        ax.set_yscale("symlog", linthresh=np.median(total))
    ax.set_ylim(bottom=0)
    ax.set_ylabel(f"{residual.units[rows[0]]} RMS")
    label_channels(ax, [residual.ch_names[row] for row in rows], at_most=32)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False, fontsize="small")
