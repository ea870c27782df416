"""Estimates kept as the kernels' rows. Making each an object costs more than its ticks do."""

import operator
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import Any, overload

import numpy as np

from streamanova.engine.estimates import to_estimates
from streamanova.engine.labels import BookInfo
from streamanova.engine.monitor import Hedges, Monitor
from streamanova.engine.outbox import Figures, Output, join, pick
from streamanova.model.messages import Alert, Estimate

_PAGE = 64


class Estimates(Sequence[Estimate]):
    """A read-only list whose items are made, a page at a time, when they are first read."""

    def __init__(self, info: BookInfo, figures: Figures) -> None:
        self.info, self.figures = info, figures
        self._pages: dict[int, list[Estimate]] = {}

    def __len__(self) -> int:
        return len(self.figures.rows)

    @overload
    def __getitem__(self, index: int) -> Estimate: ...

    @overload
    def __getitem__(self, index: slice) -> list[Estimate]: ...

    def __getitem__(self, index: int | slice) -> Estimate | list[Estimate]:
        if isinstance(index, slice):
            return [self[row] for row in range(len(self))[index]]
        if not -len(self) <= (index := operator.index(index)) < len(self):
            raise IndexError(f"there are {len(self):,} estimates, so none has index {index}")
        page, offset = divmod(index % len(self), _PAGE)
        return self._page(page)[offset]

    def __iter__(self) -> Iterator[Estimate]:
        return chain.from_iterable(map(self._page, range(-(-len(self) // _PAGE))))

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
        rows = self.figures.rows
        chosen = np.flatnonzero(rows["final"] | (rows["about"]["time"] < 0))
        return to_estimates(self.info, self.figures, chosen.tolist())

    def _page(self, number: int) -> list[Estimate]:
        if number not in self._pages:
            rows = range(number * _PAGE, min((number + 1) * _PAGE, len(self)))
            self._pages[number] = to_estimates(self.info, self.figures, rows)
        return self._pages[number]


class Recorder(Monitor):
    """A monitor of a fixed book, which returns only alerts and keeps the estimates."""

    def __init__(self, hedges: Hedges, **arguments: Any) -> None:
        self._parts: list[Figures] = []
        self._made: list[Estimate] = []
        self._is_lazy = True
        super().__init__(hedges, **arguments)
        # The rows of such a hedge mean what its parts were at the time.
        self._is_lazy = not any(hedge.takes_rest for hedge in self.hedges)

    def recorded(self) -> Sequence[Estimate]:
        """The estimates so far, and one for each hedge that never had a session."""
        waiting = np.flatnonzero(self._book.rows["settled"] < 0)
        if not self._is_lazy:
            return self._made + self._read(waiting)
        last = [pick(figures, np.arange(len(figures.rows))) for figures in self._figures(waiting)]
        return Estimates(self._book.info, join([*self._parts, *last]))

    def _as_messages(self, items: list[Alert | int], output: Output) -> list[Any]:
        rows = [item for item in items if isinstance(item, int)]
        if self._is_lazy:
            self._parts.append(pick(output.figures, np.array(rows, int)))
        else:
            self._made += to_estimates(self._book.info, output.figures, rows)
        return [item for item in items if not isinstance(item, int)]
