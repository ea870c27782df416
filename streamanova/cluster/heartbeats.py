"""The shards' heartbeats as one."""

import time
from collections.abc import Sequence

from streamanova.cluster.relay import Relay
from streamanova.model.messages import FeedHealth, Heartbeat
from streamanova.model.ticks import merge_dropped
from streamanova.model.times import to_datetime
from streamanova.service.vitals import NAMES_SHOWN


def merge(beats: Sequence[Heartbeat], hedges: int, relay: Relay | None) -> Heartbeat:
    """Without a relay, a tick that two shards have asked for is counted by both."""
    if relay:
        ticks, feeds, arrived = relay.ticks, relay.intake.health(), relay.intake.arrived()
    else:
        ticks, arrived = sum(beat.ticks for beat in beats), []
        feeds = [_one_feed(views) for views in zip(*(beat.feeds for beat in beats), strict=False)]
    backlogs = [relay.backlog_seconds if relay else 0.0, *(beat.backlog_seconds for beat in beats)]
    missing = list(dict.fromkeys(name for beat in beats for name in beat.missing))
    names = dict.fromkeys([*arrived, *(name for beat in beats for name in beat.arrived)])
    return Heartbeat(
        time=to_datetime(time.time_ns()),
        hedges=hedges,
        in_session=sum(beat.in_session for beat in beats),
        ticks=ticks,
        malformed=sum(feed.malformed for feed in feeds),
        feed_time=max((beat.feed_time for beat in beats if beat.feed_time), default=None),
        lag_seconds=max((b.lag_seconds for b in beats if b.lag_seconds is not None), default=None),
        backlog_seconds=max(backlogs),
        dropped=merge_dropped(beat.dropped for beat in beats),
        missing=missing[:NAMES_SHOWN],
        arrived=list(names)[:NAMES_SHOWN] if missing else [],
        feeds=feeds,
    )


def _one_feed(views: Sequence[FeedHealth]) -> FeedHealth:
    silences = (view.silent_seconds for view in views if view.silent_seconds is not None)
    return FeedHealth(
        name=views[0].name,
        connected=all(view.connected for view in views),
        messages=sum(view.messages for view in views),
        ticks=sum(view.ticks for view in views),
        malformed=sum(view.malformed for view in views),
        last_error=next((view.last_error for view in views if view.last_error), None),
        silent_seconds=min(silences, default=None),
        quiet_seconds=min(view.quiet_seconds or 0.0 for view in views),
        unreadable=any(view.unreadable for view in views),
        trades=max(view.trades for view in views),  # every shard gets them all
        lost=sum(view.lost for view in views),
        overflows=sum(view.overflows for view in views),
    )
