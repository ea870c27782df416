"""The tables in which kernels leave events and figures for Python."""

import struct
from typing import Any, NamedTuple

import numpy as np

from streamanova.engine.tables import Table
from streamanova.kernels.memory import address, offset_of
from streamanova.kernels.outbox import records
from streamanova.kernels.outbox.events import MOST_FIGURES, most_events

EVENT_LIMIT, _FIGURE_LIMIT, _LEG_FIGURE_LIMIT = 4096, 1024, 8192
_EVIDENCE_AT = {name: at for at, name in enumerate(records.EVIDENCE.names or ())}
_COUNTS = struct.Struct("3q")  # `event_count`, `figure_count` and `leg_figure_count`, in a row


class Figures(NamedTuple):
    """Estimates as kernels write them. The rows of one's legs end where the next one's begin."""

    rows: Table
    legs: Table


class Output(NamedTuple):
    """The events and figures that were in an outbox. The next run of the kernels overwrites it."""

    events: Table
    figures: Figures
    ledger_news: int = 0  # the bits of the pause for which the ledger waits


class Event(NamedTuple):
    """A row of the events, as `item` gives it."""

    what: int
    hedge: int
    time: int
    kind: int
    leg: int
    figures: int
    block: tuple[float, ...]  # a `BLOCK_SCORE`
    evidence: tuple[float, ...]

    def number(self, name: str) -> float:
        """One field of its evidence."""
        return self.evidence[_EVIDENCE_AT[name]]


class Outbox:
    def __init__(self, header: Any, most_legs: int) -> None:
        # Through numpy, each count would cost an alert several microseconds.
        self._counts = header.base.view(np.uint8).data[offset_of(header.dtype, "event_count") :]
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
        events, rows, legs = _COUNTS.unpack_from(self._counts)
        _COUNTS.pack_into(self._counts, 0, 0, 0, 0)
        return Output(self._events[:events], Figures(self._rows[:rows], self._legs[:legs]))
