"""Columns of written dates and times, read to the nanosecond."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from streamanova.files import arrays
from streamanova.files.times.spellings import SHAPE, Spelling, spelling_of
from streamanova.model.times import DAY, LATEST, NO_TIME, SECOND

Numbers = NDArray[np.int64]

_ORDERS = {
    "dmy": ("last", "middle", "first"),
    "mdy": ("last", "first", "middle"),
    "ymd": ("first", "middle", "last"),
}
# By how many rows an order must fit better than any other: to stop looking, and at the end.
_SURE_LEAD, _LEAST_LEAD = 100, 3


@dataclass(frozen=True, slots=True)
class Group:
    """The rows of a column that are spelled alike. What cannot be right comes out as NO_TIME."""

    spelling: Spelling
    rows: NDArray[np.intp]
    starts: NDArray[np.intp]  # of each row, in `data`
    data: NDArray[np.uint8]

    def number(self, name: str, most: int = 9) -> Numbers:
        start, end = self.spelling.digits.get(name, (0, 0))
        total = np.zeros(len(self.rows), np.int64)
        for position in range(start, min(end, start + most)):
            total *= 10
            total += self.data[position:].take(self.starts) & 15
        return total

    def width(self, name: str) -> int:
        start, end = self.spelling.digits.get(name, (0, 0))
        return end - start

    def orders(self) -> list[str]:
        """The orders of day, month and year that the spelling leaves open; none if it is plain."""
        if "first" not in self.spelling.digits:
            return []
        if self.spelling.words["mark"] == ".":
            return ["dmy"]
        padded = self.width("first") == self.width("middle") == self.width("last") == 2
        return ["dmy", "mdy", "ymd"] if padded else ["dmy", "mdy"]

    def midnight(self, order: str) -> Numbers:
        names = _ORDERS[order] if "first" in self.spelling.digits else ("year", "month", "day")
        year, month, day = map(self.number, names)
        month += self.spelling.month
        if self.width(names[0]) <= 2:
            year += np.where(year < 70, 2000, 1900)
        months = np.clip((year - 1970) * 12 + month - 1, 0, len(_MONTH_STARTS) - 2)
        days = _MONTH_STARTS[months] + day - 1
        valid = (year >= 1970) & (month >= 1) & (month <= 12) & (day >= 1)
        valid &= (days < _MONTH_STARTS[months + 1]) & (days < LATEST // DAY)
        return np.where(valid, days * DAY, NO_TIME)

    def clock(self) -> Numbers:
        hour, minute, second = map(self.number, ("hour", "minute", "second"))
        fraction = self.number("fraction") * 10 ** max(9 - self.width("fraction"), 0)
        valid = (minute < 60) & (second <= 60)
        if half := self.spelling.words.get("half"):
            valid &= hour <= 12
            hour = hour % 12 + (12 if half in "pP" else 0)
        nanos = ((hour * 60 + minute) * 60 + second) * SECOND + fraction
        valid &= (hour < 24) | (nanos == DAY)
        return np.where(valid, nanos + self.number("days") * DAY, NO_TIME)

    def offset(self) -> Numbers:
        """Nanoseconds ahead of UTC, where the spelling has a `sign`."""
        nanos = (self.number("hours") * 60 + self.number("minutes")) * 60 * SECOND
        return -nanos if self.spelling.words["sign"] == "-" else nanos


_MONTH_STARTS = np.arange("1970-01", "2300-01", dtype="M8[M]").astype("M8[D]").astype(np.int64)


def groups(column: pa.Array, clock_first: bool = False) -> Iterator[Group]:
    """The rows that are spelled as a date, a time of day or both."""
    texts = arrays.as_text(column)
    valid, ends, data = texts.buffers()
    raw = data.to_pybytes() if data else b""
    buffers = [valid, ends, pa.py_buffer(raw.translate(SHAPE))]
    shaped = pa.Array.from_buffers(arrays.TEXT, len(texts), buffers, offset=texts.offset)
    shapes, positions = arrays.distinct(shaped)
    starts = np.frombuffer(ends, np.int32)[texts.offset :].astype(np.intp)
    by_shape = np.argsort(positions, kind="stable")
    bounds = np.searchsorted(positions[by_shape], np.arange(len(shapes) + 1))
    for shape, low, high in zip(shapes, bounds, bounds[1:], strict=False):
        if spelling := spelling_of(shape, clock_first):
            rows = by_shape[low:high]
            yield Group(spelling, rows, starts[rows], np.frombuffer(raw, np.uint8))


class AmbiguousDate(Exception):
    """No row of the file tells the day from the month."""


class DateOrder:
    """Which of day and month comes first: as given, or else as the file's own dates prove."""

    def __init__(self, given: str | None, whole_column: Callable[[], Iterator[pa.Array]]) -> None:
        self._order, self._whole_column = given, whole_column

    def midnight(self, group: Group) -> Numbers:
        orders = group.orders()
        if self._order is None and len(orders) > 1:
            first, *others = map(group.midnight, orders)
            if all(np.array_equal(first, other) for other in others):
                return first
            self._order = self._proven()
        return group.midnight(self._order or "dmy")

    def _proven(self) -> str:
        """The order that fits far more rows than any other: one mistyped date proves nothing."""
        misfits = dict.fromkeys(_ORDERS, 0)
        rows = 0
        for column in self._whole_column():
            for group in groups(column):
                if orders := group.orders():
                    rows += len(group.rows)
                    for order in misfits:
                        unfit = (
                            group.midnight(order) == NO_TIME if order in orders else group.rows >= 0
                        )
                        misfits[order] += int(unfit.sum())
            best, second = sorted(misfits, key=misfits.__getitem__)[:2]
            if misfits[second] - misfits[best] >= _SURE_LEAD:
                return best
        if misfits[second] - misfits[best] >= (1 if rows < _SURE_LEAD else _LEAST_LEAD):
            return best
        raise AmbiguousDate
