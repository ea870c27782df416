"""An account's loss is not erased by a correction, and what cannot be seen is told."""

import pickle

import pytest

from streamanova import Account, Hedge, Monitor
from tests.engine.firm import CONTRACTS, CURRENCIES, DAY, OPEN
from tests.engine.support import fired
from tests.engine.test_ledger import holding, quote, slide

HOURS, CLOSE = "14:30-14:35", OPEN + 300


def desk(hedges=(), **settings):
    accounts = [Account("DESK", loss_limit=10_000, **settings)]
    return Monitor(hedges, accounts=accounts, contracts=CONTRACTS, currencies=CURRENCIES)


def live(monitor, start, seconds, **prices):
    """Steady prices, with the timer beside them."""
    said = []
    for now in range(start, start + seconds):
        said += quote(monitor, now, 1, **prices) + monitor.silence(1, now)
    return said


def state(monitor):
    return monitor.statement("DESK").health, [alert.kind for alert in monitor.open_alerts()]


@pytest.mark.parametrize(
    ("quantity", "price", "pnl"),
    [(4000, 100.01, 4000 * (99 * 1.09 - 100.01 * 1.1)), (3000, None, 3000 * (99 * 1.09 - 110))],
)
@pytest.mark.parametrize("is_busted_first", [False, True])
def test_a_correction_keeps_the_price_and_rate_of_its_moment(quantity, price, pnl, is_busted_first):
    monitor = desk()
    quote(monitor, OPEN, PARIS=100.0, EURUSD=1.1)
    monitor.fill("DESK", "PARIS", OPEN + 10, 4000, 100.0, "first")
    slide(monitor, OPEN + 10, 100, PARIS=(100, 99), EURUSD=(1.1, 1.09))
    if is_busted_first:
        monitor.fill("DESK", "PARIS", OPEN + 111, 0, 0.0, "bust", replaces="first")
        assert monitor.statement("DESK").pnl == pytest.approx(0, abs=1e-6)
    monitor.fill("DESK", "PARIS", OPEN + 111, quantity, price, "second", replaces="first")
    assert monitor.statement("DESK").pnl == pytest.approx(pnl)


@pytest.mark.parametrize(("price", "is_doubted"), [(1.0, True), (101.0, False), (51.0, False)])
def test_a_correction_is_doubted_if_it_is_far_from_the_original_and_the_market(price, is_doubted):
    monitor = desk()
    monitor.fill("DESK", "X", OPEN, 10, 100.0, "first")
    slide(monitor, OPEN, 600, X=(100, 50))
    said = monitor.fill("DESK", "X", OPEN + 601, 10, price, "second", replaces="first")
    assert bool(fired(said, "bad_fill")) == is_doubted
    assert monitor.statement("DESK").pnl == pytest.approx(0 if is_doubted else 10 * (50 - price))


def test_a_bust_that_a_position_has_already_shown_counts_once():
    monitor = desk()
    monitor.fill("DESK", "X", OPEN, 100, 100.0, "first")
    slide(monitor, OPEN, 200, X=(100, 102))
    monitor.position("DESK", "X", OPEN + 200, 0)
    slide(monitor, OPEN + 201, 100, X=(102, 103))
    monitor.fill("DESK", "X", OPEN + 190, 0, id="bust", replaces="first")
    statement = monitor.statement("DESK")
    assert (statement.positions, statement.pnl) == ({}, pytest.approx(0, abs=1e-6))
    assert state(monitor) == ("good", [])


@pytest.mark.parametrize(
    ("price", "corrected", "health"),
    [(1.0, False, "warning"), (1.0, True, "good"), (90, False, "good")],
)
def test_a_fill_before_its_symbols_first_price_is_checked_when_that_comes(price, corrected, health):
    monitor = desk()
    monitor.fill("DESK", "X", OPEN, 100, price, "first")
    if corrected:
        monitor.fill("DESK", "X", OPEN, 100, 100.0, "second", replaces="first")
    monitor = pickle.loads(pickle.dumps(monitor))
    said = quote(monitor, OPEN, 30, X=100.0)
    assert monitor.statement("DESK").health == health
    assert len(fired(said, "bad_fill")) == (health == "warning")


@pytest.mark.parametrize(("time", "health"), [(OPEN, "good"), (OPEN + DAY, "warning")])
def test_the_same_fill_with_another_days_time_may_be_a_new_one(time, health):
    monitor = desk()
    monitor.fill("DESK", "X", OPEN, 100, 100.0, "1")
    quote(monitor, OPEN, X=100.0)
    quote(monitor, OPEN + DAY, X=100.0)
    monitor.fill("DESK", "X", time, 100, 100.0, "1")
    statement = monitor.statement("DESK")
    assert (statement.health, statement.positions) == (health, {"X": 100})


def test_a_flat_account_is_not_good_while_its_trades_await_a_price():
    monitor = holding(desk(), X=1)
    quote(monitor, OPEN, X=1.0)
    monitor.fill("DESK", "Y", OPEN + 10, 100, 100.0)
    monitor.fill("DESK", "Y", OPEN + 10, -100)
    quote(monitor, OPEN + 10, X=1.0)
    assert "lacks trades in Y" in monitor.statement("DESK").health_note
    quote(monitor, OPEN + 20, X=1.0, Y=99.0)
    statement = monitor.statement("DESK")
    assert (statement.health, statement.pnl) == ("good", pytest.approx(-100))


