"""Simulate and score trials of an evoked response (Guggenberger 2017, 3.2 and 3.3)."""

from dataclasses import dataclass

import mne
import numpy as np
from scipy import signal

from .._core import checks
from .._core.channels import pick_names
from .._core.docs import verbose
from ..dsp._stats import divide
from ..dsp._types import FloatArray

_SIGNED = ("erp", "event_modulation")


@dataclass(frozen=True, eq=False)
class SimulatedTrials:
    """What :func:`simulate_trials` returns.

    Attributes
    ----------
    stim : mne.Epochs
        The trials as recorded, in one EEG channel, with the event at time 0.
    truth : mne.Epochs
        The same trials without the artifact: the response and the noise.
    erp : mne.Evoked
        The response alone.
    freq : float
        The stimulation frequency in Hz.

    Examples
    --------
    >>> from mne_tacs.simulation import simulate_trials
    >>> sim = simulate_trials(n_trials=5, duration=2, erp=20e-6)
    >>> print(f"{1e6 * sim.erp.data.max():.0f} µV")
    20 µV
    """

    stim: mne.BaseEpochs
    truth: mne.BaseEpochs
    erp: mne.Evoked
    freq: float


@verbose
def simulate_trials(
    freq: float = 10.0,
    *,
    n_trials: int = 100,
    duration: float = 8.0,
    sfreq: float = 1000.0,
    erp: float = 20e-6,
    erp_duration: float = 0.1,
    noise: float = 2e-6,
    amplitude: float = 1e-3,
    distortion: float = 0.02,
    variability: float = 0.01,
    stiffness: float = 0.5,
    event_modulation: float = 0.01,
    event_duration: float = 0.5,
    clip: float | None = None,
    random_state: int | np.random.Generator | None = 0,
    verbose: checks.Verbose = None,
) -> SimulatedTrials:
    """Simulate trials of an evoked response under a distorted, unsteady artifact.

    The model is that of Guggenberger (2017), section 3.2. The response is the gradient of a flat
    top window. The artifact is a sinusoid plus noise that repeats every period, at a random phase
    in each trial. An Ornstein-Uhlenbeck process and a Hann window around the event scale it.
    The paper gives the defaults of ``freq``, ``n_trials``, ``stiffness`` and the 8000 samples; it
    does not state the sizes.

    Parameters
    ----------
    freq : float
        The stimulation frequency in Hz. A period need not be a whole number of samples.
    n_trials : int
        The number of trials.
    duration : float
        The length of a trial in seconds, with the event in the middle.
    sfreq : float
        The sampling rate in Hz.
    erp : float
        The peak of the response in volts.
    erp_duration : float
        Its length in seconds, centred on the event.
    noise : float
        The RMS of white noise in volts.
    amplitude : float
        The peak of the sinusoid in volts.
    distortion : float
        The RMS of the periodic noise, relative to ``amplitude``. It is spread evenly over the
        harmonics below the Nyquist frequency, and is the same in every trial.
    variability : float
        The standard deviation of the Ornstein-Uhlenbeck process, relative to ``amplitude``.
    stiffness : float
        The rate at which the process returns to its mean, in 1/s.
    event_modulation : float
        The relative change of the artifact's size at the event.
    event_duration : float
        The length of that change in seconds, centred on the event.
    clip : float | None
        The amplifier's range in volts, at which it saturates.
    {random_state}
    {verbose}

    Returns
    -------
    SimulatedTrials
        The trials with and without the artifact, and the response.

    See Also
    --------
    recovery_score : Score the cleaned trials against the response.

    References
    ----------
    {guggenberger2017}

    Examples
    --------
    >>> from mne_tacs.simulation import simulate_trials
    >>> simulate_trials(n_trials=5, duration=2).stim.get_data().shape
    (5, 1, 2000)
    """
    options = locals()
    checks.check_count("n_trials", n_trials)
    for name in ("duration", "sfreq", "stiffness", "erp_duration", "event_duration"):
        checks.check_positive(name, options[name])
    for name in ("noise", "amplitude", "distortion", "variability", "erp", "event_modulation"):
        if options[name] is not False:  # False switches a part off, as 0 does
            (checks.check_number if name in _SIGNED else checks.check_non_negative)(
                name, options[name]
            )
    checks.check_frequency(freq, sfreq, remedy="Lower it or raise sfreq.")
    n_times = round(duration * sfreq)
    times = (np.arange(n_times) - n_times // 2) / sfreq
    response = erp * _flat_top_gradient(n_times, erp_duration, sfreq)

    sensor, shape, skin = np.random.default_rng(random_state).spawn(3)
    truth = response + noise * sensor.standard_normal((n_trials, n_times))
    gain = 1 + variability * _ornstein_uhlenbeck(truth.shape, stiffness / sfreq, skin)
    gain += event_modulation * np.cos(np.pi * np.clip(times / event_duration, -0.5, 0.5)) ** 2
    waves = _distorted_sines(freq, times, sfreq, n_trials, distortion, shape)
    stim = truth + amplitude * gain * waves
    if clip is not None:
        stim = stim.clip(-checks.check_positive("clip", clip), clip)

    info = mne.create_info(["Cz"], sfreq, "eeg")
    recorded, clean = (
        mne.EpochsArray(trials[:, None], info, tmin=times[0], verbose="error")
        for trials in (stim, truth)
    )
    evoked = mne.EvokedArray(response[None], info, tmin=times[0], comment="ERP", verbose="error")
    return SimulatedTrials(recorded, clean, evoked, float(freq))


def _flat_top_gradient(n_times: int, duration: float, sfreq: float) -> FloatArray:
    half, centre = round(duration * sfreq / 2), n_times // 2
    if not 2 <= half < n_times - centre:
        raise ValueError(
            f"erp_duration must span 5 samples or more and fit in a trial, got {duration}."
        )
    response = np.zeros(n_times)
    response[centre - half : centre + half + 1] = np.gradient(signal.windows.flattop(2 * half + 1))
    return response / np.abs(response).max()


def _ornstein_uhlenbeck(
    shape: tuple[int, ...], rate: float, rng: np.random.Generator
) -> FloatArray:
    """Return stationary rows of variance 1 that decay by `rate` per sample."""
    memory, kicks = np.exp(-rate), rng.standard_normal(shape)
    kicks[:, 1:] *= np.sqrt(1 - memory**2)
    return signal.lfilter([1.0], [1.0, -memory], kicks)


def _distorted_sines(
    freq: float,
    times: FloatArray,
    sfreq: float,
    n_trials: int,
    distortion: float,
    rng: np.random.Generator,
) -> FloatArray:
    phases = rng.uniform(0, 2 * np.pi, (n_trials, 1))
    orders = np.arange(1, np.ceil(sfreq / 2 / freq))
    extra = rng.standard_normal(2 * len(orders) - 2).view(complex)
    sizes = np.r_[1, divide(extra * np.sqrt(2) * distortion, np.linalg.norm(extra, axis=0))]
    waves = np.zeros((n_trials, len(times)))
    for some in np.array_split(np.arange(len(orders)), len(orders) // 64 + 1):
        lines = np.exp(2j * np.pi * freq * orders[some, None] * times)
        waves += ((sizes[some] * np.exp(1j * orders[some] * phases)) @ lines).real
    return waves


@dataclass(frozen=True, eq=False)
class RecoveryScore:
    """What :func:`recovery_score` returns.

    Attributes
    ----------
    single_trial : ndarray, shape (n_trials, n_channels)
        The R² between each trial and the true response.
    bootstrap : ndarray, shape (n_bootstraps, n_channels)
        The R² between each average of drawn trials and the true response.
    ch_names : list of str
        The channels.

    Examples
    --------
    >>> from mne_tacs.simulation import recovery_score, simulate_trials
    >>> sim = simulate_trials(n_trials=20, duration=1)
    >>> recovery_score(sim.stim, sim.erp, n_bootstraps=50).bootstrap.shape
    (50, 1)
    """

    single_trial: FloatArray
    bootstrap: FloatArray
    ch_names: list[str]

    def __repr__(self) -> str:
        return (
            f"<RecoveryScore | mean R² {self.single_trial.mean():.3f} in single trials, "
            f"{self.bootstrap.mean():.3f} in bootstrapped averages>"
        )


@verbose
def recovery_score(
    cleaned: mne.BaseEpochs,
    reference: mne.Evoked | mne.BaseEpochs,
    *,
    tmin: float | None = None,
    tmax: float | None = None,
    picks: checks.Picks = None,
    n_average: int = 100,
    n_bootstraps: int = 1000,
    random_state: int | np.random.Generator | None = 0,
    verbose: checks.Verbose = None,
) -> RecoveryScore:
    """Score cleaned trials by their squared correlation with the true response.

    This is the measure of Guggenberger (2017). It judges the shape only: a response that comes
    back too small, or upside down, scores as well as a faithful one. A flat trial scores 0.

    Parameters
    ----------
    cleaned : mne.Epochs
        The trials after cleaning.
    reference : mne.Evoked | mne.Epochs
        The true response, or stimulation-free trials whose average stands for it.
    tmin, tmax : float | None
        The window to score, in seconds. None is the start or the end of ``cleaned``.
    {picks}
    n_average : int
        The number of trials, drawn with replacement, in each bootstrapped average.
    n_bootstraps : int
        The number of such averages.
    {random_state}
    {verbose}

    Returns
    -------
    RecoveryScore
        The R² of every trial and of every average. The paper reports their means.

    References
    ----------
    {guggenberger2017}

    Examples
    --------
    Trials without the artifact show the best score that the noise allows.

    >>> from mne_tacs.simulation import recovery_score, simulate_trials
    >>> sim = simulate_trials(n_trials=20, duration=1)
    >>> score = recovery_score(sim.truth, sim.erp, tmin=-0.05, tmax=0.05)
    >>> bool(score.single_trial.mean() > 0.9)
    True
    """
    checks.check_count("n_average", n_average)
    checks.check_count("n_bootstraps", n_bootstraps)
    checks.check_instance("cleaned", cleaned, ["Epochs"])
    checks.check_instance("reference", reference, ["Evoked", "Epochs"])
    if isinstance(reference, mne.BaseEpochs):
        reference = reference.average("all")
    names = pick_names(cleaned.info, picks)
    trials, template = _common_window(cleaned, reference, names, tmin, tmax)
    trials = trials - trials.mean(axis=-1, keepdims=True)
    template = template - template.mean(axis=-1, keepdims=True)
    if not template.any(axis=-1).all():
        raise ValueError("reference is flat in this window. Set tmin and tmax around the response.")
    chance = np.full(len(trials), 1 / len(trials))
    counts = np.random.default_rng(random_state).multinomial(n_average, chance, n_bootstraps)
    single, bootstrap = [], []
    for rows, wanted in zip(trials.transpose(1, 0, 2), template, strict=True):
        # An average's products follow from the trials' own, so no average is ever formed.
        match, products = rows @ wanted / np.linalg.norm(wanted), rows @ rows.T
        single.append(divide(match**2, np.diag(products)))
        bootstrap.append(divide((counts @ match) ** 2, (counts @ products * counts).sum(axis=1)))
    return RecoveryScore(np.clip(single, 0, 1).T, np.clip(bootstrap, 0, 1).T, names)


def _common_window(
    cleaned: mne.BaseEpochs,
    reference: mne.Evoked,
    names: list[str],
    tmin: float | None,
    tmax: float | None,
) -> tuple[FloatArray, FloatArray]:
    sfreq, times = cleaned.info["sfreq"], cleaned.times
    if missing := [name for name in names if name not in reference.ch_names]:
        raise ValueError(f"reference lacks the channels {', '.join(missing)}. Set picks.")
    checks.check_rate("reference", reference.info["sfreq"], "cleaned", sfreq)
    low, high = -np.inf if tmin is None else tmin, np.inf if tmax is None else tmax
    window = np.flatnonzero((times > low - 0.5 / sfreq) & (times < high + 0.5 / sfreq))
    same = window + round((times[0] - reference.times[0]) * sfreq)
    if len(window) < 3 or same[0] < 0 or same[-1] >= len(reference.times):
        raise ValueError(
            f"tmin and tmax must span at least 3 samples within cleaned ({times[0]:g} to "
            f"{times[-1]:g} s) and reference ({reference.times[0]:g} to {reference.times[-1]:g} s)."
        )
    trials, template = cleaned.get_data(names)[..., window], reference.get_data(names)[:, same]
    if not (len(trials) and np.isfinite(trials).all() and np.isfinite(template).all()):
        raise ValueError("There are no trials, or some hold NaN. Give only finite trials.")
    return trials, template
