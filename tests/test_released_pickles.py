"""What the second release pickled. tests/engine/test_migrations.py has the first release's."""

import lzma
import pickle
from pathlib import Path

import pytest
from msgspec.structs import replace

from streamanova import Hedge, Monitor
from tests.fixtures.make_pickles import HEDGES, play

KEPT = pickle.loads(
    lzma.decompress((Path(__file__).parent / "fixtures/pickles-v2.xz").read_bytes())
)
CASES, END = KEPT["cases"], len(KEPT["ticks"][0])


def assert_same(estimates, released):
    for now, then in zip(estimates, released, strict=True):
        for name in "hedge", "session", "final", "status", "blocks", "gaps":
            assert getattr(now, name) == getattr(then, name)
        assert (now.error, now.total, now.rho) == pytest.approx((then.error, then.total, then.rho))
        assert now.anova.zz_hat == pytest.approx(then.anova.zz_hat)
        if then.money:
            for name in "positions", "fills", "pnl", "risk":
                assert getattr(now.money, name) == pytest.approx(getattr(then.money, name))


def keys(messages):
    """Those that go by the advice's fits are left out, since that release had none."""
    alerts = [m for m in messages if m.type == "alert" and m.kind != "budget_ahead"]
    return [(m.id, m.state, m.reason) for m in alerts if not m.evidence.get("lifted")]


@pytest.mark.parametrize("moment", CASES)
def test_a_monitor_opens_as_it_was_and_closes_as_its_release_did(moment):
    case, monitor = CASES[moment], pickle.loads(CASES[moment]["monitor"])
    assert [replace(alert, account=None) for alert in monitor.open_alerts()] == case["open"]
    assert_same(monitor.estimates(), case["estimates"])
    rest = play(monitor, KEPT["ticks"], KEPT["trades"], case["cut"], END) + monitor.end_session()
    assert_same(monitor.estimates(), case["finals"])
    assert keys(rest) == keys(case["alerts"])


def test_a_monitor_remembers_the_ids_of_its_fills():
    case, monitor = CASES["flushed"], pickle.loads(CASES["flushed"]["monitor"])
    taken = [fill for place, name, fill in KEPT["trades"] if name == "fill" and place < case["cut"]]
    assert taken
    for fill in taken:
        monitor.fill(*fill)
    assert_same(monitor.estimates(), case["estimates"])


def test_hedges_equal_todays_and_make_a_monitor():
    assert all(isinstance(hedge, Hedge) for hedge in KEPT["hedges"])
    assert Monitor(KEPT["hedges"]).hedges == Monitor(HEDGES).hedges


def test_a_regressor_goes_on_learning():
    case = KEPT["regressor"]
    model = pickle.loads(case["model"])
    assert model.predict_one(case["rest"][0][0]) == pytest.approx(case["prediction"])
    for row in case["rest"]:
        model.learn_one(*row)
    assert_same([model.estimate], [case["last"]])


def test_a_result_still_gives_its_frame():
    result = KEPT["result"]
    assert result.to_pandas()["money_pnl"].iloc[-1] == result.finals[0].money.pnl
