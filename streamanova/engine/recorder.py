"""Estimates kept as the kernels' rows. Making each an object costs more than its ticks do."""

import operator
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import Any, overload

import numpy as np

from streamanova.engine.book import Legend
from streamanova.engine.estimates import to_estimates
from streamanova.engine.monitor import Hedges, Monitor
from streamanova.engine.wiring import Table
from streamanova.kernels.outbox import ESTIMATE
from streamanova.model.messages import Estimate, Message

_PAGE = 64


class Estimates(Sequence[Estimate]):
    """A read-only list whose items are made, a page at a time, when they are first read."""

    def __init__(self, legend: Legend, figures: Table) -> None:
        self.legend, self.figures = legend, figures
        self._pages: dict[int, list[Estimate]] = {}

    def __len__(self) -> int:
        return len(self.figures)

    @overload
    def __getitem__(self, index: int) -> Estimate: ...

    @overload
    def __getitem__(self, index: slice) -> list[Estimate]: ...

    def __getitem__(self, index: int | slice) -> Estimate | list[Estimate]:
        if isinstance(index, slice):
            return [self[row] for row in range(len(self))[index]]
        if not -len(self) <= (index := operator.index(index)) < len(self):
            raise IndexError(f"there are {len(self):,} estimates, so none has index {index}")
        page, position = divmod(index % len(self), _PAGE)
        return self._page(page)[position]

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

    def where(self, chosen: Table) -> "Estimates":
        return Estimates(self.legend, self.figures.compress(chosen))

    def _page(self, number: int) -> list[Estimate]:
        if number not in self._pages:
            rows = self.figures[number * _PAGE : (number + 1) * _PAGE]
            self._pages[number] = to_estimates(self.legend, rows)
        return self._pages[number]


class Recorder(Monitor):
    """A monitor of a fixed book, which returns only alerts and keeps the estimates."""

    def __init__(self, hedges: Hedges) -> None:
        super().__init__(hedges)
        self._rows: list[Table] = []

    def recorded(self) -> Estimates:
        """Those so far, and one for each hedge that never had a session to say what it awaits."""
        now = self._book.read_figures(np.arange(len(self.hedges)))
        rows = [part.view(np.int64) for part in (*self._rows, now[now["time"] < 0])]
        return Estimates(self._book.legend, np.concatenate(rows).view(now.dtype))

    def _collect(self, outboxes: Iterator[tuple[Table, Table]]) -> list[Message]:
        return super()._collect(self._keep_estimates(*outbox) for outbox in outboxes)

    def _keep_estimates(self, events: Table, figures: Table) -> tuple[Table, Table]:
        is_estimate = events["what"] == ESTIMATE
        self._rows.append(figures.take(events["figures"][is_estimate]))
        others = events.compress(~is_estimate)
        with_figures = others["figures"] >= 0
        their_figures = figures.take(others["figures"][with_figures])
        others["figures"][with_figures] = np.arange(len(their_figures))
        return others, their_figures
