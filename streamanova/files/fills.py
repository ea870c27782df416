"""A file of fills and positions, as brokers and people save them."""

import contextlib
import math
import os
import re
import tempfile
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from streamanova.config.files import FileOptions
from streamanova.config.options import show
from streamanova.files import arrays, cells
from streamanova.files.bad_rows import ErrorCounter, is_filler, quote_line
from streamanova.files.containers.formats import open_table
from streamanova.files.containers.sources import Source, find_sources
from streamanova.files.containers.table import Chunk, ParserPool, Table
from streamanova.files.layouts import fill_columns
from streamanova.files.layouts.symbols import clean
from streamanova.files.ordering import direction
from streamanova.files.prices.numbers import MISSING, price_reader
from streamanova.files.problems import ReadAgain, UnclearFile, Warnings
from streamanova.files.times.timestamps import TimeReader
from streamanova.model.errors import InputError
from streamanova.model.times import NO_TIME
from streamanova.model.trades import BadFill, Fill, Position, Trade

_DEFAULTS = FileOptions()
# The options that say how times and numbers are written. The others name a tick file's columns.
_SHARED = ("file_timezone", "file_date", "date_order", "decimal", "encoding", "strict")
_NUMBERS: tuple[str, ...] = ("quantity", "position", "price")
_OWED = re.compile(rb"\s*(?:\((.+)\)|(.*\d)-)\s*")  # (500) and 500-, as accounts write -500
_REMARK = re.compile(rb"(?i)\W*((grand |sub)?totals?|sum|summe)\b|\D*$")  # or a row of units
_ROUNDED_ID = re.compile(r"\d[.,]\d+E\+\d+")


def read_fills(
    path: str | os.PathLike[str], options: FileOptions = _DEFAULTS, account: str | None = None
) -> list[Trade]:
    """The fills and positions of a file, a folder or an archive, in time order.

    `account` is for the rows that name none. A row that cannot be read is a `BadFill`, at the time
    of the row before if it has none. Of `options`, those on columns are left to files of ticks.
    """
    warnings = Warnings()
    trades: list[Trade] = []
    with tempfile.TemporaryDirectory(prefix="streamanova-") as scratch:
        for source in find_sources([path], lambda: scratch):
            try:
                trades += _trades_in(source, options, account, warnings, scratch)
            except UnclearFile as error:
                raise InputError(error.about(source.label)) from None
    if not trades:
        warnings.warn(f"there are no fills in {os.fspath(path)}")
    _warn_of_shared_ids(trades, os.fspath(path), warnings)
    return sorted(trades, key=lambda trade: trade.time)


def _trades_in(
    source: Source, given: FileOptions, account: str | None, warnings: Warnings, scratch: str
) -> list[Trade]:
    options = FileOptions(**{name: getattr(given, name) for name in _SHARED})
    table = open_table(source, options, ParserPool(), lambda: scratch, lambda size: None)
    if table is None:
        return []
    nights: dict[str, int] = {}
    while True:
        with contextlib.suppress(ReadAgain):
            rows = _Rows(table, source, options, given.epoch_unit, account, warnings, nights)
            trades = list(rows.trades())
            break
    times = np.array([trade.time for trade in trades if trade.time != NO_TIME])
    trades = trades[::-1] if direction(times) < 0 else trades
    last = int(times.min()) if len(times) else 0
    for at, trade in enumerate(trades):
        last = last if trade.time == NO_TIME else trade.time
        trades[at] = trade._replace(time=last)
    return trades


