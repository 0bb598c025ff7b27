"""The contract that every remover keeps."""

import copy
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, ClassVar, Self

import mne
import numpy as np
from mne.utils import logger
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._core import safeguards as checks
from .._core.channels import channel_rows, pick_names
from .._core.checks import Instance, check_rate, warn
from .._core.progress import progress
from .._core.signals import (
    Signals,
    as_instance,
    edit_signals,
    is_array,
    like_input,
    loaded_copy,
    read_signals,
    restore_baseline,
)
from .._core.storage import info_fields, make_info, write_state
from ..dsp._threads import n_threads
from ..dsp._types import BoolArray
from ..dsp.detection._search import Detection

_COMMON_FIELDS = ("freq_", "flat_", "clipped_", "_input_names", "_spatial_steps")


class BaseRemover(TransformerMixin, BaseEstimator, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """A remover: subclasses give `_fit`, `_clean` and the fields to save."""

    freq: Any
    picks: Any
    sfreq: float | None
    n_jobs: int | None
    _saved: ClassVar[tuple[str, ...]] = ()  # fitted attributes beside the common ones
    _uses_sham: ClassVar[bool] = True  # False: a sham is checked, but `_fit` gets None
    _channelwise: ClassVar[bool] = False  # True: no fitted attribute belongs to a channel
    _uses_time: ClassVar[bool] = True  # False: each sample is cleaned on its own

    # With metadata routing on, a Pipeline hands over the sham without being asked to.
    __metadata_request__fit: ClassVar[dict[str, bool]] = {"sham": True}

    def fit(self, X: Any, y: Any = None, *, sham: Any = None) -> Self:
        """Fit on a recording made during stimulation.

        Parameters
        ----------
        X : mne.io.Raw | mne.Epochs | mne.Evoked | numpy.ndarray
            The recording. An array has shape ``(..., n_channels, n_times)`` and needs ``sfreq``.
        y : object
            Taken as the sham if it is an MNE object, and otherwise ignored.
        sham : mne.io.Raw | mne.Epochs | numpy.ndarray | None
            A recording of the same channels without stimulation.

        Returns
        -------
        self : object
            The fitted remover.
        """
        with self._fitting():
            inst = as_instance(X, self.sfreq)
            stim = read_signals(inst, pick_names(inst.info, self.picks))
            self._fit(stim, *self._prepare(stim, inst.ch_names, _choose_sham(y, sham)))
        return self

    def transform(self, X: Any) -> Any:
        """Return a cleaned copy of a recording.

        Bad and non-data channels pass through. A baseline correction is made anew.

        Parameters
        ----------
        X : mne.io.Raw | mne.Epochs | mne.Evoked | numpy.ndarray
            A recording with the fitted channels, in any order, at the fitted sampling rate.
            An array has the rows of the fitted recording, or only the picked ones.

        Returns
        -------
        cleaned : mne.io.Raw | mne.Epochs | mne.Evoked | numpy.ndarray
            A new object of the same kind.
        """
        check_is_fitted(self, "freq_")
        inst = as_instance(X, self.sfreq, [self._input_names, self.info_["ch_names"]])
        self._check_against_fit(inst, is_array(X))
        out = loaded_copy(inst)
        remover = self._for_good_channels(inst.info["bads"])
        with progress(type(self).__name__), edit_signals(out, remover.info_["ch_names"]) as signals:
            flat, clipped = signals.flat_names, signals.clipped_names
            checks.warn_of_damage(_without(flat, self.flat_), _without(clipped, self.clipped_))
            if self._uses_time:
                checks.warn_of_joins(out)
                if self.freq_ > 0 and not hasattr(self, "freqs_"):  # else it searches by itself
                    checks.warn_of_another_frequency(signals, self.freq_)
            with _sparing_bads(signals):
                remover._clean(signals)
                restore_baseline(signals)
        return like_input(X, out)

    def fit_transform(self, X: Any, y: Any = None, *, sham: Any = None) -> Any:
        """Fit on a recording and return a cleaned copy of it.

        Parameters
        ----------
        X : mne.io.Raw | mne.Epochs | mne.Evoked | numpy.ndarray
            The recording. An array has shape ``(..., n_channels, n_times)`` and needs ``sfreq``.
        y : object
            Taken as the sham if it is an MNE object, and otherwise ignored.
        sham : mne.io.Raw | mne.Epochs | numpy.ndarray | None
            A recording of the same channels without stimulation.

        Returns
        -------
        cleaned : mne.io.Raw | mne.Epochs | mne.Evoked | numpy.ndarray
            A new object of the same kind.
        """
        with self._fitting():
            inst = as_instance(X, self.sfreq)
            names = pick_names(inst.info, self.picks)
            out = loaded_copy(inst)
            with edit_signals(out, names) as stim:
                self._fit_clean(stim, *self._prepare(stim, inst.ch_names, _choose_sham(y, sham)))
                restore_baseline(stim)
        return like_input(X, out)

    def save(self, fname: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write the fitted remover to an HDF5 file, for :func:`mne_tacs.read_remover`.

        Parameters
        ----------
        fname : path-like
            The file, by convention ending in ``.h5``. It appears whole or not at all.
        overwrite : bool
            Whether to replace an existing file.
        """
        check_is_fitted(self, "freq_")
        params = self.get_params(deep=False)
        if isinstance(self.picks, slice):
            params["picks"] = self.info_["ch_names"]
        if isinstance(params.get("random_state"), np.random.Generator | np.random.RandomState):
            params["random_state"] = None  # what it drew is among the fitted attributes
        state = {
            "remover": type(self).__name__,
            "params": params,
            "info": info_fields(self.info_),
            "fitted": {name: getattr(self, name) for name in _COMMON_FIELDS + self._saved},
        }
        write_state(fname, state, overwrite)

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        remover = cls(**state["params"])
        remover.info_ = make_info(state["info"])
        for name in _COMMON_FIELDS + cls._saved:
            setattr(remover, name, state["fitted"][name])
        return remover

    # The hooks

    def _find_frequency(self, stim: Signals) -> tuple[float, Detection | None]:
        """Return the exact frequency and what was found (None: only the typed one is known)."""
        return checks.find_frequency(stim, self.freq)

    def _fit(self, stim: Signals, sham: Signals | None, found: Detection | None) -> None:
        """Set the fitted attributes, without changing the pieces."""
        raise NotImplementedError

    def _clean(self, signals: Signals) -> None:
        """Remove the artifact from every piece, in place."""
        raise NotImplementedError

    def _fit_clean(self, signals: Signals, sham: Signals | None, found: Detection | None) -> None:
        """Fit on the pieces and clean them, in place. Override it to share work between the two."""
        self._fit(signals, sham, found)
        self._clean(signals)

    def _keep_channels(self, keep: BoolArray) -> bool:
        """Narrow the fit to some channels, and return whether that is possible.

        Called on a shallow copy: assign new attributes and change none in place.
        """
        return self._channelwise

    # The steps around them

    @contextmanager
    def _fitting(self) -> Iterator[None]:
        """Leave the remover unfitted if the fit fails, not half of one fit and half of another."""
        try:
            n_threads(self.n_jobs)
            with progress(type(self).__name__):
                yield
        except BaseException:
            for name in [name for name in vars(self) if name.endswith("_")]:
                delattr(self, name)
            raise

    def _prepare(
        self, stim: Signals, input_names: list[str], sham: Any
    ) -> tuple[Signals | None, Detection | None]:
        """Set the common fitted attributes, and return the checked sham and what was found."""
        if not any(good.any() for good in stim.good):
            raise ValueError("BAD annotations cover the whole recording, so nothing can be fitted.")
        self.info_, self._input_names = stim.info, list(input_names)
        self._spatial_steps = checks.spatial_steps(stim.info)
        if sham is not None:
            sham = self._matching_sham(stim, sham)
        self.flat_, self.clipped_ = stim.flat_names, stim.clipped_names
        checks.warn_of_damage(self.flat_, self.clipped_)
        if self.picks is None and not self._channelwise:
            checks.warn_of_leads(stim.ch_names)
        if self._uses_time:
            checks.warn_of_joins(stim.inst)
        try:
            self.freq_, found = self._find_frequency(stim)
        except checks.NoStimulationError:
            if sham is not None:
                checks.refuse_swapped(sham, stim.ch_names, None)
            raise
        logger.info(f"{type(self).__name__}: {len(stim.ch_names)} channels, {self.freq_:.6f} Hz")
        if sham is None:
            return None, found
        if found is not None:
            checks.refuse_artifact_in_sham(sham, stim.ch_names, found)
        elif self.freq_ > 0:
            checks.refuse_swapped(sham, stim.ch_names, self.freq_)
        return (read_signals(sham, stim.ch_names) if self._uses_sham else None), found

    def _matching_sham(self, stim: Signals, sham: Any) -> Any:
        from_array, layouts = is_array(sham), [self._input_names, stim.ch_names]
        sham = as_instance(sham, self.sfreq if from_array else None, layouts)
        check_rate("the sham", sham.info["sfreq"], "the recording", stim.sfreq)
        info = mne.pick_info(
            sham.info, channel_rows(sham.ch_names, stim.ch_names, "sham"), verbose="error"
        )
        if self._uses_sham and not from_array:
            steps = checks.spatial_steps(info)
            checks.check_same_steps("the sham", steps, "the recording", self._spatial_steps)
            if info["bads"]:
                warn(
                    f"These channels are bad in the sham only, and are used: "
                    f"{', '.join(info['bads'])}. Mark them bad in both recordings."
                )
        return sham

    def _check_against_fit(self, inst: Any, from_array: bool) -> None:
        check_rate("the recording", inst.info["sfreq"], "the fit", self.info_["sfreq"])
        names = self.info_["ch_names"]
        info = mne.pick_info(inst.info, channel_rows(inst.ch_names, names), verbose="error")
        if from_array:
            return
        if not self._channelwise:
            steps = checks.spatial_steps(info)
            checks.check_same_steps("this recording", steps, "the fitted one", self._spatial_steps)
        by_type = self.picks is None or isinstance(self.picks, str)
        if by_type and (left := _without(pick_names(inst.info, self.picks), names)):
            warn(
                f"These channels were bad or absent in the fit, and keep their artifact: "
                f"{', '.join(left)}. Mark them bad, or fit again with them."
            )

    def _for_good_channels(self, bads: list[str]) -> Self:
        """Return the remover for a recording in which fitted channels may since be marked bad."""
        keep = np.array([name not in bads for name in self.info_["ch_names"]])
        if keep.all():
            return self
        if not keep.any():
            raise ValueError("Every fitted channel is marked bad. Check info['bads'].")
        narrowed = copy.copy(self)
        narrowed.info_ = mne.pick_info(self.info_, np.flatnonzero(keep), verbose="error")
        if narrowed._keep_channels(keep):
            return narrowed
        since = _without(self.info_["ch_names"], narrowed.info_["ch_names"])
        warn(
            f"These channels were marked bad after the fit: {', '.join(since)}. They are left as "
            "they are, but may still affect the others. Fit again without them."
        )
        return self


def _choose_sham(y: Any, sham: Any) -> Any:
    if isinstance(sham, int | float):
        raise TypeError(f"sham must be a recording, got {sham!r}. For a frequency, write freq=.")
    if not isinstance(y, Instance):
        return sham
    if sham is not None and sham is not y:
        raise ValueError("A recording was given both as y and as sham. Give the sham once.")
    return y


def _without(names: list[str], others: list[str]) -> list[str]:
    return [name for name in names if name not in others]


@contextmanager
def _sparing_bads(signals: Signals) -> Iterator[None]:
    rows = [signals.ch_names.index(name) for name in signals.info["bads"]]
    originals = [piece[rows] for piece in signals.pieces]
    yield
    for piece, original in zip(signals.pieces, originals, strict=True):
        piece[rows] = original
