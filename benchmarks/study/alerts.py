"""False alerts and time to alert, beside a plain z-test on [Ẑ,Ẑ]."""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from benchmarks.study.trials import Case, clean_and_noisy, elapsed, markdown, share
from streamanova.config.settings import PERFECT
from streamanova.model.messages import Anova

SOUND = clean_and_noisy(
    Case("Black-Scholes call", "call"),
    Case("The same, on its last day", "call", {"days_left": 0.1}),
    Case("One-factor bonds", "bonds"),
    Case("Drifting ratio, R² 1", "drifting_ratio", {"r2": 1}),
    Case("R² 0.9, `tolerance` 0.1", "linear", {"r2": 0.9}, {"tolerance": 0.1}),
)
UNSOUND = clean_and_noisy(
    Case("Stochastic volatility", "stochastic_vol"),
    Case("Two-factor bonds", "two_factor_bonds"),
    Case("R² 0.99", "linear", {"r2": 0.99}),
    Case("R² 0.9, `tolerance` 0.05", "linear", {"r2": 0.9}, {"tolerance": 0.05}),
    Case("Midday break", "midday_break"),
)
Z_TEST = "z-test"
_KINDS = ("imperfect_hedge", "regime_change", "jump")
_CRITICAL = NormalDist().inv_cdf(0.95)
_READ_EVERY = 120
_MIDDAY = 11_700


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
    minutes: dict[str, list[float]] = {kind: [] for kind in (*_KINDS, Z_TEST)}
    at_close = []
    for day in case.days(days):
        result = case.run(day, estimate_every=_READ_EVERY)
        alarms = [(alert.kind, alert.since) for alert in result.alerts]
        alarms += [
            (Z_TEST, e.time) for e in result.estimates if e.time and z_test(e.anova, tolerance)
        ]
        for kind, column in minutes.items():
            first = min((time for name, time in alarms if name == kind), default=None)
            column.append((elapsed(day, first) - onset) / 60 if first else math.inf)
        at_close.append(z_test(result.estimates[-1].anova, tolerance))
    return Alarms(case, {kind: np.array(column) for kind, column in minutes.items()}, at_close)


def false_alerts(measured: list[Alarms]) -> str:
    header = ["Market", "Prices", *(f"`{kind}`" for kind in _KINDS)]
    rows = [
        [alarms.case.label, alarms.case.prices]
        + [share(np.isfinite(minutes)) for minutes in alarms.minutes.values()]
        + [share(alarms.z_test_at_close)]
        for alarms in measured
    ]
    return markdown([*header, "z-test, all day", "z-test, at the close"], rows, labels=2)


def time_to_alert(measured: list[Alarms]) -> str:
    rows = []
    for alarms in measured:
        kinds = ["imperfect_hedge", Z_TEST]
        if alarms.case.market == "midday_break":
            kinds.insert(1, "regime_change")
        for kind in kinds:
            labels = alarms.case.label, alarms.case.prices, kind if kind == Z_TEST else f"`{kind}`"
            rows.append([*labels, *_delays(alarms.minutes[kind])])
    header = ["Market", "Prices", "Alarm", "Too early", "Caught", "Median, min", "90%, min"]
    return markdown(header, rows, labels=3)


def _delays(minutes: np.ndarray) -> list[str]:
    timely = minutes[minutes >= 0]
    quantiles = np.quantile(timely, [0.5, 0.9], method="higher") if len(timely) else [math.inf] * 2
    shown = [f"{value:.0f}" if math.isfinite(value) else "–" for value in quantiles]
    return [share(minutes < 0), share((minutes >= 0) & np.isfinite(minutes)), *shown]
