"""Former names of what is now in safeguards, checks and Signals."""

from .checks import warn  # noqa: F401
from .safeguards import (  # noqa: F401
    NoStimulationError,
    glaring_stimulation,
    other_currents,
    refuse_artifact_in_sham,
    refuse_swapped,
    warn_of_other_currents,
    warn_of_wrong_frequency,
)
from .signals import Signals


def damaged_channels(signals: Signals) -> tuple[list[str], list[str]]:
    """Return the names of the flat channels and of the clipped ones."""
    return signals.flat_names, signals.clipped_names
