"""Results as reStructuredText, which reads as well in a terminal as in the manual."""

import contextlib
import os
import platform
import textwrap
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from contenders import DEFAULT

import mne_tacs

ABSENT = "n/a"
PACKAGES = ("mne", "numpy", "scipy", "meegkit", "pyparrm")


@dataclass
class Row:
    """One figure for each contender. `merit` turns a figure into "higher is better"."""

    label: str
    values: dict[str, float]
    digits: int = 1
    merit: Callable[[float], float] = field(default=lambda value: value)

    def cell(self, name):
        if name not in self.values:
            return ABSENT
        text = f"{self.values[name]:z.{self.digits}f}"
        return f"**{text}**" if name in self.best() else text

    def _merits(self):
        # Judged as printed, so that equal figures tie.
        return {
            name: round(self.merit(round(value, self.digits)), self.digits)
            for name, value in self.values.items()
        }

    def best(self):
        merits = self._merits()
        return [name for name, merit in merits.items() if merit == max(merits.values())]

    def ahead_of_default(self):
        merits = self._merits()
        ahead = [name for name, merit in merits.items() if merit > merits[DEFAULT]]
        return sorted(ahead, key=merits.get, reverse=True)


def table(title, header, rows):
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    rule = ["=" * width for width in widths]
    lines = ("  ".join(map(str.ljust, row, widths)) for row in (rule, header, rule, *rows, rule))
    return f".. table:: {title}\n\n" + "\n".join(f"   {line.rstrip()}" for line in lines)


def contest(title, corner, contenders, rows):
    """Return a table with the best of each row in bold, and then the rows the default loses."""
    names = [contender.name for contender in contenders]
    body = [[row.label, *map(row.cell, names)] for row in rows]
    losses = []
    for row in rows:
        if ahead := row.ahead_of_default():
            rivals = ", ".join(f"{name} {row.cell(name).strip('*')}" for name in ahead)
            losses.append(f"{row.label}: {row.cell(DEFAULT)}, behind {rivals}.")
    verdict = findings("The default is not best in:", losses, "The default is best in every row.")
    return f"{table(title, [corner, *names], body)}\n\n{verdict}"


def findings(lead, items, otherwise):
    bullets = "\n".join(paragraph(f"- {item}", subsequent_indent="  ") for item in items)
    return f"{lead}\n\n{bullets}" if items else otherwise


def paragraph(text, **options):
    return textwrap.fill(text, 100, break_on_hyphens=False, **options)


def stamp(command):
    """Say when, how and on what a section was measured."""
    # The installed metadata of an editable clone may be older than its code.
    versions = [f"Python {platform.python_version()}", f"mne-tacs {mne_tacs.__version__}"]
    for package in PACKAGES:
        with contextlib.suppress(PackageNotFoundError):
            versions.append(f"{package} {version(package)}")
    return paragraph(
        f"Measured on {date.today()} by ``{command}``, on {_processor()} with {os.cpu_count()} "
        f"cores ({platform.system()}); {', '.join(versions)}."
    )


def _processor():
    with contextlib.suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()
