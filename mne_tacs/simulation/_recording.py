"""Simulate a multichannel recording during stimulation, its sham, and the truth."""

import inspect
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import mne
import numpy as np
from scipy import fft, signal

from .._core import checks
from .._core.docs import verbose
from .._core.signals import as_events
from ..dsp._spectra import power_density
from ..dsp._types import FloatArray, IntArray
from . import _raws
from ._body import GainDepths, Gains, simulate_body
from ._brain import induced_rhythm
from ._head import make_info, read_head
from ._raws import data_rows
from ._stimulator import WAVEFORMS, Stimulator, StimulatorSettings, read_blocks

_LOWER_IT = "Lower it or raise sfreq."
_POSITIVE = "duration sfreq alpha_freq carrier mains_freq heart_rate breath_rate"
_SIZES = (
    "background alpha noise amplitude demodulation response clock_wander ramp mains "
    "phase_modulation heartbeat breathing drift steps bursts"
)
_OF_SIMULATED_EEG = "n_channels ch_type duration sfreq background alpha alpha_freq noise"


@dataclass(frozen=True, eq=False)
class SimulatedRecording:
    """What :func:`simulate_recording` returns.

    Attributes
    ----------
    stim : mne.io.Raw
        The run with stimulation: the data channels, ``ECG``, ``RESP`` and, if asked for,
        ``CURRENT`` and ``VOLTAGE``.
    sham : mne.io.Raw | None
        Another run of the same person without stimulation, with the same channels. None if
        ``eeg`` was a single Raw.
    truth : mne.io.Raw
        ``stim`` as a perfect remover would return it: no artifact and no clipping, but with the
        brain's response, the sensor noise and the mains.
    freqs : tuple of float
        The true stimulation frequencies in Hz, on the amplifier's clock.
    blocks : ndarray, shape (n_blocks, 2)
        When the current starts and stops, ramps included, in seconds from the first sample.
    heartbeats : ndarray, shape (n_heartbeats, 3)
        The R peaks of ``stim`` as MNE events.
    breaths : ndarray, shape (n_breaths, 3)
        The ends of inspiration of ``stim`` as MNE events.
    response : ndarray, shape (n_data_channels, n_times) | None
        The part of ``truth`` that exists only during stimulation, if there is one.

    Examples
    --------
    >>> from mne_tacs.simulation import simulate_recording
    >>> sim = simulate_recording(n_channels=4, duration=10, blocks=[(2, 8)])
    >>> sim.blocks.tolist()
    [[2.0, 8.0]]
    """

    stim: mne.io.BaseRaw
    sham: mne.io.BaseRaw | None
    truth: mne.io.BaseRaw
    freqs: tuple[float, ...]
    blocks: FloatArray = field(repr=False)
    heartbeats: IntArray = field(repr=False)
    breaths: IntArray = field(repr=False)
    response: FloatArray | None = field(repr=False)

    @property
    def freq(self) -> float:
        """The true stimulation frequency in Hz; the first, if there are several."""
        return self.freqs[0]

    def snr(self, cleaned: mne.io.BaseRaw, band: tuple[float, float] | None = None) -> FloatArray:
        """Compare a cleaned recording with the truth.

        Brain signal that was removed counts as error, as does artifact that was left.

        Parameters
        ----------
        cleaned : mne.io.Raw
            ``stim`` after cleaning.
        band : tuple of float | None
            The lowest and highest frequency to score, in Hz. None is 2 Hz either side of
            ``freq``.

        Returns
        -------
        ndarray, shape (n_data_channels,)
            The power of the truth over that of the error, in dB. Higher is better.

        Examples
        --------
        Before cleaning, the artifact is far larger than the brain signal in every channel.

        >>> from mne_tacs.simulation import simulate_recording
        >>> sim = simulate_recording(n_channels=4, duration=10)
        >>> bool(sim.snr(sim.stim).max() < -20)
        True
        """
        truth, error = self._truth_and_error(cleaned)
        low, high = (self.freq - 2, self.freq + 2) if band is None else band
        sfreq, n_times = self.truth.info["sfreq"], truth.shape[1]
        freqs = fft.rfftfreq(n_times, 1 / sfreq)
        if not (inside := (freqs > 0) & (freqs >= low) & (freqs <= high)).any():
            raise ValueError(f"band must run upwards within 0 to {sfreq / 2:g} Hz, got {band}.")
        # The taper stops leakage from other bands; it is short, so errors at the ends count.
        taper = signal.windows.tukey(n_times, min(0.5 * sfreq / n_times, 1))
        wanted, unwanted = (
            power_density(x - x.mean(axis=1, keepdims=True), sfreq, taper)[:, inside].sum(axis=1)
            for x in (truth, error)
        )
        with np.errstate(divide="ignore"):
            return 10 * np.log10(wanted / unwanted)

    def response_kept(self, cleaned: mne.io.BaseRaw) -> float:
        """Measure how much of the brain's response to the stimulation survives cleaning.

        Parameters
        ----------
        cleaned : mne.io.Raw
            ``stim`` after cleaning.

        Returns
        -------
        float
            The share of the response's amplitude that is left: 1 is all of it.

        Examples
        --------
        >>> from mne_tacs.simulation import simulate_recording
        >>> sim = simulate_recording(n_channels=4, duration=10, response=10e-6)
        >>> sim.response_kept(sim.truth)
        1.0
        """
        if self.response is None:
            raise ValueError("This recording has no response. Simulate one, with response=10e-6.")
        _, error = self._truth_and_error(cleaned)
        # MEG types differ in unit, so each is regressed on its own.
        types = np.array(self.truth.get_channel_types(data_rows(self.truth.info)))
        pairs = [(error[types == kind], self.response[types == kind]) for kind in np.unique(types)]
        return 1 + float(np.mean([np.vdot(lost, own) / np.vdot(own, own) for lost, own in pairs]))

    def _truth_and_error(self, cleaned: mne.io.BaseRaw) -> tuple[FloatArray, FloatArray]:
        names = [self.truth.ch_names[row] for row in data_rows(self.truth.info)]
        checks.check_raw(cleaned, "cleaned")
        if cleaned.n_times != self.truth.n_times or not set(names) <= set(cleaned.ch_names):
            raise ValueError(
                "cleaned must have the data channels and the length of stim. "
                "Score it before picking, cropping or resampling."
            )
        truth = self.truth.get_data(names)
        return truth, cleaned.get_data(names) - truth


