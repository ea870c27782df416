"""What the parts of the study share: seeded days, run through the engine."""

import math
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any

import numpy as np

from streamanova import Result, analyze
from streamanova.model.messages import Anova
from streamanova.simulator import SimulatedDay, simulate


@dataclass(frozen=True)
class Case:
    """A market, and the settings that it is monitored with."""

    label: str
    market: str
    options: dict[str, Any] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    noisy: bool = False
    instruments: int = 1  # the market's further symbols are candidates
    bounce: float = 0.0  # by which the first instrument's prices are off, up or down at random
    slow: float = 0.0  # seconds between the ticks of each further symbol

    @property
    def prices(self) -> str:
        return "noisy" if self.noisy else "clean"

    def days(self, count: int) -> Iterator[SimulatedDay]:
        """Each case has seeds of its own, so that the rows of a table are independent."""
        first = zlib.crc32(f"{self.label} {self.prices}".encode())
        for seed in range(first, first + count):
            day = simulate(self.market, noisy=self.noisy, seed=seed, **self.options)
            if self.bounce:
                sides = np.random.default_rng(seed).choice([-1, 1], len(day))
                day = replace(day, instrument=day.instrument + self.bounce * sides)
            if self.slow:
                day = replace(day, others={s: self._thinned(day, p) for s, p in day.others.items()})
            yield day

    def _thinned(self, day: SimulatedDay, prices: np.ndarray) -> np.ndarray:
        ticked, thin = np.flatnonzero(~np.isnan(prices)), np.full(len(day), np.nan)
        kept = ticked[np.unique(row_seconds(day)[ticked] // self.slow, return_index=True)[1]]
        thin[kept] = prices[kept]
        return thin

    def run(self, day: SimulatedDay, **settings: Any) -> Result:
        legs = [("STOCK", day.instrument), *day.others.items()]
        held, offered = dict(legs[: self.instruments]), dict(legs[self.instruments :])
        settings = {"estimate_every": "1d"} | self.settings | settings
        return analyze(day.time, day.target, held, candidates=offered or None, **settings)


def clean_and_noisy(*cases: Case) -> list[Case]:
    return [replace(case, noisy=noisy) for case in cases for noisy in (False, True)]


def elapsed(day: SimulatedDay, moment: datetime | None) -> float:
    """Seconds from the day's first row."""
    assert moment is not None
    return moment.timestamp() - int(day.time.view(np.int64)[0]) / 1e9


def first_alert(day: SimulatedDay, result: Result, kind: str) -> float:
    """Minutes from the day's first row; inf if there is none."""
    times = (elapsed(day, alert.since) / 60 for alert in result.alerts if alert.kind == kind)
    return min(times, default=math.inf)


def row_seconds(day: SimulatedDay) -> np.ndarray:
    return (day.time - day.time[0]) / np.timedelta64(1, "s")


def sums_start(day: SimulatedDay, last: Anova, window: float = 150) -> int:
    """The row at which `anova` began to sum: exact on a clean day, within a sample if noisy."""
    if np.isnan(day.target).any():
        return int(np.searchsorted(row_seconds(day), window))
    return len(day) - 1 - last.samples


def markdown(header: Sequence[str], rows: Sequence[Sequence[str]], labels: int) -> str:
    """A table whose first `labels` columns are words, and the rest figures."""
    rule = ["---"] * labels + ["--:"] * (len(header) - labels)
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *rows))


def paired(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """A table of cases from `clean_and_noisy`, each with its label first, as clean/noisy."""
    merged = [
        [clean[0], *map("/".join, zip(clean[1:], noisy[1:], strict=True))]
        for clean, noisy in zip(rows[::2], rows[1::2], strict=True)
    ]
    return markdown(header, merged, labels=1)


def percent(events: Any) -> str:
    return f"{100 * np.mean(events):.1f}".removesuffix(".0")


def minutes(delays: Any, quantile: float = 0.5) -> str:
    """A dash where too few days had an alert."""
    value = np.quantile(delays, quantile, method="higher") if len(delays) else math.inf
    return "–" if math.isinf(value) else f"{value:.{int(value < 9.95)}f}"
