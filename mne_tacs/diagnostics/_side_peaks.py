"""Peaks at the stimulation frequency plus and minus the rates of heart and breath."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from ..dsp._types import FloatArray, IntArray
from ..dsp.measures._side_bands import SideBand, power_peak, side_bands
from ._physiology import check_raw, event_rate, find_breaths, find_heartbeats, find_lead
from ._spectra import ArtifactSpectrum, Grid, compare_spectra
from ._stretches import check_events, mention_notes, read_stimulated

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Rhythms = dict[str, tuple[float, float]]  # the rate and half its interquartile range, in Hz


@dataclass(frozen=True, eq=False)
class SidePeaks:
    """The test for side peaks, as :func:`find_side_peaks` returns it.

    The dictionaries have the keys ``"heartbeat"`` and ``"breath"``, for what could be tested.

    Attributes
    ----------
    freq : float
        The stimulation frequency in Hz.
    rates : dict of float
        The rates in Hz.
    pvalues : dict of ndarray, shape (n_channels,)
        For a peak on both sides of the frequency, not corrected over channels.
    heights : dict of ndarray, shape (n_channels, 2)
        The lower and the upper peak in dB over their flanks. For tDCS the lower one is NaN.
    spectrum : ArtifactSpectrum
        The spectra that were tested.
    notes : tuple of str
        What this analysis could not see.
    """

    freq: float
    rates: dict[str, float]
    pvalues: dict[str, FloatArray] = field(repr=False)
    heights: dict[str, FloatArray] = field(repr=False)
    spectrum: ArtifactSpectrum = field(repr=False)
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        counts = (f"{name} {np.sum(p < 0.05)} of {len(p)}" for name, p in self.pvalues.items())
        return (
            f"<SidePeaks | {self.freq:.6f} Hz, channels with p < 0.05: "
            f"{', '.join(counts) or 'not tested'}{mention_notes(self.notes)}>"
        )

    @property
    def ch_names(self) -> list[str]:
        """The names of the analysed channels."""
        return list(self.spectrum.residual.ch_names)

    def plot(
        self, *, ch_name: str | None = None, alpha: float = 0.05, show: bool = True
    ) -> "Figure":
        """Plot a spectrum with the expected peaks marked, and maps of their height.

        Parameters
        ----------
        ch_name : str | None
            The channel to show. None takes the most affected one of each type.
        alpha : float
            Channels with a smaller p-value are marked.
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        from ..viz._side_bands import plot_side_peaks

        return plot_side_peaks(self, ch_name, alpha, show)


def find_side_peaks(
    raw: mne.io.BaseRaw,
    freq: float | None = None,
    *,
    heartbeats: IntArray | None = None,
    breaths: IntArray | None = None,
    sham: mne.io.BaseRaw | None = None,
    duration: float | None = None,
    picks: Any = None,
) -> SidePeaks:
    """Test for spectral peaks at the stimulation frequency ± the heart and breathing rates.

    Noury, Hipp and Siegel (2016) show these peaks as the mark of a modulated artifact. Each is
    compared with its flanks in the spectrum without the sinusoid, and both must stand out, so a
    brain rhythm on one side does not count. The test needs no carrier and no consistent kernel,
    so it also follows the artifact through cleaning.

    Parameters
    ----------
    raw : mne.io.Raw
        The recording, before or after cleaning.
    freq : float | None
        The stimulation frequency in Hz; None finds it. A cleaned recording needs it. 0 is tDCS,
        with one peak at each rate.
    heartbeats, breaths : ndarray of int, shape (n_events, 3) | None
        The events. If neither is given, they are found in the recording's ECG and belt.
    sham : mne.io.Raw | None
        A run without stimulation, for the plot.
    duration : float | None
        The seconds in a segment. None is 33, or eight breaths if they take longer.
    picks : str | list | None
        Channel names, indices or types. None takes the good data channels.

    Returns
    -------
    peaks : SidePeaks
        The heights and p-values.
    """
    check_raw(raw)
    stim = read_stimulated(raw, freq, picks)
    rhythms = read_rhythms(raw, stim.sfreq, heartbeats, breaths, stim.freq)
    if not rhythms:
        raise ValueError(
            "The recording has no ECG or breathing channel. Give heartbeats or breaths."
        )
    if duration is None:
        duration = max(33.0, *(float(np.ceil(8 / rate)) for rate, _ in rhythms.values()))
    reach = max(3.0, 1.6 * max(rate for rate, _ in rhythms.values()))
    span = stim.freq - reach, stim.freq + reach
    grid = Grid.fit(stim.sfreq, stim.longest, duration, span)
    power = np.array(list(grid.densities(stim.pieces, stim)))
    bands, notes = resolved_bands(grid, stim.freq, rhythms)
    pvalues, heights = {}, {}
    for name, sides in bands.items():
        tests = np.array([power_peak(power, side) for side in sides])
        heights[name] = np.full((power.shape[1], 2), np.nan)
        heights[name][:, -len(sides) :] = tests[:, 0].T
        pvalues[name] = np.where(power.any(axis=(0, 2)), tests[:, 1].max(axis=0), 1.0)
    if stim.freq == 0:
        notes.append("For tDCS the ordinary ECG and breathing artifacts make these peaks too.")
    elif stim.strongest is None:
        notes.append(
            "No carrier dominates the band. A remover's own ripple, such as a comb's, can make or "
            "hide side peaks: compare with a sham that went through the same remover."
        )
    spectrum = compare_spectra(stim, sham, duration, span)
    rates = {name: rhythms[name][0] for name in bands}
    return SidePeaks(stim.freq, rates, pvalues, heights, spectrum, (*notes, *spectrum.notes))


def read_rhythms(
    inst: Any, sfreq: float, heartbeats: IntArray | None, breaths: IntArray | None, freq: float
) -> Rhythms:
    """Return the rates of the given events or, without any, of those in a Raw's leads."""
    if heartbeats is None and breaths is None and isinstance(inst, mne.io.BaseRaw):
        heartbeats = find_heartbeats(inst, freq=freq) if find_lead(inst.info, "ecg") else None
        breaths = find_breaths(inst, freq=freq) if find_lead(inst.info, "resp") else None
    rhythms = {}
    for name, events in (("heartbeat", heartbeats), ("breath", breaths)):
        if events is not None:
            events = check_events(events, f"{name}s")
            quartiles = np.percentile(sfreq / np.diff(events[:, 0]), [25, 75])
            rhythms[name] = event_rate(events, sfreq), float(np.ptp(quartiles) / 2)
    return rhythms


def resolved_bands(
    grid: Grid, freq: float, rhythms: Rhythms
) -> tuple[dict[str, list[SideBand]], list[str]]:
    """Return the side bands that the grid can test, and sentences on the others."""
    bands, notes = {}, []
    for name, (rate, spread) in rhythms.items():
        if (sides := side_bands(grid.freqs, freq, rate, spread)) is not None:
            bands[name] = sides
            if spread > 0.15 * rate:
                notes.append(
                    f"The {name} rate varies so much that its side peaks are smeared and may be "
                    "missed. envelope_locking does not depend on a steady rate."
                )
        else:
            notes.append(
                f"The {name} side peaks at ±{rate:.2g} Hz were not tested: segments of "
                f"{grid.length / grid.sfreq:.3g} s cannot part them from the carrier, or they lie "
                "too near to 0 Hz or to Nyquist."
            )
    return bands, notes
