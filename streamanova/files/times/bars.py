"""Moves the time of each bar to its end, where its closing price belongs."""

from collections.abc import Iterator

import numpy as np

from streamanova.files.problems import Warnings
from streamanova.files.times.dates import Numbers
from streamanova.model.times import LATEST, NO_TIME, SECOND

_SAMPLED_STAMPS = 100
_LAST_MILLISECOND = SECOND - 1_000_000


def bar_length(chunks: Iterator[Numbers]) -> int:
    """The commonest step between a file's first stamps, or 0 if it has only one."""
    stamps: dict[int, None] = {}
    for times in chunks:
        firsts = np.sort(np.unique(times, return_index=True)[1])
        stamps.update(dict.fromkeys(times[firsts].tolist()))
        stamps.pop(NO_TIME, None)
        if len(stamps) >= _SAMPLED_STAMPS:
            break
    steps, counts = np.unique(np.diff(sorted(list(stamps)[:_SAMPLED_STAMPS])), return_counts=True)
    return int(steps[counts.argmax()]) if len(steps) else 0


def at_close(times: Numbers, shift: int) -> Numbers:
    """Add `shift` to the times, and round 59.999 up to the minute to match other files' bars."""
    rest = times % SECOND
    closes = times + shift + np.where(rest >= _LAST_MILLISECOND, SECOND - rest, 0)
    return np.where((times == NO_TIME) | (closes < 0) | (closes >= LATEST), NO_TIME, closes)


class BarStampCheck:
    """Warns if bars that may be stamped at either end are read beside another kind of file."""

    def __init__(self, warnings: Warnings) -> None:
        self._warnings = warnings
        self._headers: set[tuple[str, ...]] = set()
        self._ambiguous: str | None = None

    def note(self, label: str, names: list[str], ambiguous: bool) -> None:
        self._headers.add(tuple(name.casefold() for name in names) if ambiguous else ())
        self._ambiguous = self._ambiguous or (label if ambiguous else None)
        if len(self._headers) > 1:
            self._warnings.warn(
                f"{self._ambiguous} does not say whether its bars are stamped at the open or the "
                "close, so it may be a bar ahead of the other files. The close is assumed: give "
                "--bar-stamp open or close, or name its time column open_time or close_time"
            )
