"""Monitors that the first release pickled in mid-session. See tests/fixtures/make_pickles.py."""

import lzma
import pickle
from pathlib import Path

import pytest

from streamanova import Monitor, StorageError
from streamanova.engine.migrations import STEPS, VERSION, State, migrate

FIXTURES = Path(__file__).parents[1] / "fixtures"
KEPT = pickle.loads(lzma.decompress((FIXTURES / "pickles-v1.xz").read_bytes()))
CASES = KEPT["cases"]
# The release left the move across a gap out of the P&L once it had told of it.
AFTER_A_GAP = ("after a gap", "back from a halt", "closed")
BEFORE_THE_JUMP = ("never ticked", "warming up")  # today waits one more print to believe it
HELD = ("wrong", "fed", "basket", "far off")


def ticks(start=0, stop=None):
    return [column[start:stop] for column in KEPT["ticks"]]


def carried_to_the_close(moment, monitor=None):
    monitor = monitor or pickle.loads(CASES[moment]["monitor"])
    said = monitor.update(*ticks(CASES[moment]["cut"])) + monitor.end_session()
    return monitor, [message for message in said if message.type == "alert"]


def exactly(value):
    return value and pytest.approx(value, rel=1e-9)


def pnl(monitor):
    return {name: monitor.estimate(name).money.pnl for name in HELD}


def test_each_step_has_fixtures_that_its_release_wrote():
    for version in range(1, len(STEPS) + 1):
        assert (FIXTURES / f"pickles-v{version}.xz").exists()
        assert (FIXTURES / f"state-v{version}").exists()


def test_a_later_version_is_refused():
    with pytest.raises(StorageError, match="upgrade streamanova"):
        migrate(State({"version": VERSION + 1}, {}))


@pytest.mark.parametrize("moment", CASES)
def test_it_opens_with_its_figures_and_its_alerts(moment):
    case, monitor = CASES[moment], pickle.loads(CASES[moment]["monitor"])
    assert monitor.open_alerts() == case["open"]
    for now, then in zip(monitor.estimates(), case["estimates"], strict=True):
        assert (now.status, now.blocks, now.gaps) == (then.status, then.blocks, then.gaps)
        for name in "error", "total", "rho":
            assert getattr(now, name) == exactly(getattr(then, name))
        for name in "samples", "total", "zz_hat", "zz_tilde", "quarticity":
            assert getattr(now.anova, name) == exactly(getattr(then.anova, name))
        if then.money and moment in ("flushed", "back from a halt", "closed"):  # no tick waits
            assert now.money.pnl == exactly(then.money.pnl)
            assert now.money.error_sd == exactly(then.money.error_sd)


@pytest.mark.parametrize("moment", CASES)
def test_its_session_closes_with_the_whole_days_anova_and_error(moment):
    monitor, _ = carried_to_the_close(moment)
    finals = CASES[moment]["finals"]
    if moment in BEFORE_THE_JUMP:
        finals = carried_to_the_close("never ticked", Monitor(KEPT["hedges"]))[0].estimates()
    for now, then in zip(monitor.estimates(), finals, strict=True):
        assert (now.final, now.session, now.gaps) == (True, then.session, then.gaps)
        assert now.anova.samples == then.anova.samples
        assert now.anova.zz_hat == exactly(then.anova.zz_hat)
        assert now.error == pytest.approx(then.error, rel=0.15)  # the bars differ


@pytest.mark.parametrize("moment", CASES)
def test_its_pnl_runs_on_as_if_today_had_taken_every_tick(moment):
    unbroken, upgraded = Monitor(KEPT["hedges"]), pickle.loads(CASES[moment]["monitor"])
    cut = CASES[moment]["cut"]
    unbroken.update(*ticks(0, cut))
    left_out = dict.fromkeys(HELD, 0.0)
    if moment in AFTER_A_GAP:
        cut_short = next(i for i in range(cut, cut + 9) if at_the_end_of_a_row(i))
        for monitor in unbroken, upgraded:
            monitor.update(*ticks(cut, cut_short))
            monitor.flush()
        cut = cut_short
        left_out = {name: pnl(unbroken)[name] - value for name, value in pnl(upgraded).items()}
    for monitor in unbroken, upgraded:
        monitor.update(*ticks(cut))
        monitor.end_session()
    whole = {name: value + left_out[name] for name, value in pnl(upgraded).items()}
    assert whole == pytest.approx(pnl(unbroken), rel=1e-4)


def at_the_end_of_a_row(index):
    times = KEPT["ticks"][1]
    return index == len(times) or times[index] != times[index - 1]


@pytest.mark.parametrize("moment", [moment for moment in CASES if CASES[moment]["open"]])
def test_each_open_alert_ends_once_under_its_id_and_none_is_repeated(moment):
    monitor, alerts = carried_to_the_close(moment)
    assert monitor.open_alerts() == []
    for old in CASES[moment]["open"]:
        same = [a for a in alerts if (a.hedge, a.kind) == (old.hedge, old.kind)]
        assert (same[0].id, same[0].state) == (old.id, "resolved")
        if old.kind not in ("gap", "stale_feed"):  # the day has a second silence
            assert len(same) == 1
        if old.kind not in ("gap", "stale_feed", "jump", "regime_change"):
            assert same[0].reason == "session_end"


def test_the_fixture_has_open_alerts_of_the_kinds_that_rest_on_evidence():
    kinds = {alert.kind for case in CASES.values() for alert in case["open"]}
    assert kinds >= {"imperfect_hedge", "delta_off", "over_budget", "loss_limit", "jump"}


def test_the_final_health_counts_an_alert_that_ended_before_the_upgrade():
    monitor, alerts = carried_to_the_close("back from a halt")
    assert {alert.severity for alert in alerts if alert.hedge == "supposed"} <= {"info"}
    assert monitor.estimate("supposed").health == "warning"  # its feed had been stale


def test_a_regressor_goes_on_learning():
    case = KEPT["regressor"]
    model = pickle.loads(case["model"])
    assert model.predict_one(case["rest"][0][0]) == pytest.approx(case["prediction"])
    for row in case["rest"]:
        model.learn_one(*row)
    assert model.estimate.anova.zz_hat == exactly(case["last"].anova.zz_hat)
    assert model.estimate.blocks > case["last"].blocks
    assert model.rho == model.estimate.rho == pytest.approx(2, rel=0.3)  # from 200 seconds


def test_a_result_still_gives_its_frame():
    result = KEPT["result"]
    assert result.to_pandas()["money_pnl"].iloc[-1] == result.finals[0].money.pnl
