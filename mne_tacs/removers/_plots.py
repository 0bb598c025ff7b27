"""Plot methods, which import the plotting code only when they are called."""

from typing import TYPE_CHECKING, Any

from ..dsp._types import FloatArray

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class KernelPlots:
    """For a remover with `kernel` and `frequency_response`."""

    def plot_kernel(self, *, axes: Any = None, show: bool = True) -> "Figure":
        """Plot the kernel.

        Parameters
        ----------
        axes : matplotlib.axes.Axes | None
            Where to draw. None makes a figure.
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        from ..viz._removers import plot_kernel

        return plot_kernel(self, axes=axes, show=show)

    def plot_response(
        self, freqs: FloatArray | None = None, *, axes: Any = None, show: bool = True
    ) -> "Figure":
        """Plot the frequency response.

        Parameters
        ----------
        freqs : ndarray | None
            The frequencies in Hz. None reaches past the third harmonic.
        axes : matplotlib.axes.Axes | None
            Where to draw. None makes a figure.
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        from ..viz._removers import plot_response

        return plot_response(self, freqs, axes=axes, show=show)


class PatternPlots:
    """For a remover with `patterns_`."""

    def plot_patterns(self, n_patterns: int = 5, *, show: bool = True) -> "Figure":
        """Plot the first spatial patterns.

        Parameters
        ----------
        n_patterns : int
            How many to draw. Each is scaled to its own peak.
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        from ..viz._removers import plot_patterns

        return plot_patterns(self, n_patterns, show=show)
