import random
import threading

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamanova.files import conversion, read_files
from tests.files.support import SECOND, START, as_csv, by_symbol, day, read

DAY = 86_400 * SECOND
pytestmark = pytest.mark.usefixtures("small_blocks")


def in_time_order(ticks):
    return [tick[1] for tick in ticks] == sorted(tick[1] for tick in ticks)


def moved(ticks, row, by):
    symbol, time, *sides = ticks[row]
    return [*ticks[:row], (symbol, time + by, *sides), *ticks[row + 1 :]]


@pytest.mark.parametrize("rows", [6, 40, 900])
@pytest.mark.parametrize("symbols", [("A", "B"), ("A",) * 30 + ("B",), ("A",) + ("B",) * 30])
@pytest.mark.parametrize(
    "arrange",
    [by_symbol, lambda t: t[::-1], lambda t: by_symbol(t[::-1]), lambda t: by_symbol(t)[::-1]],
)
def test_by_symbol_or_newest_first_equals_time_order(rows, symbols, arrange, write):
    ticks = day(rows, seed=rows, symbols=symbols)
    found = read(write(as_csv(arrange(ticks))))
    assert in_time_order(found)
    assert by_symbol(found) == by_symbol(ticks)  # each symbol's ties are in their order


def test_shuffled_rows_and_days_joined_in_the_wrong_order_are_sorted(write):
    early, late = day(150), day(2000, start=START + DAY)
    assert read(write(as_csv(late + early))) == early + late
    found = read(write(as_csv(random.Random(0).sample(early, len(early)))))
    assert in_time_order(found) and sorted(found) == sorted(early)


@pytest.mark.parametrize("row", [0, 1, 9, 10, 11, 150, 297, 298, 299])
@pytest.mark.parametrize("by", [3650 * DAY, -3650 * DAY, -30 * SECOND])
def test_a_stray_tick_is_passed_on_and_does_not_disturb_a_merge(row, by, write):
    first = moved(day(300, symbols=["A"]), row, by)
    second = day(600, seed=1, symbols=["B"])
    paths = write(as_csv(first), "a.csv"), write(as_csv(second), "b.csv")
    assert read(paths[0]) == first
    found = read(*paths)
    assert by_symbol(found) == first + second
    stray = found.index(first[row])
    assert in_time_order(found[:stray] + found[stray + 1 :])
    assert stray < len(found) - 100


def test_sort_on_request(write):
    ticks = moved(day(100), 50, -5 * SECOND)
    assert read(write(as_csv(ticks)), sort=True) == sorted(ticks, key=lambda tick: tick[1])


@settings(max_examples=30)
@given(st.lists(st.tuples(st.integers(1, 150), st.integers(0, 40)), min_size=1, max_size=5))
def test_a_merge_equals_a_stable_sort(write, shapes):
    files = [day(n, k, [f"S{k}"], START + at * SECOND) for k, (n, at) in enumerate(shapes)]
    paths = [write(as_csv(ticks), f"{k}.csv") for k, ticks in enumerate(files)]
    joined = [tick for ticks in sorted(files, key=lambda t: t[0][1]) for tick in ticks]
    assert read(*paths) == sorted(joined, key=lambda tick: tick[1])


@pytest.mark.parametrize("arrange", [list, by_symbol])
def test_daily_files_are_opened_one_after_another(arrange, write, monkeypatch):
    days = [day(150, n, start=START + n * DAY) for n in range(12)]
    paths = [write(as_csv(arrange(ticks)), f"{n}.csv") for n, ticks in enumerate(days)]
    most, calls, open_table = [], [], conversion.open_table

    def counting(source, options, parsers, *rest):
        most.append(parsers.open)
        return open_table(source, options, parsers, *rest)

    def consume(batches):
        calls.append(1)
        return [time for batch in batches for time in batch.time.tolist()]

    monkeypatch.setattr(conversion, "open_table", counting)
    assert read_files(paths[::-1], consume) == [tick[1] for ticks in days for tick in ticks]
    assert max(most) <= 2 and len(calls) <= 2


@pytest.mark.parametrize(("once", "expected"), [(False, 2), (True, 1)])
def test_once_checks_the_order_first(once, expected, write):
    calls = []

    def consume(batches):
        calls.append(1)
        return sum(map(len, batches))

    assert read_files([write(as_csv(by_symbol(day(900))))], consume, once=once) == 900
    assert len(calls) == expected


def test_stopping_early_leaves_no_thread_or_file(write, tmp_path, monkeypatch):
    path = write(as_csv(day(900)[::-1]), "in/ticks.csv")
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    threads = set(threading.enumerate())  # those of earlier tests may end meanwhile
    assert read_files([path], next).time[0] == day(900)[0][1]
    assert set(threading.enumerate()) - threads == set()
    assert [entry.name for entry in tmp_path.iterdir()] == ["in"]
