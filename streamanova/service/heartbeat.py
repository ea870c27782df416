"""What the service knows of its own health, and says in each heartbeat."""

import logging
import math
from collections import Counter
from collections.abc import Sequence

from streamanova.config.hedge import Hedge
from streamanova.config.sessions import is_trading, schedule_for
from streamanova.config.settings import Settings
from streamanova.engine.monitor import Monitor
from streamanova.feeds.intake import Intake
from streamanova.model.kinds import KINDS
from streamanova.model.messages import FeedHealth, Heartbeat
from streamanova.model.text import listing, never_ticked
from streamanova.model.ticks import Ticks
from streamanova.model.times import LATEST, to_datetime
from streamanova.wire.host import Host

log = logging.getLogger(__name__)

HEARTBEAT_EVERY = 1.0  # seconds
CALM_SECONDS = 60.0  # without a further loss, after which `lost_messages` resolves
NAMES_SHOWN = 100
_TICKS_TO_JUDGE = 20
_MOSTLY_LATE = 0.9  # the share of late ticks that tells of a feed gone back in time
_FIRST_WARNING, _WARN_EVERY = 5.0, 600.0  # seconds, for symbols that never tick


class MissingSymbols:
    """Warns now and then of symbols that never tick while others do."""

    def __init__(self) -> None:
        self._next_warning = math.inf

    def note(self, missing: list[str], arrived: list[str], now: float) -> None:
        if not (missing and arrived):
            self._next_warning = math.inf
        elif self._next_warning == math.inf:
            self._next_warning = now + _FIRST_WARNING
        elif now >= self._next_warning:
            self._next_warning = now + _WARN_EVERY
            log.warning("%s", never_ticked(missing, arrived))


class HedgesInSession:
    """Counts the hedges whose hours have begun. An estimate shows that only after a tick."""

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


class HeartbeatMaker:
    def __init__(self, host: Host) -> None:
        self._host = host
        self._stamp, self._stamp_came_at = -1, 0  # of the latest tick
        self._missing, self._in_session = MissingSymbols(), HedgesInSession()
        self._counted: tuple[int, int] | None = None  # ticks, and late ones, at the last look
        self._late_warning = -math.inf

    def note_ticks(self, ticks: Ticks) -> None:
        if len(ticks):
            self._stamp, self._stamp_came_at = int(ticks.time[-1]), self._host.time_ns()

    def make(self, monitor: Monitor, intake: Intake) -> Heartbeat:
        now, wall_time = self._host.monotonic(), self._host.time_ns()
        feeds, missing = intake.health(), monitor.missing()
        arrived: list[str] = []
        if missing:  # symbols of the book may have arrived in an earlier run
            heard = {s for hedge in monitor.hedges for s in hedge.symbols}.difference(missing)
            arrived = list(dict.fromkeys([*intake.arrived(), *sorted(heard)]))
        self._missing.note(missing, arrived, now)
        dropped = monitor.dropped()
        late = sum(reasons.get("late", 0) for reasons in dropped.values())
        self._warn_if_late(intake.ticks, late, now)
        stamp = self._stamp
        stamped = 0 <= stamp < LATEST
        return Heartbeat(
            time=to_datetime(wall_time),
            hedges=len(monitor.hedges),
            ticks=intake.ticks,
            malformed=sum(feed.malformed for feed in feeds),
            feed_time=to_datetime(stamp) if stamped else None,
            lag_seconds=(self._stamp_came_at - stamp) / 1e9 if stamped else None,
            backlog_seconds=intake.backlog_seconds,
            dropped=dropped,
            missing=missing[:NAMES_SHOWN],
            arrived=arrived[:NAMES_SHOWN],
            feeds=feeds,
            in_session=self._in_session.count(monitor.hedges, wall_time),
        )

    def _warn_if_late(self, total: int, late: int, now: float) -> None:
        ticks_before, late_before = self._counted or (total, late)
        ticks = total - ticks_before
        if self._counted and ticks < _TICKS_TO_JUDGE:
            return
        self._counted = total, late
        if late - late_before > _MOSTLY_LATE * ticks and now >= self._late_warning:
            self._late_warning = now + _WARN_EVERY
            log.warning(
                "the feed has gone back in time, so its ticks are dropped as late; "
                "to replay a day again, start a service with no state of it"
            )


class Losses:
    """Words for the `lost_messages` alert, which lasts until losses and any overload are over."""

    def __init__(self) -> None:
        self.problem: str | None = None
        self._seen: dict[str, tuple[int, int]] = {}  # by feed: messages lost, and overflows
        self._lost, self._feeds = 0, dict[str, None]()  # in this episode
        self._calm_at = 0.0

    def note(self, feeds: Sequence[FeedHealth], overloaded: bool, now: float) -> None:
        if self.problem is None:
            self._lost, self._feeds = 0, {}
        for feed in feeds:
            lost, overflows = self._seen.get(feed.name, (0, 0))
            self._seen[feed.name] = feed.lost, feed.overflows
            if feed.lost > lost or feed.overflows > overflows:
                self._lost += max(feed.lost - lost, 0)
                self._feeds[feed.name], self._calm_at = None, now + CALM_SECONDS
        self.problem = None
        if self._feeds and (overloaded or now < self._calm_at):
            self.problem = (
                f"{self._summary().capitalize()} on feed {listing(self._feeds, 3)}, so figures may "
                f"miss ticks and fills: {KINDS['lost_messages'].advice}."
            )

    @property
    def ended(self) -> str:
        """The message with which the alert resolves."""
        over = KINDS["lost_messages"].over
        return f"{over} In all, {self._summary()}." if self._feeds else over

    @property
    def caught_up(self) -> str:
        """The message with which `overload` resolves. It tells of anything lost meanwhile."""
        if self._feeds:
            return f"The service has caught up, but {self._summary()}."
        return KINDS["overload"].over

    def _summary(self) -> str:
        if self._lost:
            return f"{self._lost:,} {'message was' if self._lost == 1 else 'messages were'} lost"
        return "a queue ran full and ticks may have been lost"
