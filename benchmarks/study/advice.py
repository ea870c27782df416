"""What obeying the advice does to a desk, and how good the forecast of its risk is."""

import math
from dataclasses import replace

import numpy as np
from scipy.signal import lfilter

from benchmarks.study.trials import Case, markdown, minutes, percent, row_seconds
from streamanova import Alert, Estimate, Hedge, Monitor, Ticks
from streamanova.model.times import DAY, SECOND
from streamanova.simulator import SimulatedDay

SIZE, RISK_PRICE, COSTS, HOURS = 10_000.0, 0.25, (0.005, 0.025), "14:30-21:01"
_MINUTE = 60 * SECOND
# Each market, and the share of the right hedge that the desk opens with.
MARKETS = (
    (Case("Steady, R² 0.5", "linear", {"r2": 0.5}, noisy=True), 1.0),
    (Case("Steady, R² 0.9", "linear", noisy=True), 1.0),
    (Case("The same, opened at 150%", "linear", noisy=True), 1.5),
    (Case("Reverting basis", "reverting_basis", noisy=True), 1.0),
    (Case("Drifting ratio", "drifting_ratio", noisy=True), 1.0),
    (Case("Call", "call", {"days_left": 4}, noisy=True), 1.0),
    (Case("Straddle", "call", {"payoff": "straddle", "days_left": 1}, noisy=True), 1.0),
)
_READINGS = (30, 60, 120)  # minutes
_STEADY = Case("Forecast", "linear", {"r2": 0.5})
_LEARNING_DAYS = 2


def _obey(day: SimulatedDay, opening: float, cost: float, stops: np.ndarray) -> np.ndarray:
    """The ratio held each minute by a desk that makes every advised trade, on a first day."""
    hedge = Hedge("T", "S", account="A", session=HOURS, risk_price=RISK_PRICE, estimate_every="1d")
    monitor, ticks = Monitor(hedge, contracts={"S": {"cost": cost}}), day.ticks("T", "S")
    monitor.position("A", "T", stops[0], SIZE)
    monitor.position("A", "S", stops[0], -SIZE * opening)
    ends, held = np.searchsorted(ticks.time, stops, "right"), [opening]
    for stop, start, end in zip(stops[1:], [0, *ends[1:]], ends[1:], strict=False):
        monitor.update(ticks[start:end])
        monitor.flush()
        money = monitor.estimate().money
        if trade := money.trade.get("S", 0.0) if money else 0.0:
            monitor.fill("A", "S", stop, trade)
        held.append(held[-1] - trade / SIZE)
    return np.array(held)


