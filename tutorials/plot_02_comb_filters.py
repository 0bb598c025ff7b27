"""
Comb kernels, their echoes, and periodic PCA
============================================

A comb filter estimates the artifact from the same moment in other periods, and subtracts it. It
needs one channel, and no model of the waveform. This tutorial follows figures 2 and 3 of
Guggenberger (2017); the equations are in :doc:`/methods/comb`.
"""

# %%
# The trials
# ----------
# As in the paper, we simulate 100 trials of one channel. Each has a brief evoked response under a
# distorted 10 Hz artifact, whose amplitude drifts and also changes around the event. **With your
# own data**, set ``epochs`` to your unfiltered epochs, cut with ``baseline=None`` and without
# ``reject``. You can also clean the Raw and cut it afterwards. The scores at the end need the true
# response, for which you can use the average of a run without tACS.

# sphinx_gallery_thumbnail_number = 2
import matplotlib.pyplot as plt
import mne
import numpy as np

from mne_tacs import CombFilter, DFTFilter, PeriodicPCA
from mne_tacs.simulation import recovery_score, simulate_trials

mne.set_log_level("warning")
trials = simulate_trials(10)
epochs = trials.stim

# %%
# Kernels and their responses (figure 2)
# --------------------------------------
# The top row shows the weight of each period, where positive delays lie in the past. The bottom row
# shows the frequency response that results.

combs = {
    "Uniform": CombFilter(10, direction="causal"),
    "Linear": CombFilter(10, direction="causal", weights="linear"),
    "Exponential": CombFilter(10, direction="causal", weights="exponential"),
    "Gaussian": CombFilter(10, direction="causal", weights="gaussian"),
    "One period": CombFilter(10, direction="causal", n_periods=1),
    "Symmetric": CombFilter(10),
}
fig, axes = plt.subplots(2, len(combs), figsize=(11, 4.5), sharey="row", layout="constrained")
for (name, comb), (top, bottom) in zip(combs.items(), axes.T, strict=True):
    comb.fit(epochs)
    comb.plot_kernel(axes=top, show=False)
    comb.plot_response(np.linspace(0, 22, 1101), axes=bottom, show=False)
    top.set(title=name, xlim=(-0.6, 1.1))
    bottom.set_ylim(0, 2.1)
for ax in axes[:, 1:].flat:
    ax.set_ylabel("")
plt.show()

# %%
# All of these filters remove 0 Hz, 10 Hz and its harmonics, including any brain signal there. They
# differ between the notches. Uniform weights cause the most ripple, and a comb of a single period
# doubles the amplitude halfway between two notches.
#
# Echoes
# ------
# Each weight of the kernel makes an inverted copy of the response at its delay. To see these
# echoes, we clean the trials and average them.

removers = {
    **combs,
    "Piecewise": CombFilter(10, direction="piecewise", latency=0),
    "DFT": DFTFilter(10),
    "Periodic PCA": PeriodicPCA(10, random_state=0),
}
cleaned = {name: remover.fit_transform(epochs) for name, remover in removers.items()}

fig, axes = plt.subplots(3, 3, figsize=(11, 6.5), sharex=True, sharey=True, layout="constrained")
for (name, result), ax in zip(cleaned.items(), axes.flat, strict=True):
    ax.plot(epochs.times, 1e6 * trials.erp.data[0], color="black", label="Truth")
    ax.plot(epochs.times, 1e6 * result.average().data[0], linewidth=1, label="Cleaned")
    ax.set(title=name, xlim=(-0.7, 1.2), xticks=[-0.5, 0, 0.5, 1])
axes[0, 0].legend()
fig.supxlabel("Time (s)")
fig.supylabel("Average (µV)")
plt.show()

# %%
# A causal comb has echoes after the response, and a symmetric comb also has them before it. The
# piecewise comb uses only periods that lie further from the event, so it has no echo. The DFT
# filter leaves artifact, because it removes only four harmonics and this artifact has more.
# Periodic PCA has no train of echoes, but it shrinks the peak.
#
# How well is the response recovered? (figure 3)
# ----------------------------------------------
# The paper's score is the squared correlation with the true response, for single trials and for
# averages of trials drawn at random.

scores = {
    name: recovery_score(result, trials.erp, tmin=-0.05, tmax=0.05, random_state=0)
    for name, result in {"Not cleaned": epochs, **cleaned}.items()
}
rows = np.arange(len(scores))
fig, ax = plt.subplots(figsize=(7, 4.5), layout="constrained")
for shift, field, label in [
    (-0.2, "single_trial", "Single trials"),
    (0.2, "bootstrap", "Averages"),
]:
    means = [getattr(score, field).mean() for score in scores.values()]
    ax.bar_label(ax.barh(rows + shift, means, 0.4, label=label), fmt="%.2f", padding=2)
ax.set_yticks(rows, scores)
ax.set(xlabel="Mean R² within 50 ms of the event", xlim=(0, 1.1))
ax.invert_yaxis()
fig.legend(loc="outside upper center", ncols=2)
plt.show()

# %%
# Every method recovers the averages well, and the combs of ten periods hardly differ. But the score
# judges only the shape, and only within its time window. The comb of one period scores best,
# although it has an echo as large as the response just outside the window. A brief response is also
# the easy case. For a rhythm at the stimulation frequency, see
# :ref:`sphx_glr_auto_tutorials_plot_06_true_effect.py`.
