"""Parses columns of written dates and times, to the nanosecond.

A text's shape is the text with every digit turned to 0. A column has few shapes, so each is
matched once, and the digits of all its rows are then read at known positions.
"""

import functools
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from streamanova.files import arrays
from streamanova.model.times import DAY, LATEST, NO_TIME, SECOND

SHAPE = bytes.maketrans(b"123456789", b"000000000")

_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_LONGEST = 80
_SPACE = r"(?:\s|\xc2\xa0|\xe2\x80\xaf)"
_DATES = (
    r"(?P<year>0000)[-/._ ](?P<month>00?)[-/._ ](?P<day>00?)",
    r"(?P<year>0000)\xe5\xb9\xb4(?P<month>00?)\xe6\x9c\x88(?P<day>00?)\xe6\x97\xa5",  # 年月日
    r"(?P<year>0000)(?P<month>00)(?P<day>00)",
    r"(?P<year>0000)[-/. ]?(?P<name>[a-z]{3,9})[-/. ]?(?P<day>00?)",
    r"(?P<day>00?)(?:st|nd|rd|th|\.)?[-/ ]?(?P<name>[a-z]{3,9})[-/., ]{0,2}(?P<year>0000|00)(?!0)",
    r"(?P<name>[a-z]{3,9})\.?[-/ ]+(?P<day>00?)(?:st|nd|rd|th)?[-/, ]+(?P<year>0000|00)(?!0)",
    r"(?P<first>00?)(?P<mark>[-/.]) ?(?P<middle>00?)(?P=mark) ?(?P<last>0000|00)(?!0)",
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +)?"
_CLOCKS = (
    r"(?P<hour>00?):(?P<minute>00)(?::(?P<second>00)(?:[.,:](?P<fraction>0+))?)?",
    r"(?P<hour>00?)[.-](?P<minute>00)[.-](?P<second>00)(?:[.,](?P<fraction>0+))?",
    r"(?P<hour>00?)(?P<minute>00)(?P<second>00)(?:[., ](?P<fraction>0+))?",
    r"(?P<hour>00?)(?P<minute>00)(?P<second>00)(?P<fraction>(?:000){1,3})(?:[.,]0)?",
    r"(?P<hour>00?)(?P<minute>00)",
)
_ENDING = (
    rf"{_SPACE}*(?:(?P<half>[ap])\.?m\.?(?![a-z]+/))?{_SPACE}*"  # not the Am of America/
    r"(?:(?:utc|gmt)? ?(?P<sign>[+-])(?P<hours>00?)(?::?(?P<minutes>00))?(?: ?[\[(a-z].*)?"
    r"|(?P<zone>[a-z][a-z_/]*))?"
)
_DATE_PATTERNS = [
    re.compile(f"{_WEEKDAY}{date}(?:{_SPACE}+at |,?{_SPACE}+(?:- )?|[td_:-])?".encode(), re.I)
    for date in _DATES
]
_DAYS = r"(?:(?P<days>0)(?:d| days?,? ))?"  # of a span since midnight, in kdb+ and pandas
_CLOCK_PATTERNS = [re.compile(f"{_DAYS}{clock}{_ENDING}".encode(), re.I) for clock in _CLOCKS]
_PADDING = b" \t\"'\0"

Numbers = NDArray[np.int64]

_ORDERS = {
    "dmy": ("last", "middle", "first"),
    "mdy": ("last", "first", "middle"),
    "ymd": ("first", "middle", "last"),
}
# By how many rows an order must fit better than any other: to stop looking, and at the end.
_SURE_LEAD, _LEAST_LEAD = 100, 3


@dataclass(frozen=True, slots=True)
class TimeFormat:
    digits: dict[str, tuple[int, int]]  # where each number stands, by its name in the patterns
    words: dict[str, str]  # `mark`, `half`, `sign` and `zone`
    month: int  # if it is given by name

    @property
    def has_date(self) -> bool:
        return "day" in self.digits or "first" in self.digits

    @property
    def has_time_of_day(self) -> bool:
        return "hour" in self.digits


@functools.lru_cache(maxsize=4096)
def format_of_shape(shape: bytes, clock_first: bool = False) -> TimeFormat | None:
    """Return the format of a shape, if any. Bare digits are a date, unless `clock_first`."""
    if len(shape) > _LONGEST:
        return None
    start, end = len(shape) - len(shape.lstrip(_PADDING)), len(shape.rstrip(_PADDING))
    alone = _clock(shape, start, end)
    if alone and clock_first:
        return _time_format(alone)
    for pattern in _DATE_PATTERNS:
        date = pattern.match(shape, start, end)
        if date and date.end() == end:
            return _time_format(date)
        if date and (clock := _clock(shape, date.end(), end)):
            joined = shape[date.end() - 1 : date.end()] == b"0"
            if not joined or len(clock["hour"]) == 2:
                return _time_format(date, clock)
    return _time_format(alone) if alone and b":" in shape else None


