"""
Heartbeat and breathing in the artifact
=======================================

Each heartbeat and breath changes the artifact's size by a fraction of a percent, which can be as
much as the whole EEG. Noury, Hipp and Siegel (2016) showed that this survives the usual cleaning
and can pass for brain activity. We find it in a recording, and look for it again after cleaning.
"""

# %%
# Heartbeats and breaths
# ----------------------
# **With your own data**, read ``stim`` and ``sham`` with :func:`mne_tacs.read_raw` and set a
# montage. You need some minutes of stimulation, an ECG and a respiration belt. The sham is
# optional. The ECG contains the artifact too, but :func:`mne_tacs.find_heartbeats` removes it
# before it looks for the beats.

# sphinx_gallery_thumbnail_number = 3
import textwrap

import matplotlib.pyplot as plt
import mne
import numpy as np

from mne_tacs.simulation import simulate_recording

mne.set_log_level("warning")
sim = simulate_recording(11, duration=240, sfreq=250)
stim, sham = sim.stim, sim.sham

heartbeats = stim.tacs.find_heartbeats()
breaths = stim.tacs.find_breaths()
print(f"Found {len(heartbeats)} heartbeats and {len(breaths)} breaths")

# %%
# The envelope follows both
# -------------------------
# We average the artifact's envelope around the heartbeats, and test the average against surrogate
# data. ``remove_ecg`` runs the paper's control analysis, which makes sure that we are not merely
# seeing the ECG on the scalp.

locking = stim.tacs.envelope_locking(heartbeats, sham=sham, remove_ecg=True, random_state=0)
print(locking)
fig = locking.plot()

# %%
# We repeat the test for breathing, which changes the artifact more in this simulation.

locking = stim.tacs.envelope_locking(breaths, sham=sham, random_state=0)
print(locking)
fig = locking.plot()

# %%
# The artifact is wider than its frequency
# ----------------------------------------
# A modulated sinusoid has side peaks, at the frequency plus and minus the rate of the modulation.

peaks = stim.tacs.find_side_peaks(heartbeats=heartbeats, breaths=breaths, sham=sham)
print(peaks)
fig = peaks.plot()

# %%
# The change at each heartbeat is brief, so it spreads the artifact over an even wider band. No
# narrow notch filter can remove that.

spectrum = stim.tacs.kernel_spectrum(heartbeats, sham=sham)
print(spectrum)
fig = spectrum.plot()

# %%
# After cleaning
# --------------
# We try two methods that assume a steady artifact, one that regresses out the ECG and the belt, and
# the default (``modulation``), which uses neither of these channels. The diagnostics cannot find
# the stimulation frequency in cleaned data, so we give them its exact value.

freq = stim.tacs.find_stimulation().freq
methods = ["sinusoid", "comb", "gain_regression", "modulation"]
cleaned = {method: stim.tacs.clean(method=method) for method in methods}

fig, axes = plt.subplots(1, len(methods), figsize=(11, 3), sharey=True, layout="constrained")
for (method, raw), ax in zip(cleaned.items(), axes, strict=True):
    spectrum = raw.tacs.kernel_spectrum(heartbeats, freq, sham=sham)
    ax.plot(spectrum.kernel.times, 1e6 * spectrum.kernel.data.T, color="C0", linewidth=0.5)
    title = f"{method}\n{np.count_nonzero(spectrum.bandwidths)} channels contaminated"
    ax.set(title=title, xlabel="Time from the heartbeat (s)")
axes[0].set_ylabel("Heartbeat kernel (µV)")
plt.show()

# %%
# The sinusoid fit and the comb remove the steady artifact, but leave all of its modulation by the
# heartbeat. (Once the steady artifact is gone, the sign of the kernel is arbitrary.) The default
# reduces the kernel to the noise level of the average. Gain regression goes below that level
# because it was fitted to these same heartbeats, so this check proves little for that method.
#
# Do not rely on the envelope test after cleaning. It is weak once the steady artifact is gone, and
# can miss the contamination that we have just seen. Its ``notes`` warn of this.

locking = cleaned["sinusoid"].tacs.envelope_locking(heartbeats, freq, random_state=0)
print(f"After the sinusoid fit, p = {locking.pvalue:.2f}")
print(textwrap.fill(" ".join(locking.notes), 90))

# %%
# The heartbeat is not the only source of leftover artifact. :func:`mne_tacs.residual_artifact` also
# includes breathing, drift and other changes within 2 Hz of the stimulation frequency.

print("method           artifact left in the worst channel (95 % interval)")
for method, raw in cleaned.items():
    left = raw.tacs.residual_artifact(stim, heartbeats=heartbeats, breaths=breaths)
    worst = left.estimate.argmax()
    interval = f"({left.lower[worst]:.1f} to {left.upper[worst]:.1f})"
    print(f"{method:16} {left.estimate[worst]:5.1f} µV {interval} at {left.ch_names[worst]}")
