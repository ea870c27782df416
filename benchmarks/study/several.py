"""Several instruments, candidates and late legs."""

from dataclasses import replace

import numpy as np

from benchmarks.study.trials import Case, clean_and_noisy, first_alert, minutes, paired, percent

_RATIOS = [0.8, 0.5, -0.4, 0.3, 0.6, -0.2, 0.4, 0.3]


def _hedge(label: str, k: int, slow: float = 0, **options: float) -> Case:
    options = {"ratios": _RATIOS[:k], "r2": 0.9} | options
    return Case(label, "several", options, instruments=k, slow=slow)


HEDGES = clean_and_noisy(
    _hedge("2", 2),
    _hedge("8", 8),
    _hedge("2, correlated 0.999", 2, correlation=0.999),
    _hedge("2, one every 30 s", 2, slow=30),
)
CANDIDATES = clean_and_noisy(
    Case("Strong", "several", {"ratios": [0.8, 0.5, 0, 0, 0]}),
    Case("Weak", "several", {"ratios": [0.8, 0.1, 0, 0, 0]}),
    Case("Strong, every 60 s", "several", {"ratios": [0.8, 0.5, 0, 0, 0]}, slow=60),
)
LAGS = clean_and_noisy(
    *(Case(f"{lag} s", "linear", {"r2": 0.99, "lag": lag}, {"tolerance": 0.05}) for lag in (5, 15))
)


def hedge_row(case: Case, days: int) -> list[str]:
    perfect = replace(case, options=case.options | {"r2": 1})
    false = [first_alert(d, case.run(d), "imperfect_hedge") < np.inf for d in perfect.days(days)]
    delays, sizes, misses = [], [], []
    for day in case.days(days):
        result, (ratios, error) = case.run(day), day.best_hedge(*day.others)
        last = result.estimates[-1]
        delays.append(first_alert(day, result, "imperfect_hedge"))
        sizes.append(last.error / error)
        bounds = zip(last.ratios_low.values(), ratios, last.ratios_high.values(), strict=True)
        misses += [not low <= ratio <= high for low, ratio, high in bounds]
    return [case.label, percent(false), minutes(delays), f"{np.median(sizes):.2f}", percent(misses)]


def hedges(rows: list[list[str]]) -> str:
    return paired(
        ["Instruments", "False alerts", "Minutes", "Estimate÷truth", "Ratio misses"], rows
    )


def candidate_row(case: Case, days: int) -> list[str]:
    gains, named, wrongly = [], [], []
    for day in case.days(days):
        path = case.run(day, estimate_every="10m").estimates
        shown = [
            {each.symbol for each in estimate.candidates if each.gain_low} for estimate in path
        ]
        gains.append(
            next(each.gain or 0 for each in path[-1].candidates if each.symbol == "OTHER1")
        )
        named.append("OTHER1" in shown[-1])
        wrongly.append(bool(set().union(*shown) - {"OTHER1"}))
    label = f"{case.label}: {day.gain('OTHER1'):.2f}"
    return [label, f"{np.median(gains):.2f}", percent(named), percent(wrongly)]


def candidates(rows: list[list[str]]) -> str:
    return paired(["True gain", "Median `gain`", "Named", "A useless one named"], rows)


def lag_row(case: Case, days: int) -> list[str]:
    delays, rejected, r2 = [], [], []
    for day in case.days(days):
        result = case.run(day)
        delays.append(first_alert(day, result, "lagging_leg"))
        rejected.append(first_alert(day, result, "imperfect_hedge") < np.inf)
        r2.append(result.estimates[-1].r2)
    return [case.label, minutes(delays), percent(rejected), f"{np.median(r2):.3f}"]


def lags(rows: list[list[str]]) -> str:
    return paired(["Lag", "Minutes to `lagging_leg`", "False alerts", "Median R²"], rows)
