"""Declared rolls, splits and dividends."""

import dataclasses
import pickle
from datetime import date

import numpy as np
import pytest
from click.testing import CliRunner

from streamanova import ConfigError, Hedge, Monitor, Ticks
from streamanova.cli import main
from streamanova.config.adjustments import steps_of
from streamanova.config.sessions import zone_of
from streamanova.model.times import SECOND, from_iso
from tests.engine.support import (
    INSTRUMENT,
    NAMES,
    TARGET,
    between,
    clean_day,
    fired,
    monitor,
    replay,
    run,
    shifted,
)

HELD = {"delta": 0.8, "quantity": 100, "loss_limit": 300, "tolerance": 0.3}
AT = "2026-01-05T15:20:00Z"  # 3,000 seconds into the day
DIVIDEND = {"symbol": "T", "time": "2026-01-06", "amount": -2.0}


def stepped(day, symbol, start=3000, factor=1.0, amount=0.0):
    rows = between(day, start, 1e9, symbol)
    bid, ask = (np.where(rows, side * factor + amount, side) for side in (day.bid, day.ask))
    return dataclasses.replace(day, bid=bid, ask=ask)


def two_days():
    return clean_day(seconds="20m"), clean_day(seconds="20m", start="2026-01-06T14:30Z")


def kinds(result):
    return [(alert.kind, alert.severity) for alert in fired(result)]


@pytest.mark.parametrize("step", [{"amount": 1.0}, {"amount": -8.0}, {"factor": 1.01}], ids=str)
@pytest.mark.parametrize("symbol", [TARGET, INSTRUMENT])
def test_a_declared_roll_is_no_move(symbol, step):
    day = clean_day()
    rolled, declared = stepped(day, symbol, **step), {"symbol": NAMES[symbol], "time": AT} | step
    got, (want,) = run(rolled, adjustments=[declared], **HELD), run(day, **HELD).finals
    assert kinds(got) == [("adjusted", "info")]
    assert got.finals[0].r2 == pytest.approx(want.r2, abs=0.005)
    assert got.finals[0].anova.r2 == pytest.approx(want.anova.r2, abs=0.005)
    assert got.finals[0].money.pnl == pytest.approx(
        want.money.pnl, abs=3 * ("factor" in step) + 1e-6
    )
    assert got.finals[0].target_price == rolled.bid[rolled.symbol == TARGET][-1]
    assert fired(run(rolled, **HELD), "jump")


@pytest.mark.parametrize(("symbol", "ratio"), [(TARGET, 0.5), (INSTRUMENT, 2)])
def test_a_split_in_a_session_starts_the_sums_again_in_the_new_unit(symbol, ratio):
    day, split = clean_day(), [{"symbol": NAMES[symbol], "time": AT, "factor": 0.5}]
    got = run(stepped(day, symbol, factor=0.5), adjustments=split, tolerance=0.3)
    (want,) = run(day[between(day, 3000, 1e9)]).finals
    assert kinds(got) == [("adjusted", "info")]
    assert got.finals[0].r2 == pytest.approx(want.r2, abs=0.02)
    assert got.finals[0].ratios["S"] == pytest.approx(ratio * want.ratios["S"], rel=0.03)


def test_a_split_of_what_is_held_asks_for_the_new_position():
    split = [{"symbol": "T", "time": AT, "factor": 0.5}]
    result = run(stepped(clean_day(), TARGET, factor=0.5), adjustments=split, **HELD)
    (alert,) = fired(result, "adjusted")
    assert (alert.severity, "give the new quantity" in alert.message) == ("warning", True)
    assert fired(result, "loss_limit") == []


