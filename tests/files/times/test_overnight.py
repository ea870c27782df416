import random

import numpy as np
import pytest

from tests.files.support import SECOND, by_symbol, ns, read

HOUR = 3600 * SECOND


def hours(*spans):
    """Ticks of two symbols every two minutes, from each start for so many hours."""
    times = [t for start, n in spans for t in range(ns(start), ns(start) + n * HOUR, 120 * SECOND)]
    return [(symbol, time, 1, 1) for time in times for symbol in "AB"]


def clock(time):
    return str(np.datetime64(time, "ns"))[11:19]


def rows(ticks, date=""):
    return "".join(f"{date}{clock(t)},{s},1\n" for s, t, _, _ in ticks)


NIGHT = hours(("2026-03-16T21:00", 5), ("2026-03-17T09:00", 6))


@pytest.mark.parametrize("arrange", [list, by_symbol])
@pytest.mark.parametrize(("header", "date"), [("date,time", "20260317,"), ("time", "2026-03-17 ")])
def test_a_date_that_outlasts_midnight_is_the_trading_day(
    header, date, arrange, write, small_blocks, caplog
):
    path = write(f"{header},symbol,price\n{rows(arrange(NIGHT), date)}")
    assert read(path) == NIGHT
    assert "--night-from" in caplog.text
    assert read(path, night_from="24:00")[-1][1] == ns("2026-03-17T23:58")


def test_mondays_night_is_on_friday_in_asia_and_on_sunday_in_america(write):
    night = hours(("2026-03-13T21:00", 5), ("2026-03-16T09:00", 6))
    path = write("TradingDay,UpdateTime,InstrumentID,LastPrice\n" + rows(night, "20260316,"))
    assert read(path) == [(s, t - 8 * HOUR, *sides) for s, t, *sides in night]
    globex = hours(("2026-03-15T17:00", 23))
    path = write("trade_date,time,symbol,price\n" + rows(globex, "20260316,"))
    assert read(path, file_timezone="UTC-5") == [(s, t + 5 * HOUR, *q) for s, t, *q in globex]


@pytest.mark.parametrize("arrange", [list, by_symbol])
def test_a_date_in_the_name_moves_on_at_midnight(arrange, write, small_blocks, caplog):
    text = "time,symbol,price\n" + rows(arrange(NIGHT))
    assert read(write(text, "ticks_20260316.csv")) == NIGHT
    assert "midnight" in caplog.text
    assert read(write(text, "ticks_20260317.csv"), night_from="18:00") == NIGHT


@pytest.mark.parametrize("date", ["", "2026-03-17 "])
@pytest.mark.parametrize(
    "arrange", [list, by_symbol, reversed, lambda t: random.Random(1).sample(t, len(t))]
)
def test_one_calendar_day_stays_one_in_any_order(arrange, date, write, small_blocks, caplog):
    day = hours(("2026-03-17T00:00", 24))
    ticks = read(write("time,symbol,price\n" + rows(arrange(day), date), "ticks_20260317.csv"))
    assert sorted(ticks) == sorted(day) and not caplog.text


@pytest.mark.parametrize("date", ["", "2026-03-17 "])
def test_a_stray_row_is_no_midnight(date, write):
    day = hours(("2026-03-17T20:00", 4))
    stray = [*day[:150], ("A", ns("2026-03-17T00:00"), 1, 1), *day[150:]]
    ticks = read(write("time,symbol,price\n" + rows(stray, date), "ticks_20260317.csv"))
    assert ticks[:150] + ticks[151:] == day