def _regressions(y: np.ndarray, x: np.ndarray, opening: float) -> list[np.ndarray]:
    """Moving regressions with half-lives of 15 and 120 minutes, traded each minute or half hour."""
    minute, ways = np.arange(len(y) + 1), []
    for half_life in 15, 120:
        xy, xx = (lfilter([1], [1, -(0.5 ** (1 / half_life))], x * each) for each in (y, x))
        beta = np.where(minute >= 10, np.r_[opening, xy / xx], opening)
        ways += [beta, beta[minute // 30 * 30]]
    return ways


def advice_row(market: tuple[Case, float], days: int) -> list[str]:
    case, share = market
    scores = np.empty((days, len(COSTS), 6))
    for number, day in enumerate(case.days(days)):
        times = day.time.view(np.int64)
        stops = np.arange(times[0], times[-1], _MINUTE)
        rows, opening = np.searchsorted(times, stops, "right") - 1, share * day.ratio[0]
        y, x = np.diff(day.true_target[rows]), np.diff(day.true_instrument[rows])
        others = [np.full(len(stops), opening), *_regressions(y, x, opening)]
        for column, cost in enumerate(COSTS):
            for way, held in enumerate([_obey(day, opening, cost, stops), *others]):
                moves = np.convolve(y - held[:-1] * x, np.ones(5))
                spent = cost * np.abs(np.diff(held)).sum()
                scores[number, column, way] = math.sqrt(moves @ moves / 5) + spent / RISK_PRICE
    means = np.exp(np.log(scores).mean(axis=0))
    idle, best = means[:, 0] / means[:, 1], means[:, 0] / means[:, 2:].min(axis=1)
    return [case.label, *("/".join(f"{x:.2f}" for x in each) for each in (idle, best))]


def advice(rows: list[list[str]]) -> str:
    return markdown(["Market", "÷ doing nothing", "÷ the best regression"], rows, labels=1)


def _paced(day: SimulatedDay, is_busy: bool) -> tuple[Ticks, float]:
    """The day's ticks, with four times the volatility at a busy open, and its true risk."""
    pace = 1 + (3 * np.exp(-row_seconds(day)[1:] / 900) if is_busy else 0)
    y, x = (p[0] + np.r_[0, np.cumsum(pace * np.diff(p))] for p in (day.target, day.instrument))
    risk = SIZE * math.sqrt(np.sum(pace**2 * np.diff(day.error)))
    return replace(day, target=y, instrument=x).ticks("T", "S"), risk


def _holding(day: SimulatedDay, budget: float) -> Monitor:
    monitor = Monitor(Hedge("T", "S", account="A", session=HOURS, budget=budget))
    monitor.position("A", "T", day.time[0], SIZE)
    monitor.position("A", "S", day.time[0], -SIZE * day.ratio[0])
    return monitor


def _forecast_row(label: str, is_busy: bool, has_history: bool, days: int) -> list[str]:
    ratios, false, delays = [], [], []
    drawn = list(_STEADY.days(days + _LEARNING_DAYS))
    for number, day in enumerate(drawn[_LEARNING_DAYS:]):
        (ticks, risk), opens = _paced(day, is_busy), int(day.time.view(np.int64)[0])
        noon, delay = opens + 195 * _MINUTE, math.inf
        for times in 1, 5:
            monitor = _holding(day, risk / 0.7)
            for age in range(_LEARNING_DAYS if has_history else 0, 0, -1):
                old = _paced(drawn[number + _LEARNING_DAYS - age], is_busy)[0]
                monitor.update(Ticks(old.names, old.symbol, old.time - age * DAY, old.bid, old.ask))
            half = int(np.searchsorted(ticks.time, noon))
            said = monitor.update(ticks[:half])
            for symbol, held in ("T", SIZE), ("S", -SIZE * day.ratio[0]):
                said += monitor.fill("A", symbol, noon, (times - 1) * held) if times > 1 else []
            said += monitor.update(ticks[half:])
            alerts = [m for m in said if isinstance(m, Alert) and m.kind == "budget_ahead"]
            after_noon = [alert.since.timestamp() / 60 - noon / _MINUTE for alert in alerts]
            if times > 1:
                delay = min((each for each in after_noon if each >= 0), default=math.inf)
                continue
            forecasts = [
                m.money.risk_at_close or math.nan
                for m in said
                if isinstance(m, Estimate) and m.money and m.time
                if m.time.timestamp() * SECOND > opens
            ]
            ratios.append([forecasts[minute - 1] / risk for minute in _READINGS])
            false.append(bool(alerts))
        delays.append(delay)
    medians = [f"{x:.2f}" for x in np.median(ratios, axis=0)]
    off = f"{100 * np.sqrt(np.mean(np.log(ratios)[:, 0] ** 2)):.0f}"
    return [label, *medians, off, percent(false), minutes(delays)]


def forecast(days: int) -> str:
    header = ["Days", *(f"At {minute} min" for minute in _READINGS), "Error, %", "False", "Minutes"]
    rows = [
        _forecast_row("Even, the first", False, False, days),
        _forecast_row("Even, the third", False, True, days),
        _forecast_row("Busy open, the first", True, False, days),
        _forecast_row("Busy open, the third", True, True, days),
    ]
    return markdown(header, rows, labels=1)
