"""A book's tables, and the loop that runs the kernels on them and gives them what they ask for."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from streamanova.config.hedge import Hedge
from streamanova.config.sessions import schedule_for
from streamanova.config.settings import Settings
from streamanova.engine.wiring import Table, wire
from streamanova.kernels import state
from streamanova.kernels.flow import batch, commands
from streamanova.kernels.paper.window import ENTRY
from streamanova.model.errors import InputError
from streamanova.model.ticks import Ticks

_EVENT_LIMIT = 2048
_SPARE_EVENTS = 128  # more than one delivery can cause, apart from naming stale legs


def address(array: Table) -> int:
    return int(array.ctypes.data)


class Legend(NamedTuple):
    """What it takes to read a book's rows of figures."""

    hedges: Sequence[Hedge]
    settings: Sequence[Settings]
    leg_symbols: Sequence[str]
    has_delta_or_money: bool


class Book:
    """Kernels hold the addresses of these tables, so only this class may replace one."""

    def __init__(self, hedges: Sequence[Hedge]) -> None:
        self.hedges = tuple(hedges)
        self.settings = [hedge.resolve() for hedge in hedges]
        self.schedules = [schedule_for(settings) for settings in self.settings]
        wiring = wire(self.hedges, self.settings)
        self.rows, self.legs, self.channels = wiring.hedges, wiring.legs, wiring.channels
        self.leg_symbols, self.channel_keys = wiring.leg_symbols, wiring.channel_keys
        self.first_channel = wiring.first_channel
        extras = any(hedge.delta is not None or "quantity" in hedge.settings for hedge in hedges)
        self.legend = Legend(self.hedges, self.settings, self.leg_symbols, extras)
        most_legs = max((len(hedge.weights) for hedge in hedges), default=0) + 1
        self._events = np.empty(_EVENT_LIMIT + _SPARE_EVENTS + 2 * most_legs, state.EVENT)
        self._figures = np.empty(len(self._events), state.FIGURES)
        self._batch = np.zeros(batch.HEADER.itemsize // 8, np.int64)
        self._batch_address = address(self._batch)
        self._header_table = np.zeros(1, state.BOOK)
        header = self._header = self._header_table[0]
        header["hedges"], header["hedge_count"] = address(self.rows), len(self.rows)
        header["channels"], header["channel_count"] = address(self.channels), len(self.channels)
        header["events"], header["figures"] = address(self._events), address(self._figures)
        header["legs"], header["event_limit"] = address(self.legs), _EVENT_LIMIT
        header["next_channel"] = header["delivery"]["leg"] = -1
        self.address = address(self._header_table)
        self.run = commands.entry_point()
        self.lay_out_windows()

    def lay_out_windows(self) -> None:
        """Give each hedge an empty ring of the capacity that its row states."""
        capacities = self.rows["window"]["capacity"]
        self.rows["window"]["offset"] = np.cumsum(capacities) - capacities
        self._pool_used = int(capacities.sum())
        self._use_pool(np.zeros(self._pool_used, ENTRY))

    def _use_pool(self, pool: Table) -> None:
        self._header["pool"] = address(pool)
        self.pool = pool

    def execute(
        self, command: int, a: int, b: int = 0, first: int = 0
    ) -> Iterator[tuple[Table, Table]]:
        """Run a command from position `first`, yielding events and their figures as they come."""
        self._attend()  # in case an interrupt cut the last command short
        self._header["cursor"] = first
        while self.run(self.address, command, a, b, 0.0, 0.0):
            yield self._take_events()
            if not self._attend():
                return
            a = 0 if command == commands.SILENCE else a

    def finish_tick(self) -> Iterator[tuple[Table, Table]]:
        """Go on after a direct call of `run` with one tick has returned nonzero."""
        yield self._take_events()
        if self._header["pause"]:
            yield from self.execute(commands.ONE_TICK, -1)

    def apply(self, ticks: Ticks, lookup: Table) -> Iterator[tuple[Table, Table]]:
        """`lookup` has the first channel of each of `ticks.names`, or −1."""
        columns: tuple[Table, ...] = (
            np.ascontiguousarray(ticks.symbol, np.int32),
            np.ascontiguousarray(ticks.time, np.int64),
            np.ascontiguousarray(ticks.bid, np.float64),
            np.ascontiguousarray(ticks.ask, np.float64),
        )
        rows = len(columns[0])
        if any(column.shape != (rows,) for column in columns):
            raise InputError(f"the columns of a batch differ: {[c.shape for c in columns]}")
        self._batch[:] = rows, *map(address, columns), address(lookup), len(lookup)
        yield from self.execute(commands.BATCH, self._batch_address)

    def read_figures(self, indices: Any) -> Table:
        figures = np.empty(len(indices), state.FIGURES)
        figures["hedge"] = np.arange(len(self.rows))[indices]
        self.run(self.address, commands.READ_FIGURES, len(figures), address(figures), 0.0, 0.0)
        return figures

    def _take_events(self) -> tuple[Table, Table]:
        header = self._header
        taken = self._events[: header["event_count"]], self._figures[: header["figure_count"]]
        header["event_count"] = header["figure_count"] = 0
        return taken

    def _attend(self) -> bool:
        """Do what the kernel paused for. False if it had not paused."""
        header = self._header
        pause = int(header["pause"])
        if not pause:
            return False
        index = int(header["paused_hedge"])
        if pause & state.WINDOW_FULL:
            self._grow_window(self.rows[index]["window"])
        if pause & state.NEEDS_SESSION:
            row = self.rows[index]
            session = self.schedules[index](int(header["paused_time"]))
            row["opens"], row["closes"], row["next_day"] = session
        header["pause"] = 0
        if pause & state.BAD_SYMBOL:
            raise InputError(f"tick {header['cursor']} of a batch has a symbol with no name")
        return True

    def _grow_window(self, window: Any) -> None:
        offset, capacity, start = int(window["offset"]), int(window["capacity"]), self._pool_used
        self._pool_used += 2 * capacity
        if self._pool_used > len(self.pool):
            self._use_pool(np.concatenate([self.pool, np.zeros(self._pool_used, ENTRY)]))
        ring = self.pool[offset : offset + capacity]
        self.pool[start : start + capacity] = np.roll(ring, -int(window["head"]))
        window["offset"], window["capacity"], window["head"] = start, 2 * capacity, 0
