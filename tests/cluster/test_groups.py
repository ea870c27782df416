"""Accounts on shards, and the groups that the front sums."""

import errno

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamanova import Account, Hedge, Monitor
from streamanova.config.accounts import LedgerConfig
from streamanova.config.assignment import divide_ledger
from streamanova.config.service import load_config
from streamanova.engine.events import apply
from streamanova.model.messages import Selection
from streamanova.model.parts import add_parts, with_parts_added
from streamanova.model.statements import Statement
from streamanova.model.ticks import Ticks
from streamanova.model.times import DAY, SECOND
from streamanova.model.trades import BadFill, Fill, Position
from streamanova.service.moving import move
from streamanova.storage import actions
from streamanova.storage.archive import Archive
from streamanova.wire.subscriber import HostedSubscriber
from tests.cluster.driven import DrivenFront
from tests.service.driven import DrivenHost

OPEN = 1_767_623_400 * SECOND
BOOK = """
[currencies]
EUR = "EURUSD"
[contracts]
DAX = { kind = "future", multiplier = 25, currency = "EUR" }
[[account]]
name = "P"
loss_limit = 1e6
[[account]]
name = "Q"
loss_limit = 1e6
[[account]]
name = "FIRM"
of = "*"
"""
HELD = [Position("P", "AAA", OPEN, 1000), Position("Q", "DAX", OPEN, -2)]


def ticks(start, stop, slide=0.0, day=0):
    """DAX moves with AAA, so that Q offsets most of P's risk."""
    walk = np.cumsum(np.random.default_rng(1).normal(0, 0.01, 2000))[start:stop]
    prices = [100 + walk - slide, 20_000 + 16 * walk, np.full(len(walk), 1.1), 7 + walk]
    times = np.repeat(OPEN + day * DAY + np.arange(start, stop) * SECOND, 4)
    codes, column = np.tile(np.arange(4, dtype=np.int32), len(walk)), np.ravel(prices, "F")
    return Ticks(("AAA", "DAX", "EURUSD", "NEW"), codes, times, column, column)


class Firm:
    """A front with two shards, on a clock that keeps up with the ticks."""

    def __init__(self, desk, client):
        self.desk, self.client, self.front = desk, client, client.service
        self.subscriber = HostedSubscriber(desk.host, desk.address, statements=True)

    def send(self, *events):
        for event in events:
            self.client.send_events([event])
            self.wait(0.5)
        return self.wait(1)

    def wait(self, seconds):
        deadline = self.desk.host.now + seconds
        while self.subscriber.receive(max(deadline - self.desk.host.now, 0)):
            pass
        return self.subscriber.statements

    def alerts(self, kind):
        return [(a.account, a.state) for a in self.desk.logged() if a.kind == kind]


@pytest.fixture
def desk(desk):
    desk.host = DrivenHost(OPEN + 1000 * SECOND)
    desk.configure(BOOK)
    return desk


def unsharded(desk, events):
    monitor = Monitor([], ledger=load_config(desk.config).ledger)
    for event in events:
        apply(monitor, event)
    return {statement.account: statement for statement in monitor.statements()}


def test_shards_state_what_one_monitor_would_and_bound_the_firms_risk(desk):
    events = [*HELD, Fill("LATE", "NEW", OPEN, 10, 7.0, fee=1), ticks(0, 1000)]
    alone = unsharded(desk, events)
    with desk.driven(DrivenFront, shards=2) as client:
        found = Firm(desk, client).send(*events)
    assert list(found) == ["FIRM", "LATE", "P", "Q"]
    for name in "LATE", "P", "Q":
        assert (found[name].pnl, found[name].risk) == (alone[name].pnl, alone[name].risk)
    firm = found["FIRM"]
    assert (firm.pnl, firm.positions) == (pytest.approx(alone["FIRM"].pnl), alone["FIRM"].positions)
    assert (firm.risk, firm.contributions) == (None, {})
    assert firm.risk_low <= alone["FIRM"].risk <= firm.risk_high


