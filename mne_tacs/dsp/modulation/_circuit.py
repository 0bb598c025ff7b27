"""Fit and remove the artifact of one stimulation frequency."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from .._types import BoolArray, FloatArray
from ._baseband import bandwidth_of
from ._covariance import circular
from ._edges import mend_spikes, steep_samples
from ._gain_model import GainModel, fit_gain_model
from ._harmonics import subtract_waves, waves
from ._spurs import find_spurs, subtract_spurs
from ._stretch import LONG, Stretch
from ._template import Template, fit_template, own_amplitudes
from ._timing import is_sharp, retimed
from ._views import Reading, View, further_view, main_view
from ._wiener import GainFilter

_MAX_VIEWS = 4
_RETIMINGS = 2


@dataclass
class Circuit:
    """What is known of one stimulation frequency."""

    freq: float
    seconds: float  # of data behind each estimate of the steady artifact
    template: Template
    views: list[View]
    models: list[GainModel] = field(default_factory=list)  # one a view
    spurs: FloatArray = field(default_factory=lambda: np.zeros(0))  # Hz, in the longest stretch

    def of_channels(self, keep: BoolArray) -> Self:
        """Return the circuit as some of the channels see it."""
        if keep.all():
            return self
        models = [model.of_channels(keep) for model in self.models]
        return replace(self, template=self.template.of_channels(keep), models=models)


def restore_circuit(fields: dict[str, Any]) -> Circuit:
    """Undo `dataclasses.asdict`."""
    nested = {
        "template": Template(**fields["template"]),
        "views": [View(**view) for view in fields["views"]],
        "models": [GainModel(**model) for model in fields["models"]],
    }
    return Circuit(**{**fields, **nested})


def fit_circuit(stretches: Sequence[Stretch], row: int, n_jobs: int | None) -> Circuit:
    """Fit and subtract the steady artifact, then the changes of each waveform that stands out."""
    template = fit_template(_usable(stretches), row, n_jobs)
    for _ in range(_RETIMINGS * is_sharp(template, row)):
        stretches = [retimed(stretch, template, row) for stretch in stretches]
        template = fit_template(_usable(stretches), row, n_jobs)
    durations = [stretch.duration for stretch in _usable(stretches)]
    seconds = max(durations) if max(durations) >= LONG else sum(durations)
    circuit = Circuit(stretches[0].freq, seconds, template, [main_view(template, stretches[0])])
    for stretch in stretches:
        _subtract_steady(circuit, stretch, n_jobs, own=len(stretches) > 1)
    _fit_view(circuit, stretches, n_jobs)
    spurs = [_tidy(circuit, stretch, row) for stretch in stretches]
    circuit.spurs = spurs[int(np.argmax([stretch.duration for stretch in stretches]))]
    while len(circuit.views) < _MAX_VIEWS:
        if (view := further_view(stretches, template, circuit.views)) is None:
            break
        circuit.views.append(view)
        _fit_view(circuit, stretches, n_jobs)
    return circuit


def subtract_circuit(circuit: Circuit, stretches: Sequence[Stretch], n_jobs: int | None) -> None:
    """Subtract a fitted circuit's steady artifact and its changes."""
    row = circuit.template.clearest_line()[0]
    for _ in range(_RETIMINGS * is_sharp(circuit.template, row)):
        stretches = [retimed(stretch, circuit.template, row) for stretch in stretches]
    filters = [_Filters(circuit, index, True, n_jobs) for index in range(len(circuit.views))]
    for stretch in stretches:
        _subtract_steady(circuit, stretch, n_jobs, own=True)
        filters[0].subtract(filters[0].read(stretch))
        _tidy(circuit, stretch, row)
        for further in filters[1:]:
            further.subtract(further.read(stretch))


def subtract_averaged_changes(circuit: Circuit, stretch: Stretch, n_jobs: int | None) -> None:
    """Subtract a sinusoid's changes of gain from an average, in which they have any phase."""
    if circuit.views[0].shares.max() > 0.9:
        model = circuit.models[0]
        model = replace(model, applied=np.array([circular(cov) for cov in model.artifact]))
        filters = _Filters(replace(circuit, models=[model]), 0, False, n_jobs)
        filters.subtract(filters.read(stretch))


