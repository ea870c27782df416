"""What is wrong with the service's feeds, from its heartbeat."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import NamedTuple

from streamanova.config.dashboard import SILENT_AFTER
from streamanova.model.messages import Estimate, FeedHealth, Heartbeat
from streamanova.model.text import listing, span
from streamanova.views.figures import is_closed
from streamanova.views.formatting import count
from streamanova.views.hedge_state import NO_TICKS, SERVICE_LOST

_BEHIND_SECONDS = 2.0
_JOINING_SECONDS = 1.5  # a service's first heartbeats may precede any feed's first message
_MOST_NAMES = 6


class FeedFault(NamedTuple):
    """A feed that gives no ticks. Views show `label` in place of the word "live"."""

    feed: str
    label: str
    text: str


def feed_faults(
    beat: Heartbeat, estimates: Iterable[Estimate], silent_after: float = SILENT_AFTER
) -> list[FeedFault]:
    """Feeds from which no ticks are coming. Silence is no fault while every market is closed."""
    # The last estimate stays `closed` until the next session's first tick, which may never come.
    trading = beat.in_session > 0 or any(e.status != "closed" for e in estimates)
    faults = []
    for feed in beat.feeds:
        if feed.unreadable or (feed.malformed and not (feed.ticks or feed.trades)):
            text = f"Feed {feed.name} sends what cannot be read: {feed.last_error}"
            faults.append(FeedFault(feed.name, "feed unreadable", text))
        elif trading and (silence := _silence(feed, silent_after)):
            link = "" if feed.connected else " (not connected)"
            text = f"Feed {feed.name} {silence}{link}."
            faults.append(FeedFault(feed.name, "feed silent", text))
    return faults


def blind_spots(
    beat: Heartbeat | None,
    estimates: Collection[Estimate],
    faults: Sequence[FeedFault],
    connected: bool,
) -> dict[str, str]:
    """The hedges whose last estimate may no longer be true, since none can follow it."""
    if not connected:
        return {e.hedge: SERVICE_LOST for e in estimates if e.time}
    faulty = {fault.feed for fault in faults}
    if not (beat and faults) or any(f.ticks and f.name not in faulty for f in beat.feeds):
        return {}
    # No tick has opened today's session. The heartbeat does not say whose should have opened.
    closed = [e for e in estimates if is_closed(e)]
    overdue = beat.in_session > len(estimates) - len(closed)
    return {e.hedge: NO_TICKS for e in closed if overdue and e.time}


def _silence(feed: FeedHealth, silent_after: float) -> str | None:
    if feed.connected and feed.trades_only:
        return None
    if feed.silent_seconds is None:
        joining = feed.quiet_seconds is not None and feed.quiet_seconds < _JOINING_SECONDS
        return None if joining else "has sent nothing since the service started"
    quiet = max(feed.silent_seconds, feed.quiet_seconds or 0.0)
    if quiet < silent_after:
        return None
    what = "been silent" if feed.silent_seconds >= silent_after else "sent no usable tick"
    return f"has {what} for {span(round(quiet))}"


def service_warnings(beat: Heartbeat) -> Iterator[str]:
    """Warn of a backlog, and of symbols that have never ticked."""
    if beat.backlog_seconds >= _BEHIND_SECONDS:
        yield f"The service has been behind its feed for {span(beat.backlog_seconds)}."
    if beat.missing and beat.arrived:
        missing, arrived = listing(beat.missing, _MOST_NAMES), listing(beat.arrived, _MOST_NAMES)
        yield f"No tick yet for {missing}. Ticks did come for {arrived}."


def feed_losses(beat: Heartbeat) -> Iterator[str]:
    """What each feed has lost since the service started."""
    for feed in beat.feeds:
        if feed.lost:
            yield f"Feed {feed.name} lost {count(feed.lost, 'message')}."
        if feed.malformed:
            skipped = count(feed.malformed, "malformed message")
            yield f"Feed {feed.name} sent {skipped}; the last: {feed.last_error}"
