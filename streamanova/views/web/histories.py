"""What came before the latest estimates: sparklines, and the sessions of the hedges on show."""

import itertools
import threading
import time
from array import array
from collections import OrderedDict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from streamanova.model.messages import Estimate, Snapshot
from streamanova.views import formatting
from streamanova.views.web.markup import Html, tag

_MOST_POINTS, _WIDTH, _HEIGHT = 48, 120, 24
_HOLE_SECONDS = 600
_LEAST_SECONDS = 60  # less is a dot, since a line would pass for the whole session
MOST_WATCHED = 32
MOST_WANTED = 1000
MOST_LIVE_POINTS = 500  # added to a snapshot's, before a new snapshot takes their place
# In seconds: of tick time between live points and across a hole, then of wall time.
_LIVE_STEP, _HOLE = 10, 150
_FORGET_AFTER, _ASK_AGAIN_AFTER = 90, 2


class Sparkline:
    """Points are at least `_step` seconds apart, and the step doubles whenever they fill up.

    `has_gaps` says that part of the session went by unseen, so that a snapshot would tell more.
    """

    __slots__ = ("_session", "_step", "_times", "_values", "has_gaps")

    def __init__(self, session_so_far: Iterable[Estimate] = ()) -> None:
        self._restart(None)
        for estimate in session_so_far:
            self.add(estimate)
        self.has_gaps = False

    def _restart(self, session: str | None) -> None:
        self._session, self._step = session, 0.0
        self._times, self._values = array("d"), array("f")

    def add(self, estimate: Estimate) -> None:
        time = estimate.time.timestamp() if estimate.time else 0.0
        if estimate.session != self._session or (self._times and time < self._times[-1]):
            self._restart(estimate.session)
            self.has_gaps = estimate.recent_r2 is not None
        if estimate.recent_r2 is None:
            return
        times, values = self._times, self._values
        unseen = time - times[-1] > max(_HOLE_SECONDS, self._step) if times else estimate.blocks > 2
        self.has_gaps |= unseen
        # The last point is always the latest value, so it is replaced until it is a step away.
        if times and (time == times[-1] or (len(times) > 1 and times[-1] - times[-2] < self._step)):
            times.pop()
            values.pop()
        times.append(time)
        values.append(min(max(estimate.recent_r2, 0.0), 1.0))
        if len(times) > _MOST_POINTS:
            self._times, self._values = times[::2], values[::2]
            self._step = (time - times[0]) / (_MOST_POINTS / 2)

    def svg(self) -> Html | None:
        """The top edge is an R² of 100%, and the bottom one 80% or the least value."""
        if not self._times:
            return None
        start, length = self._times[0], self._times[-1] - self._times[0]
        length = length if length >= _LEAST_SECONDS else 0.0
        floor = min(0.8, *self._values)
        points = [
            (
                f"{3 + (_WIDTH - 6) * ((time - start) / length if length else 1):.1f}",
                f"{3 + (_HEIGHT - 6) * (1 - value) / (1 - floor):.1f}",
            )
            for time, value in zip(self._times, self._values, strict=True)
        ]
        least, now = formatting.share(min(self._values)), formatting.share(self._values[-1])
        return tag(
            "svg",
            tag("title", f"Recent R² is {now}, and was {least} at its lowest"),
            tag("polyline", points=" ".join(map(",".join, points))),
            tag("circle", cx=points[-1][0], cy=points[-1][1], r="2.2"),
            css="sparkline",
            role="img",
            viewBox=f"0 0 {_WIDTH} {_HEIGHT}",
        )


@dataclass(frozen=True)
class Course:
    """One hedge's session so far. `revision` changes whenever anything else does."""

    revision: int
    estimates: tuple[Estimate, ...] = ()
    loaded: bool = False
    problem: str | None = None


@dataclass
class _Watch:
    course: Course
    seen_at: float = 0.0
    asked_at: float = -_ASK_AGAIN_AFTER
    outdated: bool = True
    live_points: int = 0
    since_asked: Estimate | None = None  # the last that has come since then


