"""How far a feed has come, by its ticks' stamps, some of which are wrong."""

import numpy as np
from numpy.typing import NDArray

from streamanova.model.times import DAY, LATEST


class FeedClock:
    """A lone stamp more than a day away does not move the clock. A second one near it does."""

    def __init__(self) -> None:
        self.time = -1  # before any tick
        self._suspect = -1

    def read(self, stamps: NDArray[np.int64]) -> NDArray[np.int64]:
        """The clock at each of these ticks. It never runs back within one call."""
        near = self.time - DAY <= int(stamps.min()) and int(stamps.max()) <= self.time + DAY
        if near and self.time > DAY:
            self._suspect = -1
        else:
            stamps = self._without_strays(stamps.tolist())
        readings = np.maximum.accumulate(stamps)
        self.time = int(readings[-1])
        return readings

    def _without_strays(self, stamps: list[int]) -> NDArray[np.int64]:
        clock = self.time
        kept: list[int] = []
        for stamp in stamps:
            if 0 <= stamp < LATEST:
                if self._suspect >= 0 and abs(stamp - self._suspect) <= DAY < abs(stamp - clock):
                    if stamp < clock:  # the clock had been set by a stray
                        kept = [self._suspect] * len(kept)
                    elif kept:
                        kept[-1] = self._suspect
                    clock = stamp
                if clock < 0 or abs(stamp - clock) <= DAY:
                    clock, self._suspect = stamp, -1
                else:
                    self._suspect = stamp
            kept.append(clock)
        return np.array(kept, np.int64)
