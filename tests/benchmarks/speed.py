"""Time and memory: against the peers, as the data grow, and in real time."""

import operator
import time
import tracemalloc
from functools import partial

import mne
import numpy as np
from contenders import REMOVERS, Contender, Job, installed, quiet
from layout import Row, contest, findings, paragraph, table

import mne_tacs
from mne_tacs.simulation import simulate_recording

FREQ = 10.3
FEWER = 4  # slow peers are timed on one channel in this many
CHUNK = 0.01  # s
WORSE_THAN_LINEAR = 1.25  # cost per sample; timings scatter by less than this


def _seconds(call):
    """Return the best of three runs, or of fewer if they are long."""
    runs = []
    while len(runs) < 3 and sum(runs) < 4:
        start = time.perf_counter()
        call()
        runs.append(time.perf_counter() - start)
    return min(runs)


def _peak_bytes(call):
    # A run of its own, since tracing slows Python code.
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def cost(contender, job):
    """Return the seconds, and the peak memory in copies of the data, the result included."""
    n_bytes = job.data.nbytes  # this also takes the peers' input out of the measurement
    call = partial(contender.run, job, **contender.settings[0])
    return _seconds(call), _peak_bytes(call) / n_bytes


def _simulate(n_channels, duration, sfreq):
    """Return a job, and heartbeat locking as a contender for it."""
    sim = simulate_recording(FREQ, n_channels=n_channels, duration=duration, sfreq=sfreq)
    lock = partial(mne_tacs.envelope_locking, events=sim.heartbeats, freq=FREQ, random_state=0)
    locking = Contender("Locking", ":func:`~mne_tacs.envelope_locking`", lambda job: lock(job.inst))
    # A RawArray also keeps the array that it was first made from, and copies it with itself.
    stim, sham = (mne.io.RawArray(raw.get_data(), raw.info) for raw in (sim.stim, sim.sham))
    return Job(stim, sham, FREQ, sim.freq), locking


def _size(n_channels, duration, sfreq):
    return f"{n_channels} channels × {duration / 60:g} minutes at {sfreq / 1000:g} kHz"


def _streaming(job):
    """Return a row for each remover that streams."""
    step = round(CHUNK * job.sfreq)
    first_minute = job.data[:, : round(60 * job.sfreq)]
    chunks = np.split(first_minute, range(step, first_minute.shape[1], step), axis=1)
    removers = {
        "Comb, causal": mne_tacs.CombFilter(FREQ, direction="causal"),
        "DFT": mne_tacs.DFTFilter(FREQ),
        "SASS": mne_tacs.SASS(FREQ),
    }
    rows = []
    for name, remover in removers.items():
        stream = remover.fit(job.inst, sham=job.sham).stream()
        ticks = [time.perf_counter()]
        for chunk in chunks:
            stream.process(chunk)
            ticks.append(time.perf_counter())
        spent = np.diff(ticks)
        figures = 100 * spent.mean() / CHUNK, 1000 * np.percentile(spent, 99)
        rows.append([name, *(f"{figure:.2f}" for figure in figures)])
    return rows


def section(n_channels=64, duration=600.0, sfreq=1000.0):
    seconds, copies = {}, {}
    with quiet():
        job, locking = _simulate(n_channels, duration, sfreq)
        n_few = max(n_channels // FEWER, 1)
        few = Job(job.inst.copy().pick(range(n_few)), None, job.nominal, job.exact)
        unit = _seconds(lambda: job.inst.copy().filter(1, 40))
        for contender in installed():
            part, scale = (few, n_channels / n_few) if contender.timed_on_fewer else (job, 1)
            spent, copies[contender.name] = cost(contender, part)
            seconds[contender.name] = spent * scale
        lock_seconds, lock_copies = cost(locking, job)
        streams = _streaming(job)
    passes = {name: spent / unit for name, spent in seconds.items()}
    rows = [
        Row("Band-passes", passes, 1, operator.neg),
        Row("Peak memory", copies, 1, operator.neg),
    ]
    scaled = " and ".join(each.title for each in installed() if each.timed_on_fewer)
    return [
        paragraph(
            f"The recording has {_size(n_channels, duration, sfreq)}. One band-pass took "
            f"{unit:.2f} s. The times of {scaled} were taken on {n_few} channels and scaled."
        ),
        contest("Cost of fitting and cleaning (lower is better)", "Cost", installed(), rows),
        paragraph(
            f"Heartbeat locking ({locking.title}, 1000 surrogates) took "
            f"{lock_seconds / unit:.1f} band-passes and {lock_copies:.1f} copies of the data."
        ),
        table(
            f"Streaming in chunks of {1000 * CHUNK:g} ms",
            ["Remover", "Share of real time (%)", "99th percentile of a chunk (ms)"],
            streams,
        ),
    ]


def _costs(*size):
    with quiet():
        job, locking = _simulate(*size)
        return {contender.name: cost(contender, job) for contender in (*REMOVERS, locking)}


def scaling_section(n_channels=8, duration=600.0, sfreq=1000.0):
    base = _costs(n_channels, duration, sfreq)
    header = ["Method", "Time (s)", "Peak memory"]
    rows = {name: [name, f"{spent:.2f}", f"{peak:.1f}"] for name, (spent, peak) in base.items()}
    worse = []
    for label, longer, faster in [("10 × length", 10, 1), ("5 × rate", 1, 5)]:
        header += [f"{label}: time per sample", f"{label}: memory per sample"]
        for name, (spent, peak) in _costs(n_channels, duration * longer, sfreq * faster).items():
            growth = {
                "time": spent / (longer * faster) / base[name][0],
                "memory": peak / base[name][1],
            }
            rows[name] += [f"{factor:.2f}" for factor in growth.values()]
            worse += [
                f"{name}, {what} at {label}: {factor:.2f}."
                for what, factor in growth.items()
                if factor > WORSE_THAN_LINEAR
            ]
    limit = f"more than {WORSE_THAN_LINEAR:g} times as much per sample"
    return [
        paragraph(f"The first recording has {_size(n_channels, duration, sfreq)}."),
        table("Cost of the first recording, and of larger ones against it", header, rows.values()),
        findings(f"These cost {limit}:", worse, f"Nothing costs {limit}."),
    ]
