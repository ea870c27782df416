"""`regime_change`: river's Page-Hinkley detector on each block, confirmed by the next few."""

from array import array
from collections.abc import Iterable
from typing import Any

from streamanova.kernels.robust.recent import CONFIRMING_BLOCKS

STEADY, WORSE, BACK = range(3)
_LEAST_AGE = 2 * CONFIRMING_BLOCKS  # until the blocks that confirmed a change have passed


def load_detector() -> Any:
    """The detector's class. Importing river takes about a second, so a service does it early."""
    from river.drift import PageHinkley

    return PageHinkley


class RegimeWatch:
    """One hedge's detector for one session.

    It keeps the levels seen since the detector last reset, and is restored by replaying them,
    because river's own state is private and may change between its releases.
    """

    __slots__ = ("_detector", "age", "back_below", "levels", "to_confirm")

    def __init__(
        self,
        levels: Iterable[float] = (),
        to_confirm: int = 0,
        age: int = 0,
        back_below: float | None = None,
    ) -> None:
        self.levels = array("f", levels)
        self.to_confirm, self.age, self.back_below = to_confirm, age, back_below
        self._detector: Any = None

    def update(self, level: float, rate: float, earlier_rate: float) -> int:
        """Take a block. `earlier_rate` is NaN unless the latest blocks are clearly worse."""
        detector = self._detector or self._rebuild()
        levels = self.levels
        levels.append(level)
        detector.update(levels[-1])
        if detector.drift_detected:
            del levels[:]
            self.to_confirm = CONFIRMING_BLOCKS + 1
        elif not self.to_confirm and self.back_below is None:
            return STEADY
        self.age += 1
        if self.back_below is not None and self.age < _LEAST_AGE:
            self.to_confirm = 0
            return STEADY
        if self.to_confirm:
            self.to_confirm -= 1
            if earlier_rate >= 0:
                self.to_confirm = self.age = 0
                self.back_below = earlier_rate + 0.2 * (rate - earlier_rate)
                return WORSE
        if self.back_below is not None and rate < self.back_below:
            self.back_below = None
            return BACK
        return STEADY

    def saved(self) -> list[Any]:
        """The arguments that restore it, after `levels`."""
        return [self.to_confirm, self.age, self.back_below]

    def _rebuild(self) -> Any:
        self._detector = load_detector()(min_instances=20, delta=0.5, threshold=10, mode="up")
        for level in self.levels:
            self._detector.update(level)
        return self._detector
