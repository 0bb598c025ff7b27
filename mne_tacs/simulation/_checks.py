"""Checks of the simulators' arguments."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from .._core.checks import check_count


def check_numbers(rule: str, **values: Any) -> None:
    """Refuse a value that is not a finite number that is `rule`: positive, non-negative or real."""
    for name, value in values.items():
        usable = isinstance(value, Real) and np.isfinite(float(value))
        if not usable or not {"positive": value > 0, "non-negative": value >= 0}.get(rule, True):
            raise ValueError(f"{name} must be a finite, {rule} number, got {value!r}.")


def check_counts(**values: Any) -> None:
    """Refuse a value that is not a whole number from 1 up."""
    for name, value in values.items():
        check_count(name, value)


def check_choice(name: str, value: Any, choices: Sequence[str]) -> None:
    """Refuse a value that is not among `choices`."""
    if value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(choices)}, got {value!r}.")


def check_below_nyquist(sfreq: float, **freqs: float) -> None:
    """Refuse a frequency that `sfreq` cannot hold."""
    for name, freq in freqs.items():
        if freq >= sfreq / 2:
            raise ValueError(
                f"{name} must be below the Nyquist frequency of {sfreq / 2:g} Hz, got {freq:g}. "
                "Lower it or raise sfreq."
            )
