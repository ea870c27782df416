"""Counts a file's unreadable rows and prices, warns of them, and refuses a file of mostly those."""

import numpy as np
from numpy.typing import NDArray

from streamanova.config.options import show
from streamanova.files import arrays
from streamanova.files.arrays import Mask
from streamanova.files.containers.table import Chunk, Table
from streamanova.files.layouts.layout import Layout, RowKind
from streamanova.files.prices.numbers import PriceColumn
from streamanova.files.problems import Warnings, encoding_hint
from streamanova.files.times.timestamps import TimeReader
from streamanova.model.errors import InputError
from streamanova.model.times import NO_TIME

_QUOTED_BYTES = 200
_SHOWN_PER_FILE = 5
_ENOUGH_TO_JUDGE = 1000
_LEFT_OUT = {
    RowKind.NO_PRICE: "are neither a quote nor a trade",
    RowKind.CANCELLED: "are marked as cancelled, corrected or suspicious",
}


class ErrorCounter:
    """Counts either the bad rows or the bad prices in one pass over a file."""

    def __init__(
        self, label: str, unit: str, strict: bool, warnings: Warnings, *, of_prices: bool = False
    ) -> None:
        self._label, self._unit, self._strict, self._warnings = label, unit, strict, warnings
        self._things = "prices" if of_prices else "rows"
        self._outcome = "dropped" if of_prices else "skipped"
        self._examples: list[str] = []
        self._bad = self._all = 0

    @property
    def examples_wanted(self) -> int:
        return _SHOWN_PER_FILE - len(self._examples)

    def add(self, good: int, bad: int, examples: list[tuple[int, str]]) -> None:
        """Count a chunk. `examples` has the line number and the cause of its first errors."""
        self._bad += bad
        self._all += good + bad
        fresh = [f"{self._unit} {n}: {why}" for n, why in sorted(examples)[: self.examples_wanted]]
        self._examples += fresh
        if fresh and self._strict:
            raise InputError(f"{self._label}, {fresh[0]}")
        if self._all >= _ENOUGH_TO_JUDGE:
            self._refuse_if_mostly_bad()
        if 2 * self._bad <= self._all:
            self._show()

    def finish(self) -> None:
        self._refuse_if_mostly_bad()
        if self._bad:
            self._show()
            self._warnings.warn(
                f"{self._label}: {self._outcome} {self._bad:,} of {self._all:,} {self._things} "
                "as unreadable (--strict stops at the first)"
            )

    def _show(self) -> None:
        for example in self._examples:
            self._warnings.warn(f"{self._label}, {example}; {self._outcome}", "row")

    def _refuse_if_mostly_bad(self) -> None:
        if 2 * self._bad > self._all:
            raise InputError(
                f"{self._label}: {self._bad:,} of {self._all:,} {self._things} so far cannot be "
                f"read. The first is on {self._examples[0]}"
            )


class BadRows:
    def __init__(
        self,
        table: Table,
        layout: Layout,
        stamps: TimeReader,
        label: str,
        strict: bool,
        warnings: Warnings,
    ) -> None:
        self._table, self._layout, self._times = table, layout, stamps
        self._label, self._warnings = label, warnings
        self._rows = ErrorCounter(label, table.unit, strict, warnings)
        self._prices = ErrorCounter(label, table.unit, strict, warnings, of_prices=True)
        self._kinds = np.zeros(len(RowKind), np.int64)
        self._all = 0

    def leave_out(self, kinds: NDArray[np.int8]) -> None:
        self._kinds += np.bincount(kinds, minlength=len(RowKind))

    def count_rows(
        self, chunk: Chunk, time: NDArray[np.int64], good: Mask | None, is_tick: Mask | None
    ) -> None:
        """Count the rows marked `is_tick` but not `good`. A mask of None marks every row."""
        self._all += len(time)
        bad: list[int] = []
        if good is not None:
            bad = np.flatnonzero(~good if is_tick is None else is_tick & ~good).tolist()
        faults: list[tuple[int, str | int]] = [*chunk.broken, *((chunk.lines[r], r) for r in bad)]
        faults = [fault for fault in faults if not is_filler(self._table, chunk, fault[0])]
        examples = []
        for line, fault in sorted(faults)[: self._rows.examples_wanted]:
            why = fault if isinstance(fault, str) else self._fault(chunk, fault, time[fault])
            examples.append((chunk.first + line, why + quote_line(chunk, line)))
        self._rows.add(len(time) - len(bad), len(faults), examples)

    def _fault(self, chunk: Chunk, row: int, time: int) -> str:
        if time != NO_TIME:
            return "the symbol is missing or too long"
        timing = self._layout.timing
        dated = "" if timing.date is None else f", with {self._column_name(timing.date)},"
        advice = self._times.advice(chunk, row)
        return (
            f"column {self._column_name(timing.time)}{dated} has no time from 1970 to 2223{advice}"
        )

    def count_prices(self, chunk: Chunk, prices: dict[int, PriceColumn], good: Mask | None) -> None:
        bad, examples = 0, []
        for column, price in prices.items():
            if price.unreadable is not None:
                rows = np.flatnonzero(price.unreadable if good is None else price.unreadable & good)
                bad += len(rows)
                for row in rows[: self._prices.examples_wanted].tolist():
                    text = show(arrays.cell(chunk.columns[column], row))
                    why = f"{text} in column {self._column_name(column)} is not a number"
                    why += encoding_hint(text)
                    examples.append((chunk.first + chunk.lines[row], why))
        self._prices.add(len(prices) * len(chunk.lines) - bad, bad, examples)

    def finish(self) -> None:
        self._rows.finish()
        self._prices.finish()
        for kind, why in _LEFT_OUT.items():
            if self._kinds[kind]:
                self._warnings.warn(
                    f"{self._label}: left out {self._kinds[kind]:,} of {self._all:,} rows "
                    f"that {why}",
                    "kind",
                )

    def _column_name(self, column: int) -> str:
        return show(self._layout.names[column] or column + 1)


def is_filler(table: Table, chunk: Chunk, line: int) -> bool:
    return bool(chunk.block) and table.is_filler(chunk.texts[line], chunk.first + line)


def quote_line(chunk: Chunk, line: int) -> str:
    if not chunk.block:
        return ""
    return ": " + show(chunk.texts[line][:_QUOTED_BYTES].decode(errors="replace"))
