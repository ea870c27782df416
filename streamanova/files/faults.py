"""The rows and prices of one file that cannot be used, with the line and the cause of each."""

import numpy as np
from numpy.typing import NDArray

from streamanova.config.options import show
from streamanova.files import arrays
from streamanova.files.containers.table import Chunk, Table
from streamanova.files.layouts.layout import Layout, RowKind
from streamanova.files.prices.numbers import PriceColumn
from streamanova.files.problems import Notices, Tally, encoding_hint
from streamanova.files.times.stamps import Stamps
from streamanova.model.times import NO_TIME

Mask = NDArray[np.bool_]

_QUOTED_BYTES = 200
_LEFT_OUT = {
    RowKind.NO_PRICE: "are neither a quote nor a trade",
    RowKind.CANCELLED: "are marked as cancelled, corrected or suspicious",
}


class Faults:
    def __init__(
        self,
        table: Table,
        layout: Layout,
        stamps: Stamps,
        label: str,
        strict: bool,
        notices: Notices,
    ) -> None:
        self._table, self._layout, self._stamps = table, layout, stamps
        self._label, self._notices = label, notices
        self._rows = Tally(label, table.unit, strict, notices)
        self._prices = Tally(label, table.unit, strict, notices, of_prices=True)
        self._kinds = np.zeros(len(RowKind), np.int64)
        self._all = 0

    def leave_out(self, kinds: NDArray[np.int8]) -> None:
        self._kinds += np.bincount(kinds, minlength=len(RowKind))

    def count_rows(
        self, chunk: Chunk, time: NDArray[np.int64], good: Mask | None, meant: Mask | None
    ) -> None:
        """A row is at fault if it is `meant` as a tick but not `good`. None stands for all."""
        self._all += len(time)
        bad: list[int] = []
        if good is not None:
            bad = np.flatnonzero(~good if meant is None else meant & ~good).tolist()
        faults: list[tuple[int, str | int]] = [*chunk.broken, *((chunk.lines[r], r) for r in bad)]
        faults = [fault for fault in faults if not is_filler(self._table, chunk, fault[0])]
        examples = []
        for line, fault in sorted(faults)[: self._rows.wants_examples]:
            why = fault if isinstance(fault, str) else self._fault(chunk, fault, time[fault])
            examples.append((chunk.first + line, why + quoted(chunk, line)))
        self._rows.add(len(time) - len(bad), len(faults), examples)

    def _fault(self, chunk: Chunk, row: int, time: int) -> str:
        if time != NO_TIME:
            return "the symbol is missing or too long"
        timing = self._layout.timing
        dated = "" if timing.date is None else f", with {self._title(timing.date)},"
        advice = self._stamps.advice(chunk, row)
        return f"column {self._title(timing.time)}{dated} has no time from 1970 to 2223{advice}"

    def count_prices(self, chunk: Chunk, prices: dict[int, PriceColumn], good: Mask | None) -> None:
        bad, examples = 0, []
        for column, price in prices.items():
            if price.unreadable is not None:
                rows = np.flatnonzero(price.unreadable if good is None else price.unreadable & good)
                bad += len(rows)
                for row in rows[: self._prices.wants_examples].tolist():
                    text = show(arrays.cell(chunk.columns[column], row))
                    why = f"{text} in column {self._title(column)} is not a number"
                    why += encoding_hint(text)
                    examples.append((chunk.first + chunk.lines[row], why))
        self._prices.add(len(prices) * len(chunk.lines) - bad, bad, examples)

    def finish(self) -> None:
        self._rows.finish()
        self._prices.finish()
        for kind, why in _LEFT_OUT.items():
            if self._kinds[kind]:
                self._notices.warn(
                    f"{self._label}: left out {self._kinds[kind]:,} of {self._all:,} rows "
                    f"that {why}",
                    "kind",
                )

    def _title(self, column: int) -> str:
        return show(self._layout.names[column] or column + 1)


def is_filler(table: Table, chunk: Chunk, line: int) -> bool:
    return bool(chunk.block) and table.is_filler(chunk.texts[line], chunk.first + line)


def quoted(chunk: Chunk, line: int) -> str:
    if not chunk.block:
        return ""
    return ": " + show(chunk.texts[line][:_QUOTED_BYTES].decode(errors="replace"))
