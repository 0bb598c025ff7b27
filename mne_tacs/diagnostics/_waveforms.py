"""The signals with which Kasten et al. (2018) test stimulation and recording hardware."""

import numpy as np

from .._core.checks import check_positive
from ..dsp._types import FloatArray


def am_signal(
    carrier: float, modulation: float, *, sfreq: float, duration: float, amplitude: float
) -> FloatArray:
    r"""Make an amplitude-modulated sinusoid (Kasten et al. 2018, equation 1).

    .. math:: a \, \frac{\sin(2 \pi f_m t) + 1}{2} \, \sin(2 \pi f_c t)

    Parameters
    ----------
    carrier : float
        The carrier frequency in Hz.
    modulation : float
        The frequency of the envelope in Hz.
    sfreq : float
        The sampling rate in Hz.
    duration : float
        The length in seconds.
    amplitude : float
        The peak of the envelope.

    Returns
    -------
    ndarray, shape (n_times,)
        The signal. It has lines at the carrier and to either side, and none at ``modulation``.
    """
    if check_positive("modulation", modulation, "Hz") >= check_positive("carrier", carrier, "Hz"):
        raise ValueError(
            f"modulation ({modulation:g} Hz) must be below carrier ({carrier:g} Hz). "
            "The carrier comes first."
        )
    angle = 2 * np.pi * sample_times(sfreq, duration, carrier + modulation)
    envelope = (np.sin(modulation * angle) + 1) / 2
    return check_positive("amplitude", amplitude) * envelope * np.sin(carrier * angle)


def ti_signal(
    first: float, second: float, *, sfreq: float, duration: float, amplitude: float
) -> FloatArray:
    r"""Make a temporal-interference signal (Kasten et al. 2018, equation 4).

    .. math:: a \, \frac{\sin(2 \pi f_1 t) + \sin(2 \pi f_2 t)}{2}

    Parameters
    ----------
    first, second : float
        The two carrier frequencies in Hz.
    sfreq : float
        The sampling rate in Hz.
    duration : float
        The length in seconds.
    amplitude : float
        The peak of the envelope.

    Returns
    -------
    ndarray, shape (n_times,)
        The signal, whose envelope beats at the difference of the two frequencies.
    """
    highest = max(check_positive("first", first, "Hz"), check_positive("second", second, "Hz"))
    angle = 2 * np.pi * sample_times(sfreq, duration, highest)
    wave = (np.sin(first * angle) + np.sin(second * angle)) / 2
    return check_positive("amplitude", amplitude) * wave


def sample_times(sfreq: float, duration: float, highest: float) -> FloatArray:
    """Return the times of a signal's samples; refuse a rate too low for its `highest` line."""
    if check_positive("sfreq", sfreq, "Hz") <= 2 * highest:
        raise ValueError(
            f"The signal reaches {highest:g} Hz, so sfreq must exceed {2 * highest:g} Hz, "
            f"got {sfreq:g} Hz."
        )
    if (n_times := round(check_positive("duration", duration, "seconds") * sfreq)) < 1:
        raise ValueError(f"duration must be at least one sample, got {duration:g} s.")
    return np.arange(n_times, dtype=float) / sfreq
