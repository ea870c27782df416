"""A book's tables, and the loop that runs the kernels on them and gives them what they ask for."""

import contextlib
import struct
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from streamanova.config.accounts import LedgerConfig
from streamanova.config.calendars import calendar_named
from streamanova.config.hedge import Hedge
from streamanova.config.sessions import schedule_for
from streamanova.engine.adjustments import plan_adjustments
from streamanova.engine.connections import Connections
from streamanova.engine.labels import BookInfo, leg_symbols_of
from streamanova.engine.ledger import Known, Ledger
from streamanova.engine.outbox import Figures, Outbox, Output
from streamanova.engine.tables import Table, Tables
from streamanova.engine.wiring import (
    UNPLACED,
    spans_of,
    wire,
)
from streamanova.kernels import arena, scratch, state
from streamanova.kernels.arithmetic import FAR
from streamanova.kernels.flow import commands
from streamanova.kernels.ledger.tables import ADJUSTMENT, ENTRY
from streamanova.kernels.memory import address, offset_of, packer
from streamanova.kernels.sizes import SCRATCH_SIZE
from streamanova.model.errors import InputError
from streamanova.model.ticks import Ticks
from streamanova.model.times import LONGEST_CLOSURE, SECOND, to_datetime

_FEW_TICKS = 12  # up to here, a call for each costs less than giving the kernels the columns
_NEWS = arena.LEDGER_NEWS | arena.STATEMENTS_DUE | arena.OPTION_NEWS

