from streamanova.config.hedge import Hedge
from streamanova.model.times import from_iso
from streamanova.service.heartbeat import HedgesInSession
from tests.service.support import day


def test_a_feed_that_goes_back_in_time_is_warned_of_once(desk, caplog):
    warnings = []
    with desk.driven() as client:
        for _ in range(3):
            client.send(day()[:200])
            desk.host.advance(2)
            warnings.append(caplog.text.count("gone back in time"))
    assert warnings == [0, 1, 1]


def test_hedges_are_counted_as_in_session_by_their_hours_alone():
    book = Hedge("A", "B", session="09:30-16:00"), Hedge("C", "B")
    times = "2026-01-05T09:29:59", "2026-01-05T09:30:00", "2026-01-05T16:00:00"
    assert [HedgesInSession().count(book, from_iso(time)) for time in times] == [1, 2, 1]
