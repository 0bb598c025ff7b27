"""How often the interval of `residual_artifact` misses the artifact that a remover truly left."""

import joblib
import numpy as np
from contenders import REMOVERS, quiet
from layout import ABSENT, paragraph, table
from sweep import log_uniform

from mne_tacs import residual_artifact
from mne_tacs.simulation import simulate_recording

SFREQ = 250.0
FREQS = (6, 40)  # Hz
CHANNELS = (2, 16)
DURATIONS = (30, 180)  # s
AMPLITUDES = (1e-4, 5e-2)  # V
# `upper` is capped at `total`, which chance can put a little under a truth that fills the band.
UPPER_SLACK = 0.98  # of the truth
LOWER_SLACK = 0.1  # of `total`
CLEAR = 0.5  # of `total`: below it, the ratio of estimate to truth is ruled by chance


def draw(index):
    """Return the settings of one recording."""
    rng = np.random.default_rng(index)
    return {
        "freq": round(log_uniform(rng, *FREQS), 1),
        "n_channels": int(rng.integers(*CHANNELS, endpoint=True)),
        "duration": float(round(log_uniform(rng, *DURATIONS))),
        "sfreq": SFREQ,
        "amplitude": log_uniform(rng, *AMPLITUDES),
        "clock_wander": float(rng.choice([0, 10])),
        "steps": float(rng.choice([0, 0.01])),
        "bursts": float(rng.choice([0, 0.01])),
        "response": float(rng.choice([0, 10e-6])),
        "random_state": index,
    }


def artifact_left(remover, sim, cleaned, band):
    """Return the µV RMS in `band` that the fitted remover leaves of the artifact.

    An adaptive remover treats the artifact differently once the EEG is gone. So the EEG stays,
    with its sign reversed, and cancels in the mean of the two results.
    """
    eeg = sim.truth.get_data("eeg")
    mirrored = sim.stim.copy().apply_function(lambda x: x - 2 * eeg, "eeg", channel_wise=False)
    left = (cleaned.get_data("eeg") + remover.transform(mirrored).get_data("eeg")) / 2
    freqs = np.fft.rfftfreq(left.shape[1], 1 / SFREQ)
    inside = np.fft.rfft(left)[:, (freqs >= band[0]) & (freqs <= band[1])]
    return 1e6 * np.sqrt(2) * np.linalg.norm(inside, axis=1) / left.shape[1]


def measure(settings):
    """Return, by remover, each channel's (truth, lower, estimate, upper) as shares of `total`.

    The key None holds those of a perfect cleaning.
    """
    results = {}
    with quiet():
        sim = simulate_recording(**settings)
        events = {"heartbeats": sim.heartbeats, "breaths": sim.breaths}
        for contender in (None, *REMOVERS):
            cleaned, truth = sim.truth, np.zeros(settings["n_channels"])
            if contender:
                remover = contender.make(settings["freq"], **contender.settings[0])
                cleaned = remover.fit_transform(sim.stim, sham=sim.sham)
            left = residual_artifact(cleaned, sim.stim, settings["freq"], **events)
            if contender:
                truth = artifact_left(remover, sim, cleaned, left.band)
            sizes = np.array([truth, left.lower, left.estimate, left.upper])
            results[contender and contender.title] = sizes / left.total
    return results


def row(title, truth, lower, estimate, upper):
    """Return a remover's cells, from sizes that are shares of `total`."""
    misses = upper < UPPER_SLACK * truth, lower > truth + LOWER_SLACK
    clear, ratio = truth > CLEAR, ABSENT
    if clear.any():
        ratios = np.percentile(estimate[clear] / truth[clear], [50, 5, 95])
        ratio = "{:.2f} ({:.2f}–{:.2f})".format(*ratios)
    return [title, *(f"{100 * miss.mean():.1f} %" for miss in misses), ratio, str(clear.sum())]


def section(n_recordings, draw=draw, n_jobs=-1):
    jobs = (joblib.delayed(measure)(draw(index)) for index in range(n_recordings))
    measured = joblib.Parallel(n_jobs)(jobs)
    pooled = {title: np.hstack([each[title] for each in measured]) for title in measured[0]}
    _, _, estimate, upper = pooled.pop(None)
    header = ["Remover", "``upper`` too low", "``lower`` too high", "Estimate / truth", "n"]
    return [
        paragraph(
            f"The {n_recordings} simulated recordings have {len(upper)} channels in all. Each has "
            "a random frequency ({} to {} Hz), number of channels ({} to {}), length ({} to {} s) "
            "and artifact size ({:g} to {:g} mV). ".format(
                *FREQS, *CHANNELS, *DURATIONS, *(1000 * size for size in AMPLITUDES)
            )
            + "A drifting clock, steps, bursts and a true brain response are each present in "
            "about half of them."
        ),
        table(
            "The estimated residual against the true one",
            header,
            [row(title, *sizes) for title, sizes in pooled.items()],
        ),
        paragraph(
            f"``upper`` counts as too low in a channel where it is under {UPPER_SLACK:g} times the "
            "truth. ``lower`` counts as too high where it exceeds the truth by more than "
            f"{LOWER_SLACK:g} times ``total``. The ratio of the estimate to the truth is given as "
            "the median and the 5th to 95th percentile, over the n channels in which the truth is "
            f"more than {CLEAR:g} times ``total``."
        ),
        paragraph(
            "After a perfect cleaning, which leaves no artifact at all, the median ``estimate`` "
            f"was {np.median(estimate):.2f} times ``total``, and the median ``upper`` was "
            f"{np.median(upper):.2f} times ``total``."
        ),
    ]