@verbose
def simulate_recording(
    freq: float | Sequence[float] = 10.0,
    *,
    # The recording without stimulation
    n_channels: int = 32,
    ch_type: str = "eeg",
    duration: float = 60.0,
    sfreq: float = 500.0,
    background: float = 15e-6,
    alpha: float = 10e-6,
    alpha_freq: float = 10.0,
    noise: float = 0.5e-6,
    eeg: mne.io.BaseRaw | Sequence[mne.io.BaseRaw] | None = None,
    # The stimulator
    amplitude: float = 10e-3,
    waveform: str = "sine",
    harmonics: Sequence[float] = (1e-3, 2e-3),
    carrier: float = 220.0,
    demodulation: float = 0.05,
    clock_error: float = -7.0,
    clock_wander: float = 0.0,
    blocks: Sequence[tuple[float, float]] | None = None,
    ramp: float = 2.0,
    new_phase: bool = False,
    # The body
    heartbeat: float = 1e-3,
    breathing: float = 2e-3,
    drift: float = 1e-2,
    steps: float = 0.0,
    bursts: float = 0.0,
    phase_modulation: float = 0.1,
    heart_rate: float = 66.0,
    breath_rate: float = 15.0,
    response: float = 0.0,
    # The amplifier
    bandwidth: float | None = None,
    clip: float | None = None,
    mains: float = 0.0,
    mains_freq: float = 50.0,
    monitor: bool = False,
    random_state: int | np.random.Generator | None = 0,
    verbose: checks.Verbose = None,
) -> SimulatedRecording:
    """Simulate EEG or MEG during stimulation, a sham run, and the truth.

    Each channel records the brain plus the current times a gain that heartbeat, breathing, skin
    and movement keep changing. Sizes are in volts. For MEG, 1 µV stands for 20 fT in
    magnetometers and 5 fT/cm in gradiometers.

    Parameters
    ----------
    freq : float | list of float
        The frequency set on the stimulator, in Hz. A list runs several circuits at once, each
        through its own electrodes. 0 is direct current.
    n_channels : int
        The number of data channels. Up to 64 EEG channels have 10-10 names.
    ch_type : {"eeg", "mag", "grad", "meg"}
        Their type; ``"meg"`` puts a magnetometer and two gradiometers at each site.
    duration : float
        The length of each run in seconds, at least 1.
    sfreq : float
        The sampling rate in Hz.
    background : float
        The RMS of the 1/f activity in an average channel.
    alpha : float
        The RMS of the posterior rhythm in its strongest channel.
    alpha_freq : float
        Its peak frequency in Hz.
    noise : float
        The RMS of each sensor's own white noise.
    eeg : mne.io.Raw | tuple of mne.io.Raw | None
        Your own stimulation-free data, in place of the eight options above: the run to add the
        artifact to, or that run and another as the sham. They are copied. Simulated ECG and
        breathing channels replace any that they have.
    amplitude : float
        The peak of the artifact in the worst channel. 0 switches the stimulator off.
    waveform : {"sine", "square", "sawtooth", "pulse", "am", "ti", "noise"}
        The current's shape. Pulses last 5 % of the period. ``"am"`` is ``carrier`` fully
        modulated at ``freq``; ``"ti"``, temporal interference, is two circuits at ``carrier``
        and ``carrier + freq``. ``"noise"`` is white above ``freq``, with a third of
        ``amplitude`` as its RMS.
    harmonics : list of float
        Distortion at 2, 3, ... times ``freq``, each with a pattern of its own, relative to
        ``amplitude`` (to the demodulated line for ``"am"`` and ``"ti"``).
    carrier : float
        The carrier of ``"am"`` and ``"ti"`` in Hz. It is recorded only if within ``bandwidth``.
    demodulation : float
        The line at ``freq`` that the hardware makes of ``"am"`` and ``"ti"``, relative to
        ``amplitude``. For ``"am"`` a quarter as much appears at twice ``freq``.
    clock_error : float
        How much faster the stimulator's clock runs than the amplifier's, in parts per million.
    clock_wander : float
        The standard deviation of its slow changes of speed, in parts per million.
    blocks : list of tuple | None
        The (start, stop) seconds of stimulation, ramps included. None is the whole run, without
        ramps.
    ramp : float
        The seconds over which each block fades in and out. 0 is abrupt.
    new_phase : bool
        Whether each block starts with a phase of its own.
    heartbeat : float
        The relative RMS change of the gains with the heartbeat. Its spatial rank is 3.
    breathing : float
        The same for breathing, of rank 2.
    drift : float
        The relative RMS change of the gains over a minute. A quarter of its power is each
        electrode's own.
    steps : float
        The relative RMS size of lasting jumps of the gains, one in 30 s and at least one.
    bursts : float
        The relative peak size of brief, local shakes of the gains, one in 15 s and at least one.
    phase_modulation : float
        How far all of these move the artifact's phase, in radians per relative change of gain.
    heart_rate : float
        The mean number of heartbeats per minute.
    breath_rate : float
        The mean number of breaths per minute.
    response : float
        The RMS, in its strongest channel, of a brain rhythm around ``freq`` that exists only
        while the current is on and is not locked to its phase.
    bandwidth : float | None
        The highest frequency of the artifact that reaches the converter, in Hz. None is the
        Nyquist frequency; anything higher lets harmonics and carriers alias.
    clip : float | None
        The amplifier's range, beyond which the data channels of ``stim`` are cut off.
    mains : float
        The peak of the power line's hum in the worst channel, in both runs.
    mains_freq : float
        Its frequency in Hz.
    monitor : bool
        Whether to record the stimulator's output as the misc channels ``CURRENT`` (1 mA peak,
        steady) and ``VOLTAGE`` (5 V peak, following the changes of gain that channels share).
    random_state : int | numpy.random.Generator | None
        The seed. With the same seed, changing an option of the stimulator or the gains leaves
        the brain and the body as they were. None gives a new recording each time.
    {verbose}

    Returns
    -------
    SimulatedRecording
        The runs ``stim`` and ``sham``, and the answers that a real recording would not give.

    References
    ----------
    {noury2016}

    {kasten2018}

    Examples
    --------
    >>> from mne_tacs.simulation import simulate_recording
    >>> sim = simulate_recording(11, n_channels=8, duration=20, blocks=[(5, 15)])
    >>> round(sim.freq, 6)
    10.999923
    """
    _check_options(locals())
    resting, bodies, hum, device, skin, induced = np.random.default_rng(random_state).spawn(6)
    if eeg is None:
        info, sizes = make_info(n_channels, ch_type, sfreq), (background, alpha, noise)
        runs = _raws.resting_runs(info, round(duration * sfreq), sizes, alpha_freq, resting)
    else:
        runs = _raws.own_runs(eeg)
    truth, sfreq = runs[0], runs[0].info["sfreq"]
    duration = truth.n_times / sfreq if eeg is not None else duration
    bandwidth = np.nextafter(sfreq / 2, 0) if bandwidth is None else bandwidth
    freqs = _read_freqs(freq, sfreq, bandwidth, waveform)
    spans = read_blocks(blocks, duration, ramp)
    head = read_head(mne.pick_info(truth.info, data_rows(truth.info), verbose="error"))

    people = []
    for run, stream in zip(runs, bodies.spawn(2), strict=False):
        people.append(simulate_body(run.times, sfreq, heart_rate, breath_rate, stream))
        _raws.add_body_channels(run, people[-1], monitor, stream)
    if mains:
        checks.check_frequency(mains_freq, sfreq, "mains_freq", remedy=_LOWER_IT)
        same_room = hum.integers(2**63)
        for run in runs:
            line = _raws.mains_hum(head, mains_freq, run.times, np.random.default_rng(same_room))
            _raws.add_to_data(run, mains * head.units * line)

    protocol = StimulatorSettings(
        freqs=freqs,
        waveform=waveform,
        carrier=carrier,
        demodulation=demodulation,
        harmonics=harmonics,
        bandwidth=bandwidth,
        clock_error=clock_error,
        clock_wander=clock_wander,
        blocks=spans,
        ramp=ramp,
        new_phase=new_phase,
    )
    stimulator = Stimulator(protocol, head, truth.times, device)
    added = None
    if response:
        rhythm = induced_rhythm(head, freqs[0] or alpha_freq, stimulator.envelope, sfreq, induced)
        _raws.add_to_data(truth, added := response * head.units * rhythm)
    depth = GainDepths(heartbeat, breathing, drift, steps, bursts, phase_modulation)
    gains = Gains(head, people[0], depth, skin)
    return SimulatedRecording(
        stim=_raws.with_artifact(truth, head, stimulator, gains, amplitude, clip),
        sham=runs[1] if len(runs) == 2 else None,
        truth=truth,
        freqs=tuple(value * (1 + 1e-6 * clock_error) for value in freqs),
        blocks=np.array([[0.0, duration]]) if spans is None else spans,
        heartbeats=as_events(people[0].heartbeats, truth.first_samp, 999),
        breaths=as_events(people[0].breaths, truth.first_samp, 998),
        response=added,
    )