def test_a_rate_is_stale_as_soon_as_a_price_would_be():
    monitor = holding(desk(Hedge("PARIS", "DAX", account="DESK")), PARIS=100, DAX=-1)
    prices = {"PARIS": (100, 101), "DAX": (18_000, 18_010)}
    slide(monitor, OPEN, 100, **prices, EURUSD=(1.1, 1.101))
    quote(monitor, OPEN + 101, 30, PARIS=101.0, DAX=18_010.0)
    for figures in monitor.statement("DESK"), monitor.estimate():
        assert figures.health_note.startswith("the rate EURUSD is missing or stale")


@pytest.mark.parametrize("lost", [["PARIS"], ["EURUSD"], ["X", "PARIS", "EURUSD"]])
@pytest.mark.parametrize("when", ["from the start", "in the session", "at the next open"])
def test_a_silent_price_or_rate_that_no_hedge_names_is_told(lost, when):
    monitor = holding(desk(session="14:30-14:40", max_gap=60), X=1, PARIS=1)
    prices, now = {"X": 50.0, "PARIS": 100.0, "EURUSD": 1.1}, OPEN
    if when != "from the start":
        now += 100 if when == "in the session" else 600
        said = live(monitor, OPEN, now - OPEN, **prices)
        if when == "at the next open":
            said += [m for t in range(now + 60, OPEN + DAY, 60) for m in monitor.silence(60, t)]
            now = OPEN + DAY
        assert not fired(said, "stale_feed")
    rest = {symbol: price for symbol, price in prices.items() if symbol not in lost}
    assert not fired(live(monitor, now, 50, **rest), "stale_feed")
    monitor = pickle.loads(pickle.dumps(monitor))
    alert = fired(live(monitor, now + 50, 50, **rest), "stale_feed")[-1]
    assert (alert.account, alert.severity) == ("DESK", "warning")
    assert set(alert.evidence["symbols"]) <= set(lost)
    live(monitor, now + 100, 20, **prices)
    assert state(monitor) == ("good", [])


@pytest.mark.parametrize(("unpriced", "is_told"), [(10, True), (-10_000, False)])
def test_a_loss_at_the_open_waits_only_for_what_could_offset_it(unpriced, is_told):
    monitor = holding(desk(session=HOURS), X=10_000, Y=unpriced, Z=1)
    quote(monitor, OPEN, X=100.0, Y=100.0, Z=1.0)
    said = quote(monitor, OPEN + DAY, 20, X=95.0, Z=1.0)
    assert bool(fired(said, "loss_limit")) == is_told


@pytest.mark.parametrize(
    ("loss_from", "hedged", "is_told"),
    [("close", 0, True), ("24h", 0, True), ("open", 0, False), ("close", -10_000, False)],
)
def test_a_loss_outside_the_hours_is_told_unless_what_is_closed_may_offset_it(
    loss_from, hedged, is_told
):
    monitor = holding(desk(session=HOURS, loss_from=loss_from), X=10_000, Y=hedged)
    live(monitor, OPEN, 300, X=100.0, Y=100.0)
    slide(monitor, CLOSE, 100, X=(100, 98))
    alerts = fired(live(monitor, CLOSE + 101, 20, X=98.0), "loss_limit")
    assert [alert.evidence["pnl"] for alert in alerts] == [pytest.approx(-20_000)] * is_told
    assert monitor.statement("DESK").health == ("critical" if is_told else "good")
    live(monitor, OPEN + DAY, 20, X=98.0, Y=98.0 if hedged else 100.0)
    assert state(monitor) == (("critical", ["loss_limit"]) if is_told else ("good", []))


def test_a_sale_after_the_close_counts_against_the_limit_at_once():
    monitor = holding(desk(session=HOURS), X=1000)
    live(monitor, OPEN, 310, X=100.0)
    monitor.fill("DESK", "X", CLOSE + 10, -1000, 85.0)
    assert monitor.statement("DESK").health == "unknown"
    (alert,) = fired(live(monitor, CLOSE + 10, 10), "loss_limit")
    assert alert.evidence["pnl"] == pytest.approx(-15_000)
    live(monitor, OPEN + DAY, 20, EURUSD=1.1)
    assert monitor.statement("DESK").loss == pytest.approx(15_000)


def test_a_rolling_loss_is_unknown_while_it_reaches_back_to_another_multiplier():
    monitor, midnight = holding(desk(loss_from="24h"), X=1000), OPEN // DAY * DAY + DAY
    slide(monitor, midnight - 200, 100, X=(100, 99))
    monitor.reconfigure([], contracts={"X": {"multiplier": 50}})
    quote(monitor, midnight - 99, 200, X=99.0)
    assert "another multiplier" in monitor.statement("DESK").health_note
    quote(monitor, midnight + DAY, X=99.0)
    assert monitor.statement("DESK").health == "good"


def test_an_open_group_is_not_good_while_a_member_has_yet_to_open():
    monitor = Monitor([], accounts=[Account("FIRM", of="*", loss_limit=10_000)])
    holding(holding(monitor, "A", X=1), "B", Y=1)
    midnight = OPEN // DAY * DAY + DAY
    live(monitor, midnight - 60, 59, X=1.0, Y=1.0)
    for now in range(midnight, midnight + 15):
        live(monitor, now, 1, X=1.0)
        assert monitor.statement("FIRM").health == "unknown"
    live(monitor, midnight + 15, 2, X=1.0, Y=1.0)
    assert monitor.statement("FIRM").health == "good"
