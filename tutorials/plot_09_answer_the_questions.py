"""
From files to answers: phase, echo and power
============================================

A study records during tACS in order to ask whether the current's phase matters, whether a rhythm
was entrained, and whether its power changed. Leftover artifact can fake each of these. We take one
simulated participant from files to the three answers.
"""

# %%
# The study
# ---------
# The participant gets 30 trains of 10.3 Hz, each about 5 s long, and sees a stimulus about every
# 0.8 s. The trains' lengths vary, so they end at different phases. We plant three effects: the
# response to the stimulus follows the phase, a rhythm rings on after each train, and alpha power
# rises while the current is on. We also plant a trap, because each stimulus makes the participant
# blink, which moves the artifact by 1 %. **With your own data**, start at the next section.

# sphinx_gallery_thumbnail_number = 2
import tempfile
from pathlib import Path

import mne
import numpy as np

import mne_tacs
from mne_tacs.simulation import simulate_recording

mne.set_log_level("warning")
rng = np.random.default_rng(0)
starts = 2 + 7 * np.arange(30)
sim = simulate_recording(
    10.3,
    n_channels=16,
    duration=212,
    sfreq=250,
    blocks=np.c_[starts, starts + rng.uniform(4.8, 5.2, 30)],
    ramp=0,
    start_phase=-np.pi / 2,
    highpass=0.1,
    events=2 + np.cumsum(rng.uniform(0.7, 0.9, 255)),
    evoked=20e-6,
    evoked_depth=0.6,
    blink=0.01,
    echo=25e-6,
    response=15e-6,
)
folder = tempfile.TemporaryDirectory()
for name, run in {"stim": sim.stim, "sham": sim.sham}.items():
    run.set_annotations(mne.Annotations(sim.events[:, 0] / 250, 0, "flash"))
    run.pick("eeg").save(Path(folder.name) / f"{name}_raw.fif")

# %%
# Read and clean
# --------------
# Keep ``stim`` as it was recorded. The phase is read from its artifact, and two of the three
# questions take it uncleaned.

stim = mne_tacs.read_raw(Path(folder.name) / "stim_raw.fif").load_data()
sham = mne_tacs.read_raw(Path(folder.name) / "sham_raw.fif").load_data()
folder.cleanup()
cleaned = mne_tacs.clean(stim)

# %%
# Does the phase matter?
# ----------------------
# We cut the cleaned recording into epochs, and add the current's phase at each event to their
# metadata. An event in a pause has no phase. ``tacs_reference`` is the channel at whose positive
# peak the phase is 0: without a recorded current, the :doc:`sign is a convention
# </questions/stimulation_phase>`.

events, _ = mne.events_from_annotations(stim, {"flash": 1})
epochs = mne.Epochs(cleaned, events, tmin=-0.1, tmax=0.5, preload=True)
mne_tacs.add_phase_metadata(epochs, stim)
print(epochs.metadata.iloc[3:10].round(2).to_string())

# %%
# :func:`mne_tacs.phase_effect` counts only what :doc:`artifact cannot produce
# </questions/phase_effect>`, so the blinks do not fool it. The depth is a share of the mean
# response, and we planted 0.6. For hits or reaction times, give those in place of the epochs.

effect = mne_tacs.phase_effect(epochs, epochs.metadata["tacs_phase"], random_state=0)
print(effect, *effect.notes, sep="\n")
fig = effect.plot()

# %%
# Was a rhythm entrained?
# -----------------------
# While the current is on, a locked rhythm looks like artifact, and cleaning removes it.
# :func:`mne_tacs.entrainment_echo` therefore looks in the pauses of the uncleaned recording.

echo = mne_tacs.entrainment_echo(stim, random_state=0)
print(echo, *echo.notes, sep="\n")
fig = echo.plot()

# %%
# The locked rhythm is posterior, and fades in about a second. The last panel shows that the
# trains ended at all phases. Had they all ended at one, a response to the end itself would look the
# same, and the result would say that it is :doc:`not trusted </questions/entrainment_echo>`.
#
# Did the power change?
# ---------------------
# :func:`mne_tacs.compare_power` cleans the recording, and treats the sham alike. Each channel's
# interval covers the artifact that was left and the brain signal that was taken.

alpha = mne_tacs.compare_power(stim, sham, band=(8, 12))
print(alpha, *alpha.notes, sep="\n")
fig = alpha.plot()

# %%
# The interval does not cover how two recordings differ by chance, which is why channels far from
# the planted rhythm can lie a little off zero. Test the change across participants.
#
# The same questions without any effect
# -------------------------------------
# A result is more convincing if the same analysis finds nothing where there is nothing. We add a
# simulated artifact, with the same trains and blinks, to the sham, and ask again.

control = simulate_recording(
    10.3,
    eeg=sham,
    blocks=sim.blocks,
    ramp=0,
    start_phase=-np.pi / 2,
    highpass=0.1,
    events=(events[:, 0] - stim.first_samp) / 250,
    evoked=0,
    blink=0.01,
).stim.pick("eeg")
epochs = mne.Epochs(mne_tacs.clean(control), events, tmin=-0.1, tmax=0.5, preload=True)
mne_tacs.add_phase_metadata(epochs, control)
print(mne_tacs.phase_effect(epochs, epochs.metadata["tacs_phase"], random_state=0))
print(mne_tacs.entrainment_echo(control, random_state=0))
print(mne_tacs.compare_power(control, sham, band=(8, 12)))

# %%
# For a group, :func:`mne_tacs.combine_phase_effects` combines participants whose preferred phases
# differ. ``mne-tacs batch`` cleans all their files, and writes the phase at every marker into a
# :ref:`table <phase-table>` beside each.