@pytest.mark.parametrize("how", ["unbroken", "restart", "reload", "journal"])
def test_a_dividend_is_not_in_the_nights_pnl_and_counts_once(how):
    first, second = two_days()
    third = clean_day(seconds="20m", start="2026-01-07T14:30Z")
    want = [
        final.money.overnight_pnl
        for final in replay([first, second, third], [Hedge(*NAMES, **HELD)]).finals
    ]
    hedge = Hedge(*NAMES, adjustments=[DIVIDEND], **HELD)
    book, nights = monitor(**HELD) if how == "reload" else Monitor(hedge), []
    for day in (
        first,
        shifted(second, second.symbol == TARGET, -2),
        shifted(third, third.symbol == TARGET, -2),
    ):
        book.update(day)
        nights.append(book.end_session()[-1].money.overnight_pnl)
        if how == "restart":
            book = pickle.loads(pickle.dumps(book))
        elif how == "reload":
            book.reconfigure(hedge)
        elif how == "journal":
            holdings, book = book.holdings(), Monitor(hedge)
            book.trade(holdings)
    assert nights[1:] == pytest.approx(want[1:])


@pytest.mark.parametrize(("at", "applies"), [(2000, True), (4000, False)], ids=["ahead", "late"])
def test_one_that_a_reload_declares_counts_only_if_its_step_is_yet_to_come(at, applies):
    day, book = clean_day(), monitor(**HELD)
    rolled = stepped(day, INSTRUMENT, amount=1.0)
    book.update(rolled[between(day, 0, at)])
    book.reconfigure(Hedge(*NAMES, adjustments=f"S {AT} amount=1", **HELD))
    book.update(rolled[between(day, at, 1e9)])
    want = run(day if applies else rolled, **HELD).finals[0].money.pnl
    assert book.end_session()[-1].money.pnl == pytest.approx(want)


def test_one_that_is_withdrawn_does_nothing():
    day, book = clean_day(), monitor(adjustments=f"S {AT} amount=1", **HELD)
    book.update(day[:2000])
    book.reconfigure(Hedge(*NAMES, **HELD))
    assert fired(book.update(day[2000:])) == []


@pytest.mark.parametrize("price", [None, 0.0], ids=["no price", "a price"])
def test_a_fill_between_the_roll_and_the_next_tick_is_in_the_new_terms(price):
    day, ends = clean_day(), []
    before = between(day, 0, 3000)
    for amount in 0.0, 1.0:
        book = monitor(account="DESK", adjustments=f"S {AT} amount={amount}")
        book.position("DESK", "T", int(day.time[0]), 100)
        book.update(day[before])
        paid = None if price is None else day.bid[before & (day.symbol == INSTRUMENT)][-1] + amount
        book.fill("DESK", "S", AT, -80, paid)
        book.update(stepped(day, INSTRUMENT, amount=amount)[~before])
        ends.append(book.end_session()[-1].money.pnl)
    assert ends[1] == pytest.approx(ends[0], abs=2 if price is None else 1e-6)


def test_a_roll_in_an_outage_is_not_in_the_gap():
    day = clean_day()
    day = day[~between(day, 2800, 3400, INSTRUMENT)]
    got = run(stepped(day, INSTRUMENT, amount=5.0), adjustments=f"S {AT} amount=5", **HELD)
    (gap,), (want,) = fired(got, "gap"), fired(run(day, **HELD), "gap")
    for name in "instrument_move", "target_move", "pnl":
        assert gap.evidence[name] == pytest.approx(want.evidence[name])