# A quantity, a price, a rate, a payment, and a payment in the contract's currency.
Entry = tuple[float, ...]
_ENTRY, _ENTRY_AT = packer(ENTRY), offset_of(state.BOOK, "entry")
_ENTERED = struct.Struct(f"40x2d{_ENTRY.size - 72}xqd")  # its price and rate, and its last two
_PAUSE, _CURSOR = (offset_of(state.BOOK, field) // 8 for field in ("pause", "cursor"))


class Book:
    """Kernels hold the addresses of these tables, so only this class may replace one.

    A new book must `lay_out` its arena, or have state carried into it, and then `apply_rules`.
    """

    def __init__(self, hedges: Sequence[Hedge], config: LedgerConfig, known: Known) -> None:
        self.hedges, self.config = tuple(hedges), config
        self.settings = [hedge.resolve() for hedge in hedges]
        self.schedules = [schedule_for(settings) for settings in self.settings]
        tables, self.leg_symbols, self.channel_keys, self.first_channel = wire(
            self.hedges, self.settings, config
        )
        self.rows, self.legs = tables["hedges"], tables["legs"]
        symbols = list(map(leg_symbols_of, self.hedges))
        self._header_table = np.zeros(1, state.BOOK)
        header_bytes = self._header_table.view(np.uint8).data  # many times quicker than by name
        self._header_words = header_bytes.cast("q")
        self._entry = header_bytes[_ENTRY_AT : _ENTRY_AT + _ENTRY.size]
        self._scratch = np.zeros(scratch.BUFFERS * SCRATCH_SIZE)
        header = self._header = self._header_table[0]
        self.tables = Tables(header, tables, self.channel_keys, self.first_channel)
        header["scratch"], header["hedge_count"] = address(self._scratch), len(self.rows)
        header["next_channel"] = header["delivery"]["leg"] = -1
        self._outbox = Outbox(header, int(self.rows["rules"]["legs"].max(initial=0)))
        self.defers_output = False  # whether events wait in the outbox until the kernels pause
        self.address = address(self._header_table)
        self.run = commands.entry_point()
        self.ledger = Ledger(self.tables, config, self.hedges, self.settings, known)
        self.info = BookInfo(
            self.hedges, self.settings, symbols, self.leg_symbols, self.ledger.quote_symbols
        )
        header["options"]["book"] = self.address
        self.ledger_table = self._header_table["ledger"]
        self.connections = Connections(
            self.tables, self.ledger, self.hedges, self.settings, symbols, self.leg_symbols
        )

    @property
    def channels(self) -> Table:
        return self.tables["channels"]

    @property
    def now(self) -> int:
        """The latest tick time that is believed; 0 before any."""
        ledger_clock = int(self.ledger.header["clock"])
        return ledger_clock if ledger_clock > 0 else int(self.rows["clock"].max(initial=0))

    @property
    def gives_statements(self) -> bool:
        return bool(self.ledger.header["rules"]["statement_every"])

    @gives_statements.setter
    def gives_statements(self, wanted: bool) -> None:
        every = min(own.estimate_every for own in self.settings or self.ledger.settings.values())
        self.ledger.header["rules"]["statement_every"] = max(every, 1) * SECOND if wanted else 0

    def lay_out(self, old_arena: Table | None = None) -> None:
        """Give each span its place in a new arena, with what it had in the old one."""
        columns = spans_of(self.tables)
        self._arena_used = sum(int(spans["size"].sum()) for spans in columns)
        self._use_arena(np.zeros(self._arena_used))
        used = 0
        for spans in columns:
            sizes, old_starts = spans["size"], spans["start"].tolist()
            spans["start"] = used + sizes.cumsum() - sizes
            used += int(sizes.sum())
            for old, (start, size) in zip(old_starts, spans.tolist(), strict=True):
                if old_arena is not None and old != UNPLACED:
                    self._arena[start : start + size] = old_arena[old : old + size]

    @property
    def arena(self) -> Table:
        return self._arena[: self._arena_used]

    def _use_arena(self, table: Table) -> None:
        self._header["arena"] = address(table)
        self._arena = table

    def apply_rules(self) -> Iterator[Output]:
        """Have the kernels work out what follows from new rules. No tick may come before this."""
        had_adjustments = self.legs["next_adjustment"]["time"] < FAR
        declared = {index for index, own in enumerate(self.settings) if own.adjustments}
        for index in declared.union(self.legs["rules"]["hedge"][had_adjustments].tolist()):
            plan_adjustments(self.tables, index, self.leg_symbols, self.settings[index])
        rings = self.tables["sides"]["line"]
        for index in np.flatnonzero(rings["capacity"] - rings["count"] < rings["spare"]):
            self._make_room(rings[index])
        yield from self.execute(commands.REWIRE, len(self.rows))

    def apply_ledger_rules(self) -> Iterator[Output]:
        """Have the ledger take up new contracts and limits. The hedges' rules come after this."""
        return self.execute(commands.REWIRE_LEDGER, 0)

    def settle(self, index: int) -> Iterator[Output]:
        """Apply a hedge's latest ticks."""
        return self.execute(commands.FLUSH, index + 1, first=index)

    def enter(
        self, kind: int, line: int, time: int, trade: Entry, undone: Entry, is_checked: bool = False
    ) -> Iterable[Output]:
        """Make an entry in a line, after taking `undone` back. Its hedges follow."""
        entry = _ENTRY.pack(kind, line, time, -1, *trade, *undone, 1.0, 0.0, 0, is_checked, 0, 0.0)
        if self._header_words[_PAUSE] or line in self.ledger.adjustable:
            return self._adjust_and_enter(line, time, entry)
        self._entry[:] = entry
        self._header_words[_CURSOR] = 0
        return (
            self._finish_entry() if self.run(self.address, commands.ENTER, 0, 0, 0.0, 0.0) else ()
        )

    def _adjust_and_enter(self, line: int, time: int, entry: bytes) -> Iterator[Output]:
        yield from self.adjust_line(line, time)
        self._entry[:] = entry
        yield from self.execute(commands.ENTER, 0)

    def _finish_entry(self) -> Iterator[Output]:
        yield self._outbox.take()
        if self._header["pause"]:
            yield from self.execute(commands.ENTER, 0, first=int(self._header["cursor"]))

    def entered(self) -> tuple[float, float, int, float]:
        """The last entry's price and rate as used, how far it was from the market, and that."""
        return _ENTERED.unpack(self._entry)

    def adjust_line(self, line: int, time: int) -> Iterator[Output]:
        """Put a line in the terms of that time, as a trade that is stamped so is in them."""
        if time >= self.tables["lines"][line]["rules"]["next_adjustment"] and (
            not self.now or time - self.now <= LONGEST_CLOSURE
        ):
            yield from self._restate(line, time)

    def _restate(self, line: int, time: int) -> Iterator[Output]:
        planned = self.tables["lines"]["rules"]["next_adjustment"]
        while (due := int(planned[line])) <= time:
            step = self.ledger.steps_after(line, due - 1)[0]
            no_trade = (0, 0, 0, 0, 0)
            self._header["entry"] = (
                *(ADJUSTMENT, line, due, -1, no_trade, no_trade),
                *(step.factor, step.amount, step.is_split, False, 0, 0),
            )
            yield from self.execute(commands.ENTER, 0)
            self.ledger.plan_adjustment(line)

    def value_account(self, index: int) -> Any:
        """An account's row, with its totals as of now."""
        self.run(self.address, commands.VALUE_ACCOUNT, index, 0, 0.0, 0.0)
        return self.tables["accounts"][index]

    def ledger_time(self, account: Any) -> int:
        """The time of an account's figures."""
        return self.now if account["is_open"] else int(account["session"]["period"]["last_tick"])

    def forget_news(self, account: Any) -> None:
        account["has_news"] = account["has_ended"] = account["has_resumed"] = False

    def take_far_fill(self, line: int) -> tuple[float, float]:
        """The price of a fill that later prices have shown to be absurd, and the market's."""
        far_fills = self.tables["lines"]["far_fill"]
        (price, market), far_fills[line] = far_fills[line].item(), 0
        return price, market

    @contextlib.contextmanager
    def aside(self) -> Iterator[None]:
        """Let other commands run while one is paused."""
        header = self._header
        cursor, pause = int(header["cursor"]), int(header["pause"])
        entry = bytes(self._entry)
        header["pause"] = 0
        try:
            yield
        finally:
            header["cursor"], header["pause"] = cursor, pause
            self._entry[:] = entry

    def execute(self, command: int, a: int, b: int = 0, first: int = 0) -> Iterator[Output]:
        """Run a command from position `first`, yielding events and their figures as they come."""
        header = self._header
        if header["pause"]:  # as when an interrupt cut the last command short
            yield from self._handle_pause()
        header["cursor"] = first
        while self.run(self.address, command, a, b, 0.0, 0.0):
            if header["pause"] or not self.defers_output:
                yield self._outbox.take()
            if not header["pause"]:
                return
            yield from self._handle_pause()
            a = 0 if command == commands.SILENCE else a

    def finish_tick(self) -> Iterator[Output]:
        """Go on after a direct call of `run` with one tick has returned nonzero."""
        yield self._outbox.take()
        if self._header["pause"]:
            yield from self.execute(commands.ONE_TICK, -1)

    def apply(self, ticks: Ticks, lookup: Table) -> Iterator[Output]:
        """Run a batch. `lookup` has the first channel of each of `ticks.names`, or −1."""
        symbol = np.ascontiguousarray(ticks.symbol, np.int32)
        time = np.ascontiguousarray(ticks.time, np.int64)
        bid = np.ascontiguousarray(ticks.bid, np.float64)
        ask = np.ascontiguousarray(ticks.ask, np.float64)
        columns: tuple[Table, ...] = symbol, time, bid, ask
        rows = len(symbol)
        if not symbol.shape == time.shape == bid.shape == ask.shape == (rows,):
            raise InputError(f"the columns of a batch differ: {[c.shape for c in columns]}")
        codes = symbol.tolist() if rows <= _FEW_TICKS else None
        if not codes or min(codes) < 0 or max(codes) >= len(lookup):
            self._header["batch"] = rows, *map(address, (*columns, lookup)), len(lookup)
            yield from self.execute(commands.BATCH, 0)
            return
        for row, code in enumerate(codes):
            channel = lookup.item(code)
            tick = channel, time.item(row), bid.item(row), ask.item(row)
            if channel >= 0 and self.run(self.address, commands.ONE_TICK, *tick):
                yield from self.finish_tick()

    def read_figures(self, indices: Any) -> Iterator[Figures]:
        chosen = np.ascontiguousarray(indices, np.int64)
        with self.aside():
            for output in self.execute(commands.READ_FIGURES, len(chosen), address(chosen)):
                yield output.figures

    def _handle_pause(self) -> Iterator[Output]:
        """Do what the kernel paused for."""
        header = self._header
        pause, index = int(header["pause"]), int(header["paused_hedge"])
        if pause & arena.RING_FULL:
            row = self.rows[index]
            first, k = row["rules"]["first_side"], row["rules"]["instruments"]
            lines = self.tables["sides"]["line"][first : first + k + 1]
            for ring in row["paper"]["window"]["ring"], *lines:
                self._make_room(ring)
        if pause & arena.NEEDS_SESSION:
            self._set_session(index, int(header["paused_time"]))
        if pause & arena.NEEDS_ADJUSTMENT:
            plan_adjustments(self.tables, index, self.leg_symbols, self.settings[index])
        if pause & arena.NEEDS_HOURS:
            self.ledger.set_hours(int(header["paused_time"]))
        header["pause"] = 0
        if pause & _NEWS:
            yield self._outbox.take()._replace(ledger_news=pause & _NEWS)
        if pause & arena.NEEDS_RESTATING:
            with self.aside():
                yield from self._restate(int(header["paused_line"]), int(header["paused_time"]))
        if pause & arena.OUTBOX_OVERRUN:
            raise RuntimeError("one tick caused more events than `most_events` allows for")
        if pause & arena.BAD_SYMBOL:
            raise InputError(f"tick {header['cursor']} of a batch has a symbol with no name")

    def _set_session(self, index: int, time: int) -> None:
        hours, name = self.rows[index]["hours"], self.settings[index].calendar
        hours["opens"], hours["closes"], hours["day"] = self.schedules[index](time)
        if name:
            calendar = calendar_named(name)
            day = calendar.day_at(time)
            hours["break_from"], hours["break_to"] = day.break_from, day.break_to
            hours["calendar_runs_out"] = calendar.ending(to_datetime(day.closes).date()) is not None

    def _make_room(self, ring: Any) -> None:
        """Move a ring that is short of room to the arena's end, at twice the size."""
        if not ring["short"] and ring["capacity"] - ring["count"] >= ring["spare"]:
            return
        ring["short"] = 0
        (old, size), start = ring["span"].item(), self._arena_used
        capacity = 2 * max(int(ring["capacity"]), int(ring["spare"]))
        self._arena_used += capacity * int(ring["width"])
        if self._arena_used > len(self._arena):
            extra = np.zeros(self._arena_used - start + len(self._arena) // 4)
            self._use_arena(np.concatenate([self._arena, extra]))
        entries = self._arena[old : old + size]
        self._arena[start : start + size] = np.roll(entries, -int(ring["head"] * ring["width"]))
        ring["span"] = (start, self._arena_used - start)
        ring["capacity"] = capacity
        ring["head"] = 0
