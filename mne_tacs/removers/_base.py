"""The contract that every remover keeps."""

from typing import Any, ClassVar, Self

from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from ..dsp._detection import Detection, detect_stimulation
from ._adapter import Signals, edit_signals, pick_names, read_signals


class BaseRemover(TransformerMixin, BaseEstimator, auto_wrap_output_keys=None):
    """A remover: subclasses give `_fit`, `_clean` and the fields to save."""

    freq: Any
    picks: Any
    sfreq: float | None
    n_jobs: int | None
    _saved: ClassVar[tuple[str, ...]] = ()  # fitted attributes beside freq_ and info_

    def fit(self, X: Any, y: Any = None, *, sham: Any = None) -> Self:
        """Fit on a recording made during stimulation."""
        self._fit_signals(read_signals(X, pick_names(X.info, self.picks)), sham)
        return self

    def transform(self, X: Any) -> Any:
        """Return a cleaned copy."""
        check_is_fitted(self, "freq_")
        out = X.copy()
        if not getattr(out, "preload", True):
            out.load_data()
        with edit_signals(out, self.info_["ch_names"]) as signals:
            self._clean(signals)
        return out

    def fit_transform(self, X: Any, y: Any = None, *, sham: Any = None) -> Any:
        """Fit on a recording and return a cleaned copy of it."""
        return self.fit(X, y, sham=sham).transform(X)

    def _fit_signals(self, stim: Signals, sham: Any) -> None:
        self.info_ = stim.info
        self.freq_, found = self._find_frequency(stim)
        self._fit(stim, None if sham is None else read_signals(sham, stim.ch_names), found)

    def _find_frequency(self, stim: Signals) -> tuple[float, Detection | None]:
        """Return the exact frequency and what was found (None: only the typed one is known)."""
        found = detect_stimulation(stim.pieces, stim.sfreq, self.freq, stim.good)
        if found is None and self.freq is None:
            raise ValueError("No stimulation was found. Give its frequency as freq.")
        return (float(self.freq) if found is None else found.freq), found

    def _fit(self, stim: Signals, sham: Signals | None, found: Detection | None) -> None:
        """Set the fitted attributes, without changing the pieces."""
        raise NotImplementedError

    def _clean(self, signals: Signals) -> None:
        """Remove the artifact from every piece, in place."""
        raise NotImplementedError
