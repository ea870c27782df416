"""The exceptions and warnings that reading a file can raise."""

import logging
from collections import Counter

from streamanova.model.text import printable

log = logging.getLogger("streamanova.files")

_SHOWN_IN_ALL = 25


class UnclearFile(Exception):
    """The file cannot be read without the user's help. `about` adds its name to the message."""

    def about(self, label: str) -> str:
        return f"{label}{',' if str(self).startswith(('line ', 'item ')) else ':'} {self}"


class NotTicks(UnclearFile):
    """The file does not hold ticks. In a folder or an archive, such a file is skipped."""


class ReadAgain(Exception):
    """What was made of the ticks already delivered is wrong, so the reading must restart."""


def encoding_hint(text: str) -> str:
    """Advice to append to an error about text that may have been decoded wrongly."""
    return "" if text.isascii() else "; if that is garbled, give --encoding"


class Warnings:
    """Logs each warning once, though a file may be read several times."""

    def __init__(self) -> None:
        self._given: set[str] = set()
        self._counts: Counter[str] = Counter()

    def warn(self, text: str, kind: str = "") -> None:
        """Log a warning, unless 25 of the same `kind` have been logged already."""
        if text not in self._given and (not kind or self._counts[kind] < _SHOWN_IN_ALL):
            self._given.add(text)
            self._counts[kind] += 1
            log.warning("%s", printable(text))