def subtract_loss(circuit: Circuit, stretches: Sequence[Stretch], n_jobs: int | None) -> None:
    """Take from stretches without artifact what the circuit took from the brain."""
    silent = replace(circuit.template, amplitudes=np.zeros_like(circuit.template.amplitudes))
    filters = [_Filters(circuit, index, False, n_jobs) for index in range(len(circuit.views))]
    for stretch in stretches:
        _subtract_steady(replace(circuit, template=silent), stretch, n_jobs, own=True)
        subtract_spurs(stretch, circuit.spurs)
        for each in filters:
            each.subtract(each.read(stretch))


def _usable(stretches: Sequence[Stretch]) -> Sequence[Stretch]:
    return [stretch for stretch in stretches if stretch.good.any()] or stretches


def _subtract_steady(circuit: Circuit, stretch: Stretch, n_jobs: int | None, own: bool) -> None:
    """Subtract the template, or the stretch's `own` version of it.

    The main waveform is taken off at one size, and its changes are left to its view.
    """
    template, main = circuit.template, circuit.views[0]
    shared = np.outer(main.probe.conj(), main.wave)
    amplitudes = own_amplitudes(stretch, template, shared, n_jobs) if own else template.amplitudes
    part = amplitudes @ shared
    terms = [(part, np.full(len(stretch.good), stretch.level))]
    if len(amplitudes) > 1:
        terms.append((amplitudes - part, stretch.envelope))
    subtract_waves(stretch.data, stretch.phase, template.orders, terms, n_jobs)


def _fit_view(circuit: Circuit, stretches: Sequence[Stretch], n_jobs: int | None) -> None:
    """Fit the model of the newest view, and subtract that waveform's changes."""
    index, view, template = len(circuit.models), circuit.views[-1], circuit.template
    readings = [Reading(stretch, view, template.orders, n_jobs) for stretch in stretches]
    model = fit_gain_model(
        [reading.changes for reading in readings],
        [reading.good for reading in readings],
        None if index else template.amplitudes @ view.probe.conj(),
        readings[0].rate,
        bandwidth_of(stretches[0].sfreq, view.hop),
        _slow_limit(view, index, stretches),
    )
    circuit.models.append(model)
    filters = _Filters(circuit, index, True, n_jobs)
    for reading in readings:
        filters.subtract(reading)
    circuit.models[index] = replace(model, applied=filters.applied())


def _slow_limit(view: View, index: int, stretches: Sequence[Stretch]) -> float:
    """Return the frequency in Hz below which a change of phase is taken for artifact."""
    # What comes and goes at many harmonics at once is the stimulator's staircase, not a response.
    spread = index > 0 and np.sum(view.shares**2) < 0.25
    return max(0.6 if spread else 0.09, 6.5 * max(stretch.wander for stretch in stretches))


def _tidy(circuit: Circuit, stretch: Stretch, row: int) -> FloatArray:
    """Remove what no gain explains: spikes at steep edges, and spurs, which are returned."""
    orders, lines = circuit.template.orders, circuit.template.amplitudes[row]
    if np.abs(lines) @ orders > 2 * np.linalg.norm(lines):
        wave = waves(stretch.phase, orders, lines[None])[0].real
        if (steep := steep_samples(wave, stretch.sfreq / stretch.freq)) is not None:
            mend_spikes(stretch.data, steep)
    spurs = find_spurs(stretch, row)
    subtract_spurs(stretch, spurs)
    return spurs


class _Filters:
    """One view's filters, made once for each length of stretch."""

    def __init__(self, circuit: Circuit, index: int, adaptive: bool, n_jobs: int | None) -> None:
        self._view, self._model = circuit.views[index], circuit.models[index]
        self._orders, self._main = circuit.template.orders, index == 0
        self._adaptive, self._n_jobs = adaptive, n_jobs
        self._made: dict[tuple[float, bool], GainFilter] = {}

    def read(self, stretch: Stretch) -> Reading:
        return Reading(stretch, self._view, self._orders, self._n_jobs)

    def subtract(self, reading: Reading) -> None:
        changes = reading.changes
        duration = self._model.duration_for(changes.shape[1] / reading.rate)
        key = duration, self._main and not reading.stretch.stands_alone
        if key not in self._made:
            self._made[key] = GainFilter(
                self._model.of_duration(duration),
                adaptive=self._adaptive,
                own_level=key[1],
                n_jobs=self._n_jobs,
            )
        brain = changes - self._made[key].estimate(changes, reading.rate)
        reading.subtract(reading.gains - brain)

    def applied(self) -> FloatArray:
        """Return what was applied to the stretches of the usual length."""
        usual = [made for key, made in self._made.items() if key[0] == self._model.duration]
        return usual[0].applied() if usual else self._model.artifact
