from types import SimpleNamespace

from streamanova.config.hedge import Hedge
from streamanova.model.times import from_iso
from streamanova.service.vitals import OpenHedges, Vitals
from tests.engine.support import clean_day, monitor


def test_a_feed_that_goes_back_in_time_is_warned_of_once(caplog):
    vitals, book, day = Vitals(), monitor(), clean_day(seconds=100)
    intake = SimpleNamespace(health=list, arrived=list)
    warnings = []
    for _ in range(3):
        book.update(day)
        vitals.note([day], False, 0.0)
        vitals.heartbeat(book, intake)
        warnings.append(caplog.text.count("gone back in time"))
    assert warnings == [0, 1, 1]


def test_hedges_are_counted_as_in_session_by_their_hours_alone():
    book = Hedge("A", "B", session="09:30-16:00"), Hedge("C", "B")
    times = "2026-01-05T09:29:59", "2026-01-05T09:30:00", "2026-01-05T16:00:00"
    assert [OpenHedges().count(book, from_iso(time)) for time in times] == [1, 2, 1]
