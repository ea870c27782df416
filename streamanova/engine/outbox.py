"""The tables in which kernels leave events and figures for Python."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from streamanova.engine.tables import Table, concatenate
from streamanova.kernels.memory import address
from streamanova.kernels.outbox import records
from streamanova.kernels.outbox.events import MOST_FIGURES, most_events

EVENT_LIMIT, _FIGURE_LIMIT, _LEG_FIGURE_LIMIT = 4096, 1024, 8192


class Figures(NamedTuple):
    """Estimates as kernels write them. The rows of one's legs end where the next one's begin."""

    rows: Table
    legs: Table


class Output(NamedTuple):
    """The events and figures that were in an outbox. The next run of the kernels overwrites it."""

    events: Table
    figures: Figures
    ledger_news: int = 0  # the bits of the pause for which the ledger waits


class Outbox:
    def __init__(self, header: Any, most_legs: int) -> None:
        self._header = header
        self._events = np.empty(EVENT_LIMIT + most_events(most_legs), records.EVENT)
        self._rows = np.empty(_FIGURE_LIMIT + MOST_FIGURES, records.FIGURES)
        # Each leg may be an option on an underlying of its own, which has a row too.
        self._legs = np.empty(_LEG_FIGURE_LIMIT + MOST_FIGURES * 2 * most_legs, records.LEG_FIGURES)
        header["events"], header["figures"] = address(self._events), address(self._rows)
        header["leg_figures"] = address(self._legs)
        header["blank_figures"] = address(records.BLANK_FIGURES)
        header["blank_leg_figures"] = address(records.BLANK_LEG_FIGURES)
        header["event_limit"], header["event_room"] = EVENT_LIMIT, len(self._events)
        header["figure_limit"], header["figure_room"] = _FIGURE_LIMIT, len(self._rows)
        header["leg_figure_limit"] = _LEG_FIGURE_LIMIT

    def take(self) -> Output:
        header = self._header
        rows, legs = self._rows[: header["figure_count"]], self._legs[: header["leg_figure_count"]]
        output = Output(self._events[: header["event_count"]], Figures(rows, legs))
        header["event_count"] = header["figure_count"] = header["leg_figure_count"] = 0
        return output


def pick(figures: Figures, chosen: Table) -> Figures:
    """A copy of the chosen rows, with those of their legs."""
    starts = np.append(figures.rows["about"]["first_leg"], len(figures.legs))
    sizes = starts[chosen + 1] - starts[chosen]
    rows, firsts = figures.rows.take(chosen), sizes.cumsum() - sizes
    rows["about"]["first_leg"] = firsts
    legs = np.arange(sizes.sum()) + (starts[chosen] - firsts).repeat(sizes)
    return Figures(rows, figures.legs.take(legs))


def join(parts: Sequence[Figures]) -> Figures:
    rows = concatenate([np.empty(0, records.FIGURES), *(part.rows for part in parts)])
    legs = concatenate([np.empty(0, records.LEG_FIGURES), *(part.legs for part in parts)])
    before = np.cumsum([0, *(len(part.legs) for part in parts)])[:-1]
    rows["about"]["first_leg"] += before.repeat([len(part.rows) for part in parts])
    return Figures(rows, legs)
