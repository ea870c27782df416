"""Estimates kept as the kernels' rows. Making each an object costs more than its ticks do."""

import operator
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, chain
from typing import Any, overload

import numpy as np

from streamanova.config.hedge import Hedge
from streamanova.engine.estimates import to_estimates
from streamanova.engine.labels import BookInfo
from streamanova.engine.monitor import Monitor
from streamanova.engine.outbox import Figures, Output
from streamanova.engine.tables import concatenate
from streamanova.model.messages import Alert, Estimate
from streamanova.model.ticks import Ticks


class _Page:
    """A copy of an outbox's figures, of which `rows` are estimates and the rest were alerts'."""

    def __init__(self, info: BookInfo, figures: Figures, rows: list[int]) -> None:
        self._info, self.rows = info, rows
        self._figures = Figures(concatenate([figures.rows]), concatenate([figures.legs]))
        self._made: dict[int, Estimate] = {}

    def read(self, rows: list[int]) -> list[Estimate]:
        made = self._made
        if new := [row for row in rows if row not in made]:
            made.update(zip(new, to_estimates(self._info, self._figures, new), strict=True))
        return [made[row] for row in rows]

    def finals(self) -> list[Estimate]:
        table = self._figures.rows
        ends = np.flatnonzero(table["final"] | (table["about"]["time"] < 0))
        return self.read([row for row in ends.tolist() if row in self.rows])


class Estimates(Sequence[Estimate]):
    """A read-only list whose items are made when they are first read."""

    def __init__(self, pages: Sequence[_Page]) -> None:
        self._pages = pages
        self._starts = list(accumulate((len(page.rows) for page in pages), initial=0))

    def __len__(self) -> int:
        return self._starts[-1]

    @overload
    def __getitem__(self, index: int) -> Estimate: ...

    @overload
    def __getitem__(self, index: slice) -> list[Estimate]: ...

    def __getitem__(self, index: int | slice) -> Estimate | list[Estimate]:
        if isinstance(index, slice):
            return [self[row] for row in range(len(self))[index]]
        if not -len(self) <= (index := operator.index(index)) < len(self):
            raise IndexError(f"there are {len(self):,} estimates, so none has index {index}")
        index %= len(self)
        number = bisect_right(self._starts, index) - 1
        page = self._pages[number]
        return page.read([page.rows[index - self._starts[number]]])[0]

    def __iter__(self) -> Iterator[Estimate]:
        return chain.from_iterable(page.read(page.rows) for page in self._pages)

    def __eq__(self, other: object) -> bool:
        return list(self) == list(other) if isinstance(other, list | Estimates) else NotImplemented

    def __add__(self, other: Iterable[Any]) -> list[Any]:
        return [*self, *other]

    def __radd__(self, other: Iterable[Any]) -> list[Any]:
        return [*other, *self]

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (list(self),)

    def __repr__(self) -> str:
        return f"<{len(self):,} estimates>"

    def finals(self) -> list[Estimate]:
        """The last of each session, and the one of a hedge that never had a session."""
        return [final for page in self._pages for final in page.finals()]


class Recorder(Monitor):
    """A monitor of one hedge with fixed legs, which returns only alerts and keeps the estimates."""

    def __init__(self, hedge: Hedge) -> None:
        self._pages: list[_Page] = []
        super().__init__(hedge)

    def record(self, batches: Iterable[Ticks]) -> list[Any]:
        """Take all the ticks and end the session. Returns the alerts."""
        self._book.defers_output = True  # a full outbox costs little more to read than one event
        alerts = [alert for batch in batches for alert in self.update(batch)]
        self._book.defers_output = False
        return alerts + self.end_session()

    def recorded(self) -> Estimates:
        """Hand over the estimates or, if it never had a session, one that says what it lacked."""
        waiting = self._figures(np.flatnonzero(self._book.rows["settled"] < 0))
        pages, self._pages = self._pages, []  # a monitor has cycles, so it would hold them long
        return Estimates(pages + [_Page(self._book.info, each, [0]) for each in waiting])

    def _as_messages(self, items: list[Alert | int], output: Output) -> list[Any]:
        if rows := [item for item in items if isinstance(item, int)]:
            self._pages.append(_Page(self._book.info, output.figures, rows))
        return [] if len(rows) == len(items) else [a for a in items if isinstance(a, Alert)]
