"""Puts files into one stream in time order: checks each file's order, sorts it, and merges.

A file with only a few late or far-future ticks is not sorted: the monitor judges those ticks.
A file of any size can be sorted, through sorted runs on disk.
"""

import functools
import os
import tempfile
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from streamanova.model.errors import InputError
from streamanova.model.ticks import Ticks, concatenate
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

# The clock at which a stream begins, or any time before that, and how to open it.
Stream = tuple[int, Callable[[], Iterator[Clocked]]]

RUN_ROWS = 1 << 20
_ROW = np.dtype([("symbol", np.int32), ("time", np.int64), ("bid", float), ("ask", float)])
_LEAST_ROWS = 2048


class Unsorted(Exception):
    """The file is not in time order."""


def with_clock(batches: Iterator[Ticks], *, check: bool) -> Iterator[Clocked]:
    """Pair each batch with its clock. With `check`, raise Unsorted if the file needs sorting."""
    order_check = _OrderCheck()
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
            order_check.add(ticks, behind, ahead)
        yield ticks, clocks
    if check:
        order_check.finish()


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


class _OrderCheck:
    def __init__(self) -> None:
        self._rows = self._displaced = self._run = 0
        self._counts = np.zeros((2, 0), np.int64)  # by symbol: all ticks, and those behind
        self._groups = 0  # stretches of one symbol
        self._grouped = True  # whether each symbol has only one
        self._restarts = False  # whether time has gone back at the start of one
        self._last = (-1, -1)  # symbol and time

    def add(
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

    def finish(self) -> None:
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
    """Count the steps forward in time, less the steps back. Below 0 means newest first."""
    return int((time[1:] > time[:-1]).sum()) - int((time[1:] < time[:-1]).sum())


class _OpenStream:
    """The buffered ticks of one stream."""

    def __init__(self, batches: Iterator[Clocked]) -> None:
        self._batches = batches
        self._usual = 0
        self.ended = False
        self.clock = np.empty(0, np.int64)
        self.ticks: Ticks

    def refill(self) -> None:
        # Filling before it runs dry lets each round take much from every stream.
        while not self.ended and 2 * len(self.clock) <= self._usual:
            batch = next(self._batches, None)
            if batch is None:
                self.ended = True
            elif len(self.clock):
                self.ticks = concatenate([self.ticks, batch[0]])
                self.clock = np.concatenate([self.clock, batch[1]])
            else:
                self.ticks, self.clock = batch
            self._usual = len(batch[1]) if batch else 0

    def take(self, end: int) -> Clocked:
        taken = self.ticks[:end], self.clock[:end]
        self.ticks, self.clock = self.ticks[end:], self.clock[end:]
        return taken


def merge(streams: Iterable[Stream]) -> Iterator[Ticks]:
    """Merge streams by clock, opening each when it is due. Ties go to the one that began first."""
    waiting = deque(sorted(streams, key=lambda stream: stream[0]))
    opened: list[_OpenStream] = []
    while waiting or opened:
        for stream in opened:
            stream.refill()
        opened = [stream for stream in opened if len(stream.clock)]
        # The stream whose buffered ticks end first bounds what is safe to give.
        ends = [(int(s.clock[-1]), at) for at, s in enumerate(opened) if not s.ended]
        bound, last = min(ends) if ends else (_latest(opened), len(opened))
        while waiting and (not opened or waiting[0][0] < bound):
            stream = _OpenStream(waiting.popleft()[1]())
            stream.refill()
            if len(stream.clock):
                end = int(stream.clock[-1]), len(opened)
                bound, last = min((bound, last), end) if opened else end
                opened.append(stream)
        parts = []
        for at, stream in enumerate(opened):
            if count := int(stream.clock.searchsorted(bound, "right" if at <= last else "left")):
                parts.append(stream.take(count))
        if len(parts) == 1:
            yield parts[0][0]
        elif parts:
            order = np.argsort(np.concatenate([clock for _, clock in parts]), kind="stable")
            yield concatenate([ticks for ticks, _ in parts])[order]


def _latest(opened: list[_OpenStream]) -> int:
    return max((int(stream.clock[-1]) for stream in opened), default=0)


def in_time_order(
    batches: Iterator[Ticks], scratch: Callable[[], str], batch_rows: int
) -> Iterator[Ticks]:
    """Sort ticks by time. Ties keep their order, or reverse it if the file is newest first."""
    runs: list[tuple[int, int]] = []  # first row and length
    names: Sequence[str] = ()
    forward = rows = 0
    try:
        descriptor, path = tempfile.mkstemp(dir=scratch())
        with open(descriptor, "wb") as file:
            for ticks in _runs(batches):
                forward += direction(ticks.time)
                order = np.argsort(ticks.time, kind="stable")
                packed = np.empty(len(ticks), _ROW)
                for name in _ROW.names or ():
                    packed[name] = getattr(ticks, name)[order]
                file.write(packed.data)
                runs.append((rows, len(ticks)))
                names, rows = ticks.names, rows + len(ticks)
                del ticks, order, packed  # other files are sorted while this one waits its turn
        if forward < 0:
            runs.reverse()
            for first, length in runs:
                _reverse_ties(path, first, length)
        size = max(batch_rows // max(len(runs), 1), _LEAST_ROWS)
        # With one start for all, ties go by the order of the runs.
        yield from merge((-1, functools.partial(_read, path, names, *run, size)) for run in runs)
        os.remove(path)
    except OSError as error:
        raise InputError(
            f"sorting by time needs {_ROW.itemsize} bytes a tick in {tempfile.gettempdir()}: "
            f"{error.strerror}. Set TMPDIR to another folder"
        ) from None


def _runs(batches: Iterator[Ticks]) -> Iterator[Ticks]:
    held: list[Ticks] = []
    rows = 0
    for ticks in batches:
        held.append(ticks)
        rows += len(ticks)
        if rows >= RUN_ROWS:
            yield concatenate(held)
            held, rows = [], 0
    if rows:
        yield concatenate(held)


def _reverse_ties(path: str, first: int, length: int) -> None:
    with open(path, "r+b") as file:
        backwards = np.fromfile(file, _ROW, length, offset=first * _ROW.itemsize)[::-1]
        file.seek(first * _ROW.itemsize)
        file.write(backwards[np.argsort(backwards["time"], kind="stable")].data)


def _read(path: str, names: Sequence[str], first: int, length: int, size: int) -> Iterator[Clocked]:
    for start in range(0, length, size):
        offset = (first + start) * _ROW.itemsize
        rows = np.fromfile(path, _ROW, min(size, length - start), offset=offset)
        ticks = Ticks(names, *(rows[name].copy() for name in _ROW.names or ()))
        yield ticks, ticks.time
