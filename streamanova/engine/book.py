"""A book's tables, and the loop that runs the kernels on them and gives them what they ask for."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from streamanova.config.hedge import Hedge
from streamanova.config.sessions import schedule_for
from streamanova.engine.labels import Legend, LegSymbols
from streamanova.engine.outbox import Figures, News, Outbox
from streamanova.engine.wiring import Table, wire
from streamanova.kernels import state
from streamanova.kernels.flow import commands
from streamanova.kernels.memory import address
from streamanova.kernels.paper.window import ENTRY
from streamanova.model.errors import InputError
from streamanova.model.ticks import Ticks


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
        symbols = [LegSymbols((h.instrument,), (h.instrument,), ()) for h in hedges]
        self.legend = Legend(self.hedges, self.settings, symbols, self.leg_symbols)
        self._header_table = np.zeros(1, state.BOOK)
        header = self._header = self._header_table[0]
        header["hedges"], header["hedge_count"] = address(self.rows), len(self.rows)
        header["channels"], header["channel_count"] = address(self.channels), len(self.channels)
        header["legs"] = address(self.legs)
        self._outbox = Outbox(header, max((len(h.symbols) + 1 for h in hedges), default=0))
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

    def execute(self, command: int, a: int, b: int = 0, first: int = 0) -> Iterator[News]:
        """Run a command from position `first`, yielding events and their figures as they come."""
        self._attend()  # in case an interrupt cut the last command short
        self._header["cursor"] = first
        while self.run(self.address, command, a, b, 0.0, 0.0):
            yield self._outbox.take()
            if not self._attend():
                return
            a = 0 if command == commands.SILENCE else a

    def finish_tick(self) -> Iterator[News]:
        """Go on after a direct call of `run` with one tick has returned nonzero."""
        yield self._outbox.take()
        if self._header["pause"]:
            yield from self.execute(commands.ONE_TICK, -1)

    def apply(self, ticks: Ticks, lookup: Table) -> Iterator[News]:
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
        self._header["batch"] = rows, *map(address, columns), address(lookup), len(lookup)
        yield from self.execute(commands.BATCH, 0)

    def read_figures(self, indices: Any) -> Iterator[Figures]:
        positions = np.ascontiguousarray(indices, np.int64)
        for news in self.execute(commands.READ_FIGURES, len(positions), address(positions)):
            yield news.figures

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
        if pause & state.OUTBOX_OVERRUN:
            raise RuntimeError("one tick caused more events than `most_events` allows for")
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
