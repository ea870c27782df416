"""A bar's close belongs at the time at which the bar closed."""

from collections.abc import Iterator

import numpy as np

from streamanova.files.problems import Notices
from streamanova.files.times.dates import Numbers
from streamanova.model.times import LATEST, NO_TIME, SECOND

_STAMPS_TO_JUDGE = 100
_LAST_MILLISECOND = SECOND - 1_000_000


def bar_length(chunks: Iterator[Numbers]) -> int:
    """The commonest step between a file's first stamps, or 0 if it has only one."""
    stamps: dict[int, None] = {}
    for times in chunks:
        firsts = np.sort(np.unique(times, return_index=True)[1])
        stamps.update(dict.fromkeys(times[firsts].tolist()))
        stamps.pop(NO_TIME, None)
        if len(stamps) >= _STAMPS_TO_JUDGE:
            break
    steps, counts = np.unique(np.diff(sorted(list(stamps)[:_STAMPS_TO_JUDGE])), return_counts=True)
    return int(steps[counts.argmax()]) if len(steps) else 0


def at_close(times: Numbers, shift: int) -> Numbers:
    """Stamps moved by `shift`. A close at 59.999 is on the minute, beside other files' closes."""
    rest = times % SECOND
    closes = times + shift + np.where(rest >= _LAST_MILLISECOND, SECOND - rest, 0)
    return np.where((times == NO_TIME) | (closes < 0) | (closes >= LATEST), NO_TIME, closes)


class BarStamps:
    """Warns of bars whose stamp may be either end, once they meet a file of another kind."""

    def __init__(self, notices: Notices) -> None:
        self._notices = notices
        self._headers: set[tuple[str, ...]] = set()
        self._doubtful: str | None = None

    def note(self, label: str, names: list[str], doubtful: bool) -> None:
        self._headers.add(tuple(name.casefold() for name in names) if doubtful else ())
        self._doubtful = self._doubtful or (label if doubtful else None)
        if len(self._headers) > 1:
            self._notices.warn(
                f"{self._doubtful} does not say whether its bars are stamped at the open or the "
                "close, so it may be a bar ahead of the other files. The close is assumed: give "
                "--bar-stamp open or close, or name its time column open_time or close_time"
            )
