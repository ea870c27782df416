import json

import pytest

from tests.files.support import SECOND, START, read

MINUTES = [0, 1, 2, 5, 6]  # a thin market lacks some
CLOSES = [("A", START + 60 * SECOND * minute, 71.1, 71.1) for minute in MINUTES]


def bars(column, early):
    rows = (f"{time // 10**6 - early},70,72,69,71.1,9\n" for _, time, _, _ in CLOSES)
    return f"{column},open,high,low,close,volume\n" + "".join(rows)


@pytest.mark.parametrize(
    ("column", "early"),
    [("open_time", 60_000), ("window_start", 60_000), ("close_time", 0), ("end_time", 1)],
)
def test_a_close_is_at_the_bars_end(column, early, write):
    assert read(write(bars(column, early), "A.csv"), bar_stamp="close") == CLOSES


@pytest.mark.parametrize("prices", [[70, 72, 69, 71.1], [69, 72, 70, 71.1], [70, 71.1, 72, 69]])
def test_candles_with_no_header_in_each_exchanges_order(prices, write):
    rows = [[time // 10**6 - 60_000, *prices, 9] for _, time, _, _ in reversed(CLOSES)]
    assert read(write(json.dumps(rows), "A-1m.json")) == CLOSES


def test_bars_that_do_not_say_are_doubted_beside_another_kind_of_file(write, caplog):
    first, second = (write(bars("time", 60_000), f"{name}.csv") for name in "AB")
    assert read(first, second)[0][1] == START - 60 * SECOND and not caplog.text
    stated = write(bars("close_time", 0), "B.csv")
    assert read(first, stated, bar_stamp="open")[::2] == CLOSES and not caplog.text
    read(first, stated)
    assert "A.csv" in caplog.text and "--bar-stamp" in caplog.text
