"""The figure of a fitted circuit: its steady artifact, its sources and its gains."""

import matplotlib.pyplot as plt
import mne
import numpy as np
from matplotlib.figure import Figure

from .._core.channels import display_unit
from .._core.checks import check_count
from ..dsp._types import ComplexArray, FloatArray
from ..removers._fitted_circuit import FittedCircuit
from ._common import escape_mathtext, finish, plot_channel_map

_TRACES = 5  # channels whose gains are drawn


def plot_circuit(circuit: FittedCircuit, n_maps: int, show: bool) -> Figure:
    """Draw the maps in a row, and below them the changes of size and of phase."""
    maps = circuit.maps[: check_count("n_maps", n_maps, least=0)]
    types = np.array(circuit.info.get_channel_types())
    rows = np.flatnonzero(types == types[0])
    info, (factor, unit) = (
        mne.pick_info(circuit.info, rows, verbose="error"),
        display_unit(types[0]),
    )
    fig = plt.figure(figsize=(max(2.9 * (1 + len(maps)), 7), 7), layout="constrained")
    top, bottom = np.ravel(fig.subfigures(2, 1, height_ratios=[1, 1.8]))
    titles = ["Steady artifact", *(f"Source {k} (RMS)" for k in range(1, len(maps) + 1))]
    axes = np.ravel(top.subplots(1, len(titles)))
    for ax, pattern, title in zip(axes, [circuit.pattern, *maps], titles, strict=True):
        values = factor * _main_phase(pattern[rows])
        limit = float(np.abs(values).max())
        plot_channel_map(values, info, ax, label=unit, vlim=(-limit, limit), cmap="RdBu_r")
        ax.set_title(title, fontsize="medium")
    size, phase = np.ravel(bottom.subplots(2, 1, sharex=True))
    # A line must not join two blocks.
    steps = np.diff(circuit.times)
    breaks = np.flatnonzero(steps > 2 * np.median(steps)) + 1 if len(steps) else np.zeros(0, int)
    times = np.insert(circuit.times, breaks, np.nan)
    for row in rows[np.argsort(-np.abs(circuit.pattern[rows]))[:_TRACES]]:
        gain = np.insert(circuit.gains[row] / (circuit.pattern[row] or 1), breaks, np.nan)
        size.plot(times, 100 * gain.real, lw=0.8, label=escape_mathtext(circuit.info.ch_names[row]))
        phase.plot(times, 100 * gain.imag, lw=0.8)
    size.set(
        ylabel="In phase (%)", title=f"Gain at {circuit.freq:.4g} Hz, against the steady artifact"
    )
    phase.set(xlabel="Time (s)", ylabel="Quadrature (%)", xmargin=0)
    bottom.legend(loc="outside right center", frameon=False)
    return finish(fig, show)


def _main_phase(pattern: ComplexArray) -> FloatArray:
    """Return a complex map at the phase at which it is largest."""
    return (pattern * np.exp(-0.5j * np.angle(np.sum(pattern**2)))).real
