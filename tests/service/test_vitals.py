from types import SimpleNamespace

from streamanova.service.vitals import Vitals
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
