"""
From a BrainVision file to cleaned epochs and a report
======================================================

Read a recording, find the stimulation, remove its artifact, cut epochs, and check what is left.
The order matters: clean first, and filter, resample or cut epochs afterwards.
"""

# %%
# A file to work on
# -----------------
# We simulate two minutes of EEG with two blocks of 11 Hz tACS, add an evoked response every 1.2 to
# 1.8 s, and write it all as BrainVision files. With your own data, you need only the imports and
# ``folder`` from this step.

# sphinx_gallery_thumbnail_number = 2
# sphinx_gallery_multi_image = "single"
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_tacs
from mne_tacs.simulation import simulate_recording

mne.set_log_level("warning")
temporary = tempfile.TemporaryDirectory()
folder = Path(temporary.name)

sim = simulate_recording(11, duration=120, sfreq=250, blocks=[(10, 55), (70, 115)])
onsets = 2 + np.cumsum(np.random.default_rng(0).uniform(1.2, 1.8, 75)).round(2)
wave = sum(np.exp(-(((sim.stim.times - onset - 0.2) / 0.04) ** 2)) for onset in onsets)
for run in (sim.stim, sim.truth):
    run.apply_function(lambda x: x + 15e-6 * wave, picks=["Cz", "Pz"])
    run.annotations.append(onsets, 0, "Stimulus/S  1")

mne_tacs.write_brainvision(sim.stim, folder / "recording.vhdr")

# %%
# Read and look
# -------------
# **With your own data**, set ``fname`` to your ``.vhdr`` file, or to any file that MNE reads.
# Unlike MNE's own reader, :func:`mne_tacs.read_raw` recognises from their names that ``ECG`` and
# ``RESP`` are not EEG channels, so they are not cleaned. Set the montage of your cap to get scalp
# maps, and list your bad channels in ``raw.info["bads"]``.

fname = folder / "recording.vhdr"
raw = mne_tacs.read_raw(fname).set_montage("easycap-M1")
stimulation = raw.tacs.find_stimulation()
print(stimulation)
fig = stimulation.plot()

# %%
# The frequency is not exactly the 11 Hz that was set, because the stimulator and the amplifier each
# have their own clock.
#
# Clean
# -----
# The shortest way to clean is ``cleaned = raw.tacs.clean()``. Here we use the class behind that
# method, so that we can give the fitted remover to the report. Note the scales of the plots: the
# artifact is hundreds of times as large as the EEG.

remover = mne_tacs.ModulationFilter()
cleaned = remover.fit_transform(raw)
fig = mne_tacs.viz.plot_traces(raw, cleaned)
fig = mne_tacs.viz.plot_spectra(raw, cleaned)

# %%
# Cut epochs
# ----------
# From here on you work with MNE as usual. Replace the marker's name with your own. The markers are
# still there, and the blocks of stimulation have been added as ``tACS`` annotations.


def cut_epochs(recording):
    events, _ = mne.events_from_annotations(recording, {"Stimulus/S  1": 1})
    filtered = recording.copy().filter(0.5, 40)
    return mne.Epochs(filtered, events, tmin=-0.2, tmax=0.6, picks="eeg", preload=True)


epochs = cut_epochs(cleaned)
print(epochs)

# %%
# In a simulation we can compare the result with the same trials without any artifact. Skip this
# step with your own data.

evokeds = {"Truth": cut_epochs(sim.truth).average(), "Cleaned": epochs.average()}
fig, ax = plt.subplots(figsize=(7, 3.5), layout="constrained")
figs = mne.viz.plot_compare_evokeds(
    evokeds, "Pz", linestyles=["-", "--"], show_sensors=False, truncate_xaxis=False, axes=ax
)

# %%
# What is left?
# -------------
# A real recording has no truth to compare with. :func:`mne_tacs.residual_artifact` estimates from
# the data how much artifact is left within 2 Hz of the frequency. An effect that you claim in
# that band must exceed the upper end of the interval.

residual = cleaned.tacs.residual_artifact(raw)
fig = residual.plot()

# %%
# The interval is widest where the brain's own signal is largest, as it is here over the sources of
# the alpha rhythm. A small residual artifact could be hidden under such a signal.
#
# Save, and write the report
# --------------------------
# The report is one HTML file. It opens with a verdict in plain words and ends with a methods
# paragraph. If you recorded a run without stimulation, pass it as ``sham``.

epochs.save(folder / "recording-epo.fif")
report = raw.tacs.make_report(cleaned, remover=remover)
report.save(folder / "report.html", open_browser=False)
print(sorted(path.name for path in folder.iterdir()))

# %%
# The :doc:`command line </command_line>` writes the cleaned recording and the report in one step:
#
# .. code-block:: console
#
#    $ mne-tacs clean recording.vhdr --montage easycap-M1 --out cleaned
#
# Last, we delete the temporary folder. Set ``folder`` to one of your own to keep the files.

temporary.cleanup()
