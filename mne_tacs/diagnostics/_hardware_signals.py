"""The signals with which Kasten et al. (2018) test hardware, and reading the sweep back."""

from dataclasses import dataclass

import mne
import numpy as np

from .._core import checks
from .._core.channels import pick_names
from .._core.docs import verbose
from .._core.signals import Signals, read_signals
from ..dsp._clipping import find_clipped
from ..dsp._types import FloatArray
from ..dsp.measures._probes import align_probes, probe_peaks

_LEAST_MATCH = 0.9


@verbose
def am_signal(
    carrier: float,
    modulation: float,
    *,
    sfreq: float,
    duration: float,
    amplitude: float,
    verbose: checks.Verbose = None,
) -> FloatArray:
    r"""Make an amplitude-modulated sinusoid (Kasten et al. 2018, equation 1).

    .. math:: a \, \frac{\sin(2 \pi f_m t) + 1}{2} \, \sin(2 \pi f_c t)

    Parameters
    ----------
    carrier : float
        The carrier frequency in Hz.
    modulation : float
        The frequency of the envelope in Hz.
    {test_signal}
    {verbose}

    Returns
    -------
    ndarray, shape (n_times,)
        The signal. It has lines at the carrier and to either side, and none at ``modulation``.

    References
    ----------
    {kasten2018}

    Examples
    --------
    >>> import mne_tacs
    >>> signal = mne_tacs.am_signal(220, 10, sfreq=4000, duration=4, amplitude=0.5)
    >>> signal.shape
    (16000,)
    """
    checks.check_positive("modulation", modulation, "Hz")
    if modulation >= checks.check_positive("carrier", carrier, "Hz"):
        raise ValueError(
            f"modulation ({modulation:g} Hz) must be below carrier ({carrier:g} Hz). "
            "The carrier comes first."
        )
    angle = 2 * np.pi * _sample_times(sfreq, duration, carrier + modulation)
    envelope = (np.sin(modulation * angle) + 1) / 2
    return checks.check_positive("amplitude", amplitude) * envelope * np.sin(carrier * angle)


@verbose
def ti_signal(
    first: float,
    second: float,
    *,
    sfreq: float,
    duration: float,
    amplitude: float,
    verbose: checks.Verbose = None,
) -> FloatArray:
    r"""Make a temporal-interference signal (Kasten et al. 2018, equation 4).

    .. math:: a \, \frac{\sin(2 \pi f_1 t) + \sin(2 \pi f_2 t)}{2}

    Parameters
    ----------
    first, second : float
        The two carrier frequencies in Hz.
    {test_signal}
    {verbose}

    Returns
    -------
    ndarray, shape (n_times,)
        The signal, whose envelope beats at the difference of the two frequencies.

    References
    ----------
    {kasten2018}

    Examples
    --------
    >>> import mne_tacs
    >>> mne_tacs.ti_signal(200, 210, sfreq=4000, duration=1, amplitude=0.5).shape
    (4000,)
    """
    checks.check_positive("first", first, "Hz")
    checks.check_positive("second", second, "Hz")
    angle = 2 * np.pi * _sample_times(sfreq, duration, max(first, second))
    wave = (np.sin(first * angle) + np.sin(second * angle)) / 2
    return checks.check_positive("amplitude", amplitude) * wave


def _sample_times(sfreq: float, duration: float, highest: float) -> FloatArray:
    """Return the times of a signal's samples; refuse a rate too low for its `highest` line."""
    rate = checks.check_positive("sfreq", sfreq, "Hz")
    checks.check_frequency(
        highest, rate, "The highest line", remedy=f"sfreq must exceed {2 * highest:g} Hz."
    )
    if (n_times := round(checks.check_positive("duration", duration, "seconds") * sfreq)) < 1:
        raise ValueError(f"duration must be at least one sample, got {duration:g} s.")
    return np.arange(n_times, dtype=float) / sfreq


