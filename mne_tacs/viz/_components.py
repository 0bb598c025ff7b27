"""The plot of contaminated components."""

from typing import TYPE_CHECKING

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..diagnostics._stretches import check_number
from ._common import COLORS, finish, rows_by_type
from ._envelopes import draw_pattern
from ._side_bands import draw_spectrum

if TYPE_CHECKING:
    from ..diagnostics._components import ContaminatedComponents

_STYLES = {
    "heartbeat": ("o", COLORS["heartbeat"]),
    "power": ("s", COLORS["cleaned"]),
    "symmetry": ("^", COLORS["model"]),
}
_SMALLEST_P = 1e-10


def plot_contaminated(result: "ContaminatedComponents", n_components: int, show: bool) -> Figure:
    """Plot the criteria above a column for each of the first contaminated components."""
    check_number("n_components", n_components, 0)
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
        draw_spectrum(result.spectrum, k, ax, color, "")
        ax.set_title(f"Component {k}" + (" (reference)" if k == result.reference else ""))
        ax.set_ylabel("" if column else "Power (dB)")
        maps = [fig.add_subplot(grid[2 + row, column]) for row in range(n_types)]
        draw_pattern(result.patterns[k], result.info, maps)
    return finish(fig, show)


def _draw_criteria(result: "ContaminatedComponents", ax: Axes) -> None:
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
