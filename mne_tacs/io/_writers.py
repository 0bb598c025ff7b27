"""Write a recording in the format that was asked for."""

from pathlib import Path

from .._core.checks import RawOrEpochs
from ._brainvision_writer import brainvision_losses, write_unstaged
from ._fif import check_texts, fif_losses, write_fif


def foreseen_losses(inst: RawOrEpochs, file_format: str) -> list[str]:
    """Say what a format would not keep of a recording. Refuse it if that is a name or a text."""
    if file_format != "fif":
        return brainvision_losses(inst)
    check_texts(inst)
    return fif_losses(inst)


def write_recording(inst: RawOrEpochs, path: Path, bids: bool) -> None:
    """Write a loaded recording in the format that its path's suffix names."""
    if path.suffix == ".fif":
        write_fif(inst, path, bids)
    else:
        write_unstaged(inst, path)
