"""
Checking AM-tACS hardware
=========================

An amplitude-modulated current has no power at its modulation frequency, so the EEG there should
be free of artifact. Kasten et al. (2018) showed that a slightly non-linear stimulator or amplifier
demodulates it, and puts a line exactly where the brain's response is expected. Here we measure a
set-up's non-linearity, predict its lines, and find them in a recording.

.. warning::
   Play these test signals into a resistor or a phantom, never into a person.
"""

# %%
# A bench to test
# ---------------
# ``play_and_record`` simulates the signal player, the stimulator and the amplifier. It has a gain
# of 10, small quadratic and cubic terms, a latency and some noise. **With your own hardware**,
# export each signal for your player and record it without filters. Wherever this function is
# called, read your recording with :func:`mne_tacs.read_raw` instead.

# sphinx_gallery_thumbnail_number = 2
import mne
import numpy as np

import mne_tacs

mne.set_log_level("warning")
sfreq = 10_000
true_coefficients = [0, 10, 0.05, -0.1, 0, 0, 0]
rng = np.random.default_rng(0)


def play_and_record(signal, latency=0.0):
    delayed = np.pad(signal, round(latency * sfreq))
    output = np.polynomial.polynomial.polyval(delayed, true_coefficients)
    output += rng.normal(0, 1e-3, len(output))
    return mne.io.RawArray(output[np.newaxis], mne.create_info(["Resistor"], sfreq, "misc"))


# %%
# Measure the transfer function
# -----------------------------
# A sweep is a series of probes. Each probe is a single cycle at the carrier frequency, and their
# peaks rise from -0.75 to 0.75 V. We measure each peak in the recording, and fit a polynomial to
# each of ten sweeps. We use 1001 probes in a sweep to save time. The default is 10001, as in the
# paper.

sweep = mne_tacs.probe_sweep(0.75, sfreq=sfreq, freq=220, n_probes=1001)
recording = play_and_record(sweep.signal, latency=0.37)
transfer = mne_tacs.fit_transfer_function(sweep.v_in, sweep.read_peaks(recording))
fig = transfer.plot()

print(f"Lowest R²: {transfer.r_squared.min():.7f}")
print("power      true    fitted        p")
for power in range(1, 7):
    true, fitted = true_coefficients[power], transfer.coefficients[power]
    print(f"{power:5} {true:9.4f} {fitted:9.4f} {transfer.pvalues[power]:8.2g}")

# %%
# The curve looks straight. The two non-linear terms that we put in show only in its deviation from
# a straight line, and in the tests of the coefficients.
#
# Which terms matter?
# -------------------
# We pass a 220 Hz carrier, modulated at 10 Hz, through each power of the polynomial separately.

signal = mne_tacs.am_signal(220, 10, sfreq=sfreq, duration=60, amplitude=0.75)
fig = mne_tacs.term_spectra(signal[:sfreq], sfreq=sfreq).plot()

# %%
# Even powers create spectral lines at 10 Hz and its harmonics. Odd powers create nothing at these
# low frequencies, and only add side bands to the carrier.
#
# Predict the lines, and find them
# --------------------------------
# Now we play the AM signal itself, and scan the recording for lines that the signal does not have.
# Crop your own recording to the time when the signal was on.

recording = play_and_record(signal)
spurious = recording.tacs.find_spurious_lines(signal=signal, transfer=transfer)
fig = spurious.plot()

print("  Hz  recorded  predicted (mV)")
for line in np.flatnonzero(np.isin(spurious.freqs, spurious.lines)):
    recorded, predicted = 1e3 * spurious.recorded[line], 1e3 * spurious.predicted[line]
    print(f"{spurious.freqs[line]:4.0f} {recorded:9.2f} {predicted:10.2f}")

# %%
# The transfer function predicts the lines, including those at 10 and 20 Hz. There is no brain in
# this set-up, but in an EEG these lines would look like entrainment. ``raw.tacs.clean(freq=10)``
# removes them, just as it removes an ordinary tACS artifact.
#
# For temporal interference, make the signal with :func:`mne_tacs.ti_signal`. The polynomial is
# valid only at the frequency of the probes, so measure it at your carrier frequency, and with the
# load and settings that you will use.
