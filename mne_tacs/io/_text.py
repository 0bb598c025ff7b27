"""Text as labs save it, and as messages show it."""

import codecs
import errno
import re
import unicodedata
import warnings

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(content: bytes) -> str:
    """Return the text of a file in Unicode or a Western code page, with plain line ends."""
    marked = [encoding for mark, encoding in _MARKS if content.startswith(mark)][:1]
    if not marked and content[:2].count(0) == 1:
        marked = ["utf-16-be" if content[0] == 0 else "utf-16-le"]
    # A declared code page is often wrong, whereas other text is hardly ever valid UTF-8.
    for encoding in (*marked, "utf-8", "cp1252"):
        try:
            text = content.decode(encoding)
            break
        except UnicodeDecodeError:
            content = content.removeprefix(codecs.BOM_UTF8)
    else:
        text = content.decode("latin-1")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\0")


def fold(name: str) -> str:
    """Return a name without what case and the coding of accents add to it."""
    return unicodedata.normalize("NFKC", name).strip().casefold()


def one_line(text: object) -> str:
    """Return text without line breaks or control characters."""
    return " ".join("".join(c if c.isprintable() else " " for c in str(text)).split())


def size_text(n_bytes: float) -> str:
    """Return a size such as '1.5 GB'."""
    for unit, factor in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if n_bytes >= factor:
            return f"{n_bytes / factor:,.1f} {unit}"
    return f"{n_bytes:.0f} bytes"


def describe(error: BaseException) -> str:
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


def warn(message: str) -> None:
    """Warn whatever MNE's log level is."""
    warnings.warn(message, RuntimeWarning, stacklevel=3)
