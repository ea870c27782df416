"""A hedge's session so far."""

from datetime import UTC, datetime, timedelta

from streamanova.model.messages import Estimate, Money
from streamanova.model.times import DAY
from streamanova.service.history import History
from tests.service.support import day

OPEN = datetime(2026, 1, 5, tzinfo=UTC)


def test_a_long_session_is_thinned_evenly_and_survives_saving():
    def point(minute):
        time = OPEN + timedelta(minutes=minute)
        return Estimate("A", time, "ok", session="2026-01-05", money=Money(pnl=minute / 3))

    before, after = History(10), History(10)
    for minute in range(50):
        before.add(point(minute))
    after.restore(before.save())
    for minute in range(50, 100):
        after.add(point(minute))
    assert after.up_to(point(100)) == [*map(point, range(0, 100, 16)), point(100)]


def test_a_session_ends_with_a_final_estimate_and_the_next_starts_empty(desk):
    ticks = day()
    tomorrow = ticks[list(range(600))]
    tomorrow.time += DAY
    with desk.driven() as client:
        client.hears("heartbeat")
        client.feed(ticks)
        fired = client.snapshot().alerts
        client.feed(tomorrow)
        final = client.hears("estimate", final=True)
        session = client.snapshot("fund")
    assert (final.session, final.status, final.verdict) == ("2026-01-05", "closed", "rejected")
    assert {estimate.session for estimate in session.estimates} == {"2026-01-06"}
    assert {a.id for a in desk.logged() if a.reason == "session_end"} == {a.id for a in fired}
    assert fired
    assert not session.alerts
