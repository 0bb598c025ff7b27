"""The figure of a fitted circuit: its steady artifact, its sources and its gains."""

import matplotlib.pyplot as plt
import mne
import numpy as np
from matplotlib.figure import Figure, SubFigure

from .._core.channels import display_unit, rows_by_type
from .._core.checks import check_count
from ..dsp._stats import weighted_median
from ..dsp._types import ComplexArray, FloatArray, IntArray
from ..removers._fitted_circuit import FittedCircuit
from ._common import escape_mathtext, finish, plot_channel_map

_TRACES = 5  # channels whose gains are drawn
_SECOND_PHASE = 0.2  # of a map's size, from which its part a quarter period on gets a map too
_PLATEAU = 0.1  # of the usual size: a gain further off is on a ramp, or in a block of another size
_ZOOM = 5.0  # times the median change on the plateau; drift and heartbeat stay within it
_MAP_INCHES = (3.0, 2.6)
_GAIN_INCHES = (8.0, 4.6)


def plot_circuit(circuit: FittedCircuit, n_maps: int, show: bool) -> Figure:
    """Draw a row of maps for each type of channel, and below them the gains over time."""
    sources = circuit.maps[: check_count("n_maps", n_maps, least=0)]
    by_type = rows_by_type(circuit.info)
    groups = [rows for kind, rows in by_type.items() if kind != "ref_meg" or len(by_type) == 1]
    has_gains = len(circuit.times) > 0
    # One channel makes no map, and the legend gives its amplitude.
    mapped = [rows for rows in groups if len(rows) > 1 or not has_gains]
    panels = [_map_panels(circuit.pattern[rows], sources[:, rows]) for rows in mapped]
    heights = [_MAP_INCHES[1]] * len(mapped) + [_GAIN_INCHES[1]] * has_gains
    width = max([_GAIN_INCHES[0], *(_MAP_INCHES[0] * len(each) for each in panels)])
    fig = plt.figure(figsize=(width, sum(heights) + 0.4), layout="constrained")
    note = "" if has_gains else " (saved in format 1, without sources or gains)"
    fig.suptitle(f"The artifact at {circuit.freq:.4g} Hz{note}")
    grid = fig.add_gridspec(len(heights), height_ratios=heights)
    for index, (rows, each) in enumerate(zip(mapped, panels, strict=True)):
        info = mne.pick_info(circuit.info, rows, verbose="error")
        _draw_maps(fig.add_subfigure(grid[index]), each, info)
    if has_gains:
        _draw_gains(fig.add_subfigure(grid[-1]), circuit, groups[0])
    return finish(fig, show)


def _map_panels(pattern: ComplexArray, sources: ComplexArray) -> dict[str, FloatArray]:
    """Return the maps of one type of channel, by their titles."""
    steady = _at_main_phase(pattern)
    panels = {"Steady artifact (peak)": steady.real}
    if np.linalg.norm(steady.imag) > _SECOND_PHASE * np.linalg.norm(steady.real):
        panels["The same, 90° on"] = -steady.imag
    for number, source in enumerate(sources, 1):
        panels[f"Source {number} (RMS change)"] = _at_main_phase(source).real
    return panels


def _at_main_phase(pattern: ComplexArray) -> ComplexArray:
    """Turn a map so that its real part is as large as can be, and peaks above zero."""
    turned = pattern * np.exp(-0.5j * np.angle(np.sum(pattern**2)))
    return turned if turned.real.max() >= -turned.real.min() else -turned


def _draw_maps(fig: SubFigure, panels: dict[str, FloatArray], info: mne.Info) -> None:
    factor, unit = display_unit(info.get_channel_types()[0])
    axes = fig.subplots(1, len(panels), squeeze=False)[0]
    for ax, (title, values) in zip(axes, panels.items(), strict=True):
        limit = factor * float(np.abs(values).max())
        plot_channel_map(factor * values, info, ax, label=unit, vlim=(-limit, limit), cmap="RdBu_r")
        ax.set_title(title, fontsize="medium")


def _draw_gains(fig: SubFigure, circuit: FittedCircuit, rows: IntArray) -> None:
    """Draw both parts of the largest gains on one scale, and the whole range if that cuts any."""
    rows = rows[np.argsort(-np.abs(circuit.pattern[rows]))[:_TRACES]]
    steady = circuit.pattern[rows]
    gains = 100 * circuit.gains[rows] / np.where(steady == 0, 1, steady)[:, None]
    usual, reach = _usual_range(gains)
    parts = [("In phase (%)", gains.real, usual), ("Quadrature (%)", gains.imag, 0.0)]
    is_cut = any(np.abs(values - centre).max() > reach for _, values, centre in parts)
    axes = fig.subplots(2 + is_cut, sharex=True, height_ratios=[0.6] * is_cut + [1, 1])
    # A line must not join two blocks.
    steps = np.diff(circuit.times)
    breaks = np.flatnonzero(steps > 2 * np.median(steps)) + 1 if len(steps) else np.zeros(0, int)
    times = np.insert(circuit.times, breaks, np.nan)
    if is_cut:
        axes[0].plot(times, np.insert(np.abs(gains), breaks, np.nan, axis=1).T, lw=0.8)
        axes[0].set(ylabel="Size (%)", ylim=(0, 1.1 * np.abs(gains).max()))
    for ax, (label, values, centre) in zip(axes[-2:], parts, strict=True):
        lines = ax.plot(times, np.insert(values, breaks, np.nan, axis=1).T, lw=0.8)
        ax.set(ylabel=label, ylim=(centre - 1.05 * reach, centre + 1.05 * reach), xmargin=0.01)
        ax.ticklabel_format(axis="y", useOffset=False)
    axes[0].set_title("What was subtracted, relative to the steady artifact", fontsize="medium")
    axes[-1].set_xlabel("Time (s)")
    factor, unit = display_unit(circuit.info.get_channel_types()[rows[0]])
    labels = [
        f"{escape_mathtext(circuit.info.ch_names[row])}: {factor * abs(size):.0f} {unit}"
        for row, size in zip(rows, steady, strict=True)
    ]
    fig.legend(lines, labels, title="100 % is", loc="outside right center", frameon=False)
    fig.align_ylabels(axes)


def _usual_range(gains: ComplexArray) -> tuple[float, float]:
    """Return the usual size, and how far the gains move about it while the current is steady."""
    sizes = np.abs(gains).mean(axis=0) + np.finfo(float).eps
    usual = weighted_median(sizes, sizes**2)
    changes = np.abs(gains[:, np.abs(sizes - usual) <= _PLATEAU * usual] - usual)
    reach = min(changes.max(), _ZOOM * np.median(changes, axis=1).max())
    return usual, float(reach) or 1.0
