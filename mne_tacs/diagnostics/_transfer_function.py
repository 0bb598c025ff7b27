"""The input-output curve of stimulation and recording hardware (Kasten et al. 2018)."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import ArrayLike

from .._core import plotting
from .._core.checks import Verbose, check_count, check_finite, warn
from .._core.docs import fill_doc, verbose
from ..dsp._stats import ALPHA, t_test
from ..dsp._types import FloatArray


@fill_doc
@dataclass(frozen=True, eq=False, repr=False)
class TransferFunction:
    """A polynomial from input to output amplitude, from :func:`fit_transfer_function`.

    Attributes
    ----------
    coefficients : ndarray, shape (degree + 1,)
        The mean over the sweeps, the constant first. Peaks from :meth:`ProbeSweep.read_peaks`
        hold no offset, so their constant is near zero and its test means nothing.
    sweep_coefficients : ndarray, shape (n_sweeps, degree + 1)
        The fit to each sweep.
    r_squared : ndarray, shape (n_sweeps,)
        The share of each sweep's variance that its fit explains. A straight line gets close
        to 1 too, so this says little about linearity.
    tvalues : ndarray, shape (degree + 1,)
        Student's t of each coefficient against zero, over the sweeps. NaN for a single sweep.
    pvalues : ndarray, shape (degree + 1,)
        Two-sided, and Bonferroni-corrected for the number of coefficients.
    v_in : ndarray, shape (n_probes,)
        The amplitudes that were played.
    v_out : ndarray, shape (n_sweeps, n_probes)
        The amplitudes that were recorded.
    """

    coefficients: FloatArray
    sweep_coefficients: FloatArray
    r_squared: FloatArray
    tvalues: FloatArray
    pvalues: FloatArray
    v_in: FloatArray
    v_out: FloatArray

    def __repr__(self) -> str:
        terms = ", ".join(str(k) for k in np.flatnonzero(self.pvalues < ALPHA) if k > 1) or "none"
        return (
            f"<TransferFunction | gain {self.coefficients[1]:.5g}, R² {self.r_squared.mean():.6f}, "
            f"non-linear terms with p < 0.05: {terms if len(self.v_out) > 1 else 'not tested'}>"
        )

    def predict(self, signal: ArrayLike) -> FloatArray:
        """Return what the hardware would record of a signal.

        Parameters
        ----------
        signal : array-like
            The input, in the unit of ``v_in``. Sample it at more than twice its highest
            frequency times the degree, or the lines that the polynomial makes will alias.

        Returns
        -------
        ndarray
            The output, of the same shape, in the unit of ``v_out``.
        """
        values = check_finite("signal", signal)
        low, high = self.v_in.min(), self.v_in.max()
        slack = 0.01 * (high - low)
        if values.min() < low - slack or values.max() > high + slack:
            warn(
                f"The signal leaves the range that was measured, {low:g} to {high:g}. "
                "The polynomial says nothing about the hardware there."
            )
        return np.asarray(polynomial.polyval(values, self.coefficients), float)

    def plot(self, *, axes: "plotting.AxesLike" = None, show: bool = True) -> "plotting.Figure":
        """Plot the curve, its departure from a straight line, and the size of each term.

        Parameters
        ----------
        {axes_three}
        {show}

        Returns
        -------
        {fig}
        """
        return plotting.hardware.plot_transfer_function(self, axes, show)


@verbose
def fit_transfer_function(
    v_in: ArrayLike, v_out: ArrayLike, degree: int = 6, *, verbose: Verbose = None
) -> TransferFunction:
    """Fit a polynomial to each probe sweep (Kasten et al. 2018, equations 2 and 3).

    Even terms demodulate AM-tACS: they put lines at the modulation frequency and its
    harmonics. Odd terms only add side bands to the carrier.

    Parameters
    ----------
    v_in : array-like, shape (n_probes,)
        The amplitudes that were played, as in ``ProbeSweep.v_in``.
    v_out : array-like, shape (n_sweeps, n_probes) or (n_probes,)
        The amplitudes that were recorded, as from :meth:`ProbeSweep.read_peaks`.
    degree : int
        The degree of the polynomial.
    {verbose}

    Returns
    -------
    TransferFunction
        The coefficients and their tests.

    References
    ----------
    {kasten2018}

    Examples
    --------
    >>> import mne_tacs
    >>> v_in = mne_tacs.probe_sweep(0.5, sfreq=10_000, n_probes=101).v_in
    >>> transfer = mne_tacs.fit_transfer_function(v_in, 10 * v_in + 0.2 * v_in**2)
    >>> transfer.coefficients[1:3].round(3).tolist()
    [10.0, 0.2]
    """
    degree = check_count("degree", degree)
    played, read = check_finite("v_in", v_in), np.atleast_2d(check_finite("v_out", v_out))
    if played.ndim != 1 or read.shape[1:] != played.shape:
        raise ValueError(
            "v_in must have the shape (n_probes,) and v_out (n_sweeps, n_probes), "
            f"got {played.shape} and {read.shape}."
        )
    if (distinct := len(np.unique(played))) <= degree + 1:
        raise ValueError(
            f"A polynomial of degree {degree} needs more than {degree + 1} different values in "
            f"v_in, got {distinct}. Use more probes or a lower degree."
        )
    if not np.ptp(read, axis=1).all():
        raise ValueError("A sweep in v_out is constant. Check the channel that it was read from.")
    fits = np.asarray(polynomial.polyfit(played, read.T, degree), float)
    r_squared = 1 - np.mean((read - polynomial.polyval(played, fits)) ** 2, axis=1) / read.var(1)
    # Terms at the level of rounding would pass a test on identical sweeps.
    rounding = 1e-10 * np.abs(read).max() / np.abs(played).max() ** np.arange(degree + 1)
    tvalues, pvalues = corrected_t_test(fits.T, rounding)
    return TransferFunction(fits.mean(axis=1), fits.T, r_squared, tvalues, pvalues, played, read)


def corrected_t_test(samples: FloatArray, least_error: ArrayLike) -> tuple[FloatArray, FloatArray]:
    """Return t and Bonferroni-corrected two-sided p for each column's mean against zero."""
    count, n_tests = samples.shape
    if count < 2:
        return np.full(n_tests, np.nan), np.full(n_tests, np.nan)
    tvalues, pvalues = t_test(samples, least_error)
    return tvalues, np.minimum(n_tests * pvalues, 1)
