import math

from hypothesis import given
from hypothesis import strategies as st

from streamanova.feeds.merge import BACKLOG_GRACE, Merger
from streamanova.model.times import DAY, NO_TIME
from tests.feeds.support import START, make_ticks, rows

NAMES = ["A", "B"]
YEARS = 3000 * DAY


def add(merger, feed, offsets, now):
    stamps = [offset if offset == NO_TIME else START + offset for offset in offsets]
    merger.add(feed, make_ticks(NAMES, [feed] * len(stamps), stamps), now)
    return offsets_of(merger.release(now))


def offsets_of(events):
    return [row[1] if row[1] == NO_TIME else row[1] - START for row in rows(*events)]


@given(st.lists(st.tuples(st.integers(0, 2), st.lists(st.integers(0, 9), min_size=1))))
def test_feeds_within_the_delay_come_out_whole_and_in_order(arrivals):
    merger, clocks, sent, got = Merger(3, 1.0), [0, 0, 0], [], []
    for feed, steps in arrivals:
        stamps = [clocks[feed] + sum(steps[: i + 1]) for i in range(len(steps))]
        clocks[feed] = stamps[-1]
        sent += stamps
        merger.add(feed, make_ticks(NAMES, [0] * len(stamps), [START + s for s in stamps]), 0)
        got += offsets_of(merger.release(0))
    assert got + offsets_of(merger.release(math.inf)) == sorted(sent)


def test_a_tick_goes_as_soon_as_every_feed_has_reached_it():
    merger = Merger(2, 1.0)
    assert add(merger, 0, [1, 3, 5], 0) == []
    assert add(merger, 1, [2, 4], 0.5) == [1, 2, 3, 4]
    merger.add(1, make_ticks(NAMES, [-1], [START + 6]), 0.6)  # a symbol outside the book
    assert offsets_of(merger.release(0.6)) == [5]


def test_a_dead_feed_holds_the_rest_for_the_delay_and_no_longer():
    merger = Merger(2, 1.0)
    add(merger, 0, [1], 0)
    add(merger, 0, [2], 0.5)
    assert merger.due() == 1
    assert offsets_of(merger.release(0.99)) == []
    assert offsets_of(merger.release(1)) == [1]
    assert offsets_of(merger.release(1.5)) == [2]
    assert merger.due() == math.inf


def test_stray_stamps_keep_their_place_and_move_no_clock():
    merger = Merger(2, 1.0)
    add(merger, 0, [1, 3, 5, 7], 0)
    assert add(merger, 1, [2, NO_TIME, YEARS], 0) == [1, 2, NO_TIME, YEARS]
    assert add(merger, 1, [4, YEARS, 6], 0) == [3, 4, YEARS, 5, 6]


def test_a_stray_first_tick_does_not_set_the_clock():
    merger = Merger(2, 1.0)
    add(merger, 0, [1, 3, 5], 0)
    assert add(merger, 1, [YEARS, 2, 4], 0) == [1, YEARS, 2, 3, 4]


def test_a_weekend_is_no_stray():
    merger, monday = Merger(2, 1.0), 3 * DAY
    assert add(merger, 0, [1, monday + 1, monday + 3], 0) == []
    assert add(merger, 1, [2, monday, monday + 2], 0) == [1, 2, monday, monday + 1, monday + 2]


def test_held_ticks_are_bounded():
    merger = Merger(2, 60.0, most=1000)
    got = [x for i in range(100) for x in add(merger, 0, range(100 * i, 100 * i + 100), 0)]
    assert got == list(range(len(got))) and len(got) >= 9000


def test_a_feed_that_we_are_behind_in_reading_is_not_overtaken_for_a_while():
    merger = Merger(2, 1.0)
    add(merger, 0, [1, 5, 9], 0)
    merger.add(1, make_ticks(NAMES, [1], [START + 6]), 2)
    assert offsets_of(merger.release(2, unread=[1])) == [1, 5, 6]
    assert offsets_of(merger.release(1 + BACKLOG_GRACE, unread=[1])) == [9]
