"""How often the interval of `compare_power` misses the true change, by protocol and by remover."""

import numpy as np
from calibration import ALPHA, DURATION, PROTOCOLS, simulate
from contenders import REMOVERS, quiet
from layout import ABSENT, paragraph, table
from scipy import signal

from mne_tacs import compare_power

SLACK = 0.05  # dB by which two estimators of the same power may differ


def true_change(sim, band):
    """Return the dB by SciPy's Welch, on the truth while the current is on and on the sham."""
    truth, sfreq = sim.truth.get_data("eeg"), sim.truth.info["sfreq"]
    blocks = [truth[:, a:b] for a, b in np.round(sim.blocks * sfreq).astype(int)]
    length = min(round(4 * sfreq), *(x.shape[1] for x in blocks))

    def power(x):
        freqs, density = signal.welch(x, sfreq, nperseg=length)
        return density[:, (freqs >= band[0]) & (freqs <= band[1])].mean(axis=1)

    during = np.mean([power(x) for x in blocks], axis=0)
    return 10 * np.log10(during / power(sim.sham.get_data("eeg")))


def measure(sim, band, remover):
    """Return each channel's misses on either side, its width, and whether it is trusted."""
    truth = true_change(sim, band)
    try:
        result = compare_power(sim.stim, sim.sham, band=band, method=remover)
    except ValueError:  # a refusal claims nothing
        return np.zeros((4, len(truth)))
    misses = result.lower > truth + SLACK, result.upper < truth - SLACK
    return np.array([*misses, result.upper - result.lower, np.full(len(truth), result.trusted)])


def row(title, measured):
    """Return the cells of some recordings, each of which counts alike."""
    trusted = [each for each in measured if each[3, 0]]
    misses = np.mean([each[:2].mean(axis=1) for each in measured], axis=0)
    width = f"{np.median([np.median(each[2]) for each in trusted]):.1f}" if trusted else ABSENT
    return [title, *(f"{100 * miss:.1f} %" for miss in misses), str(len(trusted)), width]


def section(n_recordings, first_seed=0, protocols=PROTOCOLS, removers=REMOVERS[1:]):
    seeds, rows, others = range(first_seed, first_seed + n_recordings), [], []
    with quiet():
        for title, (band, settings) in protocols.items():
            sims = (simulate(seed, **settings) for seed in seeds)
            rows.append(row(title, [measure(sim, band, "auto") for sim in sims]))
        sims = [simulate(seed, n_channels=8, amplitude=3e-3) for seed in seeds]
        for each in removers:
            remover = each.make(10.0, **each.settings[0])
            others.append(row(each.title, [measure(sim, ALPHA, remover) for sim in sims]))
    header = ["``lower`` too high", "``upper`` too low", "Trusted", "Width (dB)"]
    return [
        paragraph(
            f"Each row stands for {n_recordings} simulated recordings of {DURATION:g} s, of which "
            "every second has a true rise in power. The default was tried on 1, 8 and 32 channels "
            "with an artifact of 10 mV, and the other removers on 8 channels with 3 mV at 10 Hz."
        ),
        table("The default, by protocol", ["Protocol", *header], rows),
        table("The other removers", ["Remover", *header], others),
        paragraph(
            f"An end counts as wrong in a channel where it misses the truth by more than {SLACK:g} "
            "dB, whether or not the result is trusted. The width is the median over the trusted "
            "recordings. One whose cleaning failed so far that there was no result counts as not "
            "trusted, and as no miss."
        ),
    ]
