"""What a fitted remover does: its kernel, its response, its components and its cost."""

from typing import Any

import matplotlib.pyplot as plt
import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from sklearn.utils.validation import check_is_fitted

from .._core.channels import rows_by_type
from .._core.checks import Verbose, check_count
from .._core.docs import verbose
from ..dsp._types import FloatArray
from ..removers._base import SpatialRemover
from ..removers._comb import CombFilter
from ..removers._modulation import ModulationFilter
from ..removers._sass import SASS
from ..removers._temporal import KernelRemover
from ._common import COLORS, draw_signed_map, finish, make_axes


@verbose
def plot_kernel(
    remover: Any, *, axes: Axes | None = None, show: bool = True, verbose: Verbose = None
) -> Figure:
    """Plot the impulse response of a comb or DFT filter.

    Every tap but the one at zero is an echo: an evoked response comes back there, at that size.

    Parameters
    ----------
    remover : CombFilter | DFTFilter
        The fitted remover.
    {axes}
    {show}
    {verbose}

    Returns
    -------
    {fig}

    References
    ----------
    {guggenberger2017}

    Examples
    --------
    {simulation_example}
    >>> remover = mne_tacs.CombFilter().fit(sim.stim)
    >>> fig = mne_tacs.viz.plot_kernel(remover, show=False)
    """
    _require(remover, KernelRemover, "a CombFilter or DFTFilter")
    fig, (ax,) = make_axes(axes)
    if isinstance(remover, CombFilter):
        lags, where = np.unique(np.r_[0, remover.lags_], return_inverse=True)
        taps = np.bincount(where, np.r_[1, -remover.weights_])
        stems = ax.stem(lags / remover.freq_, taps, basefmt=" ")
        plt.setp([stems.markerline, stems.stemlines], color=COLORS["cleaned"])
        stems.markerline.set_markersize(4)
    else:
        times, taps = remover.kernel()
        centre = np.argmin(np.abs(times))
        ax.plot(np.delete(times, centre), np.delete(taps, centre), color=COLORS["cleaned"])
        ax.set_title(f"The tap at zero, {taps[centre]:.3f}, is not drawn", fontsize="small")
    ax.axhline(0, color=COLORS["sham"], linewidth=0.6)
    ax.set(xlabel="Delay (s)", ylabel="Weight")
    return finish(fig, show)


@verbose
def plot_response(
    remover: Any,
    freqs: FloatArray | None = None,
    *,
    axes: Axes | None = None,
    show: bool = True,
    verbose: Verbose = None,
) -> Figure:
    """Plot the gain of a comb or DFT filter against frequency.

    Parameters
    ----------
    remover : CombFilter | DFTFilter
        The fitted remover.
    freqs : ndarray | None
        The frequencies in Hz. None reaches past the third harmonic.
    {axes}
    {show}
    {verbose}

    Returns
    -------
    {fig}

    References
    ----------
    {guggenberger2017}

    Examples
    --------
    {simulation_example}
    >>> remover = mne_tacs.CombFilter().fit(sim.stim)
    >>> fig = mne_tacs.viz.plot_response(remover, show=False)
    """
    _require(remover, KernelRemover, "a CombFilter or DFTFilter")
    if freqs is None:
        freqs = remover.freq_ * np.arange(3501) / 1000
        freqs = freqs[freqs <= remover.info_["sfreq"] / 2]
    freqs, gain = remover.frequency_response(freqs)
    fig, (ax,) = make_axes(axes)
    ax.axhline(1, color=COLORS["sham"], linewidth=0.6)
    ax.plot(freqs, np.abs(gain), color=COLORS["cleaned"])
    ax.set(xlabel="Frequency (Hz)", ylabel="Gain (amplitude)", ylim=(0, None), xmargin=0)
    return finish(fig, show)


