"""Books of options: Greeks, P&L by cause, marks from the model, and expiry."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st
from vollib.black_scholes_merton import black_scholes_merton
from vollib.black_scholes_merton.greeks import analytical

from streamanova import Alert, ConfigError, Estimate, Hedge, Monitor
from streamanova.model.advice import word_trade
from streamanova.model.source import interleave
from streamanova.model.ticks import Ticks
from streamanova.model.times import SECOND, to_datetime
from streamanova.model.trades import Fill
from streamanova.simulator import simulate_options

OPEN, YEAR = 1767623400, 365 * 86_400  # 2026-01-05 14:30 UTC
GREEKS = ("delta", "gamma", "vega", "theta")


def book_hedge(**more):
    return Hedge("*", "STOCK", account="DESK", **more)


def play(monitor, day, batch=10**9, between=lambda monitor: monitor):
    messages = []
    for event in interleave([day.ticks], day.trades):
        if not isinstance(event, Ticks):
            messages += monitor.trade(event)
            continue
        for start in range(0, len(event), batch):
            messages += monitor.update(event[start : start + batch])
            monitor = between(monitor)
    return monitor, messages + monitor.flush()


def fired(messages):
    return [m.kind for m in messages if isinstance(m, Alert) and m.state == "firing"]


def option(kind="call", strike=100, seconds=30 * 86_400, **more):
    expiry = to_datetime((OPEN + seconds) * SECOND).isoformat()
    terms = {"kind": kind, "underlying": "STOCK", "strike": strike, "expiry": expiry}
    return terms | {"multiplier": 100} | more


class Desk:
    """A stock that walks, and options on it at one volatility, a tick of each a second."""

    def __init__(self, contracts, held, hedges=None, spot=100.0, **settings):
        hedges = book_hedge() if hedges is None else hedges
        self.monitor = Monitor(hedges, contracts=contracts, **settings)
        self.options = {s: terms for s, terms in contracts.items() if "strike" in terms}
        self.time, self.spot, self.volatility = OPEN, spot, 0.3
        self.random, self.messages = np.random.default_rng(0), []
        for symbol, quantity in held.items():
            self.messages += self.monitor.position("DESK", symbol, OPEN - 1, quantity)

    def arguments(self, symbol):
        contract = self.monitor.ledger.contract(symbol)
        years = (contract.expires_at / SECOND - self.time) / YEAR
        strike, rates = self.options[symbol]["strike"], (contract.rate, contract.dividend_yield)
        return contract.kind[0], self.spot, strike, years, rates[0], self.volatility, rates[1]

    def price(self, symbol):
        return black_scholes_merton(*self.arguments(symbol))

    def greek(self, name, symbol):
        return getattr(analytical, name)(*self.arguments(symbol))

    def run(self, seconds, silent=()):
        for _ in range(seconds):
            self.time += 1
            self.spot *= math.exp(self.random.normal(0, 0.3 / YEAR**0.5))
            for symbol in self.options:  # before the stock's tick of the same moment
                if symbol not in silent and self.arguments(symbol)[3] > 0:
                    self.messages += self.monitor.tick(symbol, self.time, self.price(symbol))
            if "STOCK" not in silent:
                self.messages += self.monitor.tick("STOCK", self.time, self.spot)
        self.messages += self.monitor.flush()
        return self

    @property
    def money(self):
        return self.monitor.estimate().money

    @property
    def statement(self):
        return self.monitor.statement("DESK")


@pytest.fixture(scope="module")
def day():
    return simulate_options(seconds="1h", noisy=True, rehedge_every="10m", seed=1)


def test_greeks_come_from_the_first_quote_net_of_the_stock():
    contracts = {"C": option(rate=0.04, dividend_yield=0.01), "P": option("put", 95)}
    desk = Desk(contracts, {"C": -10, "P": 4, "STOCK": 300}).run(1)
    for greeks in desk.money.greeks, desk.statement.greeks:
        for name in GREEKS:
            true = -1000 * desk.greek(name, "C") + 400 * desk.greek(name, "P")
            assert getattr(greeks, name) == pytest.approx(true + (300 if name == "delta" else 0))


def test_delta_is_in_contracts_of_a_future_and_each_underlying_has_its_own():
    contracts = {"STOCK": {"kind": "future", "multiplier": 50}, "C": option(multiplier=None)}
    desk = Desk(contracts, {"C": 10, "STOCK": -2, "OIL260320P00070000": 1, "IBM": 7})
    for symbol, price in ("OIL", 71.0), ("OIL260320P00070000", 2.0), ("IBM", 200.0):
        desk.monitor.tick(symbol, OPEN, price)
    desk.run(1)
    for figures in desk.money, desk.statement:
        assert list(figures.greeks_by_underlying) == ["STOCK", "OIL"]
        assert figures.greeks.delta == pytest.approx(10 * desk.greek("delta", "C") - 2)
        assert figures.greeks.vega == pytest.approx(500 * desk.greek("vega", "C"))
        assert -50 < figures.greeks_by_underlying["OIL"].delta < -30


def test_an_option_that_is_quoted_in_coins_is_valued_in_money():
    symbol, years = "BTC-4FEB26-90000-C", (30 * 86_400 - 6.5 * 3600) / YEAR
    monitor = Monitor(Hedge("*", "BTC-PERPETUAL", account="DESK"))
    monitor.position("DESK", symbol, OPEN - 1, 2)
    prices = []
    for second, spot in enumerate([90_000.0, 90_010.0, 90_030.0]):
        arguments = "c", spot, 90_000, years - second / YEAR, 0, 0.5, 0
        prices.append(black_scholes_merton(*arguments))
        monitor.update(["BTC-PERPETUAL", symbol], [OPEN + second] * 2, [spot, prices[-1] / spot])
    monitor.flush()
    money = monitor.estimate().money
    assert money.greeks.delta == pytest.approx(2 * analytical.delta(*arguments))
    assert money.greeks.vega == pytest.approx(2 * analytical.vega(*arguments))
    assert money.pnl == pytest.approx(2 * (prices[-1] - prices[0]))
    assert money.pnl_from["other"] == pytest.approx(0, abs=1e-6)


def test_the_causes_match_the_truth_and_add_up(day):
    monitor, messages = play(Monitor(book_hedge()), day)
    gross = sum(abs(values[-1]) for values in day.pnl_from.values())
    for figures in monitor.estimate().money, monitor.statement("DESK"):
        for name in GREEKS:
            assert figures.pnl_from[name] == pytest.approx(day.pnl_from[name][-1], abs=0.08 * gross)
        assert abs(figures.pnl_from["other"]) < 0.02 * gross
        assert sum(figures.pnl_from.values()) == pytest.approx(figures.pnl)
        assert sum(figures.risk_from.values()) == pytest.approx(figures.risk)
        assert figures.risk_from["vega"] > 0.8 * figures.risk
    assert not {"stale_feed", "jump", "gap"} & set(fired(messages))


def test_a_fill_between_samples_leaves_nothing_unexplained():
    desk = Desk({"C": option()}, {"C": -10, "STOCK": 500}).run(30)
    desk.time, desk.spot, desk.volatility = desk.time + 0.5, desk.spot + 0.01, 0.3001
    desk.monitor.update(["STOCK", "C"], [desk.time] * 2, [desk.spot, desk.price("C")])
    desk.monitor.fill("DESK", "C", desk.time, 4, desk.price("C") + 0.05, fee=3)
    desk.monitor.fill("DESK", "STOCK", desk.time, -200, desk.spot - 0.01)
    desk.monitor.cash("DESK", desk.time, 10, "STOCK")
    for figures in desk.statement, desk.run(30).money, desk.statement:
        parts = figures.pnl_from
        assert (parts["trading"], parts["cash"]) == pytest.approx((-22, 7))
        assert parts["other"] == pytest.approx(0, abs=1e-6)


def test_the_night_is_in_no_cause_of_the_next_day():
    desk = Desk({"C": option()}, {"C": -10, "STOCK": 100}, session="14:30-21:00").run(60)
    desk.time, desk.spot, desk.volatility = OPEN + 86_400, 103.0, 0.35
    for figures in desk.run(60).money, desk.statement:
        assert figures.overnight_pnl < -1000
        assert figures.pnl_from["other"] == pytest.approx(0, abs=10)
        assert figures.pnl_from["vega"] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    ("batch", "between"),
    [
        (7, lambda monitor: monitor),
        (997, lambda monitor: pickle.loads(pickle.dumps(monitor))),
        (53, lambda monitor: (monitor.estimates(), monitor.statement("DESK")) and monitor),
    ],
    ids=["small batches", "checkpoints", "readings"],
)
def test_results_do_not_depend_on_how_they_are_reached(day, batch, between):
    def messages(*how):
        listed = Hedge(day.ticks.names[1], "STOCK", delta="model", quantity=3)
        monitor, given = play(Monitor([book_hedge(), listed], statements=True), day, *how)
        return given + monitor.end_session()

    assert messages(batch, between) == messages()


def test_the_model_delta_is_tested_against_the_market():
    def last(**market):
        day = simulate_options(seconds="2h", **market)
        hedge = Hedge(day.ticks.names[4], "STOCK", delta="model", quantity=10)
        monitor = Monitor(hedge)
        messages = monitor.update(day.ticks) + monitor.flush()
        assert monitor.missing() == [] and "model" not in monitor.symbols
        return monitor.estimate(), fired(messages)

    steady, alerts = last(vol_of_vol=0)
    assert alerts == []
    assert steady.delta.value == pytest.approx(steady.rho, abs=0.03)
    assert steady.money.greeks.delta == pytest.approx(0, abs=1)
    assert "delta_off" in last(vol_of_vol=8, correlation=-0.95)[1]


def test_model_is_still_a_symbol_for_a_target_that_is_no_option():
    monitor = Monitor(Hedge("AAA", "ETF", delta="model"))
    for second in range(2):
        monitor.update(["model", "AAA", "ETF"], [OPEN + second] * 3, [0.7, 10, 20])
    assert monitor.estimate().delta.value == 0.7


def test_a_model_delta_in_another_instrument_is_refused():
    with pytest.raises(ConfigError, match="is a delta in STOCK, not in ES"):
        Monitor(Hedge("C", "ES", delta="model"), contracts={"C": option()})


def test_a_stale_option_is_marked_from_the_model_and_flagged():
    contracts = {"C": option(), "P": option("put", 90)}
    desk = Desk(contracts, {"C": -50, "P": 5, "STOCK": 2600}, budget=1e6).run(20)
    first = desk.money.pnl - 500 * desk.price("P") + 5000 * desk.price("C") - 2600 * desk.spot
    desk.run(400, silent=["P"])
    true = first + 500 * desk.price("P") - 5000 * desk.price("C") + 2600 * desk.spot
    for figures in desk.money, desk.statement:
        assert figures.model_marks == {"P": pytest.approx(desk.price("P"))}
        assert figures.pnl == pytest.approx(true)
    assert "stale_feed" not in fired(desk.messages)
    assert "P has had no" not in (desk.statement.health_note or "")
    assert desk.run(2).money.model_marks == {}


def test_stale_quotes_of_most_of_the_vega_are_a_stale_feed():
    desk = Desk({"C": option()}, {"C": -50, "STOCK": 2600}).run(20).run(30, silent=["C"])
    assert "C" in desk.money.model_marks
    for figures in desk.monitor.estimate(), desk.statement:
        assert figures.health == "unknown"
        assert figures.health_note.startswith("C has had no usable price")
    assert "stale_feed" in fired(desk.run(300, silent=["C"]).messages)


def test_an_option_that_was_never_quoted_takes_the_volatility_beside_it():
    contracts = {"C": option(), "P": option("put"), "FAR": option(strike=105)}
    desk = Desk(contracts, {"C": 1, "P": 1, "FAR": 1}).run(15, silent=["P", "FAR"])
    assert desk.statement.unpriced == ()
    assert desk.money.model_marks == pytest.approx({s: desk.price(s) for s in ("P", "FAR")})


def test_a_price_below_intrinsic_value_takes_the_other_sides_volatility():
    desk = Desk({"C": option(strike=90), "P": option("put", 90)}, {"C": 1, "P": 1})
    for _ in range(3):
        desk.monitor.tick("C", desk.time + 1, 9.9)
        desk.run(1, silent=["C"])
    assert desk.money.greeks.vega == pytest.approx(200 * desk.greek("vega", "P"))


def test_an_option_with_no_bid_has_greeks_and_is_not_stale():
    desk = Desk({"C": option(), "P": option("put", 70)}, {"C": 1, "P": -20})
    for _ in range(320):
        desk.messages += desk.monitor.tick("P", desk.time + 1, bid=0.0, ask=0.05)
        desk.run(1, silent=["P"])
    assert desk.money.greeks.vega < 100 * desk.greek("vega", "C")
    assert desk.money.model_marks == {}
    assert "stale_feed" not in fired(desk.messages)


def test_a_strike_in_cents_is_named_until_a_reload_mends_it():
    desk = Desk({"C": option(strike=10_000)}, {"C": 10})
    desk.options["C"] = option()
    (alert,) = desk.run(5).monitor.open_alerts()
    assert alert.kind == "wrong_terms" and "is the strike in cents?" in alert.message
    assert desk.money.greeks.delta is None
    assert desk.run(300).money.trade == {}
    desk.monitor.reconfigure(book_hedge(), contracts={"C": option()})
    assert desk.run(2).money.greeks.delta == pytest.approx(1000 * desk.greek("delta", "C"))
    assert "wrong_terms" not in [alert.kind for alert in desk.monitor.open_alerts()]


def test_advice_comes_from_the_first_quote_and_follows_a_fill_at_once():
    desk = Desk({"C": option(), "STOCK": {"cost": 0.005, "lot": 1}}, {"C": -10, "STOCK": 0}).run(1)
    assert desk.money.trade["STOCK"] == pytest.approx(1000 * desk.greek("delta", "C"), rel=0.05)
    desk.monitor.fill("DESK", "STOCK", desk.time, desk.money.trade["STOCK"])
    assert abs(desk.money.trade["STOCK"]) < 25
    desk.monitor.fill("DESK", "C", desk.time, -10)
    assert desk.money.trade["STOCK"] == pytest.approx(1000 * desk.greek("delta", "C"), rel=0.1)


def test_the_model_gives_no_advice_for_a_book_that_it_does_not_cover():
    desk = Desk({"C": option()}, {"C": -10, "IBM": 500})
    desk.monitor.tick("IBM", OPEN, 200.0)
    assert desk.run(5).money.trade == {}


def test_advice_allows_for_volatility_that_moves_with_the_price(day):
    money = play(Monitor(book_hedge()), day)[0].estimate().money
    true = -day.greeks["vega"][-1] * 100 * -0.6 * 5 * 0.3 / (0.45 * 100)
    assert money.skew_hedge["STOCK"] == pytest.approx(true, rel=0.3)
    best = money.skew_hedge["STOCK"] - money.greeks.delta
    assert money.trade["STOCK"] == pytest.approx(best, rel=0.01)
    assert "for volatility moving with the price" in word_trade(money)


def test_an_option_among_the_instruments_hedges_the_vega():
    contracts = {"C": option(), "P": option("put", 98)}
    desk = Desk(contracts, {"C": -50, "STOCK": 2600}, Hedge("*", ["STOCK", "P"], account="DESK"))
    before = desk.run(2).money.greeks
    for symbol, quantity in desk.money.trade.items():
        desk.monitor.fill("DESK", symbol, desk.time, quantity)
    after = desk.run(1).money.greeks
    assert abs(after.vega) < 0.02 * abs(before.vega)
    assert abs(after.delta) < 30


def test_an_option_that_expires_before_the_close_is_never_advised():
    contracts = {"C": option(), "DUE": option(strike=99, seconds=600), "STOCK": {"cost": 0.005}}
    desk = Desk(contracts, {"C": -50}, Hedge("C", ["STOCK", "DUE"], account="DESK"))
    for seconds in 590, 60:
        delta = desk.run(seconds).greek("delta", "C")
        assert desk.money.trade == {"STOCK": pytest.approx(5000 * delta, rel=0.1)}


def test_a_distant_volatility_is_not_presumed_wild_enough_to_pay_any_cost():
    contracts = {"C": option(seconds=YEAR), "P": option("put", seconds=YEAR, cost=5)}
    desk = Desk(contracts, {"C": -50, "STOCK": 2800}, Hedge("*", ["STOCK", "P"], account="DESK"))
    assert desk.run(2).money.trade["P"] == 0


def test_the_advised_trade_ends_delta_off():
    desk = Desk({"C": option(), "STOCK": {"cost": 0.005}}, {"C": -10, "STOCK": 0}).run(900)
    assert "delta_off" in [alert.kind for alert in desk.monitor.open_alerts()]
    desk.monitor.fill("DESK", "STOCK", desk.time, desk.money.trade["STOCK"])
    assert "delta_off" not in [alert.kind for alert in desk.run(20).monitor.open_alerts()]


def test_an_option_is_in_the_currency_of_its_underlying():
    contracts = {"C": option(), "STOCK": {"currency": "JPY"}}
    desk = Desk(contracts, {"C": -10, "STOCK": 0}, currencies={"JPY": 0.01}).run(2)
    assert desk.money.greeks.vega == pytest.approx(-10 * desk.greek("vega", "C"))
    assert desk.money.trade["STOCK"] == pytest.approx(1000 * desk.greek("delta", "C"), rel=0.01)


def lifts(messages):
    return [m for m in messages if isinstance(m, Alert) and m.evidence.get("lifted")]


def test_a_wild_fill_is_a_lift_and_a_rehedge_to_black_against_the_skew_is_none(day):
    assert lifts(play(Monitor(book_hedge()), day)[1]) == []
    halfway, trades = day.ticks.time[len(day.ticks) // 2 + 900], day.trades
    dumped = [*(t for t in trades if t.time < halfway), Fill("DESK", "STOCK", halfway, 20_000.0)]
    steady = simulate_options(seconds="1h", noisy=True, vol_of_vol=0, seed=1)
    assert lifts(play(Monitor(book_hedge()), replace(steady, trades=dumped))[1])


def test_a_desk_that_rehedges_to_the_model_is_not_off():
    steady = simulate_options(seconds="2h", noisy=True, vol_of_vol=0, rehedge_every="2m")
    assert "delta_off" not in fired(play(Monitor(book_hedge()), steady)[1])


def expiring(settlement="cash", hedges=None, **settings):
    """Short 10 calls that end about 1 in the money, and long 10 puts that end worthless."""
    contracts = {
        s: option(k, 99, 600, settlement=settlement) for s, k in [("C", "call"), ("P", "put")]
    }
    held = {"C": -10, "P": 10, "STOCK": 1000} if hedges is None else {}
    return Desk(contracts, held, hedges, **settings)


def test_an_option_settles_at_its_intrinsic_value_and_leaves_the_book():
    desk = expiring().run(600)
    settled_at = desk.spot
    desk.run(1500)
    assert desk.statement.positions == desk.money.positions == {"STOCK": 1000}
    for figures in desk.money, desk.statement:
        assert figures.pnl == pytest.approx(1000 * (desk.spot - settled_at), abs=1e-6)
        assert (figures.greeks.delta, figures.greeks.gamma) == (1000, 0)
        assert figures.pnl_from["other"] == pytest.approx(0, abs=1e-6)
    assert not {"stale_feed", "jump", "gap", "bad_fill"} & set(fired(desk.messages))
    before = desk.statement
    desk.monitor.fill("DESK", "C", desk.time, 10, 0.0)  # the broker's record of it
    assert desk.monitor.position("DESK", "P", desk.time, 10) == []
    assert desk.statement == before


def test_an_option_with_no_account_expires_quietly():
    desk = expiring(hedges=Hedge("C", "STOCK", delta="model", quantity=-10)).run(3000)
    assert fired(desk.messages) == []
    assert desk.money.positions == {"STOCK": 0, "C": 0}
    assert desk.money.pnl == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("shown_by", ["a fill", "a position", "both"])
def test_a_delivery_is_a_doubt_until_it_is_shown(shown_by):
    desk = expiring("delivery").run(620)
    desk.monitor = pickle.loads(pickle.dumps(desk.monitor))
    (alert,) = [a for a in desk.monitor.open_alerts() if a.kind == "bad_fill"]
    assert "the sale of 1,000 STOCK" in alert.message
    assert desk.statement.health != "good"
    assert desk.money.trade == {}  # the stock that seems bare is about to be called away
    if shown_by != "a fill":
        desk.messages += desk.monitor.position("DESK", "STOCK", desk.time, 0)
    for _ in range(0 if shown_by == "a position" else 2):
        desk.messages += desk.monitor.fill("DESK", "STOCK", OPEN + 610, -1000, 99.0, id="A1")
    desk.run(5)
    assert not {"bad_fill", "position_mismatch"} & {a.kind for a in desk.monitor.open_alerts()}
    assert desk.statement.positions == {}
    assert desk.statement.pnl == pytest.approx(0, abs=1e-6)


def test_an_expiry_at_the_close_settles_at_the_closing_price():
    desk = expiring(session="14:30-14:40").run(599)
    closed_at = desk.spot
    desk.time, desk.spot = OPEN + 86_400, 97.0
    statement = desk.run(400).statement
    assert statement.positions == {"STOCK": 1000}
    assert statement.pnl + statement.overnight_pnl == pytest.approx(1000 * (desk.spot - closed_at))
    assert not {"bad_fill", "stale_feed", "jump"} & set(fired(desk.messages))


def test_an_expiry_that_nobody_saw_is_a_doubt():
    desk = expiring().run(100)
    desk.time += 3600
    assert "no price of STOCK says" in desk.run(400).monitor.open_alerts()[-1].message


def test_a_feed_that_stalls_across_the_expiry_settles_it_again_when_it_catches_up():
    desk = expiring().run(590)
    for second in range(40):
        desk.monitor.silence(1, desk.time + second)
    assert desk.statement.positions == {"STOCK": 1000}
    assert desk.run(5).statement.positions["C"] == -10
    settled_at = desk.run(5).spot
    assert desk.run(20).statement.positions == {"STOCK": 1000}
    assert desk.statement.pnl == pytest.approx(1000 * (desk.spot - settled_at), abs=1e-6)


def test_the_alerts_name_the_cause_and_its_cure(day):
    _, messages = play(Monitor(book_hedge(budget=1000, tolerance=0.001)), day)
    said = {m.kind: m.message for m in messages if isinstance(m, Alert) and m.state == "firing"}
    assert "of the risk is volatility" in said["over_budget"]
    assert "most of that is volatility" in said["imperfect_hedge"]
    steady = simulate_options(seconds="1h", vol_of_vol=0, rehedge_every="1h")
    messages = play(Monitor(book_hedge(budget=10)), steady)[1]
    (alert,) = (m for m in messages if isinstance(m, Alert) and m.kind == "over_budget")
    assert "drift of the delta between rehedges" in alert.message


def test_a_wrong_stamp_expires_nothing():
    desk = expiring().run(50)
    desk.monitor.tick("STOCK", OPEN + 86_400, desk.spot)
    assert desk.run(50).statement.positions["C"] == -10


def test_a_book_with_no_options_has_none_of_their_figures():
    monitor = Monitor(book_hedge())
    monitor.position("DESK", "AAA", OPEN, 1)
    monitor.update(["AAA", "STOCK"], [OPEN] * 2, [1.0, 2.0])
    (final,) = (m for m in monitor.end_session() if isinstance(m, Estimate))
    assert (final.money.greeks, final.money.pnl_from, final.money.model_marks) == (None, None, {})
    assert monitor._book.tables.header["options"]["entry_point"] == 0


CHAIN = {
    "C": option(seconds=40, settlement="delivery"),
    "P": option("put", seconds=40),
    "FAR": option(strike=110),
}
SYMBOLS = st.sampled_from(["STOCK", *CHAIN])
STEPS = st.one_of(
    st.tuples(st.just("run"), st.integers(1, 15), st.sets(SYMBOLS, max_size=2)),
    st.tuples(st.just("fill"), SYMBOLS, st.integers(-3, 3)),
    st.tuples(st.just("tick"), SYMBOLS, st.sampled_from([0.0, 0.01, 100.0, 1e4, math.nan])),
    st.tuples(st.just("skip"), st.sampled_from([-20, 400, 86_400]), st.none()),
    st.tuples(st.just("silence"), st.integers(1, 30), st.none()),
    st.tuples(st.just("reload"), st.sampled_from([100, 105]), st.none()),
)


@example([("skip", 400, None), ("fill", "P", -2), ("tick", "P", 0.01), ("run", 14, set())])
@settings(max_examples=10, phases=[Phase.explicit, Phase.generate])
@given(st.lists(STEPS, min_size=5, max_size=15))
def test_any_events_add_up_and_survive_a_checkpoint_after_each(steps):
    hedges = [book_hedge(), Hedge({"C": 1, "FAR": -1}, "STOCK", delta="model", quantity=2)]

    def outcome(saves):
        desk = Desk(CHAIN, {"C": -2}, hedges)
        for what, a, b in steps:
            monitor, time = desk.monitor, desk.time
            if what == "run":
                desk.run(a, silent=b)
            elif what == "fill":
                desk.messages += monitor.fill("DESK", a, time, b)
            elif what == "tick":
                desk.messages += monitor.tick(a, time + 0.5, b)
            elif what == "skip":
                desk.time += a
            elif what == "silence":
                desk.messages += monitor.silence(a, time + a)
            else:
                contracts = CHAIN | {"FAR": option(strike=a)}
                desk.messages += monitor.reconfigure(hedges, contracts=contracts)
            desk.monitor = pickle.loads(pickle.dumps(monitor)) if saves else monitor
        return desk.messages, desk.monitor.estimates(), desk.statement

    _, estimates, statement = unbroken = outcome(False)
    assert outcome(True) == unbroken
    for figures in statement, *(estimate.money for estimate in estimates):
        if figures.pnl_from:
            assert sum(figures.pnl_from.values()) == pytest.approx(figures.pnl, abs=1e-6)
