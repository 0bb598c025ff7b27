"""
SASS on an SSVEP study, in batch
================================

Haslacher et al. (2021) showed 10 Hz flicker with and without AM-tACS at 10 Hz. The flicker evokes
the same steady-state response (SSVEP) in both runs, so a good remover makes them agree. We clean
one participant with SASS, then the whole study with one command, and repeat the paper's tests.
"""

# %%
# The study
# ---------
# We write a small simulated study in the layout of the published one. **With the real dataset**
# (see :doc:`/sass_dataset`), set ``root`` to the folder that holds ``p1`` to ``p6``.
#
# .. note::
#    The stand-in's artifact was made steady enough for SASS to work as the paper reports. It
#    shows how to run the analysis, and is no evidence for the method. This package has not been
#    run on the original data.

# sphinx_gallery_thumbnail_number = 5
# sphinx_gallery_multi_image = "single"
import csv
import subprocess
import sys
import tempfile
from pathlib import Path

import mne

import mne_tacs
from mne_tacs.datasets import sass

mne.set_log_level("warning")
temporary = tempfile.TemporaryDirectory()
folder = Path(temporary.name)
root = sass.make_stand_in(folder / "SASS_data", n_trials=30, n_channels=20)

# %%
# One participant
# ---------------
# SASS finds the spatial components that have more power near 10 Hz during stimulation than in the
# sham, and projects out the largest. **With another study**, read ``stim`` and ``sham`` with
# :func:`mne_tacs.read_raw`.

stim, sham = sass.read_participant(root, "p2")
remover = mne_tacs.SASS(10).fit(stim, sham=sham)
cleaned = remover.transform(stim)
fig = remover.plot_eigenvalues()
fig = remover.plot_patterns()

for name, raw in {"sham": sham, "stim": stim, "cleaned": cleaned}.items():
    print(f"{name:8}", sass.measure_ssvep(raw))

# %%
# The artifact inflates the amplitude, and destroys the phase locking to the flicker (PLV) because
# trials start at any phase of the current. Cleaning brings both back close to the sham's.
#
# The whole study
# ---------------
# In a terminal this is ``mne-tacs batch SASS_data --out derivatives --method sass``. The command
# knows this layout and BIDS; for other studies give a pattern such as ``"data/*/stim.vhdr"`` and
# ``--sham "sham.vhdr"``. We skip the reports to save time. ``--jobs`` runs recordings in parallel.

out = folder / "derivatives"
command = [sys.executable, "-m", "mne_tacs", "batch", root, "--out", out]
command += ["--method", "sass", "--no-report"]
subprocess.run(command, check=True, stdout=subprocess.DEVNULL)

with open(out / "summary.tsv", encoding="utf-8", newline="") as table:
    for row in csv.DictReader(table, delimiter="\t"):
        print(row["participant"], row["status"], row["freq_hz"], row["cleaned"])
print(sorted(path.name for path in (out / "p1").iterdir()))

# %%
# Each participant has a cleaned recording, the fitted remover and a record of what was done. If
# the command is interrupted, run it again: it redoes only what is missing.
#
# The paper's tests
# -----------------
# :func:`~mne_tacs.datasets.sass.evaluate_study` cleans and measures everyone, with any method.
# Here are one participant's single trials (the paper's figures 3 and 4) and the group (figure 8).

study = sass.evaluate_study(root, method="sass")
fig = study.participants["p2"].plot_amplitudes()
fig = study.participants["p2"].plot_phases()
fig = study.plot()

# %%
# SASS removes as many components as bring the power closest to the sham's, so agreement with that
# sham is partly built in. The stricter test fits on the first half of the trials and measures the
# second (figure 9). We ask for paired tests, which see a small bias better than the paper's.

fig = sass.evaluate_study(root, method="sass", split_half=True).plot(paired=True)

# %%
# A large p-value does not show that two conditions agree. And SASS suits this study because the
# sham holds the same response. What only stimulation evokes is removed with the artifact: see
# :ref:`sphx_glr_auto_tutorials_plot_06_true_effect.py`.

temporary.cleanup()
