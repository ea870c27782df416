import pytest
from msgspec.structs import replace

from streamanova import Statement
from streamanova.analysis.calibration import limits
from streamanova.analysis.silences import LegActivity

ORDINARY = [0.10, 0.11, 0.09, 0.12, 0.10, 0.105, 0.095, 0.11, 0.10]


@pytest.mark.parametrize("count", [1, 2, 4, 9])
@pytest.mark.parametrize("limit", [limits.tolerance, limits.budget])
def test_one_bad_day_does_not_set_a_limit(limit, count):
    days = ORDINARY[:count]
    assert max(days) / 1.11 < limit(limits.spread_of([*days, 5.0])) < 0.21


def test_days_that_differ_more_get_more_room():
    calm, wild = ([0.1 * factor**n for n in range(-3, 4)] for factor in (1.02, 1.4))
    assert limits.tolerance(limits.spread_of(calm)) == 0.11
    assert limits.tolerance(limits.spread_of(wild)) > 0.2


def test_a_steady_loss_such_as_carry_is_allowed_for():
    risks = limits.spread_of([100.0] * 5)
    assert limits.loss_limit(risks, [50, 60, 70, 80, 9000]) == 350
    assert limits.loss_limit(risks, [990, 1000, 1000, 1010, 9000]) == 1500


def test_a_break_in_trading_is_no_ordinary_silence():
    assert limits.longest_silence([LegActivity(0, 0, [3600, 40, 30]), LegActivity(0, 0, [9])]) == (
        40,
        3600,
    )
    assert limits.longest_silence([LegActivity(0, 0, [3600, 3000, 2000])]) == (3600, 0)
    assert limits.stale_after([40, 45, 38, 42, 800]) == 120


def test_an_accounts_short_or_unpriced_days_set_no_limit():
    def session(day, minutes, **figures):
        rows = [Statement("A", session=day, pnl=0.0, loss=9.0, risk=5.0, **figures)] * minutes
        return [*rows, replace(rows[0], final=True, loss=-1.0)]

    days = session("1", 390) + session("2", 390, unpriced=("X",)) + session("3", 390)
    kept = limits.summarise_accounts(days + session("4", 2))["A"]
    assert [(day.date, day.worst_loss, day.risk) for day in kept] == [("1", 9, 5), ("3", 9, 5)]


def test_a_group_across_shards_is_calibrated_on_the_upper_bound_of_its_risk():
    assert limits.AccountDay(Statement("FIRM", risk_low=1.0, risk_high=8.0)).risk == 8
