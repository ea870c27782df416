"""Draws a market and observes it: on a clean grid, or as a noisy feed would."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamanova.config import options as o
from streamanova.model import times
from streamanova.model.errors import ConfigError, InputError
from streamanova.simulator import markets
from streamanova.simulator.day import SimulatedDay
from streamanova.simulator.paths import TRADING_DAY, Clock, Market, Series

_MARKETS: dict[str, type[Market]] = {
    "call": markets.Call,
    "stochastic_vol": markets.StochasticVol,
    "bonds": markets.Bonds,
    "two_factor_bonds": markets.TwoFactorBonds,
    "midday_break": markets.MiddayBreak,
    "linear": markets.Linear,
    "drifting_ratio": markets.DriftingRatio,
    "reverting_basis": markets.RevertingBasis,
    "one_way_drift": markets.OneWayDrift,
    "several": markets.Several,
}
MARKETS = tuple(_MARKETS)
_MOST_ROWS = 50_000_000
START = times.from_iso("2026-01-05T14:30:00Z")  # a Monday's open in New York


def read_start(value: Any) -> int:
    try:
        nanos = times.to_nanoseconds(value)
    except InputError:
        nanos = times.NO_TIME
    if not 0 <= nanos < times.LATEST:
        raise ValueError('must be a time from 1970 on, such as "2026-01-05T14:30:00Z"')
    return nanos


@dataclass(frozen=True)
class Sampling:
    """The options of every market."""

    market: str = o.option("call", o.choice(*MARKETS), "what to simulate")
    noisy: bool = o.option(False, o.flag, "round the prices and let the legs tick apart")
    seed: int = o.option(0, o.whole(0, 2**53 - 1), "the same seed gives the same day")
    start: int = o.option(START, read_start, "time of the first row")
    seconds: float = o.option(TRADING_DAY, o.duration(0.001, 366 * 86_400), "length of the day")
    ticks_per_second: float | None = o.option(
        None, o.number(0, 100_000, ends="(]"), "rows a second (1, or 3 if noisy)"
    )
    tick_size: float | None = o.option(None, o.number(0), "step of a noisy price; 0 is none")
    lag: float = o.option(0.0, o.number(-3600, 3600), "seconds by which the target trails")

    def __post_init__(self) -> None:
        if not 1 <= self.steps <= _MOST_ROWS:
            raise ConfigError(
                f"seconds × ticks_per_second is {self.steps:,} rows, "
                f"and must be from 1 to {_MOST_ROWS:,}"
            )
        if self.tick_size is not None and not self.noisy:
            raise ConfigError("tick_size rounds noisy prices only, so set noisy=True too")

    @property
    def rate(self) -> float:
        return self.ticks_per_second or (3.0 if self.noisy else 1.0)

    @property
    def steps(self) -> int:
        return math.floor(self.seconds * self.rate + 1e-6)


def simulate(
    market: str = "call",
    *,
    noisy: bool = False,
    seed: int = 0,
    start: Any = None,
    seconds: float | str = TRADING_DAY,
    ticks_per_second: float | None = None,
    tick_size: float | None = None,
    lag: float = 0.0,
    **options: Any,
) -> SimulatedDay:
    """One day of a market in `MARKETS`, with its true ratio, error and total in every row.

    A clean day has both true prices in each row of an even grid. A noisy one has rows at random
    times, each with one leg's price rounded to `tick_size`; its first and last rows have both.

    Args:
        market: What to simulate. docs/simulator.md describes each market.
        noisy: Round the prices, and let the legs tick apart.
        seed: The same seed gives the same day.
        start: The first row's time: a datetime, ISO 8601 text or an epoch number.
        seconds: The length of the day, in seconds or as text such as "2h".
        ticks_per_second: Rows a second; by default 1, or 3 if noisy.
        tick_size: The step of a noisy price; 0 turns rounding off.
        lag: Seconds by which the target's prices come late; the instrument's, if negative.
        options: The market's own, such as `r2` for "linear".

    Returns:
        The day's columns. Its `ticks()` are one batch for `Monitor.update`.

    >>> day = simulate("linear", r2=0.8, seconds="10m")
    >>> len(day), round(day.r2, 2)
    (601, 0.8)
    """
    shared = {"market": market, "noisy": noisy, "seed": seed, "start": start, "seconds": seconds}
    sampling = o.build(
        Sampling,
        shared | {"ticks_per_second": ticks_per_second, "tick_size": tick_size, "lag": lag},
    )
    model = _model(sampling.market, options)
    random = np.random.default_rng([sampling.seed, 0])
    nanos = _random_times(sampling, random) if sampling.noisy else _even_times(sampling)
    late = np.maximum(nanos - round(abs(sampling.lag) * times.SECOND), 0)
    drawn = np.union1d(nanos, late) if sampling.lag else nanos  # a late leg shows earlier prices
    rows, late_rows = (
        drawn.searchsorted(x) if sampling.lag else slice(None) for x in (nanos, late)
    )
    clock = Clock(drawn / times.SECOND, sampling.seed)
    path = model.path(clock)
    shown = [
        path.target[late_rows if sampling.lag > 0 else rows].copy(),
        path.instrument[late_rows if sampling.lag < 0 else rows].copy(),
        *(prices[rows] for prices in path.others),
    ]
    if sampling.noisy:
        step = path.tick_size if sampling.tick_size is None else sampling.tick_size
        shown = _ticking_apart([_rounded(prices, step) for prices in shown], random)
    instrument_total = clock.integral(path.instrument_rate)[rows]
    return SimulatedDay(
        market=sampling.market,
        time=(sampling.start + nanos).view("datetime64[ns]"),
        target=shown[0],
        instrument=shown[1],
        true_target=path.target[rows],
        true_instrument=path.instrument[rows],
        ratio=path.ratio[rows],
        error=clock.integral(path.error_rate)[rows],
        total=clock.integral(path.ratio**2 * path.instrument_rate + path.error_rate)[rows],
        instrument_total=instrument_total,
        others={f"OTHER{n}": prices for n, prices in enumerate(shown[2:], 1)},
        covariance=None if path.covariance is None else path.covariance * instrument_total[-1],
        lag=sampling.lag,
    )


def _ticking_apart(legs: list[Series], random: np.random.Generator) -> list[Series]:
    """Each inner row keeps the target or the instrument, and each other symbol by even odds."""
    target, instrument, *others = legs
    target_ticks = random.random(len(target) - 2) < 0.5
    target[1:-1][~target_ticks] = np.nan
    instrument[1:-1][target_ticks] = np.nan
    for prices in others:
        prices[1:-1][random.random(len(prices) - 2) < 0.5] = np.nan
    return legs


def _model(market: str, options: dict[str, Any]) -> Market:
    kind: Any = _MARKETS[market]
    own = [field.name for field in dataclasses.fields(kind)]
    shared = [field.name for field in dataclasses.fields(Sampling)][1:]
    for key in options:
        if key not in own:
            raise ConfigError(
                f"market {market!r} has no option {key!r}; it takes {', '.join(own + shared)}"
            )
    return o.build(kind, options, f"market {market!r}")


def _even_times(sampling: Sampling) -> NDArray[np.int64]:
    """Whole microseconds, which survive a datetime or epoch seconds in a float."""
    micros = np.arange(sampling.steps + 1) * (1e6 / sampling.rate)
    return np.rint(micros).astype(np.int64) * 1000


def _random_times(sampling: Sampling, random: np.random.Generator) -> NDArray[np.int64]:
    """Poisson arrivals, given their number, on distinct microseconds."""
    arrivals = np.append(0.0, np.cumsum(random.standard_exponential(sampling.steps)))
    spare = round(sampling.seconds * 1e6) - sampling.steps
    micros = np.rint(arrivals * (spare / arrivals[-1])).astype(np.int64)
    return (micros + np.arange(len(micros))) * 1000


def _rounded(prices: Series, step: float) -> Series:
    """No market quotes below one step. Dividing last gives 100.07, not 100.07000000000001."""
    return np.maximum(np.rint(prices / step), 1) / (1 / step) if step else prices
