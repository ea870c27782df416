"""`regime_change`: river's Page-Hinkley detector on the blocks, confirmed by the latest few."""

from array import array
from collections.abc import Iterable
from typing import Any

from streamanova.kernels.robust.recent import CONFIRMING_BLOCKS
from streamanova.kernels.robust.scales import HEADLINE_BLOCKS

STEADY, WORSE, BACK = range(3)
_LEAST_AGE = 2 * CONFIRMING_BLOCKS  # until the blocks that confirmed a change have passed
_MOST_UNSEEN = HEADLINE_BLOCKS + CONFIRMING_BLOCKS  # what the confirmation looks back on


def load_detector() -> Any:
    """The detector's class. Importing river takes about a second, so a service does it early."""
    from river.drift import PageHinkley

    return PageHinkley


class RegimeWatch:
    """One hedge's detector for one session.

    Its alarm counts only while the latest blocks are clearly worse, so it is shown blocks only
    then: those that it has missed or, after a long rest, the latest few afresh. The watch keeps
    the levels since the detector last reset, and is restored by replaying them, because river's
    own state is private.
    """

    __slots__ = ("_detector", "age", "back_below", "levels", "to_confirm", "unseen")

    def __init__(
        self,
        levels: Iterable[float] = (),
        to_confirm: int = 0,
        age: int = 0,
        back_below: float | None = None,
        unseen: int = 0,
    ) -> None:
        self.levels, self.unseen = array("f", levels), unseen
        self.to_confirm, self.age, self.back_below = to_confirm, age, back_below
        self._detector: Any = None

    def update(self, level: float, rate: float, earlier_rate: float) -> int:
        """Take a block. `earlier_rate` is NaN unless the latest blocks are clearly worse."""
        self.levels.append(level)
        if self.unseen < _MOST_UNSEEN:
            self.unseen += 1
        else:
            del self.levels[:-_MOST_UNSEEN]
        if self.back_below is not None:
            self.age += 1
            if self.age < _LEAST_AGE:
                return STEADY
        if earlier_rate >= 0 and self._has_alarm():
            del self.levels[:]
            self._detector, self.to_confirm, self.age = None, 0, 0
            self.back_below = earlier_rate + 0.2 * (rate - earlier_rate)
            return WORSE
        if self.back_below is not None and rate < self.back_below:
            self.back_below = None
            return BACK
        return STEADY

    def saved(self) -> list[Any]:
        """The arguments that restore it, after `levels`."""
        return [self.to_confirm, self.age, self.back_below, self.unseen]

    def _has_alarm(self) -> bool:
        """Bring the detector up to date. Whether it sounded within the confirming blocks."""
        levels, seen = self.levels, len(self.levels) - self.unseen
        if self._detector is None or not seen:
            self._detector = load_detector()(min_instances=20, delta=0.5, threshold=10, mode="up")
            seen = 0
        detector, reset_at = self._detector, 0
        for position in range(seen, len(levels)):
            detector.update(levels[position])
            if detector.drift_detected:
                reset_at = position + 1
        del levels[:reset_at]
        left = CONFIRMING_BLOCKS + 1 - len(levels) if reset_at else self.to_confirm - self.unseen
        self.to_confirm, self.unseen = max(left, 0), 0
        return self.to_confirm > 0
