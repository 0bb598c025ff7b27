"""Every remover and peer behind one call, with the settings that each may choose from."""

import contextlib
import io
import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from importlib.util import find_spec

import mne
import numpy as np

from mne_tacs.removers._clean import METHODS, make_remover

DEFAULT = "Default"
HIGHEST_SCORED = 50.0  # Hz; a notch above the scored band could only cost time


@dataclass
class Job:
    """A recording to clean. Our removers get `nominal`, as a user types it; peers get `exact`."""

    inst: mne.io.BaseRaw | mne.BaseEpochs
    sham: mne.io.BaseRaw | None
    nominal: float
    exact: float

    @property
    def sfreq(self):
        return self.inst.info["sfreq"]

    @cached_property
    def data(self):
        return self.inst.get_data("eeg")

    def holding(self, data):
        return self.inst.copy().apply_function(lambda _: data, "eeg", channel_wise=False)


@dataclass(frozen=True)
class Contender:
    """`run(job, **setting)` returns an MNE object or an array. The first setting is timed."""

    name: str
    title: str
    run: Callable
    settings: tuple[dict, ...] = ({},)
    package: str = "mne_tacs"
    timed_on_fewer: bool = False  # slow, and treats each channel on its own
    make: Callable | None = None  # ours only: `make(freq, **setting)` is the unfitted remover

    def attempts(self, job):
        """Yield the cleaned recording for each setting that the method accepts."""
        refusals = []
        for setting in self.settings:
            try:
                with quiet():
                    out = self.run(job, **setting)
                    out = job.holding(out) if isinstance(out, np.ndarray) else out
            except (ValueError, AssertionError) as error:  # meegkit refuses by assertion
                if self.name == DEFAULT:
                    raise
                refusals.append(error)
            else:
                yield out
        if len(refusals) == len(self.settings):
            print(f"  {self.name} refused: {refusals[0]}", file=sys.stderr)


@contextlib.contextmanager
def quiet():
    with (
        warnings.catch_warnings(action="ignore"),
        mne.use_log_level("error"),
        contextlib.redirect_stdout(io.StringIO()),
    ):
        yield


def _remove(make, job, **setting):
    return make(job.nominal, **setting).fit_transform(job.inst, sham=job.sham)


def _lines(job):
    return job.exact * np.arange(1, max(HIGHEST_SCORED // job.exact, 1) + 1)


def _notch(job, width):
    # MNE's FIR notch scores lower than its IIR notch, which takes one line a call.
    out = job.data.copy()
    for harmonic, line in enumerate(_lines(job), 1):
        band = min(width / harmonic, job.exact / 4)  # harmonics are weaker, and must not overlap
        out = mne.filter.notch_filter(
            out,
            job.sfreq,
            line,
            notch_widths=band / 2,
            trans_bandwidth=band / 2,
            method="iir",
            iir_params={"order": 2, "ftype": "butter", "output": "sos"},
            copy=False,
        )
    return out


def _spectrum_fit(job, seconds):
    # It fits only at FFT bins, so the window must hold whole periods as nearly as samples can.
    longest = min(round(seconds * job.sfreq), job.data.shape[-1])
    lengths = np.arange(longest, 0.7 * longest, -1).astype(int)
    periods = lengths * job.exact / job.sfreq
    length = lengths[np.abs(periods - periods.round()).argmin()]
    return mne.filter.notch_filter(
        job.data, job.sfreq, _lines(job), method="spectrum_fit", filter_length=int(length)
    )


def _zapline(job, nremove):
    from meegkit.dss import dss_line

    # meegkit wants time first and trials last, and changes its input.
    nremove = min(nremove, job.data.shape[-2])
    return dss_line(job.data.T.copy(), job.exact, job.sfreq, nremove=nremove)[0].T


def _parrm(job, seconds, period_half_width):
    from pyparrm import PARRM

    rows = job.data.reshape(-1, job.data.shape[-1])
    parrm = PARRM(rows, job.sfreq, job.exact, verbose=False)
    parrm._period = job.sfreq / job.exact  # it has no public way to be told the period
    parrm.create_filter(
        filter_half_width=min(round(seconds * job.sfreq), (rows.shape[1] - 1) // 2),
        period_half_width=period_half_width,
    )
    return parrm.filter_data().reshape(job.data.shape)


def _each(option, *values):
    return tuple({option: value} for value in values)


def _ours(name, method, *settings):
    title = f":class:`~mne_tacs.{METHODS[method].__name__}`"
    make = partial(make_remover, method)
    return Contender(name, title, partial(_remove, make), settings or ({},), make=make)


REMOVERS = (
    _ours(DEFAULT, "modulation"),
    _ours("Comb", "comb", *_each("n_periods", 10, 4, 30)),
    _ours("DFT", "dft", *_each("n_periods", 10, 4)),
    _ours("pPCA", "periodic_pca", {"random_state": 0}),
    _ours("SASS", "sass", *_each("harmonics", 1, 4)),
    _ours("Sine", "sinusoid", *_each("duration", 33, 2)),
    _ours("Templ.", "template_pca", *_each("n_components", "auto", 0)),
    _ours("Gain", "gain_regression", *_each("drift", 3, 1)),
)
PEERS = (
    Contender("Notch", "MNE's IIR notch", _notch, _each("width", 0.6, 0.3, 1, 2), "mne"),
    Contender(
        "Sp. fit",
        "MNE's spectrum fit",
        _spectrum_fit,
        _each("seconds", 10, 5, 3),
        "mne",
        timed_on_fewer=True,
    ),
    Contender("ZapLine", "meegkit's ZapLine", _zapline, _each("nremove", 8, 2, 4, 12), "meegkit"),
    Contender(
        "PARRM",
        "PyPARRM",
        _parrm,
        tuple(
            {"seconds": seconds, "period_half_width": half_width}
            for seconds, half_width in [(2, 0.5), (1, 0.5), (5, 0.5), (5, 0.1)]
        ),
        "pyparrm",
        timed_on_fewer=True,
    ),
)
NOTHING = Contender("None", "no cleaning", lambda job: job.inst)


def installed():
    return [each for each in REMOVERS + PEERS if find_spec(each.package)]


def skipped():
    return [each for each in PEERS if not find_spec(each.package)]