class Histories:
    """Memory is fixed per hedge, and snapshots are wanted only of what a browser is showing."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._revisions = itertools.count()
        self._sparklines: dict[str, Sparkline] = {}
        self._wanted: OrderedDict[str, None] = OrderedDict()  # sparklines, the most urgent last
        self._watched: OrderedDict[str, _Watch] = OrderedDict()

    def observe(self, estimate: Estimate) -> None:
        with self._lock:
            if estimate.hedge not in self._sparklines:
                self._sparklines[estimate.hedge] = Sparkline()
            self._sparklines[estimate.hedge].add(estimate)
            if watch := self._watched.get(estimate.hedge):
                watch.since_asked = estimate
                self._extend(watch, estimate)

    def mark_outdated(self) -> None:
        """Call when messages may have been missed, or the service has restarted."""
        with self._lock:
            for sparkline in self._sparklines.values():
                sparkline.has_gaps = True
            for watch in self._watched.values():
                watch.outdated = True

    def keep_only(self, hedges: Iterable[str]) -> None:
        with self._lock:
            for name in self._sparklines.keys() - hedges:
                del self._sparklines[name]

    def sparklines(self, hedges: Sequence[str]) -> list[Html | None]:
        """Draw these hedges' sparklines. Those with gaps are queued for a snapshot, in order."""
        with self._lock:
            lines = [self._sparklines.get(name) for name in hedges]
            for name, line in zip(hedges[::-1], lines[::-1], strict=True):
                if line and line.has_gaps:
                    self._wanted[name] = None
                    self._wanted.move_to_end(name)
            while len(self._wanted) > MOST_WANTED:
                self._wanted.popitem(last=False)
            return [line.svg() if line else None for line in lines]

    def course(self, latest: Estimate) -> Course:
        """Return the hedge's session so far, and keep it up to date for a while."""
        with self._lock:
            if latest.hedge not in self._watched:
                self._watched[latest.hedge] = _Watch(Course(next(self._revisions), (latest,)))
            watch = self._watched[latest.hedge]
            watch.seen_at = time.monotonic()
            self._watched.move_to_end(latest.hedge)
            if len(self._watched) > MOST_WATCHED:
                self._watched.popitem(last=False)
            return watch.course

    def next_wanted(self) -> str | None:
        """The hedge whose snapshot is needed most."""
        with self._lock:
            now = time.monotonic()
            for name in [n for n, w in self._watched.items() if now - w.seen_at > _FORGET_AFTER]:
                del self._watched[name]
            for name, watch in sorted(self._watched.items(), key=lambda item: item[1].asked_at):
                if watch.outdated and now - watch.asked_at >= _ASK_AGAIN_AFTER:
                    watch.outdated, watch.asked_at, watch.since_asked = False, now, None
                    return name
            while self._wanted:
                name, _ = self._wanted.popitem()
                if name in self._sparklines and self._sparklines[name].has_gaps:
                    return name
            return None

    def fill(self, hedge: str, snapshot: Snapshot, latest: Estimate | None) -> None:
        """Replace a hedge's session with a snapshot, and with `latest` if that is newer."""
        estimates = [estimate for estimate in snapshot.estimates if estimate.time]
        with self._lock:
            watch = self._watched.get(hedge)
            latest = (watch and watch.since_asked) or latest
            if latest and (not estimates or (_seconds_between(estimates[-1], latest) or 0) > 0):
                estimates.append(latest)
            estimates = [e for e in estimates if e.session == estimates[-1].session]
            self._sparklines[hedge] = Sparkline(estimates)
            if watch:
                watch.live_points = 0
                self._revise(watch, estimates=tuple(estimates), loaded=True, problem=None)

    def fail(self, hedge: str, problem: str) -> None:
        with self._lock:
            if watch := self._watched.get(hedge):
                watch.outdated = True
                self._revise(watch, problem=problem)

    def _extend(self, watch: _Watch, estimate: Estimate) -> None:
        kept = watch.course.estimates
        step = _seconds_between(kept[-1], estimate) if kept else None
        if step is None or kept[-1].session != estimate.session:
            kept, watch.outdated, watch.live_points = (), True, 0
        elif step < 0:
            return  # a snapshot overtook it
        elif len(kept) > 1 and (_seconds_between(kept[-2], kept[-1]) or 0) < _LIVE_STEP:
            kept = kept[:-1]
        elif watch.live_points >= MOST_LIVE_POINTS:
            kept, watch.outdated = kept[:-1], True
        else:
            watch.live_points += 1
        watch.outdated |= (step or 0) > _HOLE
        self._revise(watch, estimates=(*kept, estimate))

    def _revise(self, watch: _Watch, **changes: Any) -> None:
        revision = next(self._revisions)
        watch.course = replace(watch.course, revision=revision, **changes)


def _seconds_between(before: Estimate, after: Estimate) -> float | None:
    return (after.time - before.time).total_seconds() if before.time and after.time else None
