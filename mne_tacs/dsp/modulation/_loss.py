"""How much of the brain's power a fitted circuit takes."""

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
        shares = np.zeros((lost.shape[1], len(freqs)))
        for line, share in zip(lines, view.shares, strict=True):
            if share > 1e-4:
                shares += share * band_shares(model.centres, np.abs(freqs - line))
        kept *= 1 - np.clip(lost @ shares, 0, 1)
    return kept


def _band_losses(model: GainModel, own_level: bool) -> FloatArray:
    """Return each channel's share of power lost in each band: (n_channels, n_bands)."""
    losses = []
    for artifact, brain in zip(
        model.with_level(model.applied, own_level), model.brain, strict=True
    ):
        ratios, _, patterns = wiener_components(artifact, brain)
        power = (patterns**2).reshape(2, len(model.turn), -1).sum(axis=0)
        losses.append(1 - power @ (1 + ratios) ** -2.0 / power.sum(axis=1))
    return np.array(losses).T
