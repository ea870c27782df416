"""A book's tables, and the loop that runs the kernels on them and gives them what they ask for."""

import math
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from streamanova.config.adjustments import Step, steps_of
from streamanova.config.calendars import calendar_named
from streamanova.config.hedge import Hedge
from streamanova.config.sessions import schedule_for, zone_of
from streamanova.config.settings import Settings
from streamanova.engine.labels import BookInfo, leg_symbols_of
from streamanova.engine.outbox import Figures, Outbox, Output
from streamanova.engine.wiring import UNPLACED, Table, spans_of, wire
from streamanova.kernels import arena, scratch, state
from streamanova.kernels.arithmetic import FAR
from streamanova.kernels.clean.channel import DROP_REASONS, UNCONFIRMED
from streamanova.kernels.flow import commands
from streamanova.kernels.memory import address
from streamanova.kernels.sizes import SCRATCH_SIZE
from streamanova.kernels.state import DELTA_LEG
from streamanova.model.errors import InputError
from streamanova.model.ticks import Ticks
from streamanova.model.times import to_datetime

_FEW_TICKS = 12  # up to here, a call for each costs less than giving the kernels the columns


class Book:
    """Kernels hold the addresses of these tables, so only this class may replace one.

    A new book must `lay_out` its arena, or have state carried into it, and then `apply_rules`.
    """

    def __init__(self, hedges: Sequence[Hedge]) -> None:
        self.hedges = tuple(hedges)
        self.settings = [hedge.resolve() for hedge in hedges]
        self.schedules = [schedule_for(settings) for settings in self.settings]
        self.tables, self.leg_symbols, self.channel_keys, self.first_channel = wire(
            self.hedges, self.settings
        )
        self.rows, self.legs = self.tables["hedges"], self.tables["legs"]
        self.channels = self.tables["channels"]
        symbols = list(map(leg_symbols_of, self.hedges))
        self.info = BookInfo(self.hedges, self.settings, symbols, self.leg_symbols)
        self._header_table = np.zeros(1, state.BOOK)
        self._scratch = np.zeros(scratch.BUFFERS * SCRATCH_SIZE)
        header = self._header = self._header_table[0]
        for name, table in (self.tables | {"scratch": self._scratch}).items():
            header[name] = address(table)
        header["hedge_count"], header["channel_count"] = len(self.rows), len(self.channels)
        header["next_channel"] = header["delivery"]["leg"] = -1
        self._outbox = Outbox(header, int(self.rows["rules"]["legs"].max(initial=0)))
        self.address = address(self._header_table)
        self.run = commands.entry_point()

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
            self.plan_adjustments(index)
        rings = self.tables["sides"]["line"]
        for index in np.flatnonzero(rings["capacity"] - rings["count"] < rings["spare"]):
            self._make_room(rings[index])
        yield from self.execute(commands.REWIRE, len(self.rows))

    def plan_adjustments(self, index: int) -> None:
        first, count = self.rows["rules"][["first_leg", "legs"]][index].item()
        own = slice(first, first + count)
        settings = self.settings[index]
        plan_adjustments(self.rows[index], self.legs[own], self.leg_symbols[own], settings)

    def settle(self, index: int) -> Iterator[Output]:
        """Apply a hedge's latest ticks."""
        return self.execute(commands.FLUSH, index + 1, first=index)

    def trade(self, leg: int, time: int, held: float, is_fill: bool, price: float) -> None:
        """Say what is now held of a leg, after a fill at that price or without one."""
        self._header["trade"] = is_fill, held, price
        self.run(self.address, commands.TRADE, leg, time, 0.0, 0.0)

    def execute(self, command: int, a: int, b: int = 0, first: int = 0) -> Iterator[Output]:
        """Run a command from position `first`, yielding events and their figures as they come."""
        self._handle_pause()  # in case an interrupt cut the last command short
        self._header["cursor"] = first
        while self.run(self.address, command, a, b, 0.0, 0.0):
            yield self._outbox.take()
            if not self._handle_pause():
                return
            a = 0 if command == commands.SILENCE else a

    def finish_tick(self) -> Iterator[Output]:
        """Go on after a direct call of `run` with one tick has returned nonzero."""
        yield self._outbox.take()
        if self._header["pause"]:
            yield from self.execute(commands.ONE_TICK, -1)

    def apply(self, ticks: Ticks, lookup: Table) -> Iterator[Output]:
        """Run a batch. `lookup` has the first channel of each of `ticks.names`, or −1."""
        columns: tuple[Table, ...] = (
            np.ascontiguousarray(ticks.symbol, np.int32),
            np.ascontiguousarray(ticks.time, np.int64),
            np.ascontiguousarray(ticks.bid, np.float64),
            np.ascontiguousarray(ticks.ask, np.float64),
        )
        rows = len(columns[0])
        if any(column.shape != (rows,) for column in columns):
            raise InputError(f"the columns of a batch differ: {[c.shape for c in columns]}")
        if rows <= _FEW_TICKS:
            few = list(zip(*(column.tolist() for column in columns), strict=True))
            if all(0 <= tick[0] < len(lookup) for tick in few):
                return self._apply_singly(few, lookup)
        return self._apply_together(columns, lookup)

    def _apply_singly(self, ticks: list[tuple[Any, ...]], lookup: Table) -> Iterator[Output]:
        for symbol, time, bid, ask in ticks:
            channel = lookup.item(symbol)
            if channel >= 0 and self.run(self.address, commands.ONE_TICK, channel, time, bid, ask):
                yield from self.finish_tick()

    def _apply_together(self, columns: tuple[Table, ...], lookup: Table) -> Iterator[Output]:
        addresses = map(address, (*columns, lookup))
        self._header["batch"] = len(columns[0]), *addresses, len(lookup)
        yield from self.execute(commands.BATCH, 0)

    def read_figures(self, indices: Any) -> Iterator[Figures]:
        chosen = np.ascontiguousarray(indices, np.int64)
        for output in self.execute(commands.READ_FIGURES, len(chosen), address(chosen)):
            yield output.figures

    def _handle_pause(self) -> bool:
        """Do what the kernel paused for. False if it had not paused."""
        header = self._header
        pause = int(header["pause"])
        if not pause:
            return False
        index = int(header["paused_hedge"])
        if pause & arena.RING_FULL:
            row = self.rows[index]
            first, k = row["rules"]["first_side"], row["rules"]["instruments"]
            lines = self.tables["sides"]["line"][first : first + k + 1]
            for ring in row["paper"]["window"]["ring"], *lines:
                self._make_room(ring)
        if pause & arena.NEEDS_SESSION:
            self._set_session(index, int(header["paused_time"]))
        if pause & arena.NEEDS_ADJUSTMENT:
            self.plan_adjustments(index)
        header["pause"] = 0
        if pause & arena.OUTBOX_OVERRUN:
            raise RuntimeError("one tick caused more events than `most_events` allows for")
        if pause & arena.BAD_SYMBOL:
            raise InputError(f"tick {header['cursor']} of a batch has a symbol with no name")
        return True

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


