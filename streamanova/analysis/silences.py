"""How long each leg goes without a tick, session by session."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from streamanova.config.hedge import Hedge
from streamanova.config.sessions import Schedule, schedule_for, session_label
from streamanova.model.ticks import Ticks
from streamanova.model.times import LATEST, SECOND

_KEPT = 8  # of a session's longest silences


@dataclass
class LegActivity:
    """A leg's first and last tick (in nanoseconds) and longest silences in one session."""

    first: int
    last: int
    longest: list[float] = field(default_factory=list)  # silences in seconds, longest first

    def add(self, times: NDArray[np.int64]) -> None:
        reached = np.maximum.accumulate(np.append(self.last, times))
        silences = np.concatenate([self.longest, np.diff(reached) / SECOND])
        self.longest = np.sort(silences[silences > 0])[::-1][:_KEPT].tolist()
        self.last = int(reached[-1])


BySession = dict[str, LegActivity]


class Silences:
    """Records each leg's silences in `by_hedge`. Hedges with the same hours share a record."""

    def __init__(self, hedges: Sequence[Hedge]) -> None:
        self._legs: dict[str, dict[Schedule, BySession]] = {}
        self.by_hedge: dict[str, dict[str, BySession]] = {}
        self.add_hedges(hedges)

    def add_hedges(self, hedges: Sequence[Hedge]) -> None:
        for hedge in hedges:
            schedule = schedule_for(hedge.resolve())
            self.by_hedge[hedge.name] = {
                symbol: self._legs.setdefault(symbol, {}).setdefault(schedule, {})
                for symbol in legs_of(hedge)
            }

    def add_ticks(self, ticks: Ticks) -> None:
        # A price of 0 or less is mostly a feed's way to say that there is none.
        priced = (
            np.isfinite(ticks.bid) & np.isfinite(ticks.ask) & (ticks.bid != 0) & (ticks.ask != 0)
        )
        ticks = ticks[priced & (ticks.time >= 0) & (ticks.time < LATEST)]
        order = np.argsort(ticks.symbol, kind="stable")
        codes, starts = np.unique(ticks.symbol[order], return_index=True)
        for code, rows in zip(codes.tolist(), np.split(order, starts[1:]), strict=False):
            for schedule, sessions in self._legs.get(ticks.names[code], {}).items():
                _add(sessions, schedule, np.sort(ticks.time[rows]))


def legs_of(hedge: Hedge) -> tuple[str, ...]:
    """The symbols without whose prices a hedge has no figures."""
    return (*hedge.weights, *hedge.instruments)


def _add(sessions: BySession, schedule: Schedule, times: NDArray[np.int64]) -> None:
    while len(times):
        session = schedule(int(times[0]))
        start, end = times.searchsorted([session.opens, session.closes])
        if start < end:
            first = int(times[start])
            sessions.setdefault(session_label(session.day), LegActivity(first, first)).add(
                times[start:end]
            )
        times = times[max(end, 1) :]
