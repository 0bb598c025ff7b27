"""Cleaning in real time."""

import copy
from typing import Any

import mne
import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._core.channels import channel_rows
from .._core.checks import check_rate


class RemoverStream:
    """Cleans consecutive chunks of a recording, with no delay.

    Get one from the ``stream`` method of a fitted causal :class:`CombFilter`, :class:`DFTFilter`
    or :class:`SASS`. Call :meth:`process`, or hand the object itself to mne-lsl's
    ``StreamLSL.add_callback``, before any filter.

    Parameters
    ----------
    remover : CombFilter | DFTFilter | SASS
        The fitted remover. Fitting it again later does not affect the stream.

    Attributes
    ----------
    n_warmup : int
        How many samples after a start or :meth:`reset` still hold artifact. From then on, the
        output equals that of the remover's ``transform``, to rounding.

    Examples
    --------
    >>> import mne_tacs
    >>> sim = mne_tacs.simulation.simulate_recording(n_channels=8, duration=20, random_state=0)
    >>> stream = mne_tacs.CombFilter(10, direction="causal").fit(sim.stim).stream()
    >>> chunk = stream.process(sim.stim.get_data(stop=50))
    """

    def __init__(self, remover: Any) -> None:
        self._remover = copy.deepcopy(remover)
        self._bads: list[str] = []
        self.reset()

    def reset(self) -> None:
        """Forget the past samples, as is needed after a gap in the recording."""
        remover = self._remover._for_good_channels(self._bads)
        self._names = list(remover.info_["ch_names"])
        self._process, self.n_warmup = remover._start_stream()
        self._rows: dict[tuple[str, ...], list[int]] = {}

    def process(self, chunk: ArrayLike) -> NDArray[np.floating[Any]]:
        """Clean the next samples.

        Parameters
        ----------
        chunk : array-like, shape (n_channels, n_times)
            Any number of samples, of all channels of the fitted recording or only the picked ones.

        Returns
        -------
        cleaned : numpy.ndarray, shape (n_channels, n_times)
            A new array.
        """
        chunk = np.asarray(chunk)
        layouts = [self._remover._input_names, self._remover.info_["ch_names"]]
        for names in layouts:
            if chunk.ndim == 2 and len(chunk) == len(names):
                return self._clean(chunk, names)
        raise ValueError(
            f"A chunk must have the shape ({len(layouts[0])}, n_times), got {chunk.shape}."
        )

    def __call__(
        self, data: NDArray[Any], timestamps: NDArray[np.float64], info: mne.Info
    ) -> tuple[NDArray[np.floating[Any]], NDArray[np.float64]]:
        """Clean the next samples as a callback of mne-lsl.

        Parameters
        ----------
        data : numpy.ndarray, shape (n_times, n_channels)
            The samples, time first.
        timestamps : numpy.ndarray, shape (n_times,)
            Their times.
        info : mne.Info
            The stream's channels, which are matched by name. Bad ones pass through, and a change
            in which are bad resets the stream.

        Returns
        -------
        data : numpy.ndarray, shape (n_times, n_channels)
            A new array.
        timestamps : numpy.ndarray, shape (n_times,)
            The times, unchanged.
        """
        fitted = self._remover.info_
        check_rate("the stream", info["sfreq"], "the fit", fitted["sfreq"])
        if data.ndim != 2 or data.shape[1] != len(info["ch_names"]):
            raise ValueError(
                f"data must have the shape (n_times, {len(info['ch_names'])}), got {data.shape}."
            )
        bads = sorted(name for name in info["bads"] if name in fitted["ch_names"])
        if bads != self._bads:
            self._remover._for_good_channels(bads)  # raises before anything has changed
            self._bads = bads
            self.reset()
        return self._clean(data.T, info["ch_names"]).T, timestamps

    def _clean(self, chunk: NDArray[Any], names: list[str]) -> NDArray[np.floating[Any]]:
        if (layout := tuple(names)) not in self._rows:
            self._rows[layout] = channel_rows(names, self._names, "stream")
        rows = self._rows[layout]
        out = chunk.astype(chunk.dtype if chunk.dtype.kind == "f" else float, casting="same_kind")
        picked = out[rows].astype(float, copy=False)
        if not (finite := np.isfinite(picked).all(axis=1)).all():
            raise ValueError(
                f"Channel {self._names[finite.argmin()]} holds NaN or infinite samples. Skip the "
                "chunk and call reset, or mark the channel bad."
            )
        if picked.size:
            out[rows] = self._process(picked)
        return out