_NO_ADJUSTMENT = Step(FAR, 1.0, 0.0)


def adjusted_until(legs: Table) -> list[int]:
    """For each leg, a time up to which its last price already reflects all adjustments."""
    priced = legs["time"].clip(max=legs["next_adjustment"]["time"] - 1)
    return priced.clip(min=legs["adjusted_until"]).tolist()


def plan_adjustments(row: Table, legs: Table, symbols: Sequence[str], settings: Settings) -> None:
    """Give each leg of a hedge its next adjustment. One declared too late is passed over."""
    zone, roles = zone_of(settings), legs["rules"]["role"].tolist()
    for offset, since in enumerate(adjusted_until(legs)):
        steps = steps_of(settings.adjustments, symbols[offset], zone)
        later = steps[bisect_right(steps, since, key=lambda step: step.time) :]
        is_due = later and roles[offset] != DELTA_LEG
        legs["next_adjustment"][offset] = later[0] if is_due else _NO_ADJUSTMENT
    row["next_adjustment"] = legs["next_adjustment"]["time"][: row["rules"]["price_legs"]].min()
    row["fast_until"] = min(row["fast_until"], row["next_adjustment"] - 1)


_OF_STAMPS = ("future", "late", "unconfirmed")  # which each hedge judges for itself


def count_drops(book: Book) -> dict[str, dict[str, int]]:
    """Unused ticks by symbol and reason; the largest count, where hedges filter differently."""
    counts: dict[str, dict[str, int]] = {}

    def note(symbol: str, reason: str, count: int) -> None:
        reasons = counts.setdefault(symbol, {})
        reasons[reason] = max(reasons.get(reason, 0), int(count))

    dropped, legs = book.channels["dropped"], book.legs
    for channel, reason in zip(*np.nonzero(dropped), strict=True):
        note(book.channel_keys[channel].symbol, DROP_REASONS[reason], dropped[channel, reason])
    for name in _OF_STAMPS:
        own = legs["stamps"][name]
        for leg in np.flatnonzero(own):
            before = dropped[legs["rules"]["channel"][leg], DROP_REASONS.index(name)]
            note(book.leg_symbols[leg], name, before + own[leg])
    for leg in np.flatnonzero(legs["outside_session"]):
        note(book.leg_symbols[leg], "outside_session", legs["outside_session"][leg])
    return counts


def drop_unconfirmed(book: Book) -> None:
    """At the end of the input, drop the large moves that still await a confirming tick."""
    channels = book.channels
    waiting = np.where(np.isnan(channels["held"]), 0, 1 + channels["held_before"])
    channels["dropped"][:, UNCONFIRMED] += waiting
    channels["held_before"] = channels["calm_for"] = 0
    channels["held"] = math.nan
