"""Tells a file that needs sorting from one in time order with a few late or far-future ticks.

The first is sorted. The second is passed on as it is, for the monitor to judge.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from streamanova.model.ticks import Ticks
from streamanova.model.times import DAY

# Ticks with the file's clock at each: a time that never goes back, by which files are merged.
Clocked = tuple[Ticks, NDArray[np.int64]]

_LOOK = 7  # a tick is ahead of its time if most of this many after it are earlier
_FAR = 300 * DAY  # and at the end of a file, if it is this far past the others
_LONG_RUN = 100
_UNSET = -1
# The signs of a file that needs sorting. A file that has ended is judged on fewer rows.
_DISPLACED_SHARE, _DISPLACED_SHARE_AT_END = 1 / 5, 1 / 3
_LEAST_DISPLACED_AT_END = 4
_LEAST_BEHIND, _LEAST_BEHIND_AT_END = 20, 3  # ticks of one symbol


class Unsorted(Exception):
    """The file is not in time order."""


def clocked(batches: Iterator[Ticks], *, check: bool) -> Iterator[Clocked]:
    """Add the clock to each batch. With `check`, raise Unsorted once that is plain."""
    judge = _Judge()
    clock, recent = _UNSET, np.empty(0, np.int64)
    for ticks, after in _with_following(batches):
        time = ticks.time
        recent = np.concatenate([recent, time[-_LOOK:]])[-_LOOK:]
        if len(after) < _LOOK:
            last = np.sort(np.concatenate([recent, after])[-_LOOK:])
            after = np.append(after, [last[(len(last) - 1) // 2] + _FAR] * (_LOOK - len(after)))
        if clock <= time[0] and time[-1] <= after.min() and (time[1:] >= time[:-1]).all():
            clocks, behind, ahead = time, None, None
        else:
            padded = np.concatenate([time, after])
            earlier = np.zeros(len(time), np.int8)
            for step in range(1, _LOOK + 1):
                earlier += padded[step : step + len(time)] < time
            ahead = earlier > _LOOK // 2
            if clock == _UNSET:
                clock = int(time[np.argmin(ahead)] if not ahead.all() else padded.min())
            clocks = np.maximum.accumulate(np.where(ahead, clock, np.maximum(time, clock)))
            behind = time < clocks
        clock = int(clocks[-1])
        if check:
            judge.weigh(ticks, behind, ahead)
        yield ticks, clocks
    if check:
        judge.conclude()


def _with_following(batches: Iterator[Ticks]) -> Iterator[tuple[Ticks, NDArray[np.int64]]]:
    """Each batch with the times of the ticks just after it."""
    held: list[Ticks] = []
    while True:
        while sum(map(len, held[1:])) < _LOOK and (ticks := next(batches, None)) is not None:
            held.append(ticks)
        if not held:
            return
        first = held.pop(0)
        yield first, np.concatenate([first.time[:0], *(t.time[:_LOOK] for t in held)])[:_LOOK]


class _Judge:
    def __init__(self) -> None:
        self._rows = self._displaced = self._run = 0
        self._counts = np.zeros((2, 0), np.int64)  # by symbol: all ticks, and those behind
        self._groups = 0  # stretches of one symbol
        self._grouped = True  # whether each symbol has only one
        self._restarts = False  # whether time has gone back at the start of one
        self._last = (-1, -1)  # symbol and time

    def weigh(
        self, ticks: Ticks, behind: NDArray[np.bool_] | None, ahead: NDArray[np.bool_] | None
    ) -> None:
        first = self._rows == 0
        self._rows += len(ticks)
        self._count(0, ticks.symbol)
        self._follow_groups(ticks)
        if behind is None or ahead is None:
            self._run = 0
            return
        self._count(1, ticks.symbol[behind])
        self._displaced += int((behind | ahead).sum())
        in_order = np.flatnonzero(~behind)
        runs = np.diff(in_order, prepend=-1 - self._run, append=len(ticks)) - 1
        self._run = int(runs[-1])
        if (
            (first and direction(ticks.time) < 0)
            or runs.max() >= _LONG_RUN
            or (self._displaced >= _LONG_RUN and self._displaced > _DISPLACED_SHARE * self._rows)
            or self._has_symbol_behind(_LEAST_BEHIND)
        ):
            raise Unsorted

    def conclude(self) -> None:
        many = self._displaced > _DISPLACED_SHARE_AT_END * self._rows
        shuffled = many and self._displaced >= _LEAST_DISPLACED_AT_END
        behind = self._has_symbol_behind(_LEAST_BEHIND_AT_END)
        if shuffled or behind or (self._restarts and self._grouped):
            raise Unsorted

    def _follow_groups(self, ticks: Ticks) -> None:
        if self._grouped:
            starts = np.flatnonzero(np.diff(ticks.symbol, prepend=self._last[0]))
            self._restarts |= bool((np.diff(ticks.time, prepend=self._last[1])[starts] < 0).any())
            self._groups += len(starts)
            self._grouped = self._groups == int(np.count_nonzero(self._counts[0]))
            self._last = int(ticks.symbol[-1]), int(ticks.time[-1])

    def _count(self, row: int, symbols: NDArray[np.int32]) -> None:
        counts = np.bincount(symbols)
        if len(counts) > self._counts.shape[1]:
            self._counts = np.pad(self._counts, ((0, 0), (0, len(counts) - self._counts.shape[1])))
        self._counts[row, : len(counts)] += counts

    def _has_symbol_behind(self, least: int) -> bool:
        total, behind = self._counts
        return bool(((behind >= least) & (2 * behind > total)).any())


def direction(time: NDArray[np.int64]) -> int:
    """Steps forward less steps back."""
    return int((time[1:] > time[:-1]).sum()) - int((time[1:] < time[:-1]).sum())
