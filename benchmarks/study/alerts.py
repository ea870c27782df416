"""False alerts and time to alert, beside a plain z-test on [Ẑ,Ẑ]."""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from benchmarks.study.trials import (
    Case,
    clean_and_noisy,
    first_alert,
    minutes,
    paired,
    percent,
)
from streamanova.config.settings import PERFECT
from streamanova.model.messages import Anova

SOUND = clean_and_noisy(
    Case("Black-Scholes call", "call"),
    Case("Expiring call", "call", {"days_left": 0.1}),
    Case("Straddle", "call", {"payoff": "straddle"}),
    Case("One-factor bonds", "bonds"),
    Case("Drifting ratio, R² 1", "drifting_ratio", {"r2": 1}),
    Case("Instrument bouncing ±0.03", "linear", {"r2": 1}, bounce=0.03),
    Case("R² 0.9, `tolerance` 0.1", "linear", {"r2": 0.9}, {"tolerance": 0.1}),
)
UNSOUND = clean_and_noisy(
    Case("Stochastic volatility", "stochastic_vol"),
    Case("R² 0.5", "linear", {"r2": 0.5}),
    Case("R² 0.99", "linear", {"r2": 0.99}),
    Case("R² 0.9, `tolerance` 0.05", "linear", {"r2": 0.9}, {"tolerance": 0.05}),
    Case("Midday break", "midday_break"),
)
_KINDS = ("imperfect_hedge", "regime_change", "jump", "lagging_leg")
_CRITICAL = NormalDist().inv_cdf(0.95)
_MIDDAY = 195


@dataclass(frozen=True)
class Alarms:
    """By kind, each day's minutes from the start of the fault to the first alarm; inf for none."""

    case: Case
    minutes: dict[str, np.ndarray]
    z_test_at_close: list[bool]


def z_test(anova: Anova, tolerance: float) -> bool:
    """Whether [Ẑ,Ẑ] is above the tolerance, one-sided at 5%, with the variance of (3.7)."""
    if anova.zz_hat is None or anova.total is None or anova.quarticity is None:
        return False
    return anova.zz_hat - tolerance * anova.total > _CRITICAL * math.sqrt(2 / 3 * anova.quarticity)


def measure(case: Case, days: int) -> Alarms:
    tolerance = case.settings.get("tolerance", PERFECT)
    onset = _MIDDAY if case.market == "midday_break" else 0
    delays, at_close = [], []
    for day in case.days(days):
        result = case.run(day)
        delays.append([first_alert(day, result, kind) - onset for kind in _KINDS])
        at_close.append(z_test(result.estimates[-1].anova, tolerance))
    return Alarms(case, dict(zip(_KINDS, np.transpose(delays), strict=True)), at_close)


def false_alerts(measured: list[Alarms]) -> str:
    rows = [
        [alarms.case.label]
        + [percent(np.isfinite(delays)) for delays in alarms.minutes.values()]
        + [percent(alarms.z_test_at_close)]
        for alarms in measured
    ]
    return paired(["Market", *(f"`{kind}`" for kind in _KINDS), "z-test"], rows)


def time_to_alert(measured: list[Alarms]) -> str:
    rows = [[each.case.label, *_delays(each.minutes["imperfect_hedge"])] for each in measured]
    rows += [
        ["Its `regime_change`", *_delays(each.minutes["regime_change"])]
        for each in measured
        if each.case.market == "midday_break"
    ]
    return paired(["Market", "Caught", "Median", "90%"], rows)


def _delays(delays: np.ndarray) -> list[str]:
    """An alert before the fault is no catch."""
    timely = np.where(delays >= 0, delays, math.inf)
    return [percent(np.isfinite(timely)), minutes(timely), minutes(timely, 0.9)]
