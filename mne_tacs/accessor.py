"""The ``tacs`` attribute that importing mne_tacs adds to Raw and Epochs."""

import inspect
import re
from collections.abc import Callable
from typing import Any

import mne

from .diagnostics._components import find_contaminated_components
from .diagnostics._kernel_spectrum import kernel_spectrum
from .diagnostics._locking import envelope_locking
from .diagnostics._nonlinearity import find_spurious_lines
from .diagnostics._patterns import pattern_correlation
from .diagnostics._physiology import find_breaths, find_heartbeats
from .diagnostics._residual import residual_artifact
from .diagnostics._side_bands import artifact_spectrum, find_side_peaks
from .diagnostics._stability import spatial_stability
from .diagnostics._stimulation import find_stimulation
from .removers._clean import clean
from .stats._compare_power import compare_power
from .stats._echo import entrainment_echo
from .stats._phase_effect import phase_effect
from .stats._stimulation_phase import stimulation_phase

__all__ = ["TACSAccessor"]


def _as_method(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return a method, with signature and docs, that gives `function` the recording."""
    name, signature = function.__name__, inspect.signature(function)
    first, *others = signature.parameters.values()

    def method(self: "TACSAccessor", *args: Any, **kwargs: Any) -> Any:
        if first.name == "raw" and not isinstance(self._inst, mne.io.BaseRaw):
            raise TypeError(
                f"{name} needs a continuous recording, not Epochs. Call raw.tacs.{name} on the "
                "Raw that the epochs were cut from."
            )
        return function(self._inst, *args, **kwargs)

    own = inspect.Parameter("self", inspect.Parameter.POSITIONAL_OR_KEYWORD)
    method.__signature__ = signature.replace(parameters=[own, *others])  # type: ignore[attr-defined]
    method.__name__, method.__qualname__ = name, f"TACSAccessor.{name}"
    method.__doc__ = _method_docs(function, first.name)
    return method


def _method_docs(function: Callable[..., Any], first: str) -> str:
    """Return a function's docstring, with the first parameter's entry turned into prose."""
    entry = rf"(Parameters\n-+\n){first} : .*\n((?: .*\n)+)"

    def as_prose(match: re.Match[str]) -> str:
        link = f"This is :func:`mne_tacs.{function.__name__}`, with this object as ``{first}``."
        return f"{link}\n{inspect.cleandoc(match[2])}\n\n{match[1]}"

    docs = re.sub(r"(:class:|:func:)`(\w+)`", r"\1`~mne_tacs.\2`", inspect.getdoc(function) or "")
    return re.sub(entry, as_prose, docs, count=1)


class TACSAccessor:
    """Cleaning, diagnostics and the report, as ``raw.tacs`` and ``epochs.tacs``.

    Each method calls the function of the same name in :mod:`mne_tacs`, with the recording as its
    first argument, and leaves it unchanged. The analyses of heartbeat, breathing and echoes need a
    Raw, and the test of phase needs Epochs.

    Parameters
    ----------
    inst : mne.io.Raw | mne.Epochs
        The recording.

    Examples
    --------
    >>> import mne_tacs
    >>> sim = mne_tacs.simulation.simulate_recording(n_channels=8, duration=20, random_state=0)
    >>> cleaned = sim.stim.tacs.clean()
    """

    def __init__(self, inst: mne.io.BaseRaw | mne.BaseEpochs) -> None:
        self._inst = inst

    def __repr__(self) -> str:
        return f"<tacs methods of {self._inst!r}>"

    clean = _as_method(clean)
    find_stimulation = _as_method(find_stimulation)
    residual_artifact = _as_method(residual_artifact)
    find_heartbeats = _as_method(find_heartbeats)
    find_breaths = _as_method(find_breaths)
    envelope_locking = _as_method(envelope_locking)
    artifact_spectrum = _as_method(artifact_spectrum)
    find_side_peaks = _as_method(find_side_peaks)
    kernel_spectrum = _as_method(kernel_spectrum)
    spatial_stability = _as_method(spatial_stability)
    find_contaminated_components = _as_method(find_contaminated_components)
    pattern_correlation = _as_method(pattern_correlation)
    find_spurious_lines = _as_method(find_spurious_lines)
    stimulation_phase = _as_method(stimulation_phase)
    entrainment_echo = _as_method(entrainment_echo)
    phase_effect = _as_method(phase_effect)
    compare_power = _as_method(compare_power)

    def make_report(
        self, cleaned: mne.io.BaseRaw | mne.BaseEpochs | None = None, **options: Any
    ) -> mne.Report:
        """Report on the artifact in this recording, and on what cleaning has left of it.

        This is :func:`mne_tacs.make_report`, with this object as ``stim``: the recording made
        during stimulation, before cleaning.

        Parameters
        ----------
        cleaned : mne.io.Raw | mne.Epochs | None
            The same samples after cleaning.
        **options : dict
            ``sham``, ``remover``, ``freq``, ``events``, ``report``, ``title`` and ``verbose``, as
            the function takes them.

        Returns
        -------
        report : mne.Report
            The report. Write it with ``report.save("report.html")``.
        """
        from .report._page import make_report

        return make_report(self._inst, cleaned, **options)
