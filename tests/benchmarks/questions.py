"""How often the study's questions find what is not there, and what is; and how fast."""

import itertools
import time
from collections import defaultdict

import mne
import numpy as np
from contenders import REMOVERS, quiet
from layout import paragraph, table

from mne_tacs import clean, compare_power, entrainment_echo, phase_effect, stimulation_phase
from mne_tacs.simulation import simulate_recording

SETTINGS = tuple(itertools.product((1.1, 6.3, 10.3, 40.3), (1, 8)))  # Hz, channels
SFREQ = 250.0
N_TRIALS, N_SETS = 60, 4  # a recording is cleaned once, and its trials are tested in sets
BLINK = 0.01
EVOKED, DEPTH = 20e-6, 0.5
N_BLOCKS, ECHO = 16, 20e-6
N_SURROGATES = 199


def record(seed, freq, n_channels, depth=0.0):
    """Return a task during stimulation, in which each event moves the gains."""
    onsets = 2 + np.cumsum(np.random.default_rng(seed).uniform(0.6, 0.9, N_TRIALS * N_SETS))
    task = {"events": onsets, "evoked": EVOKED, "evoked_depth": depth, "blink": BLINK}
    shape = {"n_channels": n_channels, "duration": np.ceil(onsets[-1] + 2), "sfreq": SFREQ}
    return simulate_recording(freq, random_state=seed, **shape, **task)


def usual_pvalue(trials, phase, rng):
    """Regress each sample on the phase, and test the largest fit by permutation."""
    samples = trials.reshape(len(trials), -1)
    samples = (samples - samples.mean(axis=0)) / samples.std(axis=0)
    phases = np.array([phase, *(rng.permutation(phase) for _ in range(N_SURROGATES))])
    fits = ((np.cos(phases) @ samples) ** 2 + (np.sin(phases) @ samples) ** 2).max(axis=1)
    return np.mean(fits >= fits[0])


def outcomes(sim, phases, cleaned, n_sets, rng):
    """Yield for each set of trials whether our test, and the usual one, is significant."""
    for events in np.array_split(sim.events, n_sets):
        epochs = mne.Epochs(cleaned, events, None, -0.1, 0.5, picks="eeg", preload=True)
        phase = phases[epochs.events[:, 0]]
        ours = phase_effect(epochs, phase, n_permutations=N_SURROGATES, random_state=rng).pvalue
        yield ours <= 0.05, usual_pvalue(epochs.get_data(), phase, rng) <= 0.05


def percent(found):
    return [f"{100 * share:.1f} %" for share in np.mean(found, axis=0)]


def value_rows(n_studies, rng, n_trials=300):
    """Return the rows for hits: random phases, then regular trials in which the hit rate drifts."""
    rows = []
    for title, drift in (("Random phases", 0), ("Regular trials, drifting hit rate", 0.2)):
        shares = []
        for depth in (0, 0.15):
            count = 0
            for _ in range(n_studies):
                phase, walk = (
                    rng.uniform(-np.pi, np.pi, n_trials),
                    rng.normal(size=n_trials).cumsum(),
                )
                if drift:
                    phase = (phase[0] + rng.uniform(0.1, 1) * np.arange(n_trials)) % (2 * np.pi)
                rate = 0.5 + depth * np.cos(phase) + drift * (walk - walk.mean()) / walk.std()
                hits = rng.random(n_trials) < rate
                effect = phase_effect(hits, phase, n_permutations=N_SURROGATES, random_state=rng)
                count += effect.pvalue <= 0.05
            shares.append(f"{100 * count / n_studies:.1f} %")
        rows.append([title, *shares])
    return rows


def trains(seed, freq, n_channels, echo=0.0):
    """Return trains from a zero crossing through a high-pass, each of whose ends is felt."""
    rng, cycles = np.random.default_rng(seed), max(8, 0.6 * freq)
    starts = 2 + np.cumsum((2.2 * cycles + rng.random(N_BLOCKS)) / freq)
    stops = starts + (cycles + rng.random(N_BLOCKS)) / freq
    protocol = {"blocks": np.c_[starts, stops], "ramp": 0, "start_phase": -np.pi / 2}
    shape = {"n_channels": n_channels, "duration": stops[-1] + cycles / freq, "sfreq": SFREQ}
    brain = {"events": stops, "evoked": EVOKED, "echo": echo}
    return simulate_recording(freq, highpass=0.1, random_state=seed, **protocol, **shape, **brain)


def echo_rows(n_recordings, settings, seeds, rng):
    rows = []
    for setting in settings:
        cells = []
        for size, count in ((0, 10 * n_recordings), (ECHO, 2 * n_recordings)):
            raws = (trains(next(seeds), *setting, size).stim for _ in range(count))
            tests = (
                entrainment_echo(x, n_permutations=N_SURROGATES, random_state=rng) for x in raws
            )
            cells.append(f"{sum(test.pvalue <= 0.05 for test in tests)} of {count}")
        rows.append([*map(str, setting), *cells])
    return rows


