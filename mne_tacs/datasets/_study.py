"""The SSVEPs of all participants without stimulation, with it, and after cleaning."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike

import numpy as np
from mne.utils import logger

from .._core import plotting
from .._core.checks import Verbose, check_choice
from .._core.docs import fill_doc, verbose
from ..dsp._types import FloatArray
from ..removers._base import BaseRemover
from ._layout import participant_name, read_participant, require_participants
from ._participant import ParticipantResult, evaluate_participant
from ._statistics import compare_group

_CONDITIONS = ("sham", "stim", "cleaned")


@fill_doc
@dataclass(frozen=True, eq=False)
class StudyResult:
    """What :func:`evaluate_study` returns.

    Attributes
    ----------
    participants : dict
        Each participant's :class:`ParticipantResult`, by name.
    split_half : bool
        Whether the removers were fitted on other trials than those measured.

    References
    ----------
    {haslacher2021data}

    Examples
    --------
    >>> import tempfile
    >>> from mne_tacs.datasets import sass
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     root = sass.make_stand_in(folder, n_participants=2, n_trials=6, n_channels=8)
    ...     study = sass.evaluate_study(root, verbose=False)
    >>> study.amplitudes["cleaned"].shape
    (2,)
    """

    participants: dict[str, ParticipantResult]
    split_half: bool

    @property
    def amplitudes(self) -> dict[str, FloatArray]:
        """Each participant's mean amplitude in volts, under "sham", "stim" and "cleaned"."""
        return self._collect("amplitude")

    @property
    def plvs(self) -> dict[str, FloatArray]:
        """Each participant's phase-locking value, under "sham", "stim" and "cleaned"."""
        return self._collect("plv")

    def pvalues(self, measure: str, *, paired: bool = False) -> dict[tuple[str, str], float]:
        """Compare the conditions over participants with Wilcoxon's tests.

        Tests against ``stim`` are one-sided: the artifact raises the amplitude and lowers the
        phase locking. That of ``sham`` against ``cleaned`` is two-sided.

        Parameters
        ----------
        measure : {"amplitude", "plv"}
            What to compare.
        paired : bool
            False is the rank-sum test that the paper names. True is the signed-rank test, which
            also finds a bias that is small beside the differences between participants. With
            fewer than six participants, it cannot reach a two-sided p below 0.05.

        Returns
        -------
        dict
            The p-values, keyed by ``("sham", "stim")``, ``("stim", "cleaned")`` and
            ``("sham", "cleaned")``.
        """
        check_choice("measure", measure, ("amplitude", "plv"))
        stim_is = "greater" if measure == "amplitude" else "less"
        return compare_group(*self._collect(measure).values(), stim_is=stim_is, paired=paired)

    def plot(
        self, *, paired: bool = False, axes: "plotting.AxesLike" = None, show: bool = True
    ) -> "plotting.Figure":
        """Plot phase locking and amplitude (the paper's figure 8, or 9 if split in half).

        Parameters
        ----------
        paired : bool
            Which test to show, as in :meth:`pvalues`.
        axes : list of matplotlib.axes.Axes | None
            Two axes to draw in. None makes a figure.
        {show}

        Returns
        -------
        {fig}
        """
        return plotting.sass_dataset.plot_group(self, paired, axes, show)

    def _collect(self, measure: str) -> dict[str, FloatArray]:
        results = self.participants.values()
        return {
            condition: np.array([getattr(getattr(each, condition), measure) for each in results])
            for condition in _CONDITIONS
        }


@verbose
def evaluate_study(
    root: str | PathLike[str],
    *,
    method: str | BaseRemover = "sass",
    split_half: bool = False,
    participants: Sequence[str | int] | None = None,
    bads: Mapping[str, Sequence[str]] | None = None,
    verbose: Verbose = None,
) -> StudyResult:
    """Read, clean and measure the participants of the dataset, one at a time.

    Parameters
    ----------
    root : path-like
        The folder that holds ``p1`` to ``p6``.
    method : str | BaseRemover
        A method of :func:`mne_tacs.clean`, or a remover, of which each participant gets a clone.
    split_half : bool
        Whether to fit on the first half of each participant's trials, and to clean and measure
        only the second half.
    participants : list | None
        The names or numbers of those to include. None is all.
    bads : dict | None
        Bad channels by participant, in place of the published ones for those named.
    {verbose}

    Returns
    -------
    StudyResult
        Each participant's result, the group's tests and the paper's figure 8 or 9.

    References
    ----------
    {haslacher2021data}

    {haslacher2021}

    Examples
    --------
    >>> import tempfile
    >>> from mne_tacs.datasets import sass
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     root = sass.make_stand_in(folder, n_participants=2, n_trials=6, n_channels=8)
    ...     study = sass.evaluate_study(root, verbose=False)
    >>> list(study.participants)
    ['p1', 'p2']
    """
    if isinstance(participants, str | int):
        participants = [participants]
    chosen = require_participants(root) if participants is None else participants
    if not (names := dict.fromkeys(participant_name(root, each) for each in chosen)):
        raise ValueError("participants is empty. Name some, or pass None for all.")
    marked = {participant_name(root, each): channels for each, channels in (bads or {}).items()}
    results: dict[str, ParticipantResult] = {}
    for name in names:
        logger.info(f"Evaluating {name} ({len(results) + 1} of {len(names)})")
        try:
            stim, sham = read_participant(root, name, bads=marked.get(name))
            results[name] = evaluate_participant(stim, sham, method=method, split_half=split_half)
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from error
    return StudyResult(results, split_half)
