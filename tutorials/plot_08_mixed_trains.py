"""
Trains of several frequencies, sizes and montages in one file
=============================================================

Many studies switch the current on and off, and change it from one train to the next. The default
method reads each train from the data, so you need not cut the file or give it the protocol.
"""

# %%
# A mixed protocol
# ----------------
# We simulate eight trains of 10 s that alternate between 6 and 30 Hz. The last four use another
# pair of electrodes, and the 30 Hz trains among them have a fifth of the strength. At 34 s the
# amplifier loses 40 ms of data and fills them with zeros, without a marker. **With your own data**,
# read ``raw`` with :func:`mne_tacs.read_raw`, and skip the lines that need ``sim``.

# sphinx_gallery_thumbnail_number = 2
import textwrap
import warnings

import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_tacs
from mne_tacs.simulation import simulate_recording

mne.set_log_level("warning")
sim = simulate_recording(
    duration=108,
    sfreq=250,
    blocks=[(start, start + 10) for start in range(3, 100, 13)],
    ramp=0.5,
    new_phase=True,
    block_freqs=[6, 30] * 4,
    block_montages=[0] * 4 + [1] * 4,
    block_sizes=[1] * 4 + [1, 0.2] * 2,
    accidents=[("zeros", 34, 0.04)],
)
raw = sim.stim

# %%
# Find the trains
# ---------------
# Each train is one :term:`block` with a frequency of its own. Compare this list with your
# protocol, because only the blocks are cleaned. A ramp's start is hidden in the EEG, so each block
# gets a margin there.

found = mne_tacs.find_stimulation(raw)
for (start, stop), freq in zip(found.blocks, found.block_freqs, strict=True):
    print(f"{start:5.1f} to {stop:4.1f} s {freq:8.4f} Hz")
fig = found.plot()

# %%
# The harmonics and the map in this figure belong to ``found.freq``, the frequency with the most
# artifact. The map mixes the two montages that were used at that frequency.
#
# Clean
# -----
# Give no frequency, so that every current is removed. We catch the warnings only to print them on
# this page.


def clean_and_print_warnings(**options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        cleaned = mne_tacs.clean(raw, **options)
    for warning in caught:
        print(textwrap.fill(f"Warning: {warning.message}", 90))
    return cleaned


cleaned = clean_and_print_warnings()
for note in cleaned.annotations:
    print(f"{note['onset']:6.2f} s, for {note['duration']:4.2f} s: {note['description']}")

# %%
# The blocks are annotated as ``tACS``. The lost samples were found from the break in the
# artifact's wave. They come out as a straight line, and their ``BAD`` annotation makes MNE drop any
# epoch that contains them.
#
# Compare with the truth
# ----------------------
# We look at one channel over the whole file, and then closely at the lost samples and at the start
# of a train.

channel = "C3"
recorded, true, result = (run.get_data(channel, units="uV")[0] for run in (raw, sim.truth, cleaned))
fig, axes = plt.subplot_mosaic("AA;BB;CD", figsize=(9, 6.5), layout="constrained")
axes["A"].plot(raw.times, recorded, color="#D55E00", lw=0.5)
axes["A"].set(title=f"{channel}, as recorded", ylabel="µV", xlim=(0, 108))
views = {
    "B": ("Cleaned", (0, 108)),
    "C": ("Samples are lost at 34 s", (33.5, 34.5)),
    "D": ("A train of 6 Hz starts at 55 s", (54.75, 55.75)),
}
for key, (title, span) in views.items():
    axes[key].plot(raw.times, true, color="0.7", lw=2.5, label="True EEG")
    axes[key].plot(raw.times, result, color="#0072B2", lw=0.7, label="Cleaned")
    axes[key].set(title=title, xlabel="Time (s)", ylabel="µV", xlim=span)
fig.legend(*axes["B"].get_legend_handles_labels(), loc="outside lower center", ncols=2)
plt.show()

# %%
# What was fitted
# ---------------
# Trains with the same montage, and a similar frequency and size, form a :term:`circuit` and share
# one model. To see the circuits, use the class behind :func:`mne_tacs.clean`.

remover = mne_tacs.ModulationFilter().fit(raw)
for circuit in remover.circuits_:
    peak = np.abs(circuit.pattern).argmax()
    size, name = 1e3 * abs(circuit.pattern[peak]), circuit.info.ch_names[peak]
    print(f"{circuit.freq:4.1f} Hz, {size:4.1f} mV at {name}, from {circuit.times[0]:4.1f} s")

circuit = min(remover.circuits_, key=lambda circuit: circuit.times[0])
fig = circuit.plot()

# %%
# The first map is the steady artifact, which should be largest beside the stimulation electrodes.
# The other maps are the changes that many channels share, such as those of heartbeat and breathing.
# Below them are the :term:`gains <gain>` of the five channels with the most artifact. They change
# by less than a percent, but that is as large as the EEG. They change almost only :term:`in phase`,
# which is how the :doc:`method </methods/modulation>` tells them from the brain.
#
# When a method fails
# -------------------
# A comb filter assumes one steady frequency, so it cannot clean this file. Every remover
# :doc:`checks its result </leftovers>`, and the comb says where artifact remains.

by_comb = clean_and_print_warnings(method="comb")

# %%
# The truth confirms the warning. In this table, a negative ratio means that the error is larger
# than the EEG.

print("signal-to-error ratio from 1 to 45 Hz, in the median channel")
for name, run in {"not cleaned": raw, "comb": by_comb, "default": cleaned}.items():
    print(f"{name:12} {np.median(sim.snr(run, (1, 45))):6.1f} dB")

# %%
# The check finds only gross failures. Before you report an effect, put a bound on what is left with
# :func:`mne_tacs.residual_artifact`, as in :doc:`the first tutorial <plot_01_clean_a_recording>`.
