"""How a service's estimates get out: as they change, as sessions close, and in snapshots."""

import math
from collections import deque
from collections.abc import Callable, Sequence

from streamanova.engine.monitor import Monitor
from streamanova.model.messages import Estimate, Snapshot
from streamanova.service.history import History
from streamanova.service.outputs import Outputs
from streamanova.service.timers import Timers
from streamanova.wire.batches import MOST_IN_BATCH, Batch, BatchSender, Purpose

_GLANCE = 0.02  # seconds between a shard's looks at its front


class Bulletin:
    """A large book's estimates go out in slices, with ticks in between.

    `beside` adds what is usual. A shard sends `to_front`, and publishes no estimate itself.
    """

    def __init__(
        self,
        monitor: Monitor,
        history: History,
        outputs: Outputs,
        beside: Callable[[Estimate], Estimate],
        to_front: BatchSender | None,
    ) -> None:
        self._monitor, self._history, self._outputs = monitor, history, outputs
        self._beside, self._to_front = beside, to_front
        self._next_slice = 0
        self._untold: deque[Estimate] | None = None  # to a front that has just connected

    def start(self, timers: Timers, every: float) -> None:
        self._every, self._timer = every, timers.every(every, self._send_slice, first=0)
        if self._to_front:
            timers.every(_GLANCE, self._tend_front, first=0)

    def send_finals(self, finals: Sequence[Estimate]) -> None:
        if self._untold:  # or an older figure would follow them
            closed = {final.hedge for final in finals}
            self._untold = deque(e for e in self._untold if e.hedge not in closed)
        self._send(finals, Purpose.CLOSE)

    def send_all_changed(self) -> None:
        self._send(self._monitor.changed_estimates())

    def snapshot(self, hedge: str | None) -> Snapshot:
        if hedge is not None:
            latest = self._beside(self._monitor.estimate(hedge))
            return self._outputs.snapshot(hedge, self._history.up_to(latest))
        estimates = [] if self._to_front else self._monitor.estimates()
        return self._outputs.snapshot(None, list(map(self._beside, estimates)))

    def _send_slice(self) -> None:
        slices = max(math.ceil(len(self._monitor.hedges) / MOST_IN_BATCH), 1)
        self._timer.period = self._every / slices
        if self._to_front is None or (self._untold is None and self._to_front.flush()):
            start = self._next_slice % slices * MOST_IN_BATCH
            self._next_slice += 1
            self._send(self._monitor.changed_estimates(start, start + MOST_IN_BATCH))

    def _tend_front(self) -> None:
        assert self._to_front is not None
        if self._to_front.is_joined():
            self._untold = deque(self._monitor.estimates())
        while self._to_front.flush() and (untold := self._untold) is not None:
            if not untold:
                self._to_front.put(Batch(Purpose.CAUGHT_UP, [], []))
                self._untold = None
            self._send([untold.popleft() for _ in range(min(len(untold), MOST_IN_BATCH))])

    def _send(self, estimates: Sequence[Estimate], purpose: Purpose = Purpose.NEWS) -> None:
        complete = list(map(self._beside, estimates))
        if self._to_front:
            self._to_front.send(complete, purpose)
        else:
            for estimate in complete:
                self._outputs.send(estimate)
