"""A file's fills against the ticks, and against the configuration."""

import numpy as np
import pytest

from streamanova.config.accounts import LedgerConfig
from streamanova.files import FileOptions
from streamanova.files.fills.market import MarketCheck
from streamanova.files.fills.reading import read_blotters
from streamanova.files.fills.terms import Configured
from streamanova.model.ticks import Ticks
from streamanova.model.trades import BadFill
from tests.files.fills.support import T
from tests.files.support import SECOND, START

MINUTES = np.arange(360)
PRICES = 100 + MINUTES / 60  # from 14:30 UTC, a point an hour
TICKS = Ticks(["X"], np.zeros(360, np.int32), START + MINUTES * 60 * SECOND, PRICES, PRICES)


def doubts(write, rows, **options):
    path = write("\n".join(["time,symbol,qty,price", *rows]), "fills.csv")
    trades, files = read_blotters([path], FileOptions(**options), "D")
    check = MarketCheck(files, trades)
    assert len(list(check.watch([TICKS[:100], TICKS[100:]]))) == 2
    return " ".join(doubt.problem for doubt in check.doubts())


def four_fills(first_hour):
    return [f"2026-03-17 {first_hour + n:02}:30,X,{(-1) ** n},{100 + n}" for n in range(4)]


@pytest.mark.parametrize(
    ("first_hour", "zone"), [(10, "America/New_York"), (15, "Europe/Berlin"), (4, "UTC-10:00")]
)
def test_the_zone_in_which_fills_fit_is_named(first_hour, zone, write):
    assert doubts(write, four_fills(first_hour)).endswith(f"--fills-timezone {zone}")
    assert not doubts(write, four_fills(first_hour), fills_timezone=zone)


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        (["2026-03-17,X,1,100"], "no time of day"),
        ([*four_fills(14), "2026-03-17,X,1,100"], "no time of day"),
        (["2026-03-17 15:00,X,1,92", "2026-03-17 16:00,X,1,93"], "far from the market"),
        (["2026-03-17T09:00Z,X,1,100"], "before the first tick"),
        (["2026-03-19 15:00,X,1,100"], "after the last tick"),
        (["2026-03-10 15:00,X,1,90", "2026-03-10 16:00,X,-1,90"], "before the first tick"),
    ],
)
def test_fills_that_hide_their_risk(rows, said, write):
    assert said in doubts(write, rows)


@pytest.mark.parametrize(
    "rows",
    [
        four_fills(14),
        ["2026-03-10,X,1,90", "2026-03-11,X,1,91"],
        ["2026-03-17 14:28,X,1,100"],
        ["2026-03-17 09:00,X,1,99", "2026-03-17 15:30,X,-1,101"],
    ],
)
def test_fills_that_fit(rows, write):
    assert not doubts(write, rows)


def read(write, columns, rows, multipliers=None, symbols=(), **ledger):
    text = "\n".join([f"time,{columns}", *(f"{T},{row}" for row in rows)])
    configured = Configured(LedgerConfig.of(**ledger), symbols, multipliers or {})
    return read_blotters([write(text, "fills.csv")], FileOptions(), "D", configured)[0]


@pytest.mark.parametrize(
    ("columns", "rows", "said", "configured"),
    [
        ("symbol,qty,price,multiplier", ["x,1,2,50"], "=50", {"multipliers": {"X": 50}}),
        ("symbol,qty,price,proceeds", ["X,3,2,-600"], "X=100", {"multipliers": {"X": 100}}),
        ("symbol,qty,price,fee,net amount", ["X,3,2,1,-601"], "X=100", {"multipliers": {"X": 100}}),
        ("symbol,qty,price,proceeds", ["X,1000,98,-980"], "X=0.01", {"multipliers": {"X": 0.01}}),
        (
            "symbol,category,qty,price",
            ["X,inverse,10,2"],
            "inverse",
            {"contracts": {"X": {"kind": "inverse"}}},
        ),
        (
            "instrument_name,direction,amount,price,trade_id",
            ["X-PERPETUAL,buy,10,2,a"],
            "inverse",
            {"contracts": {"X-PERPETUAL": {"kind": "inverse"}}},
        ),
        (
            "symbol,qty,price,currency",
            ["X,1,2,EUR", "Y,1,2,USD"],
            "X is in EUR",
            {"contracts": {"X": {"currency": "EUR"}}, "currencies": {"EUR": 1.1}},
        ),
    ],
)
def test_terms_that_differ_from_the_configuration(columns, rows, said, configured, write):
    assert said in read(write, columns, rows)[-1].problem
    assert not any(isinstance(trade, BadFill) for trade in read(write, columns, rows, **configured))


def test_later_positions_do_not_end_a_doubt_about_terms(write):
    text = f"time,symbol,position,multiplier\n{T},X,1,50\n{T + 60},X,1,50"
    trades, _ = read_blotters([write(text, "fills.csv")], FileOptions(), "D", Configured())
    assert [isinstance(trade, BadFill) for trade in trades] == [False, True, False, True]


def test_a_fee_keeps_its_currency_if_that_has_a_rate(write):
    table = "symbol,qty,price,currency,fee", ["X,1,2,EUR,1"]
    abroad = {"contracts": {"X": {"currency": "EUR"}}, "currencies": {"EUR": 1.1}}
    assert read(write, *table)[0].fee_currency is None
    assert read(write, *table, **abroad)[0].fee_currency == "EUR"


def test_an_option_takes_the_name_that_the_configuration_has_for_its_terms(write):
    table = "symbol,expiry,strike,right,qty,price", ["X,2026-04-17,48,P,1,2"]
    assert read(write, *table, symbols=["X260417P00048000"])[0].symbol == "X260417P00048000"


def test_a_listed_option_has_its_usual_multiplier(write):
    assert len(read(write, "symbol,qty,price,multiplier", ["X260417P00048000,1,2,100"])) == 1


def test_lots_with_no_multiplier_are_warned_of(write, caplog):
    table = "deal,symbol,type,direction,volume,price", ["1,X,buy,in,0.1,2"]
    read(write, *table, multipliers={"X": 100_000})
    assert not caplog.text
    read(write, *table)
    assert "are lots" in caplog.text and "--multipliers 'X=SIZE'" in caplog.text