def _check_options(options: dict[str, Any]) -> None:
    checks.check_count("n_channels", options["n_channels"])
    checks.check_choice("ch_type", options["ch_type"], ("eeg", "mag", "grad", "meg"))
    checks.check_choice("waveform", options["waveform"], WAVEFORMS)
    checks.check_number("clock_error", options["clock_error"])
    for name in _POSITIVE.split() + [k for k in ("bandwidth", "clip") if options[k] is not None]:
        checks.check_positive(name, options[name])
    for name in _SIZES.split():
        if options[name] is not False:  # False switches a part off, as 0 does
            checks.check_non_negative(name, options[name])
    if np.ndim(options["harmonics"]) != 1:
        raise ValueError("harmonics must list the sizes of orders 2, 3, ...; () gives none.")
    for size in options["harmonics"]:
        checks.check_non_negative("harmonics", size)
    if options["eeg"] is not None:
        defaults = inspect.signature(simulate_recording).parameters
        if unused := [k for k in _OF_SIMULATED_EEG.split() if options[k] != defaults[k].default]:
            raise ValueError(
                f"{', '.join(unused)} cannot be set together with eeg, which is used as it is. "
                "Pick, crop or resample it beforehand."
            )
    elif options["duration"] < 1:
        raise ValueError(f"duration must be at least 1 s, got {options['duration']}.")
    elif options["alpha"]:
        checks.check_frequency(
            options["alpha_freq"], options["sfreq"], "alpha_freq", remedy=_LOWER_IT
        )


def _read_freqs(freq: Any, sfreq: float, bandwidth: float, waveform: str) -> tuple[float, ...]:
    freqs = list(freq) if np.ndim(freq) else [freq]
    if not freqs:
        raise ValueError("freq is empty. Give a frequency, and amplitude=0 for no stimulation.")
    for value in freqs:
        checks.check_frequency(value, sfreq, allow_zero=True, remedy=_LOWER_IT)
        if value > bandwidth:
            raise ValueError(f"bandwidth must reach freq, {value:g} Hz, got {bandwidth:g}.")
        if value == 0 and waveform != "sine":
            raise ValueError(f"freq=0 is direct current. Give waveform={waveform!r} a frequency.")
    return tuple(float(value) for value in freqs)