def format_of_text(text: str) -> TimeFormat | None:
    return format_of_shape(text.encode(errors="replace").translate(SHAPE))


def _clock(shape: bytes, start: int, end: int) -> re.Match[bytes] | None:
    return next(filter(None, (p.fullmatch(shape, start, end) for p in _CLOCK_PATTERNS)), None)


def _time_format(*matches: re.Match[bytes]) -> TimeFormat | None:
    digits, words = {}, {}
    for match in matches:
        for name, text in match.groupdict().items():
            if text and text.isdigit():
                digits[name] = match.span(name)
            elif text:
                words[name] = text.decode()
    name = words.pop("name", "").lower()
    month = next((n for n, full in enumerate(_MONTHS, 1) if name and full.startswith(name)), 0)
    return None if name and not month else TimeFormat(digits, words, month)


@dataclass(frozen=True, slots=True)
class Group:
    """The rows of a column that share one format. An invalid date or time gives NO_TIME."""

    time_format: TimeFormat
    rows: NDArray[np.intp]
    starts: NDArray[np.intp]  # of each row, in `data`
    data: NDArray[np.uint8]

    def number(self, name: str, most: int = 9) -> Numbers:
        start, end = self.time_format.digits.get(name, (0, 0))
        total = np.zeros(len(self.rows), np.int64)
        for position in range(start, min(end, start + most)):
            total *= 10
            total += self.data[position:].take(self.starts) & 15
        return total

    def width(self, name: str) -> int:
        start, end = self.time_format.digits.get(name, (0, 0))
        return end - start

    def orders(self) -> list[str]:
        """Return the possible orders of day, month and year; none if the format states it."""
        if "first" not in self.time_format.digits:
            return []
        if self.time_format.words["mark"] == ".":
            return ["dmy"]
        padded = self.width("first") == self.width("middle") == self.width("last") == 2
        return ["dmy", "mdy", "ymd"] if padded else ["dmy", "mdy"]

    def midnight(self, order: str) -> Numbers:
        names = _ORDERS[order] if "first" in self.time_format.digits else ("year", "month", "day")
        year, month, day = map(self.number, names)
        month += self.time_format.month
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
        if half := self.time_format.words.get("half"):
            valid &= hour <= 12
            hour = hour % 12 + (12 if half in "pP" else 0)
        nanos = ((hour * 60 + minute) * 60 + second) * SECOND + fraction
        valid &= (hour < 24) | (nanos == DAY)
        return np.where(valid, nanos + self.number("days") * DAY, NO_TIME)

    def offset(self) -> Numbers:
        """Nanoseconds ahead of UTC, where the spelling has a `sign`."""
        nanos = (self.number("hours") * 60 + self.number("minutes")) * 60 * SECOND
        return -nanos if self.time_format.words["sign"] == "-" else nanos


_MONTH_STARTS = np.arange("1970-01", "2300-01", dtype="M8[M]").astype("M8[D]").astype(np.int64)


def groups(column: pa.Array, clock_first: bool = False) -> Iterator[Group]:
    """Group a column's rows by format, leaving out those that are neither dates nor times."""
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
        if time_format := format_of_shape(shape, clock_first):
            rows = by_shape[low:high]
            yield Group(time_format, rows, starts[rows], np.frombuffer(raw, np.uint8))


class AmbiguousDate(Exception):
    """No row of the file tells the day from the month."""


class DateOrder:
    """Which of day and month comes first: as given, or else as the file's own dates prove."""

    def __init__(self, given: str | None, scan_column: Callable[[], Iterator[pa.Array]]) -> None:
        self._order, self._scan_column = given, scan_column

    def midnight(self, group: Group) -> Numbers:
        orders = group.orders()
        if self._order is None and len(orders) > 1:
            first, *others = map(group.midnight, orders)
            if all(np.array_equal(first, other) for other in others):
                return first
            self._order = self._detect_order()
        return group.midnight(self._order or "dmy")

    def _detect_order(self) -> str:
        """Return the order that fits clearly the most rows, so that one typo cannot decide it."""
        misfits = dict.fromkeys(_ORDERS, 0)
        rows = 0
        for column in self._scan_column():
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
