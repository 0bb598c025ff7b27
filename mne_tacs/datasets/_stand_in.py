"""A simulated study in the layout of the SASS dataset."""

from os import PathLike
from pathlib import Path

import mne
import numpy as np

from .._core.checks import Verbose, check_count
from .._core.docs import verbose
from ..dsp._types import FloatArray, IntArray
from ..io._brainvision_writer import write_unstaged
from ..simulation import simulate_recording
from ..simulation._brain import focal_patterns
from ..simulation._head import read_head
from ._layout import DOI, FREQ, N_TRIALS, PUBLISHED_BADS, SHAM_FILE, STIM_FILE, TRIAL_DURATION

_SFREQ = 500.0
_RESOLUTION = 1e-7  # volts
_MARGIN = 2.0  # seconds before the first trial and after the last
_NOTICE_FILE = "SIMULATED.txt"
_NOTICE = (
    "These recordings were simulated by mne_tacs.datasets.sass.make_stand_in.\n"
    f"They are not the SASS dataset (doi:{DOI}); they only share its layout.\n"
)
_VISUAL_CORTEX = np.array([[-0.015, -0.055, 0.005], [0.015, -0.055, 0.005]])


@verbose
def make_stand_in(
    root: str | PathLike[str],
    *,
    n_participants: int = 6,
    n_trials: int = N_TRIALS,
    n_channels: int = 64,
    random_state: int | np.random.Generator | None = 0,
    overwrite: bool = False,
    verbose: Verbose = None,
) -> Path:
    """Write a simulated study as BrainVision files in the layout of the SASS dataset.

    Each participant watches 2 s trials of 10 Hz flicker, 0.5 to 1 s apart, once without and once
    with AM-tACS. The amplifier filters out the 220 Hz carrier; its demodulation leaves about 1 mV
    at 10 Hz, and harmonics. The brain responds alike in both runs, so a good remover makes them
    agree. The channels published as bad for ``p1`` are noisy during stimulation.

    Parameters
    ----------
    root : path-like
        The folder to write, which is created. A file ``SIMULATED.txt`` marks it.
    n_participants : int
        The number of participants.
    n_trials : int
        The number of trials in each run.
    n_channels : int
        The number of EEG channels, 4 to 64. At the defaults the study takes 0.9 GB.
    {random_state}
    overwrite : bool
        Whether to write over the files of an earlier stand-in. Other recordings never are.
    {verbose}

    Returns
    -------
    pathlib.Path
        ``root``.

    References
    ----------
    {haslacher2021data}

    Examples
    --------
    >>> import tempfile
    >>> from mne_tacs.datasets import sass
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     root = sass.make_stand_in(folder, n_participants=1, n_trials=6, n_channels=8)
    ...     sorted(path.name for path in root.glob("p1/*.vhdr"))
    ['no_stim.vhdr', 'open.vhdr']
    """
    check_count("n_participants", n_participants)
    check_count("n_trials", n_trials)
    if not 4 <= check_count("n_channels", n_channels) <= 64:
        raise ValueError(f"n_channels must be from 4 to 64, got {n_channels}.")
    streams = np.random.default_rng(random_state).spawn(n_participants)
    root = Path(root).expanduser()
    _claim(root, overwrite)
    for number, rng in enumerate(streams, 1):
        runs = _participant(n_trials, n_channels, PUBLISHED_BADS.get(f"p{number}", []), rng)
        (root / f"p{number}").mkdir(exist_ok=True)
        for run, name in zip(runs, (STIM_FILE, SHAM_FILE), strict=True):
            _write_as_amplifier(run, root / f"p{number}" / name)
    return root


def _write_as_amplifier(run: mne.io.BaseRaw, header: Path) -> None:
    """Write every channel as a voltage, with no type or position, as in the original files."""
    info = mne.create_info(run.ch_names, _SFREQ, "eeg")
    for channel in info["chs"]:
        channel["cal"] = _RESOLUTION
    raw = mne.io.RawArray(run.get_data(), info, verbose="error")
    write_unstaged(raw, header, note_channels=False)


