"""Progress bars that appear only once the work has proved long."""

import time
from collections.abc import Iterator
from contextlib import AbstractContextManager
from typing import Any

from mne.utils import ProgressBar

from ..dsp._threads import watching

_PATIENCE = 2.0  # seconds


def progress(label: str) -> AbstractContextManager[None]:
    """Show a bar for each threaded loop that outlasts `_PATIENCE`, at MNE's log level INFO."""

    def watch(results: Iterator[Any], total: int) -> Iterator[Any]:
        deadline = time.monotonic() + _PATIENCE
        for done, result in enumerate(results, 1):
            yield result
            if time.monotonic() >= deadline and done < total:
                yield from ProgressBar(results, initial_value=done, mesg=label, max_value=total)

    return watching(watch)
