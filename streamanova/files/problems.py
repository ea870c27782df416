"""Bad rows: named, counted, and refused when they are the rule."""

import logging
from collections import Counter

from streamanova.model.errors import InputError
from streamanova.model.text import printable

log = logging.getLogger("streamanova.files")

_SHOWN_PER_FILE = 5
_SHOWN_IN_ALL = 25
_ENOUGH_TO_JUDGE = 1000


class Unclear(Exception):
    """Something about a file that the user must settle. The caller adds the file's name."""

    def about(self, label: str) -> str:
        return f"{label}{',' if str(self).startswith(('line ', 'item ')) else ':'} {self}"


class NotTicks(Unclear):
    """The file holds something else. Among the files of a folder, it is passed over."""


class ReadAgain(Exception):
    """Ticks already given turned out to have a wrong name or date: start again."""


def encoding_hint(text: str) -> str:
    """Advice to append to an error about text that may have been decoded wrongly."""
    return "" if text.isascii() else "; if that is garbled, give --encoding"


class Notices:
    """Gives each warning once, though a file may be read several times."""

    def __init__(self) -> None:
        self._given: set[str] = set()
        self._counts: Counter[str] = Counter()

    def warn(self, text: str, kind: str = "") -> None:
        """Warnings that share a `kind` stop after a screenful."""
        if text not in self._given and (not kind or self._counts[kind] < _SHOWN_IN_ALL):
            self._given.add(text)
            self._counts[kind] += 1
            log.warning("%s", printable(text))


class Tally:
    """One kind of fault, over one reading of one file."""

    def __init__(
        self, label: str, unit: str, strict: bool, notices: Notices, *, of_prices: bool = False
    ) -> None:
        self._label, self._unit, self._strict, self._notices = label, unit, strict, notices
        self._things = "prices" if of_prices else "rows"
        self._outcome = "dropped" if of_prices else "skipped"
        self._examples: list[str] = []
        self._bad = self._all = 0

    @property
    def wants_examples(self) -> int:
        return _SHOWN_PER_FILE - len(self._examples)

    def add(self, good: int, bad: int, examples: list[tuple[int, str]]) -> None:
        """Count a chunk. `examples` are its first faults, each a line and what is wrong there."""
        self._bad += bad
        self._all += good + bad
        fresh = [f"{self._unit} {n}: {why}" for n, why in sorted(examples)[: self.wants_examples]]
        self._examples += fresh
        if fresh and self._strict:
            raise InputError(f"{self._label}, {fresh[0]}")
        if self._all >= _ENOUGH_TO_JUDGE:
            self._refuse_if_mostly_bad()
        if 2 * self._bad <= self._all:
            self._show()

    def finish(self) -> None:
        self._refuse_if_mostly_bad()
        if self._bad:
            self._show()
            self._notices.warn(
                f"{self._label}: {self._outcome} {self._bad:,} of {self._all:,} {self._things} "
                "as unreadable (--strict stops at the first)"
            )

    def _show(self) -> None:
        for example in self._examples:
            self._notices.warn(f"{self._label}, {example}; {self._outcome}", "row")

    def _refuse_if_mostly_bad(self) -> None:
        if 2 * self._bad > self._all:
            raise InputError(
                f"{self._label}: {self._bad:,} of {self._all:,} {self._things} so far cannot be "
                f"read. The first is on {self._examples[0]}"
            )
