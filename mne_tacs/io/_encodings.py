"""Read text in whichever encoding a lab saved it."""

import codecs
import unicodedata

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