def test_the_firms_loss_fires_once_through_a_restart_and_its_day_is_archived(desk):
    desk.configure(BOOK + "loss_limit = 3000")
    with desk.driven(DrivenFront, shards=2) as client:
        firm = Firm(desk, client)
        assert firm.send(*HELD, ticks(0, 990))["FIRM"].health == "good"
        assert firm.send(ticks(990, 1000, slide=4))["FIRM"].health == "unknown"
        found = firm.wait(4)
        assert [found[name].health for name in ("FIRM", "P", "Q")] == ["critical", "good", "good"]
        client.service.kill()
    with desk.driven(DrivenFront, shards=2) as client:
        firm = Firm(desk, client)
        last = firm.send(*HELD, ticks(1000, 1010, slide=4))["FIRM"]
        assert (last.health, firm.alerts("loss_limit")) == ("critical", [("FIRM", "firing")])
        desk.host.now += 86_400
        assert firm.send(ticks(1010, 1020, slide=4, day=1))["FIRM"].health == "good"
    assert firm.alerts("loss_limit") == [("FIRM", "firing"), ("FIRM", "resolved")]
    finals = {final.account: final for final in Archive(desk.state).statements()}
    assert sorted(finals) == ["FIRM", "P", "Q"]
    assert (finals["FIRM"].health, finals["FIRM"].loss_limit) == ("critical", 3000)
    assert finals["FIRM"].pnl == pytest.approx(last.pnl)


@pytest.mark.parametrize(
    ("budget", "more", "health"), [(1000, 0, "good"), (400, 0, "unknown"), (400, 9000, "critical")]
)
def test_a_budget_is_judged_by_the_bounds(desk, budget, more, health):
    desk.configure(BOOK + f"budget = {budget}")
    with desk.driven(DrivenFront, shards=2) as client:
        firm = Firm(desk, client)
        found = firm.send(*HELD, Fill("P", "AAA", OPEN, more), ticks(0, 1000))
    assert found["FIRM"].health == health
    assert firm.alerts("over_budget") == ([("FIRM", "firing")] if more else [])


def test_the_firm_is_unknown_while_a_shard_is_lost(desk):
    with desk.driven(DrivenFront, shards=2) as client:
        firm = Firm(desk, client)
        before = firm.send(*HELD, ticks(0, 1000))["FIRM"]
        firm.front.fleet.kept_down.add(1)
        firm.front.fleet.shards[1].kill()
        found = firm.wait(1)
        assert [found[name].health for name in ("FIRM", "P", "Q")] == ["unknown", "good", "unknown"]
        assert (found["FIRM"].pnl, found["Q"].health_note) == (
            None,
            "there is no word from shard 1",
        )
        firm.front.fleet.kept_down.clear()
        after = firm.wait(2)["FIRM"]
    assert (after.health, after.pnl) == ("good", before.pnl)


@pytest.mark.parametrize("ending", ["kill", "stop"])
def test_a_fill_that_the_front_still_held_starts_a_doubt(desk, ending):
    with desk.driven(DrivenFront, shards=2) as client:
        firm = Firm(desk, client)
        firm.send(*HELD, ticks(0, 990))
        firm.front.fleet.kept_down.add(1)
        firm.front.fleet.shards[1].kill()
        firm.send(Fill("Q", "DAX", OPEN + 990 * SECOND, 2))
        getattr(firm.front, ending)()
    with desk.driven(DrivenFront, shards=2) as client:
        firm = Firm(desk, client)
        found = firm.send(ticks(990, 1000))
        assert "good" not in (found["Q"].health, found["FIRM"].health)
        assert ("Q", "firing") in firm.alerts("bad_fill")
        assert (found["P"].health == "good") == (ending == "stop")
        actions.acknowledge(desk.state, list(firm.subscriber.open_alerts))
        assert firm.send(ticks(1000, 1002))["FIRM"].health == "good"


def test_a_close_that_wrong_stamps_caused_gives_way_to_the_true_one(desk):
    desk.host = DrivenHost(OPEN + 30 * DAY)  # a replay, whose stamps the wall clock cannot refute
    with desk.driven(DrivenFront, shards=2) as client:
        firm = Firm(desk, client)
        firm.send(*HELD, ticks(0, 500), ticks(500, 505, day=1))
        last = firm.send(ticks(505, 1000))["FIRM"]
        firm.send(ticks(1000, 1010, day=1))
    (final,) = Archive(desk.state).statements(Selection(hedges=("FIRM",)))
    assert (final.session, final.pnl) == ("2026-01-05", pytest.approx(last.pnl))


