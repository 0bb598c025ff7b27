"""How often the interval of `residual_artifact` misses the artifact that a remover truly left."""

import joblib
import numpy as np
from contenders import REMOVERS, quiet
from layout import ABSENT, paragraph, table
from sweep import log_uniform

from mne_tacs import ModulationFilter, residual_artifact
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
DURATION = 100.0  # s
COUNTS = (1, 8, 32)
LONG = [(start, start + 8) for start in range(2, 90, 11)]
SHORT = [(start, start + 1) for start in range(2, 98, 2)]
ALPHA = (8, 12)
BESIDE = "A band beside the current"
# The band, and the simulator's settings:
PROTOCOLS = {
    "Steady, 10 Hz": (ALPHA, {}),
    "Steady, 40 Hz": ((38, 42), {"freq": 40.0}),
    "Steady, 1 Hz": ((0.5, 4), {"freq": 1.0}),
    BESIDE: ((13, 30), {}),
    "Phase moves as much as size": (ALPHA, {"phase_changes": 1.0}),
    "Current noise at −50 dB": ((38, 42), {"freq": 40.0, "current_noise": 2.2e-3}),
    "Closed loop": (ALPHA, {"freq_wander": 0.05}),
    "Trains of 1 s": (ALPHA, {"blocks": SHORT, "ramp": 0.0}),
    "A frequency for each block": (
        (5, 25),
        {"blocks": LONG, "ramp": 0.5, "block_freqs": np.linspace(6, 24, len(LONG))},
    ),
}


def simulate(seed, **settings):
    """Return a recording whose number of channels and true response follow from the seed."""
    drawn = {"n_channels": COUNTS[seed % 3], "response": 10e-6 * (seed % 2)}
    fixed = {"duration": DURATION, "sfreq": SFREQ, "random_state": seed}
    return simulate_recording(**(fixed | drawn | settings))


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


def artifact_alone(remover, sim, cleaned):
    """Return what the fitted remover leaves of the artifact.

    An adaptive remover treats the artifact differently once the EEG is gone. So the EEG stays,
    with its sign reversed, and cancels in the mean of the two results.
    """
    eeg = sim.truth.get_data("eeg")
    mirrored = sim.stim.copy().apply_function(lambda x: x - 2 * eeg, "eeg", channel_wise=False)
    return (cleaned.get_data("eeg") + remover.transform(mirrored).get_data("eeg")) / 2


def artifact_left(remover, sim, cleaned, band):
    """Return its µV RMS in `band`."""
    left = artifact_alone(remover, sim, cleaned)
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


def measure_default(sim):
    """Return each channel's truth and `upper` as shares of `total`, or None if cleaning failed."""
    remover, on = ModulationFilter(), np.isfinite(sim.phase)
    try:
        cleaned = remover.fit_transform(sim.stim)
        left = residual_artifact(cleaned, sim.stim)
        alone = artifact_alone(remover, sim, cleaned)
    except ValueError:
        return None
    if "BAD_uncleaned" in cleaned.annotations.description:
        return None
    spectrum = np.fft.fft(alone * on * np.exp(-1j * np.nan_to_num(sim.phase)))
    near = np.abs(np.fft.fftfreq(len(on), 1 / SFREQ)) <= min(2, sim.block_freqs.min() / 2)
    truth = 1e6 * np.linalg.norm(spectrum[:, near], axis=1) * np.sqrt(2 / on.sum() / len(on))
    return np.array([truth, left.upper]) / left.total


def protocol_table(n_recordings):
    rows = []
    for title, (_, settings) in PROTOCOLS.items():
        if title != BESIDE:
            with quiet():
                measured = [measure_default(simulate(k, **settings)) for k in range(n_recordings)]
            measured = [each for each in measured if each is not None]
            truth, upper = np.hstack(measured)
            miss = f"{100 * np.mean(upper < UPPER_SLACK * truth):.1f} %"
            sizes = (f"{np.median(x):.2f}" for x in (truth, upper))
            rows.append([title, str(len(measured)), miss, *sizes])
    header = ["Protocol", "Recordings", "``upper`` too low", "Truth", "``upper``"]
    return [
        paragraph(
            f"The default was also tried on {n_recordings} recordings of each protocol, with 1, 8 "
            f"or 32 channels, {DURATION:g} s and an artifact of 10 mV. Those that it refused or "
            "marked as uncleaned are left out. The last two columns are medians over all channels, "
            "as shares of ``total``."
        ),
        table("The bound after the default, by protocol", header, rows),
    ]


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
        *(protocol_table(n_recordings // 8) if n_recordings >= 8 else []),
    ]
