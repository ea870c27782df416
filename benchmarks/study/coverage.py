"""How often each interval holds the truth."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from benchmarks.study.trials import (
    Case,
    clean_and_noisy,
    elapsed,
    markdown,
    row_seconds,
    share,
    sums_start,
)
from streamanova import Result
from streamanova.simulator import SimulatedDay

CASES = clean_and_noisy(
    Case("Constant ratio, R² 0.5", "linear", {"r2": 0.5}),
    Case("Constant ratio, R² 0.99", "linear", {"r2": 0.99}),
    Case("Drifting ratio", "drifting_ratio"),
    Case("Stochastic volatility", "stochastic_vol"),
    Case("Two-factor bonds", "two_factor_bonds"),
    Case("Midday break", "midday_break"),
)
READ_EVERY = "5m"


@dataclass(frozen=True)
class Coverage:
    """One value a day under each column's name."""

    case: Case
    anova: dict[str, list[float]]
    headline: dict[str, list[float]]


def measure(case: Case, days: int) -> Coverage:
    coverage = Coverage(case, {}, {})
    for day in case.days(days):
        result = case.run(day, estimate_every=READ_EVERY)
        for columns, layer in (coverage.anova, _anova), (coverage.headline, _headline):
            for name, value in layer(day, result).items():
                columns.setdefault(name, []).append(value)
    return coverage


def _true_errors(day: SimulatedDay, result: Result) -> np.ndarray:
    """The true error at the time of each estimate."""
    return np.interp([elapsed(day, e.time) for e in result.estimates], row_seconds(day), day.error)


def _figures(layers: list[Any], name: str) -> np.ndarray:
    """A figure of each estimate. One that is not known yet is NaN, and so misses nothing."""
    return np.array([getattr(layer, name) for layer in layers], float)


def _anova(day: SimulatedDay, result: Result) -> dict[str, float]:
    path = [estimate.anova for estimate in result.estimates]
    last = path[-1]
    first = sums_start(day, last)
    errors = _true_errors(day, result) - day.error[first]
    r2 = 1 - errors[-1] / (day.total[-1] - day.total[first])
    return {
        "size": last.zz / errors[-1],
        "`low` to `high`": last.low <= errors[-1] <= last.high,
        "`r2_low` to `r2_high`": last.r2_low <= r2 <= last.r2_high,
        "`band`, whole path": not (abs(_figures(path, "zz") - errors) > last.band).any(),
    }


def _headline(day: SimulatedDay, result: Result) -> dict[str, float]:
    path, errors = result.estimates, _true_errors(day, result)
    last: Any = path[-1]  # every figure is known by the close
    return {
        "size": last.error / errors[-1],
        "`error_low` to `error_high`": last.error_low <= errors[-1] <= last.error_high,
        "`r2_low` to `r2_high`": last.r2_low <= day.r2 <= last.r2_high,
        "`error_low`, all day": not (_figures(path, "error_low") > errors).any(),
        "`error_high`, all day": not (_figures(path, "error_high") < errors).any(),
    }


def table(coverages: list[Coverage], layer: str) -> str:
    rows = []
    for coverage in coverages:
        columns = dict(getattr(coverage, layer))
        low, middle, high = np.percentile(columns.pop("size"), [5, 50, 95])
        size = f"{middle:.2f} ({low:.2f} to {high:.2f})"
        rows.append(
            [coverage.case.label, coverage.case.prices, size, *map(share, columns.values())]
        )
    return markdown(["Market", "Prices", "Estimate / truth", *columns], rows, labels=2)
