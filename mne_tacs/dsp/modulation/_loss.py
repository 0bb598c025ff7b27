"""How much of the brain's power a fitted circuit takes."""

from dataclasses import replace

import numpy as np

from .._types import FloatArray
from ._bands import band_shares
from ._circuit import Circuit
from ._covariance import wiener_components
from ._gain_model import GainModel
from ._harmonics import folded
from ._stretch import LONG


def power_kept(circuit: Circuit, freqs: FloatArray, sfreq: float) -> FloatArray:
    """Return the share of the brain's power that stays at `freqs`: (n_channels, n_freqs)."""
    lines = folded(circuit.template.orders, circuit.freq, sfreq)
    kept = np.ones((len(circuit.template.amplitudes), len(freqs)))
    for line in [*lines, *circuit.spurs]:
        kept *= 1 - np.sinc((freqs - line) * circuit.seconds) ** 2
    for index, (view, model) in enumerate(zip(circuit.views, circuit.models, strict=True)):
        lost = _band_losses(model, own_level=index == 0 and model.duration < LONG)
        for line, share in zip(lines, view.shares, strict=True):
            near = np.flatnonzero((np.abs(freqs - line) < model.centres[-1]) & (share > 1e-4))
            # Overlapping bands add as amplitudes.
            amplitude = 1 - lost @ band_shares(model.centres, np.abs(freqs[near] - line))
            kept[:, near] *= 1 - share * (1 - amplitude**2)
    return kept


def matching_power(circuit: Circuit) -> Circuit:
    """Return the circuit that leaves a sham the power of brain and left-over artifact together.

    A Wiener filter that keeps a share k of the amplitude leaves k² of the brain's power, and
    artifact worth k (1 - k) of it: k in all.
    """
    models = []
    for model in circuit.models:
        parts = (wiener_components(*pair) for pair in zip(model.applied, model.brain, strict=True))
        covs = [patterns * (np.sqrt(1 + ratios) - 1) @ patterns.T for ratios, _, patterns in parts]
        models.append(replace(model, applied=np.array(covs)))
    return replace(circuit, models=models)


def _band_losses(model: GainModel, own_level: bool) -> FloatArray:
    """Return each channel's share of amplitude lost in each band: (n_channels, n_bands)."""
    losses = []
    for artifact, brain in zip(
        model.with_level(model.applied, own_level), model.brain, strict=True
    ):
        ratios, _, patterns = wiener_components(artifact, brain)
        power = (patterns**2).reshape(2, len(model.turn), -1).sum(axis=0)
        losses.append(1 - np.sqrt(power @ (1 + ratios) ** -2.0 / power.sum(axis=1)))
    return np.array(losses).T
