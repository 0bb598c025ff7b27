"""The figure of the stimulation that was found."""

from typing import Any

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..diagnostics._stimulation import Outline, Stimulation
from ._common import COLORS, display_unit, finish, make_axes, plain, plot_channel_map, rows_by_type


def plot_stimulation(found: Stimulation, outline: Outline, axes: Any, show: bool) -> Figure:
    """Draw the blocks, the harmonics and the map, for the first type of channel."""
    fig, (over_time, by_order, by_channel) = make_axes(axes, 1, 3, size=(4.0, 3.2))
    kind, rows = next(iter(rows_by_type(found.info).items()))
    scale, unit = display_unit(kind)
    name = plain(found.ch_names[outline.row])

    _draw_blocks(over_time, outline, scale)
    joined = "" if found.block_epochs is None else ", epochs end to end"
    over_time.set(xlabel=f"Time (s){joined}", ylabel=f"{name} ({unit})")
    over_time.set_title(f"Stimulation at {found.freq:.6f} Hz")

    sizes = found.amplitudes[:, outline.row] * scale
    folded = found.harmonics * found.freq >= found.info["sfreq"] / 2
    by_order.semilogy(found.harmonics[~folded], sizes[~folded], "o", ms=4, color=COLORS["stim"])
    if folded.any():
        style = {"ms": 4, "color": COLORS["sham"], "label": "aliased"}
        by_order.semilogy(found.harmonics[folded], sizes[folded], "x", **style)
        by_order.legend(frameon=False)
    by_order.xaxis.set_major_locator(MaxNLocator(integer=True))
    by_order.set_xlim(0, max(1.05 * found.harmonics.max(), 5.5))
    by_order.set_ylim(sizes[sizes > 0].min(initial=sizes.max() or 1) / 4, 4 * sizes.max() or 1)
    by_order.set(xlabel="Order", ylabel=f"Peak amplitude ({unit})", title=f"Harmonics at {name}")

    clipped = np.isin(found.ch_names, found.clipped)[rows]
    values = found.amplitudes[0, rows] * scale
    plot_channel_map(
        values,
        mne.pick_info(found.info, rows, verbose="error"),
        by_channel,
        label=f"Peak amplitude ({unit})",
        vlim=(0, values.max()),
        cmap="Reds",
        mask=clipped,
    )
    by_channel.set_title("Fundamental" + (" (clipped channels marked)" if clipped.any() else ""))
    return finish(fig, show)


def _draw_blocks(ax: Axes, outline: Outline, scale: float) -> None:
    ax.fill_between(outline.times, *(outline.ranges * scale), color=COLORS["stim"], lw=0.5)
    ax.broken_barh(
        [(start, stop - start) for start, stop in outline.blocks],
        (0, 1),
        transform=ax.get_xaxis_transform(),
        facecolor="0.87",
        antialiased=False,
        zorder=0,
        label="current on",
    )
    low, high = outline.ranges.min() * scale, outline.ranges.max() * scale
    margin = 0.05 * (high - low) or 1
    ax.set(xlim=outline.times[[0, -1]], ylim=(low - margin, high + 4 * margin))
    ax.legend(loc="upper right", fontsize="small", framealpha=1)
