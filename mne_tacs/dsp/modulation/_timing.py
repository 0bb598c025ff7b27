"""Time a waveform with sharp features by how its harmonics shift against each other.

The fundamental alone cannot tell a late clock, which turns each harmonic by its order, from a
change of impedance, which turns them all alike.
"""

from dataclasses import replace

import numpy as np

from ._baseband import demodulate, margin
from ._harmonics import waves
from ._stretch import Stretch
from ._template import Template
from ._views import distinct_orders
from ._wander import smooth_course


def is_sharp(template: Template, row: int) -> bool:
    """Return whether the harmonics of a channel spread widely enough to time it."""
    power = np.abs(template.amplitudes[row]) ** 2
    if np.sort(power / template.noise[row])[:-1].sum() < 100 or power.max() > 0.98 * power.sum():
        return False
    return bool(np.cov(template.orders, aweights=power, ddof=0) > 0.5)


def retimed(stretch: Stretch, template: Template, row: int) -> Stretch:
    """Return the stretch with the phase at which the template fits one of its channels best."""
    orders, lines = template.orders, template.amplitudes[row]
    matched = lines / template.noise[row] * distinct_orders(orders, stretch)
    weights = (matched * lines.conj()).real
    spread = orders - np.average(orders, weights=weights)
    hop, n_times = stretch.tracking_hop, len(stretch.good)
    pad = margin(hop)
    probe = matched * spread / (weights @ spread**2 + 1e-300)
    wave, probe = waves(stretch.padded_phase(pad), orders, np.array([lines, probe]))
    left = stretch.data[row] - stretch.envelope * wave[pad:-pad].real
    if n_times < 12 * hop:
        window = stretch.weights() * stretch.envelope
        left = (left - np.average(left, weights=stretch.weights())) * window
        shift = -2 * left @ probe[pad:-pad].imag / (window @ stretch.envelope + 1e-300)
        return replace(stretch, phase=stretch.phase + np.clip(shift, -0.5, 0.5) / (2 * np.pi))
    gain = demodulate(left[None], probe, wave, hop, stretch.other_cycles, 1)[0].imag
    sizes = np.maximum(stretch.envelope[::hop], 0.05 * stretch.level)
    trust = stretch.tracking_weights(sizes / stretch.level)
    # The whole course is smoothed anew: what the fundamental suggested may not be timing.
    even = np.arange(n_times) * (stretch.freq / stretch.sfreq)
    centres = (np.arange(len(gain)) + 0.5) * hop - 0.5
    so_far = np.interp(centres, np.arange(n_times), 2 * np.pi * (stretch.phase - even))
    course, wander = smooth_course(so_far + gain / sizes, trust, stretch.sfreq / hop)
    return replace(stretch, phase=even + stretch.at_samples(course) / (2 * np.pi), wander=wander)
