"""What the views make of a feed's health."""

import pytest

from streamanova.model.messages import FeedHealth, Heartbeat
from streamanova.views.feed_health import feed_faults
from tests.wire.support import NOON

FILLS = {
    "trades_only": True,
    "trades": 3,
    "malformed": 1,
    "silent_seconds": 900,
    "quiet_seconds": 900,
}


@pytest.mark.parametrize(
    ("health", "labels"),
    [
        ({"quiet_seconds": 0.1}, []),
        ({"quiet_seconds": 2}, ["feed silent"]),
        (FILLS | {"connected": True}, []),
        (FILLS, ["feed silent"]),
        (FILLS | {"connected": True, "trades_only": False}, ["feed silent"]),
    ],
)
def test_neither_a_start_nor_a_quiet_feed_of_fills_is_a_fault(health, labels):
    beat = Heartbeat(NOON, feeds=[FeedHealth("feed", **health)], in_session=1)
    assert [fault.label for fault in feed_faults(beat, [])] == labels
