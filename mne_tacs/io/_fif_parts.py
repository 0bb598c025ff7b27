"""What a FIF file holds, and the files over which a recording is split, from their tags."""

import gzip
import re
import struct
from dataclasses import dataclass, field
from pathlib import Path

from mne.io.constants import FIFF

_CONTENTS = {
    FIFF.FIFFB_RAW_DATA: "raw",
    FIFF.FIFFB_CONTINUOUS_DATA: "raw",
    FIFF.FIFFB_IAS_RAW_DATA: "raw",
    FIFF.FIFFB_MNE_EPOCHS: "epochs",
    FIFF.FIFFB_EVOKED: "averages",
}
_NEXT, _PREVIOUS = FIFF.FIFFV_ROLE_NEXT_FILE, FIFF.FIFFV_ROLE_PREV_FILE
_TAG = struct.Struct(">iiii")  # kind, type, size, and where the next tag is
_NUMBERED = re.compile(r"(?i)_split-\d+_|-\d+\.fif")


@dataclass
class FifOutline:
    """The little that we need to know of a FIF file before MNE reads it."""

    is_fif: bool = False
    content: str = ""  # one of the values of _CONTENTS
    links: dict[int, tuple[int, bytes]] = field(default_factory=dict)  # role: position and name


def is_fif(path: Path) -> bool:
    """Return whether a file is named like a FIF file."""
    return path.name.lower().endswith((".fif", ".fif.gz"))


def outline(path: Path) -> FifOutline:
    """Walk over a file's tags, as far as they are whole."""
    found, role, jumps = FifOutline(), 0, set()
    with (gzip.open if path.suffix.lower() == ".gz" else open)(path, "rb") as file:
        while len(head := file.read(_TAG.size)) == _TAG.size:
            kind, _, size, following = _TAG.unpack(head)
            found.is_fif |= kind == FIFF.FIFF_FILE_ID
            if not found.is_fif or size < 0:
                break
            start = file.tell()
            if kind == FIFF.FIFF_BLOCK_START:
                block, role = int.from_bytes(file.read(4)), 0
                found.content = found.content or _CONTENTS.get(block, "")
            elif kind == FIFF.FIFF_REF_ROLE:
                role = int.from_bytes(file.read(4))
                found.links[role] = (0, b"")
            elif kind == FIFF.FIFF_REF_FILE_NAME and role:
                found.links[role] = (start, file.read(size))
            if following < 0 or following in jumps:
                break
            if following:  # a file that was edited in place goes on elsewhere, even further up
                jumps.add(following)
            file.seek(following or start + size)
    return found


def split_parts(path: Path) -> list[Path]:
    """Return a file and those that go on from it. The last does not exist if one is missing."""
    parts = [path]
    while parts[-1].is_file() and (link := outline(parts[-1]).links.get(_NEXT)):
        name = re.split(r"[/\\]", link[1].decode("latin-1"))[-1]
        # A link holds the name that the part had when it was written.
        tried = [path.with_name(each) for each in (name, _next_name(parts)) if each]
        tried = [part for part in tried if part not in parts]
        if not tried:
            break
        parts.append(next(filter(Path.is_file, tried), tried[0]))
    return parts


def _next_name(parts: list[Path]) -> str:
    name = parts[0].name
    if match := re.search(r"(?<=_split-)\d+", name):
        number = str(int(match[0]) + len(parts)).zfill(len(match[0]))
        return name[: match.start()] + number + name[match.end() :]
    return re.sub(r"(?i)(?=\.fif(\.gz)?$)", f"-{len(parts)}", name, count=1)


def is_later_part(path: Path) -> bool:
    """Return whether a file says that it goes on from another."""
    return _PREVIOUS in outline(path).links


def first_part(path: Path) -> Path:
    """Return the file with which a recording starts, given any of its parts."""
    found = outline(path)
    may_go_on = found.content == "epochs" and _NUMBERED.search(path.name)  # they do not link back
    if not (may_go_on or _PREVIOUS in found.links):
        return path
    siblings = (file for file in sorted(path.parent.iterdir()) if is_fif(file) and file.is_file())
    chains = [parts for parts in map(split_parts, siblings) if path in parts]
    return max(chains, key=len)[0]


def order_entities(parts: list[Path]) -> list[Path]:
    """Put split- before desc-, as BIDS does and MNE does not, in the names and in the links."""

    def ordered(name: str) -> str:
        return re.sub(r"(_desc-[^_]+)(_split-\d+)", r"\2\1", name)

    for part in parts:
        links = outline(part).links.values()
        with part.open("rb+") as file:
            for position, name in links:
                file.seek(position)
                file.write(ordered(name.decode("latin-1")).encode("latin-1"))
    return [part.rename(part.with_name(ordered(part.name))) for part in parts]