@verbose
def plot_eigenvalues(
    sass: Any, *, axes: Axes | None = None, show: bool = True, verbose: Verbose = None
) -> Figure:
    """Plot the power of each SASS component during stimulation over that in the sham.

    Parameters
    ----------
    sass : SASS
        The fitted remover.
    {axes}
    {show}
    {verbose}

    Returns
    -------
    {fig}

    References
    ----------
    {haslacher2021}

    Examples
    --------
    {simulation_example}
    >>> remover = mne_tacs.SASS().fit(sim.stim, sham=sim.sham)
    >>> fig = mne_tacs.viz.plot_eigenvalues(remover, show=False)
    """
    _require(sass, SASS, "a SASS")
    fig, (ax,) = make_axes(axes)
    values, n_removed = sass.eigenvalues_, sass.n_components_
    numbers = np.arange(1, len(values) + 1)
    ax.axhline(1, color=COLORS["sham"], linewidth=0.6)
    for rows, color, word in (
        (slice(n_removed), COLORS["stim"], "Removed"),
        (slice(n_removed, None), COLORS["cleaned"], "Kept"),
    ):
        label = f"{word} ({len(values[rows])})"
        ax.semilogy(numbers[rows], values[rows], "o", color=color, markersize=4, label=label)
    ax.locator_params(axis="x", integer=True)
    ax.set(xlabel="Component", ylabel="Power, stimulation over sham")
    ax.legend()
    return finish(fig, show)


@verbose
def plot_patterns(
    remover: Any, n_patterns: int = 5, *, show: bool = True, verbose: Verbose = None
) -> Figure:
    """Map the first spatial components of a remover, and say which it removes.

    Parameters
    ----------
    remover : SASS | TemplatePCA
        The fitted remover.
    n_patterns : int
        How many to draw. Each is scaled to its own peak.
    {show}
    {verbose}

    Returns
    -------
    fig : matplotlib.figure.Figure
        Rows of up to five maps, for each type of channel.

    Examples
    --------
    {simulation_example}
    >>> remover = mne_tacs.SASS().fit(sim.stim, sham=sim.sham)
    >>> fig = mne_tacs.viz.plot_patterns(remover, show=False)
    """
    _require(remover, SpatialRemover, "a SASS or TemplatePCA")
    count = min(check_count("n_patterns", n_patterns), len(remover.patterns_))
    types, n_cols = rows_by_type(remover.info_), min(count, 5)
    per_type = -(-count // n_cols)
    fig, axes = make_axes(None, len(types) * per_type, n_cols, size=(2.1, 2.3))
    grid = np.array(axes).reshape(len(types), -1)
    for own, (kind, rows) in zip(grid, types.items(), strict=True):
        info = mne.pick_info(remover.info_, rows, verbose="error")
        for k, ax in enumerate(own[:count]):
            state = "removed" if k in remover._removed_components else "kept"
            title = f"{kind.upper()} {k + 1}, {state}"
            draw_signed_map(remover.patterns_[k, rows], info, ax, title)
        for ax in own[count:]:
            ax.remove()
    return finish(fig, show)


@verbose
def plot_signal_loss(
    remover: Any,
    freqs: FloatArray | None = None,
    *,
    axes: Axes | None = None,
    show: bool = True,
    verbose: Verbose = None,
) -> Figure:
    """Plot the share of the brain's power that the default method expects to have removed.

    The line is the median over channels, and the shading spans all channels.

    Parameters
    ----------
    remover : ModulationFilter
        The fitted remover.
    freqs : ndarray | None
        The frequencies in Hz. None takes those within 4 Hz of the stimulation frequency.
    {axes}
    {show}
    {verbose}

    Returns
    -------
    {fig}

    Examples
    --------
    {simulation_example}
    >>> remover = mne_tacs.ModulationFilter().fit(sim.stim)
    >>> fig = mne_tacs.viz.plot_signal_loss(remover, show=False)
    """
    _require(remover, ModulationFilter, "a ModulationFilter")
    if freqs is None:
        freqs = remover.freq_ + min(4, 0.5 * remover.freq_) * np.linspace(-1, 1, 801) ** 3
        freqs = freqs[freqs < remover.info_["sfreq"] / 2]
    freqs, loss = remover.signal_loss(freqs)
    low, median, high = np.percentile(100 * loss, [0, 50, 100], axis=0)
    fig, (ax,) = make_axes(axes, size=(7, 3))
    color = COLORS["cleaned"]
    ax.plot(freqs, median, color=color, label="Median channel")
    if len(loss) > 1:
        ax.fill_between(freqs, low, high, color=color, alpha=0.2, lw=0, label="All channels")
        ax.legend(loc="upper right")
    ax.set(xlabel="Frequency (Hz)", ylabel="Brain power lost (%)", xmargin=0)
    ax.set_ylim(min(low.min(), 0), 102)
    return finish(fig, show)


def _require(remover: Any, kind: type, what: str) -> None:
    if not isinstance(remover, kind):
        raise TypeError(f"This plot needs {what}, got {type(remover).__name__}.")
    check_is_fitted(remover, "freq_")
