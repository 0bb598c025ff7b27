"""Make files appear whole or not at all: write them in a hidden folder, then rename them."""

import hashlib
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path


def _prefix(target: Path) -> str:
    return f".partial-{hashlib.sha256(os.fsencode(target.name)).hexdigest()[:12]}-"


def remove_leftovers(target: Path) -> None:
    """Remove the folders in which killed runs were preparing `target`."""
    for folder in target.parent.glob(f"{_prefix(target)}*"):
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def staging(target: Path) -> Iterator[Path]:
    """Yield an empty folder beside `target`, and remove it and those of killed runs."""
    target.parent.mkdir(parents=True, exist_ok=True)
    remove_leftovers(target)
    stage = target.parent / f"{_prefix(target)}{uuid.uuid4().hex[:8]}"
    stage.mkdir()
    try:
        yield stage
    finally:
        shutil.rmtree(stage, ignore_errors=True)


def flush(files: Iterable[Path]) -> None:
    """Force files onto the disk. Network drives report only now that they are full."""
    for path in files:
        with path.open("rb+") as file:
            os.fsync(file.fileno())


def publish(stage: Path, names: list[str]) -> None:
    """Move finished files out of their staging folder, in this order."""
    flush(stage / name for name in names)
    for name in names:
        (stage / name).replace(stage.parent / name)


def write_text(path: Path, text: str) -> None:
    """Write one text file."""
    with staging(path) as stage:
        (stage / path.name).write_text(text, encoding="utf-8", errors="replace", newline="")
        publish(stage, [path.name])
