"""Periodic work on the service's one thread."""

import math
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(slots=True)
class Timer:
    period: float
    work: Callable[[], None]
    due: float


class Timers:
    def __init__(self, now: Callable[[], float]) -> None:
        self.now = now
        self._timers: list[Timer] = []
        self.next_due = math.inf

    def every(self, period: float, work: Callable[[], None], first: float | None = None) -> Timer:
        """Run `work` after `first` seconds and then each `period`, which may be changed later."""
        timer = Timer(period, work, self.now() + (period if first is None else first))
        self._timers.append(timer)
        self.next_due = min(self.next_due, timer.due)
        return timer

    def run_due(self, now: float) -> None:
        if now < self.next_due:
            return
        for timer in self._timers:
            if timer.due <= now:
                timer.work()
                # Keep to the period, but do not make up for a long stall with a burst.
                timer.due = max(timer.due, now - timer.period / 2) + timer.period
        self.next_due = min(timer.due for timer in self._timers)
