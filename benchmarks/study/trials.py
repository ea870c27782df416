"""What the parts of the study share: seeded days, run through the engine."""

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

    @property
    def prices(self) -> str:
        return "noisy" if self.noisy else "clean"

    def days(self, count: int) -> Iterator[SimulatedDay]:
        """Each case has seeds of its own, so that the rows of a table are independent."""
        first = zlib.crc32(f"{self.label} {self.prices}".encode())
        for seed in range(first, first + count):
            yield simulate(self.market, noisy=self.noisy, seed=seed, **self.options)

    def run(self, day: SimulatedDay, **settings: Any) -> Result:
        return analyze(day.time, day.target, day.instrument, **self.settings | settings)


def clean_and_noisy(*cases: Case) -> list[Case]:
    return [replace(case, noisy=noisy) for noisy in (False, True) for case in cases]


def elapsed(day: SimulatedDay, moment: datetime | None) -> float:
    """Seconds from the day's first row."""
    assert moment is not None
    return moment.timestamp() - int(day.time.view(np.int64)[0]) / 1e9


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


def share(events: Any) -> str:
    return f"{np.mean(events):.1%}"
