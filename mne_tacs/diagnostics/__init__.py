"""The diagnostics. Import them from :mod:`mne_tacs`."""

from .._core.docs import docdict

# Text that the docstrings of the diagnostics and of their plots share.
docdict |= {
    "raw_any": """\
raw : mne.io.Raw
    The recording, before or after cleaning.""",
    "events_locking": """\
events : ndarray of int, shape (n_events, 3)
    From :func:`find_heartbeats` or :func:`find_breaths`.""",
    "freq_or_tdcs": """\
freq : float | None
    The stimulation frequency in Hz; None finds it. A cleaned recording needs it. 0 is tDCS.""",
    "duration_events": """\
duration : float | None
    The seconds in a segment. None is 4, or 8 for fewer than 36 events a minute.""",
    "freq_result": """\
freq : float
    The stimulation frequency in Hz.""",
    "notes_result": """\
notes : tuple of str
    What this analysis could not see.""",
    "ch_name_only": """\
ch_name : str | None
    The channel to read. None is allowed if there is only one.""",
    "ch_name_shown": """\
ch_name : str | None
    The channel to show. None takes the most affected one of each type.""",
    "alpha_marked": """\
alpha : float
    Channels with a smaller p-value are marked.""",
    "axes_three": """\
axes : list of matplotlib.axes.Axes | None
    Three axes to draw in. None makes a new figure.""",
    "test_signal": """\
sfreq : float
    The sampling rate in Hz.
duration : float
    The length in seconds.
amplitude : float
    The peak of the envelope.""",
    "conditions": """\
stim : mne.io.Raw | mne.Epochs
    The recording made during stimulation. Only the time with the current on is used.
cleaned : mne.io.Raw | mne.Epochs | None
    The same after cleaning.
sham : mne.io.Raw | mne.Epochs | None
    A recording without stimulation.""",
    "simulation_example": """\
>>> import mne_tacs
>>> sim = mne_tacs.simulation.simulate_recording(20.0, n_channels=6, sfreq=200.0)""",
}
