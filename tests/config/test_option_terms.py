import tomllib
from datetime import date

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamanova import ConfigError
from streamanova.config.accounts import LedgerConfig
from streamanova.config.option_symbols import option_symbol, read_option_symbol
from streamanova.model.times import from_iso

CALL = {"kind": "call", "underlying": "ES", "strike": 6000, "expiry": "2026-03-20T13:30Z"}


def checked(contracts):
    ledger = LedgerConfig.of(contracts=contracts)
    ledger.check([])
    return ledger


@pytest.mark.parametrize(
    ("symbol", "terms", "expires", "multiplier"),
    [
        ("AAPL  260116C00252500", "call AAPL 252.5 delivery", "2026-01-16T21:00Z", 100),
        ("O:SPY260717P00500000", "put SPY 500 delivery", "2026-07-17T20:00Z", 100),
        ("SPXW260320P05800000", "put SPX 5800 cash", "2026-03-20T20:00Z", 100),
        ("SPX   260320C06000000", "call SPX 6000 cash", "2026-03-20T13:30Z", 100),
        ("BTC-6MAR26-60000-C", "call BTC-PERPETUAL 60000 cash", "2026-03-06T08:00Z", None),
        ("XRP_USDC-27MAR26-0d625-P", "put XRP_USDC-PERPETUAL 0.625 cash", "2026-03-27T08Z", None),
        ("ES_20260320_C6000", "call ES 6000 delivery", "2026-03-20T20:00Z", 50),
    ],
)
def test_a_symbol_gives_its_own_terms(symbol, terms, expires, multiplier):
    ledger = checked({"ES": {"kind": "future", "multiplier": 50}})
    found = ledger.contract(symbol)
    assert f"{found.kind} {found.underlying} {found.strike:g} {found.settlement}" == terms
    assert found.expires_at == from_iso(expires)
    assert ledger.terms.usual_multiplier(symbol) == multiplier


@pytest.mark.parametrize("symbol", ["ES", "SPY261340C00500000", "SPY260320C00000000", "BTC-6MAR26"])
def test_other_symbols_are_no_options(symbol):
    assert not checked({}).contract(symbol).is_option


@given(
    st.text(min_size=1).filter(lambda root: "\n" not in root),
    st.dates(date(2000, 1, 1), date(2100, 1, 1)),
    st.sampled_from(["call", "put"]),
    st.integers(1, 10**8),
)
def test_a_name_made_from_columns_is_read_back(root, expiry, right, thousandths):
    terms = read_option_symbol(option_symbol(root, expiry, right, thousandths / 1000))
    assert (terms["kind"], terms["strike"]) == (right, thousandths / 1000)
    assert terms["expiry"] == expiry.isoformat()


def test_a_pattern_is_for_a_chain_and_an_entry_overrides_it():
    one, other = "SPXW260320P05800000", "SPXW260320P05900000"
    ledger = checked({"SPX*": {"rate": 0.04, "multiplier": 10}, other: {"rate": 0.01}})
    assert [ledger.contract(symbol).rate for symbol in (one, other)] == [0.04, 0.01]
    assert ledger.contract("SPX").multiplier is None
    assert not checked({one: {"kind": "spot"}}).contract(one).is_option


def test_a_premium_in_coins_is_converted_at_the_underlying():
    assert checked({"BTC-*": {"underlying": "XBT"}}).rate_of("BTC-6MAR26-60000-C").symbol == "XBT"


def test_an_expiry_may_be_a_date_or_a_time_of_toml():
    table = tomllib.loads("day = 2026-03-20\ntime = 2026-03-20T14:30:00+01:00")
    by_day = CALL | {"expiry": table["day"], "expiry_time": "08:30 America/Chicago"}
    ledger = checked({"A": by_day, "B": CALL | {"expiry": table["time"]}})
    assert {ledger.contract(s).expires_at for s in "AB"} == {from_iso(CALL["expiry"])}
    assert LedgerConfig.of(**ledger.to_table()) == ledger


@pytest.mark.parametrize(
    ("contracts", "words"),
    [
        ({"C": CALL | {"strike": None}}, "C: a call needs its 'strike'"),
        ({"C": CALL | {"strike": -5}}, "above 0"),
        ({"C": CALL | {"rate": 4.5}}, "0.04 for 4%"),
        ({"C": CALL | {"expiry": "2026-03-20T13:30"}}, "time zone"),
        ({"C": CALL | {"expiry": "March"}}, "must be a date"),
        ({"C": CALL | {"expiry_time": "16:00"}}, "a time and its zone"),
        ({"C": CALL | {"underlying": "C"}}, "is an option"),
        ({"C": CALL | {"kind": "future"}}, "is for options"),
        ({"C*": CALL}, "a pattern is for options"),
        ({"SPY260320C00500000": {"strike": 50_000}}, "its symbol says 500"),
    ],
)
def test_terms_that_cannot_be_right_are_refused(contracts, words):
    with pytest.raises(ConfigError, match=words):
        checked(contracts)
