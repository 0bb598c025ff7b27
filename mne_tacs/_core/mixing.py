"""How a recording's channels were mixed. A fit holds only for data that were mixed alike."""

from collections.abc import Sequence
from typing import Any

import mne
import numpy as np

from ..dsp._types import FloatArray
from .signals import first_samples

_REFERENCED = ("eeg", "seeg", "ecog", "dbs")
# Of the channels' size. A sum below the first is zero but for single precision. One above the
# second is not zero even in a file of whole numbers, or after a channel has been interpolated.
_ZERO, _NOT_ZERO = 1e-5, 0.1
_N_SAMPLES = 256


def spatial_steps(info: mne.Info) -> list[str]:
    """Name the projectors and the reference that have mixed these channels."""
    names = set(info["ch_names"])
    steps = {
        f"the projector {proj['desc']!r}"
        for proj in info["projs"]
        if proj["active"] and names.intersection(proj["data"]["col_names"])
    }
    if info["custom_ref_applied"] and {*_REFERENCED} & {*info.get_channel_types()}:
        steps.add("a new reference")
    return sorted(steps)


def meg_steps(info: mne.Info) -> list[str]:
    """Name the compensation and the Maxwell filtering that have mixed these channels."""
    if not {"mag", "grad"} & {*info.get_channel_types()}:
        return []
    steps = {f"compensation of grade {grade}"} if (grade := info.compensation_grade) else set()
    for record in info["proc_history"]:
        maxwell = record.get("max_info", {})
        if sss := maxwell.get("sss_info"):
            steps.add(f"SSS of the orders {sss.get('in_order')} and {sss.get('out_order')}")
        if maxwell.get("max_st"):
            steps.add("tSSS")
    return sorted(steps)


def check_same_steps(what: str, steps: list[str], other: str, expected: list[str]) -> None:
    """Refuse two recordings whose channels were mixed differently."""
    if differing := sorted(set(steps) ^ set(expected)):
        epochs = " Epochs apply projectors unless they are made with proj=False."
        raise ValueError(
            f"Only one of {what} and {other} has had {' and '.join(differing)} applied, so their "
            "channels do not match. Treat both alike."
            + epochs
            * any(step.startswith("the projector") for step in differing)
        )


def find_reference(inst: Any) -> list[str]:
    """Return the channels to whose mean the data were referred, if that can be told.

    MNE notes only that there is a new reference. But such channels sum to zero: all of them, a
    pair such as the mastoids, or one.
    """
    types = zip(inst.ch_names, inst.get_channel_types(), strict=True)
    names = [name for name, kind in types if kind in _REFERENCED and name not in inst.info["bads"]]
    if not inst.info["custom_ref_applied"] or len(names) < 2:
        return []
    data = first_samples(inst, names, _N_SAMPLES)
    if not _is_telling(data):
        return []
    zero = _ZERO * _size(data)
    if _size(data.mean(axis=0)) < zero:
        return names
    products = data @ data.T / data.shape[1]
    sums = np.add.outer(products.diagonal(), products.diagonal()) + 2 * products
    pair = np.unravel_index(sums.argmin(), sums.shape)  # a channel with itself, if it is zero
    return [names[k] for k in sorted(set(pair))] if sums[pair] < zero**2 else []


def check_reference(what: str, inst: Any, other: str, zero_sum: Sequence[str]) -> None:
    """Refuse a recording in which the channels that another was referred to do not sum to zero."""
    if zero_sum and not {*zero_sum} & {*inst.info["bads"]}:  # a bad one may hold anything
        types = zip(inst.ch_names, inst.get_channel_types(), strict=True)
        names = [name for name, kind in types if kind in _REFERENCED]
        check_zero_sum(what, first_samples(inst, names, _N_SAMPLES), names, other, zero_sum)


def check_zero_sum(
    what: str, data: FloatArray, names: Sequence[str], other: str, zero_sum: Sequence[str]
) -> None:
    """Do what `check_reference` does, on rows with these names."""
    if not zero_sum or not {*zero_sum} <= {*names} or not _is_telling(data):
        return
    mean = data[[names.index(name) for name in zero_sum]].mean(axis=0)
    if _size(mean) > _NOT_ZERO * np.median([_size(row) for row in data]):
        reference = " and ".join(zero_sum) if len(zero_sum) <= 2 else "the average"
        raise ValueError(
            f"{what} has another reference than {other}, which was referred to {reference}, so "
            "their channels do not match. Give both the same reference."
        )


def _is_telling(data: FloatArray) -> bool:
    return bool(np.isfinite(data).all() and data.any())


def _size(data: FloatArray) -> float:
    return float(np.sqrt(np.mean(data**2)))
