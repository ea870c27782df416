"""False alerts at the tighter levels that `false_alerts` sets, on the hardest sound hedges."""

import math

import numpy as np

from benchmarks.study.trials import Case, first_alert, markdown, minutes, percent
from streamanova.config.settings import Settings
from streamanova.simulator import SimulatedDay

CONFIDENCES = (0.95, 0.99, 0.999)
_RATIO, _R2 = 0.8, 0.9
_HARD = (
    Case("Expiring call", "call", {"days_left": 0.1}),
    Case("Straddle", "call", {"payoff": "straddle"}),
    Case("Instrument bouncing ±0.03", "linear", {"r2": 1}, bounce=0.03),
)
_AT_LIMITS = Case("At its limits", "linear", {"ratio": _RATIO, "r2": _R2}, {"tolerance": 1 - _R2})
_KINDS = ("imperfect_hedge", "delta_off", "over_budget")
_UNSOUND = Case("Minutes to reject stochastic volatility, noisy", "stochastic_vol", noisy=True)


def _limits(day: SimulatedDay) -> dict[str, float]:
    """A delta that adds just its `delta_tolerance`, and a budget just spent by the close."""
    delta = _RATIO * (1 + math.sqrt(Settings().delta_tolerance / _R2))
    budget = math.sqrt(day.error[-1] + day.avoidable(delta)[-1])
    return {"delta": delta, "quantity": 1, "budget": budget}


def _first_alerts(case: Case, days: int) -> np.ndarray:
    """Minutes by kind, confidence and day. Every confidence sees the same days."""
    delays = []
    for day in case.days(days):
        limits = _limits(day) if case is _AT_LIMITS else {}
        results = [case.run(day, confidence=level, **limits) for level in CONFIDENCES]
        delays.append([[first_alert(day, result, kind) for kind in _KINDS] for result in results])
    return np.transpose(delays)


def table(days: int, speed_days: int) -> str:
    rows = [
        [case.label, *map(percent, np.isfinite(_first_alerts(case, days)[0]))] for case in _HARD
    ]
    for kind, delays in zip(_KINDS, _first_alerts(_AT_LIMITS, days), strict=True):
        rows.append([f"At the limit of `{kind}`", *map(percent, np.isfinite(delays))])
    rows.append([_UNSOUND.label, *map(minutes, _first_alerts(_UNSOUND, speed_days)[0])])
    return markdown(["`confidence`", *map(str, CONFIDENCES)], rows, labels=1)
