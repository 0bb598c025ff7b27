"""Make files appear whole or not at all: write them in a hidden folder, then rename them."""

import hashlib
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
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


def check_replaceable(paths: Iterable[Path]) -> None:
    """Refuse files that another program holds open, which Windows lets nobody rename."""
    for path in filter(Path.is_file, paths):
        with _blaming(path):
            os.replace(path, path)


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    try:
        yield
    except PermissionError as error:
        raise PermissionError(
            f"{path} cannot be replaced: another program has it open, or you may not change it. "
            "Close it and try again."
        ) from error


def publish(stage: Path, names: list[str], outdated: Iterable[str] = ()) -> None:
    """Move finished files out of their staging folder, in this order, and remove `outdated` ones.

    If any step fails, the earlier files are put back.
    """
    flush(stage / name for name in names)
    folder = stage.parent
    # The last file vouches for the others, so its earlier version goes first.
    earlier = [n for n in dict.fromkeys([*names[::-1], *outdated]) if (folder / n).is_file()]
    check_replaceable(folder / name for name in earlier)
    if earlier == names[:1] == names:  # a single file is replaced in one step
        earlier = []
    moves = [(folder / name, stage / f".earlier-{k}") for k, name in enumerate(earlier)]
    moves += [(stage / name, folder / name) for name in names]
    done = []
    try:
        for source, target in moves:
            with _blaming(target if source.parent == stage else source):
                source.replace(target)
            done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
            with suppress(OSError):
                os.replace(target, source)
        raise


def write_bytes(path: Path, content: bytes) -> None:
    """Write one file, unless it holds this already."""
    if path.is_file() and path.read_bytes() == content:
        remove_leftovers(path)
        return
    with staging(path) as stage:
        (stage / path.name).write_bytes(content)
        publish(stage, [path.name])


def write_text(path: Path, text: str) -> None:
    """Write one text file."""
    write_bytes(path, text.encode("utf-8", "replace"))
