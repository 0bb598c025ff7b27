"""The SASS dataset of Haslacher et al. (2021), and the paper's analyses for any remover.

Six people watched 10 Hz flicker with and without AM-tACS at 10 Hz. A good remover brings their
steady-state visually evoked potentials (SSVEPs) back to those of the run without stimulation.
The data are at https://doi.org/10.17632/fzcmhhjs76.3. This module has been run only on the
simulated study that :func:`make_stand_in` writes, not on the original.
"""

from ._layout import find_participants, read_participant
from ._measures import SSVEP, find_trials, measure_ssvep
from ._stand_in import make_stand_in
from ._study import ParticipantResult, StudyResult, evaluate_participant, evaluate_study

__all__ = [
    "SSVEP",
    "ParticipantResult",
    "StudyResult",
    "evaluate_participant",
    "evaluate_study",
    "find_participants",
    "find_trials",
    "make_stand_in",
    "measure_ssvep",
    "read_participant",
]
