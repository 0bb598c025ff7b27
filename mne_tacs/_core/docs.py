"""Docstring entries that the published removers share."""

import inspect
from typing import TypeVar

Class = TypeVar("Class", bound=type)

_ENTRIES = {
    "{freq}": """\
freq : float | None
    The stimulation frequency in Hz, to within 1 %: the exact one is taken from the data.
    None finds it.""",
    "{harmonics}": """\
harmonics : int | list of int | None
    How many multiples of the frequency to treat, counting the fundamental, or a list of their
    orders. None takes those that stand out in the data, at most the 32 largest.""",
    "{options}": """\
picks : str | list | slice | None
    The channels to clean: names, types or indices. None takes all EEG, MEG and invasive
    channels. Bad channels are always left out.
sfreq : float | None
    The sampling rate in Hz, needed only for arrays.
n_jobs : int | None
    The number of threads. None uses up to four cores, and -1 all.""",
    "{attributes}": """\
freq_ : float
    The exact frequency in Hz.
info_ : mne.Info
    The fitted channels.
flat_, clipped_ : list of str
    The channels that were flat, and those that were clipped, in the fitted recording.""",
}


def shared_docs(cls: Class) -> Class:
    """Fill the shared entries into a class's docstring."""
    if cls.__doc__:
        text = inspect.cleandoc(cls.__doc__)
        for key, entry in _ENTRIES.items():
            text = text.replace(key, entry)
        cls.__doc__ = text
    return cls