@dataclass(frozen=True, eq=False, repr=False)
class ProbeSweep:
    """A test signal from :func:`probe_sweep`.

    Attributes
    ----------
    signal : ndarray, shape (n_times,)
        All sweeps, to be played in one go.
    v_in : ndarray, shape (n_probes,)
        The signed amplitudes of one sweep's probes.
    n_sweeps : int
        The number of sweeps.
    freq : float
        The frequency of the probes in Hz.
    sfreq : float
        The sampling rate of ``signal`` in Hz.
    """

    signal: FloatArray
    v_in: FloatArray
    n_sweeps: int
    freq: float
    sfreq: float

    def __repr__(self) -> str:
        return (
            f"<ProbeSweep | {self.n_sweeps} x {len(self.v_in)} probes at {self.freq:g} Hz, "
            f"±{self.v_in[-1]:g}, {len(self.signal) / self.sfreq:.1f} s>"
        )

    @verbose
    def read_peaks(
        self, raw: mne.io.BaseRaw, ch_name: str | None = None, *, verbose: checks.Verbose = None
    ) -> FloatArray:
        """Read the peak of every probe from a recording of ``signal``.

        The latency, the polarity and the difference between the two clocks are found from the
        data. Each peak is interpolated at the probe's first crest, and measured from the level
        at its zero crossings, so the recorder's offset is not part of it.

        Parameters
        ----------
        raw : mne.io.Raw
            An unfiltered recording of all the sweeps, at any sampling rate.
        {ch_name_only}
        {verbose}

        Returns
        -------
        ndarray, shape (n_sweeps, n_probes)
            The peaks in SI units: ``v_out`` for :func:`fit_transfer_function`. They fall as
            ``v_in`` rises if the channel is inverted.
        """
        checks.check_raw(raw)
        signals = read_one_channel(raw, ch_name)
        if 0.45 * signals.sfreq < self.freq:
            raise ValueError(
                f"Probes at {self.freq:g} Hz need a sampling rate above {self.freq / 0.45:.0f} "
                f"Hz, but the recording's is {signals.sfreq:g} Hz. Use slower probes."
            )
        if (highest := min(signals.info["lowpass"], 0.45 * signals.sfreq)) < 3 * self.freq:
            checks.warn(
                f"The recording ends at {highest:g} Hz, below the third harmonic of the probes, "
                "so non-linear terms will come out too small. Use slower probes or a wider band."
            )

        trace = max((piece[0] for piece in signals.pieces), key=len, default=np.empty(0))
        needed, seconds = self.n_sweeps * len(self.v_in) / self.freq, len(trace) / signals.sfreq
        if seconds < 0.998 * needed:
            raise ValueError(
                f"The sweeps last {needed:.1f} s, but the recording has only {seconds:.1f} s "
                "without a break. Record them whole, or make the sweep with fewer n_sweeps."
            )
        where = align_probes(trace, self.v_in, self.n_sweeps, self.freq / signals.sfreq)
        if where.match < _LEAST_MATCH:
            raise ValueError(
                f"The sweeps were not found in channel {signals.ch_names[0]} (correlation "
                f"{where.match:.2f}). Check the channel, and that this is the sweep that was "
                "played, without pauses."
            )
        stop = where.start + where.period * self.n_sweeps * len(self.v_in)
        if min(where.start, len(trace) - stop) < -where.period / 4:
            raise ValueError(
                "The recording cuts off the first or the last probes. Start it before the "
                "sweeps and stop it after them."
            )
        if find_clipped(trace[None]):
            checks.warn("The recording of the sweeps is clipped. Lower their amplitude.")
        mne.utils.logger.info(f"The sweeps start at {where.start / signals.sfreq:.4f} s")
        return probe_peaks(trace, where, self.n_sweeps, len(self.v_in))


@verbose
def probe_sweep(
    amplitude: float,
    *,
    sfreq: float,
    freq: float = 220.0,
    n_probes: int = 10001,
    n_sweeps: int = 10,
    verbose: checks.Verbose = None,
) -> ProbeSweep:
    """Make the signal that measures a transfer function (Kasten et al. 2018, section 2.2).

    A sweep is a row of single sine cycles whose amplitudes rise evenly from ``-amplitude`` to
    ``amplitude``. Play it into a resistor or a phantom, never into a person.

    Parameters
    ----------
    amplitude : float
        The largest amplitude, in the unit of the stimulator's input.
    sfreq : float
        The sampling rate of the player in Hz.
    freq : float
        The frequency of the probes in Hz; best that of the carrier.
    n_probes : int
        The number of probes in a sweep.
    n_sweeps : int
        The number of sweeps, which follow each other without a pause.
    {verbose}

    Returns
    -------
    ProbeSweep
        The signal, which can also read the peaks back from its recording.

    References
    ----------
    {kasten2018}

    Examples
    --------
    >>> import mne_tacs
    >>> mne_tacs.probe_sweep(0.5, sfreq=10_000, n_probes=1001)
    <ProbeSweep | 10 x 1001 probes at 220 Hz, ±0.5, 45.5 s>
    """
    amplitude = checks.check_positive("amplitude", amplitude)
    freq = checks.check_positive("freq", freq, "Hz")
    n_probes = checks.check_count("n_probes", n_probes, 21)
    n_sweeps = checks.check_count("n_sweeps", n_sweeps)
    v_in = np.linspace(-amplitude, amplitude, n_probes)
    cycles = freq * _sample_times(sfreq, n_sweeps * n_probes / freq, freq)
    wave = v_in[cycles.astype(int) % n_probes] * np.sin(2 * np.pi * cycles)
    return ProbeSweep(wave, v_in, n_sweeps, freq, float(sfreq))


def read_one_channel(inst: checks.RawOrEpochs, ch_name: str | None) -> Signals:
    """Return the named channel, or the only one that is not a trigger."""
    if ch_name is None:
        kinds = dict(zip(inst.ch_names, inst.get_channel_types(), strict=True))
        names = [name for name in pick_names(inst.info, "all") if kinds[name] != "stim"]
        if len(names) != 1:
            raise ValueError(f"The recording has {len(names)} channels. Name one as ch_name.")
        ch_name = names[0]
    if not isinstance(ch_name, str):
        raise TypeError(f"ch_name must be the name of one channel, got {ch_name!r}.")
    return read_signals(inst, [ch_name])
