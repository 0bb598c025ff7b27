"""Draw the idea of the default method: one simulated channel in the complex plane."""

import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_tacs

CHANNEL, SFREQ, BANDWIDTH = "Cz", 250, 2.0

sim = mne_tacs.simulation.simulate_recording(10, duration=60, sfreq=SFREQ, drift=3e-3)
cleaned = mne_tacs.clean(sim.stim, verbose="warning")


def demodulate(raw: mne.io.BaseRaw) -> np.ndarray:
    """Return the complex amplitude at the current's frequency in µV, without the filter's ends."""
    shifted = 2 * raw.get_data(CHANNEL, units="uV")[0] * np.exp(-1j * sim.phase)
    parts = np.array([shifted.real, shifted.imag])
    # A long filter, because the image at twice the frequency is as large as the artifact.
    for _ in range(2):
        parts = mne.filter.filter_data(parts, SFREQ, None, BANDWIDTH, verbose="error")
    return (parts[0] + 1j * parts[1])[2 * SFREQ : -2 * SFREQ : 5]


recorded, brain, result = map(demodulate, (sim.stim, sim.truth, cleaned))
steady = recorded.mean()
clouds = {
    "Artifact's changes": (recorded - brain - steady, "#D55E00"),
    "Brain": (brain, "0.45"),
    "Recorded: their sum": (recorded - steady, "black"),
    "Cleaned": (result, "#0072B2"),
}
limit = 1.05 * np.abs(recorded - steady).max()
fig, axes = plt.subplots(2, 2, figsize=(6.5, 3.9), sharex=True, sharey=True, layout="constrained")
for ax, (title, (values, color)) in zip(axes.flat, clouds.items(), strict=True):
    rotated = values * np.abs(steady) / steady
    ax.plot(rotated.real, rotated.imag, ".", color=color, markersize=2, alpha=0.3)
    ax.set(title=title, xlim=(-limit, limit), ylim=(-limit / 2, limit / 2))
    ax.set_aspect("equal")
    ax.spines[["top", "right"]].set_visible(False)
fig.supxlabel("In phase, I (µV)", size="medium")
fig.supylabel("Quadrature, Q (µV)", size="medium")
