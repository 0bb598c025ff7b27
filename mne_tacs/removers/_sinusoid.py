"""Sinusoidal model subtraction."""

from collections.abc import Sequence
from typing import Any

from .._core.checks import check_duration
from .._core.docs import fill_doc
from .._core.signals import Signals
from ..dsp._sinusoids import SinusoidModel
from ..dsp._spans import equal_segments
from ..dsp.detection._search import Detection
from ._temporal import (
    ChannelwiseRemover,
    harmonic_orders,
    long_pieces,
    map_rows,
    require_length,
    warn_of_blocks,
)

_REMEDY = "Use longer epochs"


@fill_doc
class SinusoidFit(ChannelwiseRemover):
    """Fit and subtract a sinusoid at the exact frequency, per segment and channel.

    The sinusoidal model of Noury et al. (2016). It takes the least brain signal of all removers,
    and leaves every change of the artifact within a segment: drift, and the side peaks of
    heartbeat and breathing. Use it to see those, not to be rid of them.

    Parameters
    ----------
    {freq}
    duration : float
        The length of a segment in seconds. Each epoch, or stretch between joins, is cut into
        equal segments of about this length.
    {harmonics}
    {options}

    Attributes
    ----------
    {attributes}
    harmonics_ : numpy.ndarray of int
        The orders that are removed.

    Notes
    -----
    Amplitudes and phases are fitted to the data being transformed, without their ``BAD`` spans.
    The result jumps between segments by as much as the artifact has changed.
    """

    _saved = ("harmonics_",)

    def __init__(
        self,
        freq: float | None = None,
        *,
        duration: float = 33.0,
        harmonics: int | Sequence[int] | None = None,
        picks: Any = None,
        sfreq: float | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.freq = freq
        self.duration = duration
        self.harmonics = harmonics
        self.picks = picks
        self.sfreq = sfreq
        self.n_jobs = n_jobs

    def _fit(self, stim: Signals, sham: Signals | None, found: Detection | None) -> None:
        check_duration(self.duration, self.freq_, 2)
        period = stim.sfreq / self.freq_
        require_length(stim, period, _REMEDY)
        self.harmonics_ = harmonic_orders(self.harmonics, period, found)
        warn_of_blocks(self, stim, found)

    def _clean(self, signals: Signals) -> None:
        model = SinusoidModel(signals.sfreq / self.freq_, self.harmonics_)
        require_length(signals, model.period, _REMEDY)
        segments = [
            (piece[:, segment], good[segment])
            for piece, good in long_pieces(signals, int(model.period), model.period)
            for segment in equal_segments(len(good), self.duration * signals.sfreq)
        ]
        map_rows(model.subtract, segments, self.n_jobs)
