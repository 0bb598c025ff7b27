"""
SASS on an SSVEP study, in batch
================================

In the study of :ref:`Haslacher et al. (2021b) <haslacher>`, people watched a 10 Hz flicker with and
without amplitude-modulated tACS at 10 Hz. The flicker evokes a steady-state visual evoked potential
(SSVEP) in both runs, so a good remover should make the two agree. We clean one participant with
SASS, clean the whole study with one command, and repeat the paper's tests.
"""

# %%
# The study
# ---------
# We write a small simulated study in the layout of the published one. **With the real dataset**
# (see :doc:`/sass_dataset`), set ``root`` to the folder that holds ``p1`` to ``p6``.
#
# .. note::
#    The artifact in this simulated study is steady enough for SASS to work as the paper reports.
#    The tutorial shows how to run the analysis, and is no evidence for the method. This package
#    has not been run on the original data.

# sphinx_gallery_thumbnail_number = 5
# sphinx_gallery_multi_image = "single"
import csv
import subprocess
import sys
import tempfile
import textwrap
import warnings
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
# sham, which is the run without stimulation. It projects out those with the largest ratio. **With
# another study**, read ``stim`` and ``sham`` with :func:`mne_tacs.read_raw`.

stim, sham = sass.read_participant(root, "p2")
remover = mne_tacs.SASS(10).fit(stim, sham=sham)
with warnings.catch_warnings(record=True, action="always") as caught:  # to print them on this page
    cleaned = remover.transform(stim)
for warning in caught:
    print(textwrap.fill(f"Warning: {warning.message}", 90))
fig = remover.plot_eigenvalues()
fig = remover.plot_patterns()

for name, raw in {"sham": sham, "stim": stim, "cleaned": cleaned}.items():
    print(f"{name:8}", sass.measure_ssvep(raw))

# %%
# The artifact inflates the amplitude. It also destroys the phase-locking value (PLV) relative to
# the flicker, because trials start at any phase of the current. Cleaning brings both measures back
# close to those of the sham.
#
# The warning is about the artifact's harmonics. As in the paper, SASS was fitted only at 10 Hz, so
# it leaves the lines at 20 Hz and above. They do not affect measures at 10 Hz. If you analyse other
# frequencies, use ``SASS(10, harmonics=3)``, which fits a projection for each of three harmonics.
#
# The whole study
# ---------------
# In a terminal, you would run ``mne-tacs batch SASS_data --out derivatives --method sass``. The
# command recognises this dataset and BIDS datasets. For other studies, give it a pattern such as
# ``"data/*/stim.vhdr"`` together with ``--sham "sham.vhdr"``. We skip the reports here to save
# time. Add ``--jobs`` to clean several recordings in parallel.

out = folder / "derivatives"
command = [sys.executable, "-m", "mne_tacs", "batch", root, "--out", out]
command += ["--method", "sass", "--no-report"]
print("Exit status:", subprocess.run(command, capture_output=True).returncode)

with open(out / "summary.tsv", encoding="utf-8", newline="") as table:
    for row in csv.DictReader(table, delimiter="\t"):
        print(row["participant"], row["status"], row["freq_hz"], row["cleaned"])
print(sorted(path.name for path in (out / "p1").iterdir()))

# %%
# Each participant has a cleaned recording, the fitted remover and a record of what was done. Where
# the harmonics plainly remain, the status is ``incomplete``, and the command therefore exits with
# status 1. If it is interrupted, run it again: it redoes only what is missing.
#
# The paper's tests
# -----------------
# :func:`~mne_tacs.datasets.sass.evaluate_study` cleans and measures everyone, with any method.
# Here are one participant's single trials (the paper's figures 3 and 4) and the group (figure 8).
# We silence the warning about the harmonics, which we have already seen.

with warnings.catch_warnings():
    warnings.filterwarnings("ignore", "Lasting artifact remains")
    study = sass.evaluate_study(root, method="sass")
    split_half = sass.evaluate_study(root, method="sass", split_half=True)
fig = study.participants["p2"].plot_amplitudes()
fig = study.participants["p2"].plot_phases()
fig = study.plot()

# %%
# SASS chooses the number of components that brings the power closest to that of the sham, so
# agreement with the sham is partly built in. A stricter test fits SASS on the first half of the
# trials and measures the second half (the paper's figure 9). We use paired tests, as the authors'
# scripts do. They detect a small bias better than the rank-sum tests that the paper names.

fig = split_half.plot(paired=True)

# %%
# A large p-value does not show that two conditions agree. Note also that SASS suits this study only
# because the sham contains the same response. A response that only the stimulation evokes is
# removed with the artifact, as :ref:`sphx_glr_auto_tutorials_plot_06_true_effect.py` shows.

temporary.cleanup()
