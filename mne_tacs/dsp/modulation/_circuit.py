"""Fit and remove the artifact of one stimulation frequency."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from .._types import BoolArray, ComplexArray, FloatArray
from ._baseband import bandwidth_of
from ._edges import mend_spikes, steep_samples
from ._gain_model import GainModel, fit_gain_model
from ._harmonics import subtract_waves, waves
from ._stretch import LONG, Stretch
from ._template import Template, fit_template, own_amplitudes
from ._views import Reading, View, further_view, main_view
from ._wiener import GainFilter

_MAX_VIEWS = 4


@dataclass
class Circuit:
    """What is known of one stimulation frequency."""

    freq: float
    seconds: float  # of data behind each estimate of the steady artifact
    template: Template
    views: list[View]
    models: list[GainModel] = field(default_factory=list)  # one a view

    def of_channels(self, keep: BoolArray) -> Self:
        """Return the circuit as some of the channels see it."""
        models = [model.of_channels(keep) for model in self.models]
        return replace(self, template=self.template.of_channels(keep), models=models)


def fit_circuit(stretches: Sequence[Stretch], row: int, n_jobs: int | None) -> Circuit:
    """Fit and subtract the steady artifact, then the changes of each waveform that stands out."""
    first = stretches[0]
    usable = [stretch for stretch in stretches if stretch.good.any()] or stretches
    template = fit_template(usable, row, n_jobs)
    durations = [stretch.duration for stretch in usable]
    seconds = max(durations) if max(durations) >= LONG else sum(durations)
    circuit = Circuit(first.freq, seconds, template, [main_view(template, first)])
    edges = [_subtract_steady(circuit, s, n_jobs, own=len(stretches) > 1) for s in stretches]
    view: View | None = circuit.views[0]
    steady: ComplexArray | None = template.amplitudes @ circuit.views[0].probe.conj()
    while view is not None:
        readings = [Reading(stretch, view, template.orders, n_jobs) for stretch in stretches]
        model = fit_gain_model(
            [reading.changes for reading in readings],
            [reading.good for reading in readings],
            steady,
            first.sfreq / view.hop,
            bandwidth_of(first.sfreq, view.hop),
        )
        filters = _Filters(model, steady is not None, True, n_jobs)
        for reading, steep in zip(readings, edges, strict=True):
            filters.subtract(reading, steep)
        circuit.models.append(replace(model, applied=filters.applied()))
        more = len(circuit.views) < _MAX_VIEWS
        view, steady = further_view(stretches, template, circuit.views) if more else None, None
        if view is not None:
            circuit.views.append(view)
    return circuit


def subtract_circuit(
    circuit: Circuit, stretches: Sequence[Stretch], n_jobs: int | None, adaptive: bool = True
) -> None:
    """Subtract a fitted circuit's steady artifact and its changes."""
    edges = [_subtract_steady(circuit, stretch, n_jobs, own=True) for stretch in stretches]
    for index, (view, model) in enumerate(zip(circuit.views, circuit.models, strict=True)):
        filters = _Filters(model, index == 0, adaptive, n_jobs)
        for stretch, steep in zip(stretches, edges, strict=True):
            filters.subtract(Reading(stretch, view, circuit.template.orders, n_jobs), steep)


def _subtract_steady(
    circuit: Circuit, stretch: Stretch, n_jobs: int | None, own: bool
) -> BoolArray | None:
    """Subtract the template, or the stretch's `own` version of it; return its steep samples.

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
    steady = template.amplitudes @ main.probe.conj()
    if np.abs(main.wave) @ template.orders < 2 or not steady.any():
        return None
    turn = np.exp(0.5j * np.angle(np.sum(steady**2)))
    wave = waves(stretch.phase, template.orders, turn * main.wave[None])[0].real
    steep = steep_samples(wave, stretch.sfreq / stretch.freq)
    if steep is not None:
        # Spikes would pass for changes of gain, and are seen only once those are out of the way.
        reading = Reading(stretch, main, template.orders, n_jobs)
        axis = np.exp(1j * np.angle(steady))[:, None]
        in_phase = (reading.gains / axis).real * axis
        reading.subtract(in_phase)
        mend_spikes(stretch.data, steep)
        reading.subtract(-in_phase)
    return steep


class _Filters:
    """One model's filters, made once for each length of stretch."""

    def __init__(self, model: GainModel, main: bool, adaptive: bool, n_jobs: int | None) -> None:
        self._model, self._main, self._adaptive, self._n_jobs = model, main, adaptive, n_jobs
        self._made: dict[tuple[float, bool], GainFilter] = {}

    def subtract(self, reading: Reading, steep: BoolArray | None) -> None:
        stretch, changes = reading.stretch, reading.changes
        duration = self._model.duration_for(changes.shape[1] / reading.rate)
        key = duration, self._main and stretch.duration < LONG
        if key not in self._made:
            self._made[key] = GainFilter(
                self._model.of_duration(duration),
                adaptive=self._adaptive,
                own_level=key[1],
                n_jobs=self._n_jobs,
            )
        brain = changes - self._made[key].estimate(changes, reading.rate)
        reading.subtract(reading.gains - brain)
        if steep is not None:
            mend_spikes(stretch.data, steep)

    def applied(self) -> FloatArray:
        """Return what was applied to the stretches of the usual length."""
        usual = [made for key, made in self._made.items() if key[0] == self._model.duration]
        return usual[0].applied() if usual else self._model.artifact


def restore_circuit(fields: dict[str, Any]) -> Circuit:
    """Undo `dataclasses.asdict`."""
    return Circuit(
        fields["freq"],
        fields["seconds"],
        Template(**fields["template"]),
        [View(**view) for view in fields["views"]],
        [GainModel(**model) for model in fields["models"]],
    )