class _Rows:
    def __init__(
        self,
        table: Table,
        source: Source,
        options: FileOptions,
        unit: str | None,
        account: str | None,
        warnings: Warnings,
        nights: dict[str, int],
    ) -> None:
        self._table, self._source, self._account = table, source, account
        timing, self._roles = fill_columns.find(table, source, options, warnings)
        if account is None and "account" not in self._roles:
            raise UnclearFile("it has no account column: give --account")
        if not cells.mostly(table.sample[timing.time], cells.is_epoch):
            options = replace(options, epoch_unit=unit)
        self._times = TimeReader(table, timing, options, source.label, warnings, nights, None)
        self._numbers = [role for role in _NUMBERS if role in self._roles]
        numbers = [self._roles[role] for role in self._numbers]
        self._prices = price_reader(table, numbers, options, source.label, warnings)
        self._errors = ErrorCounter(source.label, table.unit, options.strict, warnings)

    def trades(self) -> Iterator[Trade]:
        types = dict.fromkeys(self._roles.values(), arrays.TEXT) | self._times.types
        for chunk in self._table.chunks(types, "."):
            found = {line: (None, NO_TIME, why) for line, why in chunk.broken} | self._read(chunk)
            faults = []
            for line, item in sorted(found.items()):
                if isinstance(item, Fill | Position):
                    yield item
                elif not (is_filler(self._table, chunk, line) or _is_remark(chunk, line, item[1])):
                    account, time, why = item
                    faults.append((chunk.first + line, why + quote_line(chunk, line)))
                    place = f"{self._source.label}, {self._table.unit} {chunk.first + line}"
                    yield BadFill(account or self._account, time, f"{place}: {why}")
            self._errors.add(len(found) - len(faults), len(faults), faults)
        self._errors.finish()

    def _read(self, chunk: Chunk) -> dict[int, Fill | Position | tuple[str | None, int, str]]:
        """By line, a row's trade, or its account, its time and what is wrong with it."""
        raw = {
            role: [text or b"" for text in arrays.as_text(chunk.columns[column]).to_pylist()]
            for role, column in self._roles.items()
        }
        numbers = {
            role: self._prices.read(arrays.from_texts(list(map(_signed, raw[role])))).values
            for role in self._numbers
        }
        found: dict[int, Fill | Position | tuple[str | None, int, str]] = {}
        for row, time in enumerate(self._times.read(chunk).tolist()):
            texts = {
                role: clean(column[row].decode(errors="replace")) for role, column in raw.items()
            }
            try:
                if time == NO_TIME:
                    raise ValueError(f"it has no time{self._times.advice(chunk, row)}")
                values = {role: float(column[row]) for role, column in numbers.items()}
                if trade := self._trade(time, texts, values):
                    found[chunk.lines[row]] = trade
            except ValueError as error:
                found[chunk.lines[row]] = texts.get("account"), time, str(error)
        return found

    def _trade(
        self, time: int, texts: dict[str, str], values: dict[str, float]
    ) -> Fill | Position | None:
        """None for a row that changes nothing."""
        account = texts.get("account") or self._account
        symbol = self._source.symbol or texts.get("symbol")
        if not (account and symbol):
            raise ValueError(f"it has no {'symbol' if account else 'account'}")
        kind, status = texts.get("type", ""), texts.get("status", "")
        if any(map(fill_columns.is_taken_back, (kind, status))):
            raise ValueError("it takes back a fill: write the opposite fill, or a position")
        unsized = texts.get("quantity", "") in MISSING
        stated = unsized and (texts.get("position", "") not in MISSING or "quantity" not in texts)
        role = "position" if stated else "quantity"
        size, side = values.get(role, math.nan), texts.get("side", "")
        held = role == "position" or fill_columns.is_position(kind)
        if not held and any(map(fill_columns.is_not_done, (kind, status))):
            in_part = fill_columns.counts_what_was_done(self._table.names[self._roles[role]])
            if unsized or not in_part:
                return None
        if not math.isfinite(size):
            raise ValueError(f"the {role} {show(texts.get(role, ''))} is not a number")
        side = "" if side in MISSING - {"-"} or fill_columns.is_position(side) else side
        if side or ("side" in texts and not held and size > 0):
            sign = fill_columns.sign_of(side)
            if sign is None and size:
                raise ValueError(f"the side {show(side)} is neither buy nor sell")
            if sign == 1 and size < 0:
                raise ValueError(f"the side is {show(side)}, but the {role} is below 0")
            size = (sign or 0) * abs(size)
        if held:
            return Position(account, symbol, time, size + 0.0)
        price = values.get("price", math.nan)
        if not math.isfinite(price) and texts.get("price", "") not in MISSING:
            raise ValueError(f"the price {show(texts['price'])} is not a number")
        name = texts.get("id", "")
        known = name not in MISSING and not _ROUNDED_ID.fullmatch(name)
        priced = price if math.isfinite(price) else None
        return Fill(account, symbol, time, size, priced, name if known else None) if size else None


def _is_remark(chunk: Chunk, line: int, time: int) -> bool:
    return time == NO_TIME and bool(chunk.block and _REMARK.match(chunk.texts[line]))


def _signed(text: bytes) -> bytes:
    owed = _OWED.fullmatch(text)
    return b"-" + (owed[1] or owed[2]) if owed else text


def _warn_of_shared_ids(trades: list[Trade], label: str, warnings: Warnings) -> None:
    """An id that is an order's, and not a fill's, would make the later fills count as repeats."""
    first: dict[tuple[str, str], Fill] = {}
    for fill in (trade for trade in trades if isinstance(trade, Fill)):
        known = first.setdefault((fill.account, fill.id), fill) if fill.id else fill
        if known._replace(time=fill.time) != fill:
            warnings.warn(
                f"{label}: fills that differ share the id {show(fill.id)}, so only the first "
                "counts. If that is an order's id, name its column order_id"
            )
            return
