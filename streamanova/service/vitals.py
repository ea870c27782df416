"""What the service knows of its own health, and says in each heartbeat."""

import logging
import math
import time
from collections import Counter

from streamanova.config.hedge import Hedge
from streamanova.config.sessions import is_trading, schedule_for
from streamanova.config.settings import Settings
from streamanova.engine.monitor import Monitor
from streamanova.feeds.intake import Intake
from streamanova.model.messages import Heartbeat
from streamanova.model.source import Source
from streamanova.model.text import never_ticked
from streamanova.model.ticks import Ticks
from streamanova.model.times import LATEST, to_datetime

log = logging.getLogger(__name__)

NAMES_SHOWN = 100
_TICKS_TO_JUDGE = 20
_MOSTLY_LATE = 0.9  # the share of late ticks that tells of a feed gone back in time
_FIRST_WARNING, _WARN_EVERY = 5.0, 600.0  # seconds, for symbols that never tick


class MissingSymbols:
    """Warns now and then of symbols that never tick while others do."""

    def __init__(self) -> None:
        self._next_warning = math.inf

    def note(self, missing: list[str], arrived: list[str]) -> None:
        now = time.monotonic()
        if not (missing and arrived):
            self._next_warning = math.inf
        elif self._next_warning == math.inf:
            self._next_warning = now + _FIRST_WARNING
        elif now >= self._next_warning:
            self._next_warning = now + _WARN_EVERY
            log.warning("%s", never_ticked(missing, arrived))


class OpenHedges:
    """Counts those that should be trading. Their estimates show that only once a tick comes."""

    def __init__(self) -> None:
        self._hedges: tuple[Hedge, ...] = ()
        self._by_hours: list[tuple[Settings, int]] = []  # one of the hedges, and how many they are

    def count(self, hedges: tuple[Hedge, ...], now: int) -> int:
        if hedges is not self._hedges:
            self._hedges = hedges
            settings = [hedge.resolve() for hedge in hedges]
            examples = {schedule_for(own): own for own in settings}
            counts = Counter(map(schedule_for, settings))
            self._by_hours = [(examples[hours], count) for hours, count in counts.items()]
        return sum(count for own, count in self._by_hours if is_trading(own, now))


class Vitals:
    def __init__(self) -> None:
        self._ticks = 0
        self._latest: Ticks | None = None
        self._latest_at = 0
        self._behind_since: float | None = None
        self._missing, self._open = MissingSymbols(), OpenHedges()
        self._counted: tuple[int, int] | None = None  # ticks, and late ones, at the last look
        self._late_warning = -math.inf

    def note(self, events: Source, backlogged: bool, now: float) -> None:
        for event in events:
            if isinstance(event, Ticks):
                self._ticks += len(event)
                self._latest, self._latest_at = event, time.time_ns()
        if not backlogged:
            self._behind_since = None
        elif self._behind_since is None:
            self._behind_since = now

    @property
    def backlog_seconds(self) -> float:
        return 0.0 if self._behind_since is None else time.monotonic() - self._behind_since

    def heartbeat(self, monitor: Monitor, intake: Intake) -> Heartbeat:
        feeds, missing = intake.health(), monitor.missing()
        arrived: list[str] = []
        if missing:  # symbols of the book may have arrived in an earlier run
            heard = {s for hedge in monitor.hedges for s in hedge.symbols}.difference(missing)
            arrived = list(dict.fromkeys([*intake.arrived(), *sorted(heard)]))
        self._missing.note(missing, arrived)
        dropped = monitor.dropped()
        self._warn_if_late(sum(reasons.get("late", 0) for reasons in dropped.values()))
        stamp = -1 if self._latest is None else int(self._latest.time[-1])
        stamped = 0 <= stamp < LATEST
        return Heartbeat(
            time=to_datetime(time.time_ns()),
            hedges=len(monitor.hedges),
            ticks=self._ticks,
            malformed=sum(feed.malformed for feed in feeds),
            feed_time=to_datetime(stamp) if stamped else None,
            lag_seconds=(self._latest_at - stamp) / 1e9 if stamped else None,
            backlog_seconds=self.backlog_seconds,
            dropped=dropped,
            missing=missing[:NAMES_SHOWN],
            arrived=arrived[:NAMES_SHOWN],
            feeds=feeds,
            in_session=self._open.count(monitor.hedges, time.time_ns()),
        )

    def _warn_if_late(self, late: int) -> None:
        ticks_before, late_before = self._counted or (self._ticks, late)
        ticks, now = self._ticks - ticks_before, time.monotonic()
        if self._counted and ticks < _TICKS_TO_JUDGE:
            return
        self._counted = self._ticks, late
        if late - late_before > _MOSTLY_LATE * ticks and now >= self._late_warning:
            self._late_warning = now + _WARN_EVERY
            log.warning(
                "the feed has gone back in time, so its ticks are dropped as late; "
                "to replay a day again, start a service with no state of it"
            )
