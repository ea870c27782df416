"""The loop that gives the kernels what they pause for."""

import pytest

from streamanova import analyze, simulate
from streamanova.engine.book import Book


@pytest.mark.parametrize("lag", [4, 12])
def test_a_ring_that_is_short_only_within_a_step_is_grown_and_pauses_no_more(lag, monkeypatch):
    asked, make_room = [], Book._make_room
    monkeypatch.setattr(Book, "_make_room", lambda *args: asked.append(make_room(*args)))
    day = simulate("linear", seconds="1h")
    analyze(day.time, day.target, day.instrument, lag=lag)
    assert 0 < len(asked) < 30
