"""Whether the artifact keeps one spatial pattern through a heartbeat or a breath."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from .._core.signals import type_scales
from ..dsp._stats import divide
from ..dsp._types import FloatArray, IntArray
from ..dsp.measures._event_locking import counted_pvalues, draw_signs
from ._event_band import blind_spots, read_event_band
from ._physiology import check_raw
from ._selection import check_number, plain_info, read_stimulated

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_COMPONENTS = 12
_ALPHA = 0.05


@dataclass(frozen=True, eq=False)
class SpatialStability:
    """The adapted PCA of the mean envelope, as :func:`spatial_stability` returns it.

    Attributes
    ----------
    freq : float
        The stimulation frequency in Hz.
    n_changing : int
        How many components beside the first are modulated (p < 0.05); 0 for a stable pattern.
        Weak ones are missed, so this is a lower bound.
    patterns : ndarray, shape (n_components, n_channels)
        Orthonormal rows, with each channel type on its own scale. The first is the mean envelope.
    time_courses : ndarray, shape (n_components, n_times)
        The modulation along each pattern, as a share of the mean artifact.
    times : ndarray, shape (n_times,)
        The seconds from the event.
    explained : ndarray, shape (n_components,)
        Each component's share of the modulation's power.
    pvalues : ndarray, shape (n_components,)
        For the first, that it is modulated. For each other, that modulation is left after
        those before it.
    info : mne.Info
        The channels.
    notes : tuple of str
        What this analysis could not see.
    """

    freq: float
    n_changing: int
    patterns: FloatArray = field(repr=False)
    time_courses: FloatArray = field(repr=False)
    times: FloatArray = field(repr=False)
    explained: FloatArray = field(repr=False)
    pvalues: FloatArray = field(repr=False)
    info: mne.Info = field(repr=False)
    notes: tuple[str, ...]

    def plot(self, *, n_components: int = 3, show: bool = True) -> "Figure":
        """Plot the first components' patterns and time courses, and the power of all.

        Parameters
        ----------
        n_components : int
            How many components to show.
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        from ..viz._modulation import plot_stability

        return plot_stability(self, n_components, show)


def spatial_stability(
    raw: mne.io.BaseRaw,
    events: IntArray,
    freq: float | None = None,
    *,
    picks: Any = None,
    duration: float | None = None,
    n_permutations: int = 1000,
    random_state: int | np.random.Generator | None = None,
) -> SpatialStability:
    """Test whether heartbeats or breaths change the artifact's spatial pattern.

    The adapted PCA of Noury, Hipp and Siegel (2016): the first component is the mean envelope of
    each channel, and the others are the principal components of the modulation that it leaves. If
    they are modulated, no single spatial pattern holds the artifact, and a spatial filter must
    remove each of them.

    Parameters
    ----------
    raw : mne.io.Raw
        The recording. Without its carrier, the first pattern is the brain's and not the artifact's.
    events : ndarray of int, shape (n_events, 3)
        From :func:`find_heartbeats` or :func:`find_breaths`.
    freq : float | None
        The stimulation frequency in Hz; None finds it. A cleaned recording needs it. 0 is tDCS.
    picks : str | list | None
        Channel names, indices or types. None takes the good data channels.
    duration : float | None
        The seconds in a segment. None is 4, or 8 for fewer than 36 events a minute.
    n_permutations : int
        The number of surrogates, which flip the sign of blocks of events.
    random_state : int | numpy.random.Generator | None
        The seed of the surrogates.

    Returns
    -------
    stability : SpatialStability
        Up to twelve components.
    """
    check_raw(raw)
    check_number("n_permutations", n_permutations, 0)
    stim = read_stimulated(raw, freq, picks)
    band = read_event_band(stim, events, duration, stim.half_width())
    envelopes = band.envelopes()
    mean = np.hstack(envelopes).mean(axis=1)
    if not mean.any():
        raise ValueError("Every picked channel is flat. Check picks.")
    scales = type_scales(stim.info, mean**2)
    size = np.linalg.norm(mean / scales)
    blocks = band.average(band.without_trend(envelopes)) / scales[:, None] / size
    kernel = blocks.mean(axis=0)
    patterns = _adapted_pca(kernel, mean / scales / size)
    signs = draw_signs(int(n_permutations), len(blocks), np.random.default_rng(random_state))
    pvalues = _test_components(blocks, patterns, signs)

    notes = blind_spots(band)
    if not band.has_carrier.any():
        notes.append("Without a carrier, the first pattern is the brain's, not the artifact's.")
    if stim.freq == 0:
        notes.append("For tDCS the first pattern includes the electrodes' own offsets.")
    if len(mean) == 1:
        notes.append("One channel has no spatial pattern, so its stability cannot be tested.")
    courses = patterns @ kernel
    return SpatialStability(
        freq=stim.freq,
        n_changing=int(np.sum(pvalues[1:] < _ALPHA)),
        patterns=patterns,
        time_courses=courses,
        times=band.times,
        explained=divide(np.sum(courses**2, axis=1), np.sum(kernel**2)),
        pvalues=pvalues,
        info=plain_info(stim.info, stim.sfreq),
        notes=tuple(notes),
    )


def _adapted_pca(kernel: FloatArray, first: FloatArray) -> FloatArray:
    rest = kernel - np.outer(first, first @ kernel)
    others, sizes, _ = np.linalg.svd(rest, full_matrices=False)
    others = others.T[sizes > 1e-9 * np.linalg.norm(kernel)][: _MOST_COMPONENTS - 1]
    largest = np.take_along_axis(others, np.abs(others).argmax(axis=1, keepdims=True), axis=1)
    return np.vstack([first, others * np.sign(largest)])


def _test_components(blocks: FloatArray, patterns: FloatArray, signs: FloatArray) -> FloatArray:
    """Test the first pattern, then in turn all that is left after each pattern."""

    def pvalue(part: FloatArray) -> float:
        flat = part.reshape(len(part), -1)
        return float(counted_pvalues(np.sum(signs @ (flat @ flat.T) * signs, axis=1)))

    pvalues = [pvalue(patterns[0] @ blocks)]
    for pattern in patterns[:-1]:
        blocks = blocks - pattern[:, None] * (pattern @ blocks)[:, None]
        pvalues.append(pvalue(blocks))
    return np.r_[pvalues[0], np.maximum.accumulate(pvalues[1:])]
