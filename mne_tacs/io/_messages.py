"""Put names and failures into one line of a message."""

import errno
import importlib
import re
from collections.abc import Mapping
from types import ModuleType


class Refusal(ValueError):
    """An error whose remedy in Python is not the one on the command line."""

    def __init__(self, cause: str, python: str = "", command: str = "") -> None:
        super().__init__(f"{cause} {python}".strip())
        self.for_command = f"{cause} {command}"


def require(module: str, purpose: str) -> ModuleType:
    """Return an optional package, or say how to get it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.replace("_", "-")
        raise ImportError(f"{purpose} needs {package}: pip install {package}") from error


def one_line(text: object) -> str:
    """Return text without line breaks or control characters."""
    return " ".join("".join(c if c.isprintable() else " " for c in str(text)).split())


def describe_error(error: BaseException) -> str:
    """Return the cause of a failure in one line."""
    if isinstance(error, Refusal):
        return one_line(error.for_command)
    # HDF5 gives the system's error as text only.
    code = re.search(r"\berrno = (\d+)", str(error))
    number = int(code[1]) if code else getattr(error, "errno", None)
    if number in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return (
            "The disk is full, or takes no file this large. "
            "Make room and run the same command again."
        )
    if isinstance(error, OSError) and error.strerror and error.filename:
        return one_line(f"{error.strerror}: {error.filename}")
    text = one_line(error)
    if text and isinstance(error, ValueError | OSError | RuntimeError | MemoryError | ImportError):
        return text
    return f"{type(error).__name__}: {text}" if text else type(error).__name__


def types_text(types: Mapping[str, str]) -> str:
    """Return channel types as the command line takes them."""
    return ", ".join(f"{name}={kind}" for name, kind in types.items())
