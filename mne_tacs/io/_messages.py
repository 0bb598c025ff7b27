"""Put names and failures into one line of a message."""

import errno
import re
from collections.abc import Mapping


def one_line(text: object) -> str:
    """Return text without line breaks or control characters."""
    return " ".join("".join(c if c.isprintable() else " " for c in str(text)).split())


def describe_error(error: BaseException) -> str:
    """Return the cause of a failure in one line."""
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
