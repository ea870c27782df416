"""`analyze` on columns as users hold them."""

import copy
import dataclasses

import msgspec
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import streamanova
from streamanova import ConfigError, Hedge, InputError, analyze, simulate
from streamanova.analysis.frames import to_arrow
from streamanova.model.ticks import Ticks
from tests.engine.support import replay

DAY = simulate("linear", seconds="30m")
COLUMNS = {"time": DAY.time, "target": DAY.target, "instrument": DAY.instrument}


@pytest.mark.parametrize(
    "time",
    [
        DAY.time.astype("datetime64[s]"),
        DAY.time.view("i8") / 1e9,
        DAY.time.view("i8") // 10**6,
        np.datetime_as_string(DAY.time).tolist(),
        pd.Series(DAY.time).dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"),
        pd.DatetimeIndex(DAY.time).to_pydatetime().tolist(),
        pl.Series(DAY.time).dt.replace_time_zone("UTC").dt.convert_time_zone("Asia/Tokyo"),
    ],
    ids=["datetime64", "seconds", "milliseconds", "text", "pandas", "datetimes", "polars"],
)
def test_every_spelling_of_time_gives_one_result(time):
    assert analyze(time, DAY.target, DAY.instrument) == analyze(**COLUMNS)


@pytest.mark.parametrize("column", [lambda v: pd.Series(v, dtype="Float64"), pl.Series, list])
def test_a_null_is_no_tick(column):
    gappy = [None if i % 3 == 1 else price for i, price in enumerate(DAY.target.tolist())]
    want = analyze(DAY.time, np.array(gappy, float), DAY.instrument)
    assert analyze(DAY.time, column(gappy), column(DAY.instrument.tolist())) == want
    assert want.dropped == {}


@pytest.mark.parametrize(
    "order", [slice(None, None, -1), np.random.default_rng(0).permutation(len(DAY))]
)
def test_rows_out_of_order_are_sorted(order):
    assert analyze(*(column[order] for column in COLUMNS.values())) == analyze(**COLUMNS)


def test_the_callers_arrays_are_left_alone():
    columns = [column.copy() for column in COLUMNS.values()]
    for column in columns:
        column.flags.writeable = False
    assert analyze(*columns, delta=columns[1]).estimates[-1].delta.blocks


def test_one_estimate_a_minute_and_a_final_one():
    estimates = analyze(**COLUMNS).estimates
    assert [e.final for e in estimates] == [False] * 30 + [True]
    assert estimates[0].time.isoformat() == "2026-01-05T14:31:00+00:00"


@pytest.mark.parametrize(
    ("columns", "waiting_for"),
    [
        (([], [], []), "a first price"),
        ((DAY.time, DAY.target * np.nan, DAY.instrument), "a first price of target"),
        ((DAY.time[:9], DAY.target[:9], DAY.instrument[:9]), "of ticks in all|more moves"),
        (
            (DAY.time[::400], DAY.target[::400], DAY.instrument[::400]),
            "closer together than max_gap",
        ),
        ((DAY.time, DAY.target, DAY.instrument * 0 + 5), "more moves|price of instrument to move"),
    ],
)
def test_too_little_data_gives_nulls_and_says_what_is_missing(columns, waiting_for):
    last = analyze(*columns).estimates[-1]
    assert last.status == "warming_up"
    assert {last.rho, last.error, last.r2, last.r2_low, last.p_value, last.anova.rho} == {None}
    assert any(words in last.waiting_for for words in waiting_for.split("|"))
    assert msgspec.json.decode(msgspec.json.encode(last), type=type(last)) == last


def test_wrong_arguments_are_named():
    with pytest.raises(InputError, match="instrument has 5 rows, but time has 1,801"):
        analyze(DAY.time, DAY.target, DAY.instrument[:5])
    with pytest.raises(InputError, match="time 'noon'"):
        analyze(["noon"], [1], [1])
    with pytest.raises(
        ConfigError, match=r"unknown key 'tolerence' = 0\.1; the nearest is 'tolerance'"
    ):
        analyze(**COLUMNS, tolerence=0.1)


def test_every_public_name_loads():
    assert all(getattr(streamanova, name).__name__ == name for name in streamanova.__all__)


@given(
    lengths=st.lists(st.sampled_from([2, 100, 200, 1500]), min_size=1, max_size=5),
    settings=st.sampled_from([{}, {"delta": 0.5}, {"quantity": 3}, {"delta": 1, "quantity": -2}]),
)
def test_a_result_is_what_a_monitor_says_of_warm_sessions(lengths, settings):
    days = [(DAY.time[:n] + np.timedelta64(i, "D"), n) for i, n in enumerate(lengths)]
    time = np.concatenate([times for times, _ in days])
    target, instrument = (
        np.concatenate([prices[:n] for _, n in days]) for prices in (DAY.target, DAY.instrument)
    )
    prices = np.column_stack([instrument, target]).ravel()
    codes = np.tile(np.array([1, 0], np.int32), len(time))
    ticks = Ticks(("target", "instrument"), codes, time.view("i8").repeat(2), prices, prices)
    want = replay([ticks], [Hedge("target", "instrument", **settings)])
    result = analyze(time, target, instrument, **settings)
    assert to_arrow(result.estimates).equals(to_arrow(want.estimates), check_metadata=True)
    assert result.finals == want.finals
    assert result == want


def test_estimates_read_as_a_list_does():
    result = analyze(**COLUMNS, estimate_every=7)
    estimates, listed = result.estimates, list(result.estimates)
    assert len(listed) == len(estimates) > 200
    assert [estimates[i] for i in np.arange(-len(listed), len(listed))] == 2 * listed
    assert estimates[190:3:-7] == listed[190:3:-7]
    assert list(reversed(estimates)) == listed[::-1]
    assert estimates == listed != estimates[1:]
    assert estimates + result.alerts == listed + result.alerts
    assert result.alerts + estimates == result.alerts + listed
    assert copy.deepcopy(result) == result
    with pytest.raises(IndexError):
        estimates[len(listed)]


def test_a_long_run_read_in_bulk_says_what_small_batches_do():
    day = simulate("linear", r2=0.95, seconds="30h")
    is_loose = np.arange(len(day)) // 4000 % 3 == 1
    steps = np.random.default_rng(1).normal(0, np.diff(day.target).std(), len(day))
    target = day.target + (steps * is_loose).cumsum()
    target[50_000:52_000] = np.nan
    result = analyze(day.time, target, day.instrument, tolerance=0.5)
    ticks = dataclasses.replace(day, target=target).ticks("target", "instrument")
    live = replay((ticks[at : at + 100] for at in range(0, len(ticks), 100)), result.hedges)
    assert "regime_change" in {alert.kind for alert in result.alerts}
    assert len({estimate.health for estimate in result.estimates}) > 2
    assert (result.estimates, result.alerts) == (live.estimates, live.alerts)
    assert result.estimates[1500] is list(result.estimates)[1500]
