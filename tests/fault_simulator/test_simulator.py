"""A few seeds hold, and the simulator catches faults that the product once had."""

import logging

import pytest

from streamanova.cluster.latest import LatestEstimates
from streamanova.engine import trading
from streamanova.engine.position_alerts import PositionAlerts
from streamanova.feeds.formats import trades
from streamanova.feeds.intake import Intake
from streamanova.service.service import Service
from streamanova.storage.store import Store
from tests.fault_simulator.faults import Step
from tests.fault_simulator.run import failure_of, run, shrunk
from tests.fault_simulator.scenario import Scenario, Setup, draw


@pytest.fixture(autouse=True)
def quiet(caplog):
    caplog.set_level(logging.CRITICAL + 1, "streamanova")


@pytest.mark.parametrize("seed", range(2))
def test_a_seed_holds(seed):
    assert failure_of(seed) is None


ONE_SERVICE = Setup("single", 1, "push", True, True, 420, 300, 0)
NARROW_PATHS = {
    "a group closes again, earlier, after a kill on a full disk": (
        Setup("subscribe", 1, "beside", True, True, 60, 300, 0),
        Step(58, "full_disk", 10, "A", 2),
    ),
    "a price of 0 with a wrong stamp is no sign of life": (
        ONE_SERVICE,
        Step(34, "zero_prices", 40, "B", 11),
        Step(58, "wrong_clock", 2, "B", 8),
    ),
    "stamps that are a day behind leap an hour ahead": (
        ONE_SERVICE._replace(price_feeds=2),
        Step(22, "wrong_clock", 58, "B", 8),
        Step(40, "wrong_clock", 40, "A", 9),
        Step(42, "trade", 2, "B", 11),
        Step(76, "wrong_clock", 2, "B", 7),
    ),
    "stamps fall a day behind just after the close": (
        ONE_SERVICE._replace(close=60),
        Step(60, "wrong_clock", 20, "A", 9),
    ),
    "a position comes before the day's first tick, and its fill after": (
        ONE_SERVICE._replace(close=60, round_the_clock=False),
        Step(62, "fill_after_its_position", 10, "A", 8),
        Step(70, "positions", 2, "B", 11),
    ),
    "a position agrees by chance with a sum that is in doubt, and its fill follows": (
        ONE_SERVICE,
        Step(16, "busted_fill", 2, "A", 1),
        Step(44, "fill_after_its_position", 24, "A", 7),
        Step(66, "positions", 2, "A", 4),
    ),
    "a fill follows two positions, of which the first has settled its symbol's doubt": (
        ONE_SERVICE,
        Step(18, "kill", 2, "B", 7),
        Step(54, "fill_after_its_position", 6, "A", 10),
        Step(56, "positions", 2, "B", 2),
        Step(58, "loss", 4, "A", 10),
    ),
    "two fills follow their positions, the earlier one last": (
        ONE_SERVICE,
        Step(54, "fill_after_its_position", 26, "A", 8),
        Step(74, "fill_after_its_position", 2, "A", 6),
    ),
}


@pytest.mark.parametrize("name", NARROW_PATHS)
def test_a_day_that_few_seeds_draw_holds(name):
    setup, *steps = NARROW_PATHS[name]
    assert run(Scenario(0, setup, tuple(steps))) is None


def a_restart_raises_no_doubt(patch):
    patch.setattr(Intake, "resume", lambda *_, **__: None)
    return "kill", "stop"


def a_busted_fill_is_passed_over(patch):
    patch.setattr(trades, "_check_status", lambda *_: None)
    return ("busted_fill",)


def one_id_at_another_price_is_dropped(patch):
    patch.setattr(trading, "_is_repeat", lambda now, earlier: now.quantity == earlier.quantity)
    return ("same_id_at_another_price",)


def only_the_log_tells_of_a_refused_reload(patch):
    patch.setattr(Service, "_note_refusal", lambda *_: None)
    return ("refused_reload",)


def a_dead_feed_leaves_its_hedges_good(patch):
    patch.setattr(Service, "_measure_silence", lambda _: None)
    return "no_ticks", "zero_prices", "renamed_symbols"


def a_lost_shard_stays_good(patch):
    patch.setattr(LatestEstimates, "mark_stale", lambda *_: None)
    return ("lost_shard",)


def a_doubt_never_ends(patch):
    patch.setattr(PositionAlerts, "confirm", lambda *_: [])
    return ("unreadable_fill",)


def the_log_takes_an_alert_twice(patch):
    log_alerts = Store.log_alerts
    patch.setattr(Store, "log_alerts", lambda *a: log_alerts(*a) and log_alerts(*a))
    return ("loss",)


@pytest.mark.parametrize(
    ("put_back", "invariant"),
    [
        (a_restart_raises_no_doubt, "good while wrong"),
        (a_busted_fill_is_passed_over, "good while wrong"),
        (one_id_at_another_price_is_dropped, "good while wrong"),
        (only_the_log_tells_of_a_refused_reload, "good while wrong"),
        (a_dead_feed_leaves_its_hedges_good, "good while wrong"),
        (a_lost_shard_stays_good, "good while wrong"),
        (a_doubt_never_ends, "not good again"),
        (the_log_takes_an_alert_twice, "an alert is lost or stored twice"),
    ],
)
def test_it_catches_a_fault_that_is_put_back(put_back, invariant):
    """Within the seeds that CI runs. To save time, those that lack what it takes are skipped."""
    with pytest.MonkeyPatch.context() as patch:
        kinds = put_back(patch)
        scenarios = (s for s in map(draw, range(300)) if any(t.kind in kinds for t in s.steps))
        scenario, violation = next((s, found) for s in scenarios if (found := run(s)))
    assert violation.invariant == invariant
    assert run(scenario) is None


def test_a_failure_is_shrunk_to_the_step_that_causes_it(monkeypatch):
    (kind,) = only_the_log_tells_of_a_refused_reload(monkeypatch)
    scenario = Scenario(0, Setup(), (Step(0, "trade"), Step(2, kind, seconds=10)))
    simplest, _ = shrunk(scenario, run(scenario))
    assert [step.kind for step in simplest.steps] == [kind]