def _claim(root: Path, overwrite: bool) -> None:
    """Mark the folder as a stand-in, unless it holds something that must be kept."""
    if (root / _NOTICE_FILE).exists():
        if not overwrite:
            raise FileExistsError(f"{root} already holds a stand-in. Pass overwrite=True.")
    elif any(root.glob("[pP][0-9]*/*")):
        raise FileExistsError(
            f"{root} holds recordings that are no stand-in. Choose another folder."
        )
    root.mkdir(parents=True, exist_ok=True)
    (root / _NOTICE_FILE).write_text(_NOTICE, encoding="utf-8")


def _participant(
    n_trials: int, n_channels: int, bads: list[str], rng: np.random.Generator
) -> list[mne.io.BaseRaw]:
    periods = TRIAL_DURATION + rng.uniform(0.5, 1.0, (2, n_trials))
    onsets = np.round((_MARGIN + periods.cumsum(axis=1) - periods) * _SFREQ).astype(np.int64)
    rest = simulate_recording(
        n_channels=n_channels,
        duration=onsets.max() / _SFREQ + TRIAL_DURATION + _MARGIN,
        sfreq=_SFREQ,
        background=10e-6,
        alpha=rng.uniform(2e-6, 5e-6),
        alpha_freq=rng.uniform(9.0, 11.5),
        amplitude=0.0,
        random_state=rng,
    )
    runs = [run.pick("eeg") for run in (rest.truth, rest.sham) if run is not None]
    pattern = focal_patterns(read_head(runs[0].info), _VISUAL_CORTEX, rng).sum(axis=1)
    pattern *= rng.uniform(5e-6, 10e-6) / np.abs(pattern).max()
    latency = rng.uniform(0.08, 0.13)
    for run, starts in zip(runs, onsets, strict=True):
        run[:, :] = run.get_data() + np.outer(pattern, _ssvep(starts, run.n_times, latency, rng))
    sim = simulate_recording(
        FREQ,
        eeg=runs,
        waveform="am",
        amplitude=20e-3,
        demodulation=rng.uniform(0.03, 0.08),
        harmonics=(0.0, 0.04, 0.015),
        bandwidth=125.0,
        clock_error=rng.uniform(-10, 10),
        heartbeat=2e-4,  # the paper finds no trace of it
        drift=0.005,  # steady enough for a spatial filter to hold from half to half, as it did
        steps=0.002,
        mains=5e-6,
        random_state=rng,
    )
    for row in np.flatnonzero(np.isin(sim.stim.ch_names, bads)).tolist():
        sim.stim[row, :] = sim.stim[row, :][0] + 3e-4 * rng.standard_normal(sim.stim.n_times)
    envelope = 0.05 * (1 + np.cos(2 * np.pi * sim.freq * sim.stim.times))
    return [
        _as_recorded(sim.stim, onsets[0], envelope, rng),
        _as_recorded(sim.sham, onsets[1], 0 * envelope, rng),
    ]


def _ssvep(onsets: IntArray, n_times: int, latency: float, rng: np.random.Generator) -> FloatArray:
    """Return the response to the flicker, whose size and phase vary a little between trials."""
    lags = np.arange(round((TRIAL_DURATION + 0.3) * _SFREQ)) / _SFREQ
    envelope = (
        np.minimum(lags - latency, TRIAL_DURATION + 0.15 + latency - lags).clip(0, 0.15) / 0.15
    )
    course = np.zeros(n_times)
    for onset in onsets:
        phase = 2 * np.pi * FREQ * (lags - latency) + rng.normal(0, 0.25)
        wave = np.cos(phase) + 0.25 * np.cos(2 * phase)
        course[onset : onset + len(lags)] += rng.lognormal(0, 0.2) * envelope * wave
    return course


def _as_recorded(
    run: mne.io.BaseRaw, onsets: IntArray, envelope: FloatArray, rng: np.random.Generator
) -> mne.io.BaseRaw:
    """Swap the breathing belt, which the study lacked, for its audio and stim channels."""
    flashes = onsets[:, None] + np.arange(0, TRIAL_DURATION * _SFREQ, _SFREQ / FREQ).astype(int)
    audio, stim = 2e-4 * rng.standard_normal((2, run.n_times))
    for lag, size in enumerate((0.05, 0.04, -0.01)):
        audio[flashes + lag] += size
    info = mne.create_info(["audio", "stim"], _SFREQ, "misc")
    extra = mne.io.RawArray([audio, stim + envelope], info, verbose="error")
    return run.drop_channels("RESP").add_channels([extra], force_update_info=True)
