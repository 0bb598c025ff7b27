"""The default remover."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import mne
import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from .._core.checks import Picks, SameKind, Verbose, check_choice, warn
from .._core.docs import fill_doc, verbose
from .._core.signals import (
    Signals,
    as_instance,
    edit_signals,
    is_array,
    like_input,
    loaded_copy,
    restore_baseline,
)
from ..dsp._types import BoolArray, FloatArray, IntArray
from ..dsp.detection._search import Detection
from ..dsp.modulation import _engine as engine
from ..dsp.modulation._circuit import Circuit
from ..dsp.modulation._declip import fill_clipped
from ..dsp.modulation._gain_model import GainModel
from ..dsp.modulation._loss import matching_power, power_kept
from ..dsp.modulation._template import Template
from ..dsp.modulation._views import View
from ._annotations import annotate_blocks, annotate_clipping, any_current_on, mark_fragments
from ._base import BaseRemover, Current, Finding, percent
from ._currents import find_currents

# Format 1: for each key in a saved file, the field that it holds. The keys never change.
_SAVED_FIELDS: dict[type, dict[str, str]] = {
    Circuit: {
        "freq": "freq",
        "seconds": "seconds",
        "template": "template",
        "views": "views",
        "models": "models",
        "spurs": "spurs",
    },
    Template: {"orders": "orders", "amplitudes": "amplitudes", "noise": "noise"},
    View: {"wave": "wave", "probe": "probe", "hop": "hop"},
    GainModel: {
        "turn": "turn",
        "common": "common",
        "centres": "centres",
        "duration": "duration",
        "artifact": "artifact",
        "brain": "brain",
        "applied": "applied",
    },
}
_SAVED_CLASSES: dict[str, type] = {"template": Template, "views": View, "models": GainModel}


@fill_doc
class ModulationFilter(BaseRemover):
    """Remove a periodic artifact whose gain changes, and keep the brain's activity beside it.

    The artifact is one waveform, multiplied at each sensor by a gain that follows the skin, the
    heart and the breath. Those changes are nearly all in phase with the artifact, while brain
    activity has no preferred phase. The quadrature part is therefore a sham recorded at the same
    moment, and only what the in-phase part holds beyond it is removed. No sham, ECG or setting
    is needed.

    Parameters
    ----------
    freq : float | list of float | None
        The stimulation frequency in Hz, to within 1 %, or several unrelated ones. None finds it.
        For AM-tACS and temporal interference give that of the envelope: the carriers are found
        if they were recorded.
    {options}

    Attributes
    ----------
    {attributes}
    freqs_ : list of float
        Every frequency that is removed with its harmonics, carriers included. It is empty if no
        stimulation was found, and the data then pass unchanged.

    Notes
    -----
    **A steady response that is locked in phase to the current is removed with the artifact.** So
    is most activity within some hundredths of a hertz of the frequency, and more with few
    channels or short epochs: :meth:`signal_loss` says how much.

    Samples outside the blocks of stimulation are unchanged. On a Raw the blocks are annotated as
    ``tACS``, and clipped spans as ``BAD_clipped``. A channel that clips for more than a fifth of
    the time gets ``clipped`` instead, which rejects no epoch. Clipped channels are cleaned apart
    from the others.

    Clean before averaging: in an Evoked the artifact's phase is lost, and with it the sham.

    A sham is checked and not used: it must never decide that extra power is artifact.

    Examples
    --------
    >>> import mne_tacs
    >>> sim = mne_tacs.simulation.simulate_recording(n_channels=8, duration=20, random_state=0)
    >>> remover = mne_tacs.ModulationFilter()
    >>> cleaned = remover.fit_transform(sim.stim)
    >>> round(remover.freq_, 2)
    10.0
    >>> fair_sham = remover.match_sham(sim.sham)
    """

    description = (
        "a Wiener filter on the carrier's modulation, which takes the brain's covariance from the"
        " part of the signal in quadrature with the artifact"
    )
    cost = "It takes some of the brain's power near the frequency: signal_loss says how much."
    saved_attributes = {
        "freqs_": "freqs_",
        "_timed_by": "_timed_by",
        "_stored_groups": "_stored_groups",
    }
    _several_currents = True
    _marks_leftovers = True
    _figures = ("Brain signal lost",)

    def __init__(
        self,
        freq: float | Sequence[float] | None = None,
        *,
        picks: Picks = None,
        sfreq: float | None = None,
        n_jobs: int | None = None,
    ) -> None:
        super().__init__(picks=picks, sfreq=sfreq, n_jobs=n_jobs)
        self.freq = freq

    def signal_loss(self, freqs: ArrayLike | None = None) -> tuple[FloatArray, FloatArray]:
        """Return the share of the brain's power that cleaning is expected to have taken.

        It holds, while the current is on, for activity that is spread over the sensors like the
        ongoing activity at that frequency and is not locked to the current.

        Parameters
        ----------
        freqs : array-like | None
            Frequencies in Hz. None gives steps of 0.01 Hz from 0 to 12 Hz past the third
            harmonic, or to the Nyquist frequency.

        Returns
        -------
        freqs : numpy.ndarray, shape (n_freqs,)
            The frequencies.
        loss : numpy.ndarray, shape (n_channels, n_freqs)
            From 0 (nothing lost) to 1, for the channels of ``info_``.
        """
        check_is_fitted(self, "freq_")
        sfreq = self.info_["sfreq"]
        if freqs is None:
            freqs = np.arange(0, min(3 * self.freq_ + 12, sfreq / 2), 0.01)
        freqs = np.atleast_1d(np.asarray(freqs, float))
        if freqs.ndim != 1 or not np.all((freqs >= 0) & (freqs <= sfreq / 2)):
            raise ValueError(f"freqs must be a list of frequencies from 0 to {sfreq / 2:g} Hz.")
        kept = np.ones((self.info_["nchan"], len(freqs)))
        for members, circuits in self._groups:
            for circuit in circuits:
                kept[members] *= power_kept(circuit, freqs, sfreq)
        return freqs, 1 - kept

    @verbose
    def match_sham(
        self, sham: SameKind, *, compare: str = "power", verbose: Verbose = None
    ) -> SameKind:
        """Take from a sham the brain signal that cleaning took, for a fair comparison.

        Parameters
        ----------
        sham : mne.io.Raw | mne.Epochs | mne.Evoked | numpy.ndarray
            A recording of the fitted channels without stimulation. Give it in the form in which
            the stimulation's recording was cleaned: as Raw, or as epochs of the same length.
        compare : "power" | "amplitude"
            What will be compared. ``"amplitude"`` applies the very filter that the brain signal
            went through, and suits averages such as evoked responses. ``"power"`` takes less,
            because the cleaned recording also holds the artifact that is expected to be left:
            the full filter would make that look like a rise in power.
        {verbose}

        Returns
        -------
        matched : mne.io.Raw | mne.Epochs | mne.Evoked | numpy.ndarray
            A copy, filtered throughout.
        """
        check_is_fitted(self, "freq_")
        check_choice("compare", compare, ("power", "amplitude"))
        inst = as_instance(sham, self.sfreq, [self._input_names, self.info_["ch_names"]])
        self._check_against_fit(inst, is_array(sham))
        out = loaded_copy(inst)
        narrowed = self._for_good_channels(inst.info["bads"])
        with edit_signals(out, narrowed.info_["ch_names"]) as signals:
            for rows, circuits in narrowed._parts(~signals.flat):
                if compare == "power":
                    circuits = [matching_power(circuit) for circuit in circuits]
                with self._recording(signals).of_rows(rows) as recording:
                    engine.take_brain_signal(recording, circuits)
            restore_baseline(signals)
        return like_input(sham, out)

    @property
    def _removed_freqs(self) -> list[float]:
        return self.freqs_

    def _describe_cost(self, freqs: FloatArray) -> str:
        loss = np.median(self.signal_loss(freqs)[1].mean(axis=1))
        return (
            f"It expects to have taken {percent(loss)} of the brain's power in that band. For a "
            "fair comparison, pass the sham through its match_sham."
        )

    def _find_frequency(self, stim: Signals) -> Finding:
        return find_currents(stim, self.freq)

    def _fit(self, stim: Signals, sham: Signals | None, found: Finding) -> None:
        # Each step is fitted on what the one before has left.
        self._fit_in_place(stim, [piece.copy() for piece in stim.pieces], found.currents)

    def _fit_clean(self, signals: Signals, sham: Signals | None, found: Finding) -> None:
        self._fit_in_place(signals, signals.pieces, found.currents)
        self._annotate(signals, found.currents)

    def _fit_in_place(
        self, signals: Signals, pieces: list[FloatArray], currents: Sequence[Current]
    ) -> None:
        self.freqs_ = [current.freq for current in currents]
        # Carriers and their envelope share their blocks, which the first of them shows best.
        self._timed_by = [0 if current.of_carriers else k for k, current in enumerate(currents)]
        self._groups: list[tuple[BoolArray, list[Circuit]]] = []
        clipped = _fill_clipped(signals, pieces, currents)
        whole = replace(self._recording(signals), pieces=pieces)
        for members in (~clipped & ~signals.flat, clipped):
            if currents and members.any():
                with whole.of_rows(np.flatnonzero(members)) as recording:
                    blocks = [current.blocks for current in currents]
                    circuits = engine.fit_and_clean(recording, self.freqs_, blocks)
                self._groups.append((members, circuits))

    def _clean(self, signals: Signals) -> None:
        if isinstance(signals.inst, mne.Evoked) and signals.inst.nave > 1:
            for rows, circuits in self._parts(~signals.flat):
                with self._recording(signals).of_rows(rows) as recording:
                    engine.clean_average(recording, circuits)
            return
        found = {lead: signals.detect(self.freqs_[lead]) for lead in set(self._timed_by)}
        currents = [
            self._current_in(signals, index, found[lead])
            for index, lead in enumerate(self._timed_by)
        ]
        if currents and not any(len(spans) for current in currents for spans in current.blocks):
            warn(f"No stimulation was found at {self.freq_:g} Hz, so nothing was removed.")
        elif not currents:
            warn("The fit found no stimulation, so nothing was removed.")
        clipped = _fill_clipped(signals, signals.pieces, currents)
        for usable in (~clipped & ~signals.flat, clipped):
            for rows, circuits in self._parts(usable):
                with self._recording(signals).of_rows(rows) as recording:
                    engine.clean(recording, circuits, [current.blocks for current in currents])
        self._annotate(signals, currents)

    def _current_in(self, signals: Signals, index: int, found: Detection | None) -> Current:
        freq = self.freqs_[index]
        blocks = None if found is None else found.blocks
        for rows, circuits in self._parts(~signals.flat):
            with self._recording(signals).of_rows(rows) as recording:
                return Current(freq, engine.completed_blocks(recording, circuits[index], blocks))
        return Current(freq, [np.zeros((0, 2), int)] * len(signals.pieces))

    def _parts(self, usable: BoolArray) -> list[tuple[IntArray, list[Circuit]]]:
        """Return the `usable` rows of each group, with the circuits as those rows see them."""
        return [
            (np.flatnonzero(members & usable), [c.of_channels(usable[members]) for c in circuits])
            for members, circuits in self._groups
            if (members & usable).any()
        ]

    def _keep_channels(self, keep: BoolArray) -> bool:
        index = np.arange(len(keep))
        self._groups = [(np.isin(index, rows)[keep], part) for rows, part in self._parts(keep)]
        return True

    def _recording(self, signals: Signals) -> engine.Recording:
        return engine.Recording(signals.pieces, signals.good, signals.sfreq, self.n_jobs)

    @staticmethod
    def _annotate(signals: Signals, currents: Sequence[Current]) -> None:
        mark_fragments(
            signals,
            [current.freq for current in currents],
            [current.blocks for current in currents],
        )
        if signals.is_raw:
            annotate_blocks(signals, [current.blocks for current in currents])
            annotate_clipping(signals, min((current.freq for current in currents), default=2.0))

    @property
    def _stored_groups(self) -> list[dict[str, Any]]:
        return [
            {"members": members, "circuits": _stored(circuits)}
            for members, circuits in self._groups
        ]

    @_stored_groups.setter
    def _stored_groups(self, groups: list[dict[str, Any]]) -> None:
        self._groups = [
            (group["members"], _restored(group["circuits"], Circuit)) for group in groups
        ]


def _stored(value: Any) -> Any:
    """Return a part of the fitted model, or a list of parts, under the keys of format 1."""
    if isinstance(value, list):
        return [_stored(item) for item in value]
    fields = _SAVED_FIELDS.get(type(value), {})
    return {key: _stored(getattr(value, name)) for key, name in fields.items()} or value


def _restored(value: Any, cls: type | None) -> Any:
    """Undo `_stored`."""
    if cls is None:
        return value
    if isinstance(value, list):
        return [_restored(item, cls) for item in value]
    fields = _SAVED_FIELDS[cls].items()
    return cls(**{name: _restored(value[key], _SAVED_CLASSES.get(key)) for key, name in fields})


def _fill_clipped(
    signals: Signals, pieces: list[FloatArray], currents: Sequence[Current]
) -> BoolArray:
    """Fill the samples that clip while a current is on, and return the rows that have any."""
    rows = np.zeros(len(signals.ch_names), bool)
    periods = [signals.sfreq / current.freq for current in currents]
    for index, (piece, clipped) in enumerate(zip(pieces, signals.clipped, strict=True)):
        for start, stop in any_current_on([current.blocks[index] for current in currents]):
            for row, mask in clipped.items():
                if mask[start:stop].any() and not signals.flat[row]:
                    fill_clipped(piece[row, start:stop], mask[start:stop], periods)
                    rows[row] = True
    return rows