def test_a_shard_with_no_account_keeps_no_doubt(desk):
    with desk.driven(DrivenFront, shards=3) as client:
        firm = Firm(desk, client)
        firm.send(*HELD, ticks(0, 1000), BadFill(None, OPEN, "?"), *HELD)
        assert (len(firm.alerts("bad_fill")), firm.subscriber.open_alerts) == (4, {})


def test_a_refused_reload_reaches_the_shards_or_they_are_unknown_until_it_can(desk):
    with desk.driven(DrivenFront, shards=2) as client:
        firm = Firm(desk, client)
        firm.send(*HELD, ticks(0, 1000))
        desk.host.failing[desk.state / "shards/1/plan.jsonl"] = errno.ENOSPC
        desk.configure(BOOK + "budjet = 1")
        client.control.reload()
        found = firm.wait(1)
        assert {statement.health for statement in found.values()} == {"unknown"}
        assert "refused" in found["P"].health_note
        assert "cannot be told" in found["Q"].health_note
        desk.host.failing.clear()
        assert "refused" in firm.wait(1)["Q"].health_note
        desk.configure(BOOK)
        client.control.reload()
        assert firm.wait(1)["FIRM"].health == "good"


def test_accounts_move_with_their_ledgers(desk):
    events = [*HELD, Fill("LATE", "NEW", OPEN, 10, 7.0, fee=1), ticks(0, 980)]
    with desk.driven() as client:
        Firm(desk, client).send(*events)
        client.service.stop()  # before its feed does, which would be a break
    for shards, start in (3, 980), (None, 990):
        move(desk.state, shards)
        events.append(ticks(start, start + 10))
        with desk.driven(DrivenFront, shards=3) if shards else desk.driven() as client:
            firm = Firm(desk, client)
            found = firm.send(events[-1])
            client.service.stop()
        for name, alone in unsharded(desk, events).items():
            assert found[name].pnl == pytest.approx(alone.pnl)
        whole = unsharded(desk, events)["FIRM"].risk
        assert found["FIRM"].risk is None  # the offsets from before the move are not known
        assert (found["FIRM"].risk_low or 0) <= whole <= found["FIRM"].risk_high
    assert firm.alerts("bad_fill") == []


def test_a_group_is_whole_on_the_shard_that_has_all_its_accounts():
    accounts = [Account("F", of=["G", "C"], budget=5), Account("G", of=["A", "B"], loss_limit=1)]
    hedges = [Hedge("Y", "X", account=name, session="09:00-16:00") for name in "ABC"]
    ledgers, spanning = divide_ledger(
        LedgerConfig.of(accounts), hedges, 2, {"A": 0, "B": 0, "C": 1}.get
    )
    assert [group.name for group in spanning] == ["F", "*"]
    first, second = ({a.name: a for a in ledger.accounts} for ledger in ledgers)
    assert (first["G"], "G" in second) == (accounts[1], False)
    assert (first["F (shard 0)"].of, second["F (shard 1)"].of) == (("A", "B"), ("C",))
    assert second["F (shard 1)"].settings["session"] == "09:00-16:00"


@given(st.lists(st.tuples(*[st.floats(-100, 100)] * 3), min_size=2, max_size=4))
def test_the_bounds_hold_whatever_the_covariance(moves):
    parts = [
        Statement("F", session="d", members=("A",), risk=risk, risk_low=risk, risk_high=risk)
        for risk in np.linalg.norm(moves, axis=1).tolist()
    ]
    whole, risk = add_parts("F", parts), np.linalg.norm(np.sum(moves, axis=0))
    assert whole.risk_low - 1e-9 <= risk <= whole.risk_high + 1e-9


def test_stored_parts_are_summed_but_never_good_without_their_limits():
    parts = [
        Statement(
            f"F (shard {n})", None, "d", True, "good", pnl=1.0, loss_limit=1e18, members=(f"A{n}",)
        )
        for n in range(2)
    ]
    (whole,) = with_parts_added(parts)
    assert (whole.account, whole.pnl, whole.health) == ("F", 2.0, "unknown")
    assert with_parts_added([*parts, stored := Statement("F", None, "d", True)]) == [stored]


def test_a_flat_part_of_an_earlier_session_still_counts_for_the_groups_health():
    today = Statement("FIRM (shard 0)", session="2026-01-06", health="good", members=("P",))
    doubted = Statement("FIRM (shard 1)", session="2026-01-05", health="warning", members=("Q",))
    assert add_parts("FIRM", [today, doubted]).health == "warning"
