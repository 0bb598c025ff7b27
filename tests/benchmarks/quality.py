"""How much of a known EEG each method recovers from simulated recordings."""

from dataclasses import replace

import joblib
import numpy as np
from contenders import NOTHING, Job, installed, quiet
from layout import Row, contest, paragraph

from mne_tacs.simulation import simulate_recording

MARGIN = 5.0  # s at each end that are not scored: a user would crop a filter's transients
USUAL = {"freq": 10.3, "n_channels": 32, "duration": 70.0, "sfreq": 500.0}
KINDS = {
    "10.3 Hz": {},
    "6 Hz": {"freq": 6.0},
    "40 Hz": {"freq": 40.0},
    "8 channels": {"n_channels": 8},
    "1 channel": {"n_channels": 1},
    "Steady gain": {"heartbeat": 0, "breathing": 0, "drift": 0},
    "Blocks": {"blocks": [(8, 30), (40, 62)], "new_phase": True},
    "Square wave": {"waveform": "square"},
    "AM-tACS": {"waveform": "am", "bandwidth": 125.0},
    "Response": {"response": 10e-6},
}


def _inner(raw):
    return raw.copy().crop(MARGIN, raw.times[-1] - MARGIN)


def _scored_part(sim):
    truth, response = _inner(sim.truth), sim.response
    if response is not None:
        response = response[:, truth.first_samp - sim.truth.first_samp :][:, : truth.n_times]
    return replace(sim, truth=truth, response=response)


def _scores(sim, cleaned):
    near, broad = (np.median(sim.snr(cleaned, band)) for band in (None, (1, 45)))
    return near, broad, np.nan if sim.response is None else sim.response_kept(cleaned)


def measure(settings):
    """Return, by contender, the dB near the frequency, the dB broadband and the response kept."""
    results = {}
    with quiet():
        sim = simulate_recording(**settings)
        job, scored = Job(sim.stim, sim.sham, settings["freq"], sim.freq), _scored_part(sim)
        for contender in [NOTHING, *installed()]:
            tries = [_scores(scored, _inner(out)) for out in contender.attempts(job)]
            if tries:
                near, broad, kept = np.transpose(tries)
                # A setting that removes nothing keeps everything, so `kept` may not choose.
                results[contender.name] = near.max(), broad.max(), kept[near.argmax()]
    return results


def _medians(results, figure):
    names = [name for name in results[0] if all(name in result for result in results)]
    return {name: np.median([result[name][figure] for result in results]) for name in names}


def section(kinds=KINDS, usual=USUAL, n_recordings=3, n_jobs=-1):
    near, broad, kept = [], [], []
    measured = joblib.Parallel(n_jobs)(
        joblib.delayed(measure)({**usual, **changes, "random_state": seed})
        for changes in kinds.values()
        for seed in range(n_recordings)
    )
    for index, (kind, changes) in enumerate(kinds.items()):
        results = measured[index * n_recordings : (index + 1) * n_recordings]
        near.append(Row(kind, _medians(results, 0)))
        broad.append(Row(kind, _medians(results, 1)))
        if changes.get("response"):
            shares = _medians(results, 2)
            del shares[NOTHING.name]  # what is not cleaned loses nothing
            kept.append(Row(kind, shares, 2, lambda share: -abs(share - 1)))
    columns = [NOTHING, *installed()]
    return [
        paragraph(
            f"Each figure is the median of {n_recordings} recordings. Unless the row says "
            f"otherwise, they have {usual['n_channels']} channels, last {usual['duration']:g} s at "
            f"{usual['sfreq']:g} Hz, and hold a sine at {usual['freq']:g} Hz. The first and last "
            f"{MARGIN:g} s are not scored."
        ),
        contest(
            "Signal-to-error ratio within 2 Hz of the stimulation frequency (dB)",
            "Recording",
            columns,
            near,
        ),
        contest("Signal-to-error ratio from 1 to 45 Hz (dB)", "Recording", columns, broad),
        contest(
            "Share of the response's amplitude kept (1 is best)", "Recording", installed(), kept
        ),
    ]
