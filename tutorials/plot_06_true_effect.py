"""
A true effect: which methods keep it, and which invent one
==========================================================

The point of recording during tACS is to see what the current does to the brain, at the very
frequency of the artifact. A remover can fail in two ways: by leaving artifact that looks like an
effect, or by removing a true one. We test every method for both, and end with an effect that the
default cannot keep.
"""

# %%
# Two experiments
# ---------------
# Both have the same brain, the same 11 Hz artifact and a sham. In the second, stimulation also
# evokes a posterior rhythm near 11 Hz, whose phase is not locked to the current. **With your own
# data**, read two EEG runs without stimulation with :func:`mne_tacs.read_raw`, set a montage, drop
# the bad channels, and write ``settings = dict(eeg=(run_1, run_2))``. The artifact and the effect
# are then added to your EEG.

# sphinx_gallery_thumbnail_number = 2
import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_tacs
from mne_tacs.simulation import simulate_recording

mne.set_log_level("warning")
settings = dict(duration=120, sfreq=250)
no_effect = simulate_recording(11, **settings)
effect = simulate_recording(11, response=10e-6, **settings)
info = no_effect.stim.copy().pick("eeg").info

methods = ["modulation", "sass", "comb", "dft", "periodic_pca", "sinusoid", "template_pca"]
methods += ["gain_regression"]

# %%
# We analyse them as a paper would. We clean with each method at its default settings, and map the
# power from 10 to 12 Hz relative to the sham. ``modulation`` is the package's default method.


def change_in_db(raw, sham):
    n_fft = round(4 * raw.info["sfreq"])
    spectra = [run.compute_psd(fmin=10, fmax=12, n_fft=n_fft, picks="eeg") for run in (raw, sham)]
    during, without = (spectrum.get_data().mean(axis=1) for spectrum in spectra)
    return 10 * np.log10(during / without)


def clean_and_map(sim):
    cleaned = {method: sim.stim.tacs.clean(sim.sham, method=method) for method in methods}
    style = dict(vlim=(-6, 6), cmap="RdBu_r", contours=0, image_interp="linear")
    fig, axes = plt.subplots(3, 3, figsize=(8, 8), layout="constrained")
    for (name, raw), ax in zip({"Truth": sim.truth, **cleaned}.items(), axes.flat, strict=True):
        change = change_in_db(raw, sim.sham)
        image, _ = mne.viz.plot_topomap(change, info, axes=ax, show=False, **style)
        ax.set_title(f"{name}\n{change.min():+.1f} to {change.max():+.1f} dB", fontsize="medium")
    fig.colorbar(image, ax=axes, shrink=0.5, extend="both", label="Power against the sham (dB)")
    plt.show()
    return cleaned


# %%
# When there is no effect
# -----------------------
# The truth differs from the sham only by chance. Any stronger colour was made by the method.

without_effect = clean_and_map(no_effect)

# %%
# The sinusoid fit, the DFT filter, template PCA and the comb invent a rise in power where the
# artifact is largest, and gain regression invents a smaller one. Periodic PCA invents a fall. SASS
# invents a fall near the stimulation electrode, and the comb invents one far from it. The default
# stays close to the truth.
#
# When there is one
# -----------------
# Now the truth has a rise at the back of the head.

with_effect = clean_and_map(effect)

# %%
# A map can look right because leftover artifact makes up for lost signal. The truth lets us ask
# directly how much of the rhythm's amplitude is left, and how large the error is near 11 Hz.

print("method           rhythm kept   signal-to-error ratio (median channel)")
for method, raw in with_effect.items():
    print(f"{method:16} {effect.response_kept(raw):11.0%} {np.median(effect.snr(raw)):10.1f} dB")

# %%
# SASS removes the rhythm because the sham lacks it, and periodic PCA removes it because it has the
# same waveform as the artifact. The sinusoid fit keeps it, but beside a larger false rise. Only the
# default both keeps the rhythm and invents little. Remember that this is one example from our own
# simulator, whose artifact is of the kind that the default expects. The :doc:`benchmark
# </benchmark>` has more simulations, and real recordings.
#
# What the default costs
# ----------------------
# The default also removes some brain signal, mostly close to the stimulation frequency. It can
# estimate how much.

remover = mne_tacs.ModulationFilter().fit(no_effect.stim)
fig = mne_tacs.viz.plot_signal_loss(remover)

# %%
# This loss lowers the power compared with an untouched sham. ``match_sham`` allows for that: it
# filters the sham with the estimated loss, minus the artifact that is expected to be left. Because
# the matching is an estimate, compare with both the matched and the untouched sham, and distrust an
# effect that appears in only one of the two comparisons.

cleaned = without_effect["modulation"]
comparisons = {
    "truth against the sham": (no_effect.truth, no_effect.sham),
    "cleaned against the sham": (cleaned, no_effect.sham),
    "cleaned against the matched sham": (cleaned, remover.match_sham(no_effect.sham)),
}
for name, pair in comparisons.items():
    print(f"{name:33} {np.median(change_in_db(*pair)):+.2f} dB in the median channel")

# %%
# What the default cannot keep
# ----------------------------
# Suppose that the brain follows the current perfectly, with a steady 11 Hz wave at a fixed phase to
# it. We add such a wave of 10 µV to the first experiment, with the topography that the rhythm had
# in the second.

pattern = effect.response.std(axis=1) / effect.response.std(axis=1).max()
locked = 10e-6 * np.outer(pattern, np.sin(2 * np.pi * no_effect.freq * no_effect.stim.times + 1))
stim, truth = (
    raw.copy().apply_function(lambda x: x + locked, picks="eeg", channel_wise=False)
    for raw in (no_effect.stim, no_effect.truth)
)

with_locked = {method: stim.tacs.clean(no_effect.sham, method=method) for method in methods}
print("method           locked wave kept")
for method, raw in with_locked.items():
    added = raw.get_data("eeg") - without_effect[method].get_data("eeg")
    print(f"{method:16} {np.vdot(added, locked) / np.vdot(locked, locked):z16.0%}")

channel = info["ch_names"][pattern.argmax()]
fig, ax = plt.subplots(figsize=(7, 3.5), layout="constrained")
for label, raw in {"Truth": truth, "Cleaned by the default": with_locked["modulation"]}.items():
    spectrum = raw.compute_psd(fmin=9, fmax=13, n_fft=round(20 * info["sfreq"]), picks=channel)
    ax.semilogy(spectrum.freqs, 1e12 * spectrum.get_data()[0], label=label)
ax.set(title=channel, xlabel="Frequency (Hz)", ylabel="Power (µV²/Hz)")
ax.legend()
plt.show()

# %%
# **The default removes it with the artifact, and so does every other method.** In each channel,
# the artifact plus this wave is just an artifact of a slightly different size and phase.
#
# So a missing peak after cleaning is no evidence against entrainment, and a peak is no evidence for
# it. That question needs a design that separates the two, such as measuring just after the current
# stops. See :doc:`/limits`.
