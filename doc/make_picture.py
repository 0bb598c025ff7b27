"""Draw the README's picture from a simulated recording: ``python doc/make_picture.py``."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import mne_tacs

START, STOP = 60.0, 62.0

sim = mne_tacs.simulation.simulate_recording(10.0, n_channels=32, duration=120.0, sfreq=250.0)
cleaned = mne_tacs.clean(sim.stim)
scores = sim.snr(cleaned)
channel = sim.stim.ch_names[np.argsort(scores)[len(scores) // 2]]  # neither best nor worst
curves = [
    ("During tACS", sim.stim, {"color": "#D55E00", "lw": 1}),
    ("True EEG", sim.truth, {"color": "0.7", "lw": 3}),
    ("Cleaned", cleaned, {"color": "#0072B2", "lw": 1}),
]
fig, axes = plt.subplot_mosaic(
    [["before", "spectrum"], ["after", "spectrum"]],
    figsize=(9, 3.2),
    width_ratios=(3, 2),
    layout="constrained",
)
for label, raw, style in curves:
    trace = raw.get_data(channel, tmin=START, tmax=STOP, units="uV")[0]
    times = np.arange(len(trace)) / raw.info["sfreq"]
    axes["before" if raw is sim.stim else "after"].plot(times, trace, **style)
    spectrum = raw.compute_psd(picks=channel, fmin=1, fmax=35, n_fft=1000, window="hann")
    axes["spectrum"].semilogy(spectrum.freqs, 1e12 * spectrum.get_data()[0], label=label, **style)

axes["before"].set_title(
    f"Simulated 10 Hz tACS: {channel}, the median channel", loc="left", size=10
)
axes["before"].set(ylabel="µV", xlim=(0, STOP - START), xticklabels=[])
axes["after"].set_title("After mne_tacs.clean, over the true EEG", loc="left", size=10)
axes["after"].set(xlabel="Time (s)", ylabel="µV", xlim=(0, STOP - START))
axes["spectrum"].set(xlabel="Frequency (Hz)", ylabel="Power (µV²/Hz)", xlim=(1, 35))
axes["spectrum"].legend(frameon=False)
for ax in axes.values():
    ax.spines[["top", "right"]].set_visible(False)
fig.align_ylabels()
fig.savefig(Path(__file__).parent / "_static" / "before_after.png", dpi=130)
