"""The default against the best other remover, on random recordings of every kind."""

import warnings

import joblib
import mne
import numpy as np

import mne_tacs
from mne_tacs.simulation import simulate_recording

RIVALS = ("comb", "dft", "periodic_pca", "sass", "sinusoid", "template_pca", "gain_regression")


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _blocks(rng, ramp):
    return {
        "duration": 60.0,
        "blocks": [(rng.uniform(2, 6), rng.uniform(22, 27)), (rng.uniform(32, 37), 57.0)],
        "ramp": ramp,
        "new_phase": True,
    }


def _quiet(rng):
    return {"background": 3e-6, "alpha": 2e-6, "amplitude": log_uniform(rng, 0.02, 0.1)}


def _carriers(rng, waveform, bandwidth):
    carrier = float(rng.choice([220.0, 173.0]))
    freq = round(rng.uniform(5, 23), 1)
    return {"waveform": waveform, "carrier": carrier, "freq": freq, "bandwidth": bandwidth}


# What sets each kind apart; everything else is drawn anew for every recording.
KINDS = {
    "1 channel": lambda rng: {"n_channels": 1},
    "2 to 8 channels": lambda rng: {"n_channels": int(rng.integers(2, 9))},
    "64 to 128 channels": lambda rng: {"n_channels": int(rng.choice([64, 128]))},
    "MEG, 102 or 306 sensors": lambda rng: {
        "ch_type": "meg",
        "n_channels": int(rng.choice([102, 306])),
        "duration": 40.0,
    },
    "10 to 20 s": lambda rng: {"duration": float(rng.integers(10, 21))},
    "5 minutes": lambda rng: {"duration": 300.0, "n_channels": int(rng.choice([1, 8, 16]))},
    "10 to 300 µV": lambda rng: {"amplitude": log_uniform(rng, 1e-5, 3e-4)},
    "quiet EEG, 20 to 100 mV": _quiet,
    "average reference": lambda rng: {"n_channels": 32, "then": "average"},
    "low-passed": lambda rng: {"then": "low-pass"},
    "0.75 to 3 Hz": lambda rng: {"freq": float(rng.choice([0.75, 1, 2, 3])), "duration": 120.0},
    "60 to 200 Hz": lambda rng: {"freq": round(rng.uniform(62, 200))},
    "steady gain": lambda rng: {"heartbeat": 0, "breathing": 0, "drift": 0, "steps": 0},
    "steps and bursts": lambda rng: {"steps": 0.03, "bursts": 0.03},
    "wandering clock": lambda rng: {"clock_wander": log_uniform(rng, 2, 100)},
    "blocks with ramps": lambda rng: _blocks(rng, rng.uniform(1, 5)),
    "blocks without ramps": lambda rng: _blocks(rng, 0.0),
    "square": lambda rng: {"waveform": "square"},
    "sawtooth": lambda rng: {"waveform": "sawtooth"},
    "pulses": lambda rng: {"waveform": "pulse"},
    "aliased harmonics": lambda rng: {
        "waveform": str(rng.choice(["square", "sawtooth", "pulse"])),
        "bandwidth": rng.uniform(400, 1500),
    },
    "AM-tACS, carrier filtered out": lambda rng: _carriers(rng, "am", 125.0),
    "AM-tACS with its carrier": lambda rng: _carriers(rng, "am", None),
    "temporal interference": lambda rng: _carriers(rng, "ti", None),
    "two frequencies": lambda rng: {"freq": [round(rng.uniform(5, 12), 1), rng.integers(17, 45)]},
    "a response to the current": lambda rng: {"response": log_uniform(rng, 3e-6, 3e-5)},
}


def draw(kind, index):
    """Return the settings of one recording."""
    rng = np.random.default_rng([list(KINDS).index(kind), index])
    size = log_uniform(rng, 5e-6, 4e-5)
    freq = log_uniform(rng, 4, 45)
    return {
        "freq": float(round(freq, int(rng.integers(2)))),
        "n_channels": int(rng.choice([1, 4, 8, 19, 32])),
        "duration": float(rng.choice([30, 60, 100])),
        "background": size,
        "alpha": size * rng.uniform(0.2, 1.2),
        "amplitude": log_uniform(rng, 5e-4, 5e-2),
        "clock_error": rng.uniform(-40, 40),
        "heartbeat": log_uniform(rng, 2e-4, 3e-3),
        "breathing": log_uniform(rng, 3e-4, 5e-3),
        "drift": log_uniform(rng, 1e-3, 3e-2),
        "steps": float(rng.choice([0, 0.01])),
        "phase_modulation": log_uniform(rng, 0.03, 0.2),
        "random_state": int(rng.integers(2**31)),
        **KINDS[kind](rng),
    }


def simulate(then=None, **settings):
    sim = simulate_recording(**settings)
    for raw in (sim.stim, sim.sham, sim.truth):
        if then == "average":
            raw.set_eeg_reference()
        elif then == "low-pass":
            raw.filter(None, 1.3 * max(settings["freq"], 30), method="iir")
    return sim


def scores(sim, freq, method):
    """Return the median dB near the frequency and over 1 to 45 Hz, or NaN if it is refused."""
    lowest = float(np.min(freq))
    cleaned = sim.stim
    try:
        # The other removers take one frequency at a time.
        for hint in [freq] if method == "auto" else np.atleast_1d(freq):
            cleaned = mne_tacs.clean(cleaned, sim.sham, freq=hint, method=method)
    except ValueError:
        if method == "auto":
            raise
        return np.nan, np.nan
    bands = (max(lowest - 2, 0.3), lowest + 2), (1, max(45, np.max(freq) + 10))
    return tuple(float(np.median(sim.snr(cleaned, band))) for band in bands)


def measure(kind, index, methods=("auto", *RIVALS)):
    """Return the scores of the default and then of its rivals: (n_methods, 2)."""
    settings = draw(kind, index)
    with warnings.catch_warnings(action="ignore"), mne.use_log_level("error"):
        sim = simulate(**settings)
        return np.array([scores(sim, settings["freq"], method) for method in methods])


def table(n_recordings=10):
    """Return, per kind, the default's lead over whichever other remover is best on a recording."""
    header = ["Kind of recording", "Default, near (dB)"]
    header += [f"Lead, {band}: median (worst)" for band in ("near", "broad")]
    header += ["More than 1 dB behind"]
    rows = []
    for kind in KINDS:
        jobs = (joblib.delayed(measure)(kind, index) for index in range(n_recordings))
        results = np.array(joblib.Parallel(n_jobs=-1)(jobs))
        leads = results[:, 0] - np.nanmax(results[:, 1:], axis=1)
        rows.append(
            [
                kind,
                f"{np.median(results[:, 0, 0]):.1f}",
                *(f"{np.median(lead):+.1f} ({lead.min():+.1f})" for lead in leads.T),
                f"{(leads < -1).any(axis=1).sum()} of {n_recordings}",
            ]
        )
    return header, rows
