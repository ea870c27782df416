"""Days to which a test adds one fault."""

import dataclasses

import numpy as np

from streamanova import Hedge, Monitor, Result, Ticks, simulate
from streamanova.analysis.arrays import finish, without_cold_sessions
from streamanova.model.times import SECOND

NAMES = ["T", "S"]
TARGET, INSTRUMENT = 0, 1


def clean_day(market="linear", spread=0.0, **options):
    ticks = simulate(market, **{"seconds": "2h"} | options).ticks(*NAMES)
    return dataclasses.replace(ticks, bid=ticks.bid - spread / 2, ask=ticks.ask + spread / 2)


def replay(batches, hedges):
    """What a plain monitor says of the batches."""
    book = Monitor(hedges)
    messages = [*(message for batch in batches for message in book.update(batch)), *finish(book)]
    return Result.of(without_cold_sessions(messages), book.hedges, book.dropped())


def run(ticks, **settings):
    return replay([ticks], [Hedge(*NAMES, **settings)])


def monitor(**settings):
    return Monitor([Hedge(*NAMES, **settings)])


def row_at(ticks, seconds, symbol=TARGET):
    """The symbol's first row at or after so many seconds into the day."""
    late_enough = ticks.time >= ticks.time[0] + int(seconds * SECOND)
    return int(np.flatnonzero(late_enough & (ticks.symbol == symbol))[0])


def inserted(ticks, row, *extra):
    """With each (symbol, time, bid, ask) of `extra` put before `row`."""
    columns = ticks.symbol, ticks.time, ticks.bid, ticks.ask
    added = zip(*extra, strict=True)
    return Ticks(ticks.names, *(np.insert(c, row, a) for c, a in zip(columns, added, strict=True)))


def between(ticks, start, end, symbol=None):
    seconds = (ticks.time - ticks.time[0]) / SECOND
    rows = (start <= seconds) & (seconds < end)
    return rows if symbol is None else rows & (ticks.symbol == symbol)


def shifted(ticks, rows, move):
    return dataclasses.replace(ticks, bid=ticks.bid + move * rows, ask=ticks.ask + move * rows)


def fired(result, kind=None):
    alerts = getattr(result, "alerts", result)
    alerts = [a for a in alerts if a.type == "alert" and a.state == "firing"]
    return [a for a in alerts if kind in (None, a.kind)]


def story(messages, kind):
    alerts = getattr(messages, "alerts", messages)
    return [a.reason or a.state for a in alerts if a.type == "alert" and a.kind == kind]


def with_tick(day, bid, ask=None, later=1, seconds=3000):
    """A tick of the target, `later` nanoseconds after a true one."""
    row = row_at(day, seconds)
    after = int(np.searchsorted(day.time, day.time[row], side="right"))
    return inserted(day, after, (TARGET, day.time[row] + later, bid, bid if ask is None else ask))


def assert_harmless(dirty, day, dropped):
    got, want = run(dirty), run(day)
    assert (got.estimates, got.alerts) == (want.estimates, want.alerts)
    assert got.dropped == dropped
