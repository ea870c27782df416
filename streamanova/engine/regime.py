"""`regime_change`: river's Page-Hinkley detector on the blocks, confirmed by the latest few."""

import itertools
from array import array
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from streamanova.config.hedge import Hedge
from streamanova.engine.wiring import Table
from streamanova.kernels.outbox.events import BLOCK_SCORED, ESTIMATE, SESSION_END
from streamanova.kernels.robust.recent import CONFIRMING_BLOCKS
from streamanova.kernels.sizes import HEADLINE_BLOCKS

STEADY, WORSE, BACK = range(3)
_LEAST_AGE = 2 * CONFIRMING_BLOCKS  # until the blocks that confirmed a change have passed
_MOST_UNSEEN = HEADLINE_BLOCKS + CONFIRMING_BLOCKS  # what the confirmation looks back on
_FEW_EVENTS = 8  # up to here, numpy's cost a call outweighs Python's cost an event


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

    def pass_over(self, levels: Sequence[float]) -> None:
        """Store calm blocks, which the detector is shown only if later ones are worse."""
        self.levels.extend(levels[-_MOST_UNSEEN:])
        self.unseen += len(levels)
        if self.unseen > _MOST_UNSEEN:
            del self.levels[:-_MOST_UNSEEN]
            self.unseen = _MOST_UNSEEN

    def update(self, level: float, rate: float, earlier_rate: float, *_: float) -> int:
        """Take a `BLOCK_SCORE`. `earlier_rate` is NaN unless the latest are clearly worse."""
        self.pass_over([level])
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
        for offset in range(seen, len(levels)):
            detector.update(levels[offset])
            if detector.drift_detected:
                reset_at = offset + 1
        del levels[:reset_at]
        left = CONFIRMING_BLOCKS + 1 - len(levels) if reset_at else self.to_confirm - self.unseen
        self.to_confirm, self.unseen = max(left, 0), 0
        return self.to_confirm > 0


def watch_blocks(
    watches: dict[str, RegimeWatch], hedges: Sequence[Hedge], events: Table
) -> dict[int, int]:
    """Give each scored block to its hedge's watch. Returns the changes by their events' places."""
    if len(events) > _FEW_EVENTS:
        return _watch_in_runs(watches, hedges, events)
    changes, indices = {}, events["hedge"].tolist()
    for place, what in enumerate(events["what"].tolist()):
        if what == SESSION_END:
            watches.pop(hedges[indices[place]].name, None)
        elif what == BLOCK_SCORED:
            block = events["block"].item(place)
            if change := watches[hedges[indices[place]].name].update(*block):
                changes[place] = change
    return changes


def _watch_in_runs(
    watches: dict[str, RegimeWatch], hedges: Sequence[Hedge], events: Table
) -> dict[int, int]:
    whats, blocks, changes = events["what"].copy(), events["block"], {}
    places = np.flatnonzero((whats == BLOCK_SCORED) | (whats == SESSION_END))
    indices, ends = events["hedge"][places], whats[places] == SESSION_END
    scored = np.where(ends, 0.0, blocks["level"][places])  # an end's is whatever the outbox held
    levels = array("f", scored.astype(np.float32).tobytes())
    calm = ~(ends | (blocks["earlier_rate"][places] >= 0))
    opens_run = np.ones(len(places), bool)  # a run is one event, or calm blocks of one hedge
    opens_run[1:] = ~(calm[1:] & calm[:-1] & (indices[1:] == indices[:-1]))
    starts = np.flatnonzero(opens_run)
    runs = (column[starts].tolist() for column in (indices, ends, calm))
    bounds = itertools.pairwise([*starts.tolist(), len(places)])
    for (start, stop), index, is_end, is_calm in zip(bounds, *runs, strict=True):
        watch = watches[hedges[index].name]
        if is_end:
            del watches[hedges[index].name]
        elif is_calm and watch.back_below is None:
            watch.pass_over(levels[start:stop])
        else:
            for place in places[start:stop].tolist():
                if change := watch.update(*blocks.item(place)):
                    changes[place] = change
    return changes


def without_steady_blocks(
    events: Table, changes: dict[int, int], joins: bool
) -> Iterable[tuple[int, ...]]:
    """The place, `what`, `hedge`, `figures` and count of each event but the steady blocks.

    The count is 1 unless it `joins` estimates that follow each other, whose rows do too.
    """
    whats = events["what"]
    columns = whats, events["hedge"], events["figures"]
    if len(events) <= _FEW_EVENTS:
        every = zip(itertools.count(), *[c.tolist() for c in columns], itertools.repeat(1))
        return [each for each in every if each[1] != BLOCK_SCORED or each[0] in changes]
    is_kept = whats != BLOCK_SCORED
    is_kept[list(changes)] = True
    places = np.flatnonzero(is_kept)
    is_joined, is_bound = (whats[places] == ESTIMATE) & joins, np.ones(len(places) + 1, bool)
    is_bound[1:-1] = ~(is_joined[1:] & is_joined[:-1])
    bounds = np.flatnonzero(is_bound)
    places, counts = places[bounds[:-1]], (bounds[1:] - bounds[:-1]).tolist()
    return zip(places.tolist(), *(c[places].tolist() for c in columns), counts, strict=True)
