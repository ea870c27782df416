"""How often each interval misses the truth."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from benchmarks.study.trials import (
    Case,
    clean_and_noisy,
    elapsed,
    paired,
    percent,
    row_seconds,
    sums_start,
)
from streamanova import Result
from streamanova.simulator import SimulatedDay

CASES = clean_and_noisy(
    Case("R² 0.5", "linear", {"r2": 0.5}),
    Case("R² 0.99", "linear", {"r2": 0.99}),
    Case("Drifting ratio", "drifting_ratio"),
    Case("Stochastic volatility", "stochastic_vol"),
    Case("Two-factor bonds", "two_factor_bonds"),
    Case("Midday break", "midday_break"),
)
READ_EVERY = "2m"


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
        "Interval": not last.low <= errors[-1] <= last.high,
        "R² interval": not last.r2_low <= r2 <= last.r2_high,
        "`band`": (abs(_figures(path, "zz") - errors) > last.band).any(),
    }


def _headline(day: SimulatedDay, result: Result) -> dict[str, float]:
    path, errors = result.estimates, _true_errors(day, result)
    last: Any = path[-1]  # every figure is known by the close
    low, high = last.error_interval
    outside = (_figures(path, "error_low") > errors) | (_figures(path, "error_high") < errors)
    return {
        "size": last.error / errors[-1],
        "width": (last.error_high - last.error_low) / 2 / errors[-1],
        "Band misses": outside.any(),
        "Interval misses": not low <= errors[-1] <= high,
    }


def table(coverages: list[Coverage], layer: str) -> str:
    rows = []
    for coverage in coverages:
        columns = dict(getattr(coverage, layer))
        cells = {"Estimate÷truth": f"{np.median(columns.pop('size')):.2f}"}
        if "width" in columns:
            cells["Band, ±%"] = f"{100 * np.median(columns.pop('width')):.0f}"
        cells |= {name: percent(misses) for name, misses in columns.items()}
        rows.append([coverage.case.label, *cells.values()])
    return paired(["Market", *cells], rows)