def speed_rows(n_trials, n_channels):
    """Time each question on trials of 1 s at 500 Hz, each with a train of its own."""
    starts = 1 + 1.5 * np.arange(n_trials)
    blocks = np.c_[starts, starts + 0.9 + 0.1 * np.random.default_rng(0).random(n_trials)]
    shape = {"n_channels": n_channels, "duration": starts[-1] + 2, "events": starts + 0.2}
    sim = simulate_recording(10.3, blocks=blocks, ramp=0, **shape)
    epochs = mne.Epochs(sim.truth, sim.events, None, -0.2, 0.798, picks="eeg", preload=True)
    around = {"window": (0, 0.6), "events": sim.events, "sham_events": sim.events}
    calls = {
        "stimulation_phase": lambda: stimulation_phase(sim.stim, sim.events),
        "phase_effect": lambda: phase_effect(epochs, sim.phase[sim.events[:, 0]], freq=10.3),
        "entrainment_echo": lambda: entrainment_echo(sim.stim),
        "compare_power": lambda: compare_power(sim.stim, sim.sham, band=(8, 13), **around),
    }
    rows = []
    for name, call in calls.items():
        start = time.process_time()
        call()
        rows.append([f":func:`~mne_tacs.{name}`", f"{time.process_time() - start:.1f}"])
    return rows


def section(n_recordings, settings=SETTINGS, timed=(500, 64)):
    rng, seeds = np.random.default_rng(0), itertools.count()
    by_remover, by_setting, found = (defaultdict(list) for _ in range(3))
    with quiet():
        for setting, _ in itertools.product(settings, range(n_recordings)):
            sim = record(next(seeds), *setting)
            phases = stimulation_phase(sim.stim)
            for contender in REMOVERS:
                remover = contender.make(setting[0], **contender.settings[0])
                try:
                    cleaned = remover.fit_transform(sim.stim, sham=sim.sham)
                except ValueError:  # a spatial filter refuses one channel
                    continue
                alarms = list(outcomes(sim, phases, cleaned, N_SETS, rng))
                by_remover[contender.title] += alarms
                by_setting[setting] += alarms
            sim = record(next(seeds), *setting, DEPTH)
            cleaned = clean(sim.stim, freq=setting[0])
            found[setting] += outcomes(sim, stimulation_phase(sim.stim), cleaned, 1, rng)
        values, spent = value_rows(100 * n_recordings, rng), speed_rows(*timed)
        echoes = echo_rows(n_recordings, settings, seeds, rng)
    header = ["Tests", "``phase_effect``", "Usual test"]
    return [
        paragraph(
            f"Each simulated event evokes a response of {1e6 * EVOKED:g} µV and moves the gains by "
            f"up to {100 * BLINK:g} %. A recording has {N_SETS * N_TRIALS} events and no effect of "
            f"phase. It is cleaned once, and tested in sets of {N_TRIALS} baseline-corrected "
            "epochs, with the phase that ``stimulation_phase`` reads from the artifact. "
            "The usual test regresses every sample on the phase, and tests the largest fit "
            "by permutation. The nominal rate of false alarms is 5 %. All removers get the same "
            "trials, so one unlucky set can raise an alarm after each of them."
        ),
        table(
            "False alarms on epochs, by remover",
            ["Remover", *header],
            [[title, str(len(each)), *percent(each)] for title, each in by_remover.items()],
        ),
        table(
            "False alarms after all removers, and true effects found after the default",
            ["Hz", "Channels", *header, "Effects found"],
            [
                [*map(str, setting), str(len(each)), *percent(each)]
                + [f"{sum(ours for ours, _ in found[setting])} of {n_recordings}"]
                for setting, each in by_setting.items()
            ],
        ),
        paragraph(f"A true effect has a depth of {DEPTH:g}, and is tested on all the trials."),
        table(
            f"Significant results in {100 * n_recordings} studies of 300 hits and misses",
            ["Design", "No effect", "Depth of 0.15"],
            values,
        ),
        paragraph(
            f"For the echo, a recording has {N_BLOCKS} abrupt trains of varied length, and a "
            "high-pass at 0.1 Hz. The end of each evokes the same response as above. A true echo "
            f"starts at {1e6 * ECHO:g} µV and fades over five cycles."
        ),
        table("Significant echoes", ["Hz", "Channels", "No echo", "True echo"], echoes),
        table(
            "Time for {} trials of {} channels at 500 Hz, each with a train of 1 s".format(*timed),
            ["Function", "Processor time (s)"],
            spent,
        ),
        paragraph("The time of ``compare_power`` includes cleaning the recording and the sham."),
    ]