@pytest.mark.parametrize("lag", [0, 10])
@pytest.mark.parametrize("netted", [False, True], ids=["basket", "netted"])
@pytest.mark.parametrize("symbol", ["A", "U", "C"])
def test_a_part_one_of_several_instruments_and_a_candidate(symbol, netted, lag):
    rng, names, rows = np.random.default_rng(0), list("ABSUC"), 4000
    s, u, a, b, c = rng.normal(0, 0.01, (5, rows)).cumsum(1)
    prices = np.column_stack([s + (a + c) / 3, u + b / 3, s, u, c]).ravel() + 50
    times = from_iso("2026-01-05T14:30Z") + np.arange(rows).repeat(5) * SECOND
    day = Ticks(names, np.tile(np.arange(5, dtype=np.int32), rows), times, prices, prices)
    own = {"account": "DESK"} if netted else {"quantity": 10, "delta": {"S": 1, "U": 1}}
    hedge = Hedge(
        ["A", "B"] if netted else {"A": 1, "B": 1}, ["S", "U"], candidates=["C"], lag=lag, **own
    )

    def final(ticks, **declared):
        book = Monitor(hedge, **declared)
        for name, held in zip("ABSU", (10, 10, -10, -10), strict=True):
            book.position("DESK", name, int(times[0]), held)
        book.update(ticks)
        return book.end_session()[-1]

    got = final(stepped(day, names.index(symbol), amount=3), adjustments=f"{symbol} {AT} amount=3")
    want = final(day)
    assert got.r2 == pytest.approx(want.r2, abs=0.02)
    assert got.candidates[0].gain == pytest.approx(want.candidates[0].gain, abs=0.03)
    assert got.money.pnl == pytest.approx(want.money.pnl)


@pytest.mark.parametrize(
    ("hours", "utc"),
    [
        ({}, "2026-06-10T00:00Z"),
        ({"timezone": "America/New_York"}, "2026-06-10T04:00Z"),
        ({"calendar": "XASX"}, "2026-06-09T14:00Z"),
    ],
)
def test_a_date_is_midnight_in_the_sessions_zone_and_a_hedges_own_add_to_the_defaults(hours, utc):
    day = {"symbol": "T", "time": date(2026, 6, 10)}
    hedge = Hedge(*NAMES, adjustments=[day | {"factor": 0.5}], **hours)
    defaults = {"adjustments": [day | {"amount": -1}]}
    settings = hedge.with_defaults(defaults).with_defaults(defaults).resolve()
    assert steps_of(settings.adjustments, "T", zone_of(settings)) == [(from_iso(utc), 0.5, -0.5)]


@pytest.mark.parametrize(
    ("declared", "complaint"),
    [
        ([DIVIDEND | {"factor": 2}], "adjustments 1: give either a 'factor' or an 'amount'"),
        ([DIVIDEND, DIVIDEND | {"time": "March"}], "adjustments 2: time = 'March' must be a date"),
        ([{"symbol": "T", "time": AT, "factor": 0}], "factor = 0 must be"),
        ([{"time": AT, "amount": 1}], "'symbol' is missing"),
        (f"T {AT} amont=1", "the nearest is 'amount'"),
        ("T 0.5", "must be tables such as"),
    ],
)
def test_a_wrong_declaration_is_refused(declared, complaint):
    with pytest.raises(ConfigError, match=complaint):
        Hedge(*NAMES, adjustments=declared)


def test_in_a_configuration_and_as_a_flag(tmp_path):
    day = stepped(clean_day(), INSTRUMENT, amount=1.0)
    rows = (f"{t},{NAMES[s]},{p}\n" for t, s, p in zip(day.time, day.symbol, day.bid, strict=True))
    (ticks := tmp_path / "day.csv").write_text("time,symbol,price\n" + "".join(rows))
    (book := tmp_path / "book.toml").write_text(
        f'[defaults]\nadjustments = [{{ symbol = "S", time = {AT}, amount = 1 }},\n'
        '{ symbol = "SS", time = 2026-06-10, factor = 0.5 }]\n'
        '[[hedge]]\ntarget = "T"\ninstrument = "S"\n'
    )
    checked = CliRunner().invoke(main, ["check", str(book)])
    assert (checked.exit_code, "declared for SS, which no hedge has" in checked.stderr) == (0, True)
    for flags in ["--config", str(book)], ["--hedge=T:S", f"--adjustments=S {AT} amount=1"]:
        said = CliRunner().invoke(main, ["analyze", str(ticks), "--json", *flags]).stdout
        assert ('"adjusted"' in said, '"jump"' in said) == (True, False)
