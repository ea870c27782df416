"""The ledger: accounts, contracts, currencies and corrections, against plain cash accounting."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamanova import Account, ConfigError, Hedge, Monitor
from streamanova.kernels.compiler import CHECKED
from tests.engine.firm import BOOKS, CONTRACTS, CURRENCIES, DAY, OPEN, Firm
from tests.engine.support import fired, story

ACTS = "tick minute fill many_fills correct pay positions gap night restart restart reload"


@settings(max_examples=3 if CHECKED else 50)
@given(
    st.sampled_from(BOOKS),
    st.lists(st.sampled_from(ACTS.split()), max_size=5 if CHECKED else 12),
    st.integers(0, 99),
)
def test_statements_add_up_to_the_cash_whatever_happens(book, acts, seed):
    firm, unbroken = Firm(book, seed), Firm(book, seed, restarts=False)
    for each in firm, unbroken:
        for act in ["fill", *acts, "tick", "tick"]:
            getattr(each, act)()
        each.said += each.monitor.end_session()
    assert firm.said == unbroken.said
    closes = [m for m in firm.said if m.type == "statement" and m.final]
    for name, members in ("A", "A"), ("B", "B"), ("FIRM", "AB"):
        own = [close for close in closes if close.account == name]
        total = sum(close.pnl + (close.overnight_pnl or 0) for close in own)
        assert total == pytest.approx(sum(map(firm.gain, members)), abs=1e-6)
        assert len({close.session for close in own}) == len(own)
        if own and name != "FIRM":
            assert own[-1].positions == firm.held(name)
    assert not fired(firm.said, "bad_fill") + fired(firm.said, "position_mismatch")


def quote(monitor, start, rows=10, **prices):
    said = []
    for row in range(rows):
        for symbol, price in prices.items():
            said += monitor.tick(symbol, float(start + row), price)
    return said + monitor.flush()


def slide(monitor, start, rows, **ends):
    """Each symbol goes steadily from one price to another."""
    said = []
    for row in range(rows + 1):
        for symbol, (first, last) in ends.items():
            said += monitor.tick(symbol, float(start + row), first + (last - first) * row / rows)
    return said + monitor.flush()


def holding(monitor, account="DESK", **positions):
    for symbol, quantity in positions.items():
        monitor.position(account, symbol, OPEN - 60, quantity)
    return monitor


def test_what_no_hedge_names_counts_against_the_accounts_limit():
    hedge, limit = Hedge("T", "S", account="DESK"), Account("DESK", loss_limit=40_000)
    monitor = holding(Monitor(hedge, accounts=[limit]), T=100, S=-100, IBM=20_000)
    said = slide(monitor, OPEN, 300, T=(50, 51), S=(50, 51), IBM=(180, 177))
    statement, (alert,) = monitor.statement("DESK"), fired(said, "loss_limit")
    assert (statement.health, statement.pnl) == ("critical", pytest.approx(-60_000))
    assert statement.pnl_by_symbol == pytest.approx({"T": 100, "S": -100, "IBM": -60_000})
    assert (alert.hedge, alert.account, fired(said, "unwatched_position")) == ("", "DESK", [])


@pytest.mark.parametrize(("loss_from", "loss"), [("close", 5000), ("open", 0), ("48h", 5000)])
def test_a_gap_overnight_is_a_loss_unless_it_counts_from_the_open(loss_from, loss):
    limit = {"loss_limit": 4000, "loss_from": loss_from}
    hedge = Hedge("T", "S", account="DESK", session="14:30-21:00", **limit)
    monitor = holding(Monitor(hedge, accounts=[Account("DESK", **limit)]), T=1000, S=-1000)
    quote(monitor, OPEN, T=100.0, S=50.0)
    said = quote(monitor, OPEN + DAY, 90, T=95.0, S=50.0)
    for figures in monitor.estimate().money, monitor.statement("DESK"):
        assert (figures.pnl, figures.overnight_pnl, figures.loss) == (0, -5000, loss)
    assert len(fired(said, "loss_limit")) == (2 if loss else 0)


def test_a_loss_across_midnight_counts_in_a_rolling_span():
    monitor = Monitor([], accounts=[Account("DESK", loss_limit=40_000, loss_from="24h")])
    midnight = OPEN // DAY * DAY + DAY
    said = slide(holding(monitor, BTC=10), midnight - 600, 1200, BTC=(60_000, 53_500))
    assert monitor.statement("DESK").loss == pytest.approx(65_000)
    assert "in the last 24" in fired(said, "loss_limit")[0].message


def test_the_firm_is_the_sum_and_is_as_bad_as_its_worst_account():
    accounts = [Account(name, loss_limit=1000) for name in "ABC"]
    accounts += [Account("AB", of=["A", "B"]), Account("FIRM", of=["AB", "C"], loss_limit=1e6)]
    monitor = Monitor([], accounts=accounts)
    for name, quantity in ("A", 100), ("B", -50), ("C", 2000):
        holding(monitor, name, T=quantity)
    slide(monitor, OPEN, 200, T=(100, 99))
    by_name = {each.account: each for each in monitor.statements()}
    healths = [by_name[name].health for name in ("A", "AB", "C", "FIRM")]
    assert healths == ["good", "good", "critical", "critical"]
    firm = by_name["FIRM"]
    assert (firm.pnl, firm.positions) == (pytest.approx(-2050), {"T": 2050})
    assert firm.contributions == pytest.approx({"AB": firm.risk / 41, "C": firm.risk * 40 / 41})


def test_an_accounts_risk_is_that_of_its_worth_though_its_prices_are_noisy():
    random, seconds = np.random.default_rng(0), 20_000
    price = 100 + random.normal(0, 0.01, seconds).cumsum()
    monitor = holding(Monitor([], accounts=[Account("DESK", budget=50)]), T=1000)
    noisy = price + random.normal(0, 0.01, seconds)
    said = monitor.update("T", OPEN + np.arange(seconds), noisy)
    risk = monitor.statement("DESK").risk
    assert risk == pytest.approx(10 * seconds**0.5, rel=0.08)
    assert story(said, "over_budget") == ["firing"]


@pytest.mark.parametrize("held", [{"account": "DESK"}, {"quantity": 1000, "delta": 1}])
def test_a_loss_stands_when_its_hedge_is_renamed(held):
    monitor = holding(Monitor(Hedge("T", "S", loss_limit=500, **held)), T=1000, S=-1000)
    slide(monitor, OPEN, 200, T=(100, 99), S=(50, 50.001))
    monitor.reconfigure(Hedge("T", "S", name="new", loss_limit=500, **held))
    now = monitor.estimate("new")
    assert (now.health, now.money.pnl) == ("critical", pytest.approx(-1001))


def test_a_stale_rate_makes_the_figures_unknown():
    hedge = Hedge("PARIS", "FUT", account="DESK")
    monitor = holding(Monitor(hedge, contracts=CONTRACTS, currencies=CURRENCIES), PARIS=100, FUT=-1)
    quote(monitor, OPEN, EURUSD=1.1, PARIS=60.0, FUT=5000.0)
    quote(monitor, OPEN + 10, 320, PARIS=60.0, FUT=5000.0)
    statement, estimate = monitor.statement("DESK"), monitor.estimate()
    assert (statement.pnl, estimate.money.pnl) == (None, None)
    assert "the rate EURUSD is missing or stale" in statement.health_note
    assert statement.health_note == estimate.health_note
    quote(monitor, OPEN + 330, EURUSD=1.2, PARIS=60.0, FUT=5000.0)
    assert monitor.statement("DESK").pnl == monitor.estimate().money.pnl == pytest.approx(600)


def test_a_currency_without_a_rate_is_refused():
    with pytest.raises(ConfigError, match="PARIS is in EUR, which has no rate"):
        Monitor([], contracts={"PARIS": {"currency": "EUR"}})


def test_a_multiplier_outlasts_the_hedge_that_stated_it():
    monitor = holding(Monitor(Hedge("T", "ES", account="DESK", multipliers={"ES": 50})), ES=2)
    quote(monitor, OPEN, T=100.0, ES=5000.0)
    monitor.reconfigure([])
    quote(monitor, OPEN + 10, ES=5001.0)
    assert monitor.statement("DESK").pnl == 100


def test_a_contract_that_is_given_late_counts_from_then_on():
    monitor = holding(Monitor([]), ES=2)
    quote(monitor, OPEN, ES=5000.0)
    monitor.reconfigure([], contracts={"ES": {"kind": "future", "multiplier": 50}})
    quote(monitor, OPEN + 10, ES=5001.0)
    assert monitor.statement("DESK").pnl == 100


@pytest.mark.parametrize("stated", [True, False], ids=["position first", "tick first"])
def test_a_declared_split_moves_the_position(stated):
    split = [{"symbol": "T", "time": "2026-01-06T00:00Z", "factor": 0.25}]
    monitor = holding(Monitor(Hedge("T", "S", account="DESK", adjustments=split)), T=100, S=-200)
    said = quote(monitor, OPEN, T=100.0, S=50.0)
    if stated:
        said += monitor.position("DESK", "T", OPEN + DAY - 60, 400)
    said += quote(monitor, OPEN + DAY, T=25.5, S=50.0)
    for figures in monitor.estimate().money, monitor.statement("DESK"):
        assert (figures.positions["T"], figures.overnight_pnl) == (400, pytest.approx(200))
    assert {alert.severity for alert in fired(said)} == {"info"}


def test_an_option_with_no_bid_is_still_marked_and_expires_at_0():
    monitor = holding(Monitor([], accounts=[Account("DESK", loss_limit=1e6)]), CALL=1000)
    for second in range(30):
        monitor.tick("CALL", OPEN + second, bid=0.05 * (second < 20), ask=0.1 - second // 20 / 20)
    assert monitor.statement("DESK").pnl == pytest.approx(1000 * (0.025 - 0.075))
    assert monitor.fill("DESK", "CALL", OPEN + 30, -1000, price=0) == []
    assert monitor.statement("DESK").pnl == pytest.approx(-75)


def test_a_hedge_has_its_fees_and_the_payments_for_its_symbols():
    monitor = Monitor(Hedge("T", "S", account="DESK"))
    quote(monitor, OPEN, T=100.0, S=50.0)
    monitor.fill("DESK", "T", OPEN + 10, 10, 100.0, fee=6.5)
    monitor.cash("DESK", OPEN + 10, 3, symbol="S"), monitor.cash("DESK", OPEN + 10, 100)
    quote(monitor, OPEN + 11, T=100.0, S=50.0)
    assert (monitor.estimate().money.pnl, monitor.statement("DESK").pnl) == (-3.5, 96.5)


def test_the_rest_of_an_account_takes_in_new_symbols_without_a_restart():
    random, seconds, count = np.random.default_rng(0), 1500, 20
    index = random.normal(0, 0.01, seconds).cumsum()
    own = random.normal(0, 0.002, (seconds, count)).cumsum(0)
    prices = 100 + np.column_stack([index, index[:, None] + own])
    names, said, blocks = ["ES", *(f"P{n}" for n in range(count))], [], []
    monitor = Monitor([Hedge("*", "ES", account="DESK"), Hedge("P0", "X", account="DESK")])
    for part, rows in enumerate(np.array_split(np.arange(seconds), count + 5)):
        if part < count:
            said += monitor.fill("DESK", f"P{part}", OPEN + rows[0], 100)
        times = (OPEN + rows).repeat(count + 1)
        said += monitor.update(np.tile(names, len(rows)), times, prices[rows].ravel())
        blocks.append(monitor.estimate("*:ES").blocks)
    now = monitor.estimate("*:ES")
    assert (now.parts, monitor.hedges[0].symbols) == (tuple(names[2:]), ("ES",))
    assert blocks == sorted(blocks) and not fired(said, "sums_restarted")
    assert set(monitor.symbols) == {*names, "X"}
    assert now.money.positions == {"ES": 0} | dict.fromkeys(names[2:], 100)
    assert now.rho == pytest.approx(1900, rel=0.05)


def test_statements_come_only_to_those_who_ask():
    types = []
    for wanted in False, True:
        monitor = holding(Monitor([], statements=wanted), T=1)
        types.append({m.type for m in quote(monitor, OPEN, 70, T=1.0) + monitor.end_session()})
    assert types == [set(), {"statement"}]


def test_a_fill_for_a_group_puts_its_accounts_in_doubt():
    monitor = holding(Monitor([], accounts=[Account("FIRM", of="*", loss_limit=1)]), T=1)
    (alert,) = monitor.fill("FIRM", "T", OPEN, 5)
    assert (alert.kind, alert.account, "is a group" in alert.message) == ("bad_fill", "DESK", True)


HOURS = {"session": "14:30-15:30"}


def test_a_group_keeps_watch_while_any_of_its_hedges_trades():
    hedges = [Hedge("T", "S", account="DAY", **HOURS), Hedge("X", "Y", account="DESK")]
    monitor = holding(Monitor(hedges, accounts=Account("FIRM", of="*", loss_limit=500)), X=100)
    said = slide(monitor, OPEN + 7200, 100, X=(100.0, 90.0), Y=(50.0, 50.1))
    assert [alert.account for alert in fired(said, "loss_limit")] == ["FIRM"]


@pytest.mark.parametrize("others_tick", [True, False])
def test_yesterdays_close_does_not_vouch_for_an_account_with_no_price_today(others_tick):
    firm = Account("FIRM", of="*", loss_limit=500)
    monitor = Monitor([], accounts=firm, statements=True, **HOURS)
    holding(holding(monitor, T=100), "OTHER", S=100, U=100)
    quote(monitor, OPEN + 3590, T=100.0, S=50.0, U=20.0)
    for _ in range(2):
        monitor.silence(1, OPEN + 3600)
    monitor.silence(60, OPEN + 3660)
    assert {(each.final, each.health) for each in monitor.statements()} == {(True, "good")}
    monitor.silence(DAY - 3660, OPEN + DAY)
    if others_tick:
        quote(monitor, OPEN + DAY, 20, S=50.0, U=20.0)
    else:
        monitor.silence(60, OPEN + DAY + 60)
    desk = monitor.statement("DESK")
    assert (desk.session, desk.final, desk.pnl, desk.unpriced) == (
        "2026-01-06",
        False,
        None,
        ("T",),
    )
    assert desk.health == monitor.statement("FIRM").health == "unknown"
    closes = {m.account: m.health_note for m in monitor.end_session() if m.type == "statement"}
    assert "DESK" not in closes
    if others_tick:
        assert closes["FIRM"].startswith("DESK is unknown: it has had no price")


@pytest.mark.parametrize(
    ("starts", "note"), [([0], "until the close"), ([3590], "from the open"), ([0, 3590], None)]
)
def test_an_accounts_close_is_good_only_if_it_was_watched_at_both_ends(starts, note):
    monitor = holding(Monitor([], accounts=Account("DESK", loss_limit=500), **HOURS), T=100, S=1)
    for start in [3590, *(DAY + each for each in starts)]:
        quote(monitor, OPEN + start, T=100.0, S=50.0)
    monitor.end_session()
    assert monitor.statement("DESK").health_note == (note and f"it was not watched {note}")


def test_a_loss_that_was_counted_with_another_multiplier_is_not_good_until_the_next_session():
    hedge = Hedge("T", "ES", account="DESK")
    monitor = holding(Monitor(hedge, accounts=Account("DESK", loss_limit=500)), T=0, ES=2)
    slide(monitor, OPEN, 20, T=(100.0, 100.1), ES=(5000.0, 4990.0))
    assert monitor.statement("DESK").health == "good"
    monitor.reconfigure(hedge, contracts={"ES": {"kind": "future", "multiplier": 50}})
    quote(monitor, OPEN + 21, T=100.1, ES=4990.0)
    for figures in monitor.statement("DESK"), monitor.estimate():
        assert figures.health == "unknown" and "multiplier" in figures.health_note
    quote(monitor, OPEN + DAY, T=100.1, ES=4990.0)
    assert monitor.statement("DESK").health == "good"


def test_a_reload_of_a_foreign_contract_keeps_what_its_rate_has_earned():
    monitor = holding(Monitor([], contracts=CONTRACTS, currencies=CURRENCIES), PARIS=100)
    slide(monitor, OPEN, 20, EURUSD=(1.1, 1.11), PARIS=(60.0, 60.0))
    monitor.reconfigure([], contracts={"PARIS": {"currency": "EUR", "multiplier": 2}})
    assert monitor.statement("DESK").pnl == pytest.approx(60)


@pytest.mark.parametrize(
    ("fills", "held", "pnl"),
    [
        ([(0, None, "A")], 0, 0),
        ([(100, 101.0, "A")], 400, -100),
        ([(400, 25.25, "A")], 400, -100),
        ([(50, 101.0, "A"), (0, None, "A")], 0, 0),
        ([(100, 102.0, None)], 800, -200),
    ],
    ids=["bust", "in old terms", "in new terms", "corrected and bust", "late"],
)
def test_a_fill_from_before_a_split_is_restated(fills, held, pnl):
    monitor = Monitor([], adjustments="T 2026-01-06T00:00Z factor=0.25")
    monitor.fill("DESK", "T", OPEN, 100, 100.0, "A")
    quote(monitor, OPEN, T=100.0)
    quote(monitor, OPEN + DAY, T=25.0)
    for quantity, price, replaces in fills:
        time = OPEN + DAY + 10 if replaces else OPEN + 5
        said = monitor.fill("DESK", "T", time, quantity, price, replaces=replaces)
        assert not fired(said, "bad_fill")
    statement = monitor.statement("DESK")
    assert (statement.positions.get("T", 0), statement.pnl) == (held, pytest.approx(pnl))
