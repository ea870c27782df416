"""Reads a file's time column, with its date column if it has one, as nanoseconds in UTC."""

import datetime
import itertools
import math
import re
import statistics
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from streamanova.config.files import FileOptions
from streamanova.files import arrays, cells
from streamanova.files.containers.table import Chunk, Table, scan_columns
from streamanova.files.layouts.layout import TimeColumns
from streamanova.files.problems import UnclearFile, Warnings
from streamanova.files.times.dates import (
    AmbiguousDate,
    DateOrder,
    Group,
    Numbers,
    format_of_text,
    groups,
)
from streamanova.files.times.overnight import OvernightDates
from streamanova.files.times.zones import WallClock, named_zone
from streamanova.model.times import (
    DAY,
    LATEST,
    NO_TIME,
    SECOND,
    UNITS,
    from_epoch,
    from_epochs,
    to_datetime,
)

_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d{1,9})?)?(?P<zone>Z|[+-]\d\d(:?\d\d)?)?")
_DATE_AS_NUMBER = re.compile(rb"(19|20)\D{0,3}(\d{3})\D{0,3}(\d{3})(?:[.,]0+)?")  # 20,260,317.0
_SPREADSHEET_1970 = 25_569
_TOO_EARLY = 1461 * DAY  # 1974: a small count, read as an epoch, lands before it

_ROUNDED = re.compile(r"\d[.,]\d{1,5}E\+\d\d")
_SPREADSHEET_DAYS = (30_000, 60_000)  # 1982 to 2064
_LARGEST_CLOCK = 24e13  # HHMMSS and nanoseconds, as one number
_CLOCK_SHARE = 0.95  # of numbers that must be valid as HHMMSS for the column to be one
_MINUTES_OF_PROOF = 3  # within one minute, a count looks like a clock


class TimeReader:
    """Reads one file's times. `symbol` (a column) and `nights` are for `OvernightDates`."""

    def __init__(
        self,
        table: Table,
        timing: TimeColumns,
        options: FileOptions,
        label: str,
        warnings: Warnings,
        nights: dict[str, int],
        symbol: int | None,
    ) -> None:
        self._time, self._date, self._zone = timing.time, timing.date, timing.zone
        self._fraction, self._symbol = timing.fraction, symbol
        self._label, self._warnings = label, warnings
        self._zone_given = options.file_timezone is not None
        self._clocks: dict[datetime.tzinfo, WallClock] = {}
        self._day = NO_TIME
        if timing.day:
            self._day = (timing.day - datetime.date(1970, 1, 1)).days * DAY
        sample = [text for text in table.sample[timing.time] if text]
        numbers = [t for t in sample if cells.is_plain_number(t.replace(",", "."))]
        self._counted, self._of_day, self._unit = (
            numeric_time(numbers, timing, options, lambda: scan_columns(table, timing.time))
            if numbers and 2 * len(numbers) >= len(sample)
            else NumericTime(unit=options.epoch_unit)
        )
        if self._counted and not self._of_day:
            self._date = None
        one_date = self._date is None and (
            self._of_day or cells.mostly(sample, cells.is_time_of_day)
        )
        if one_date and not timing.day:
            raise no_date(sample[0])
        self._nights = OvernightDates(timing, options, label, warnings, nights, one_date=one_date)
        self._seen_any = False
        dates = self._time if self._date is None else self._date
        self._example = next(
            (text for text in table.sample[dates] if "/" in text or "-" in text), ""
        )
        self._order = DateOrder(
            options.date_order or timing.date_order, lambda: scan_columns(table, dates)
        )
        self.types = {self._time: self._fastest_type(sample, numbers)}
        if self._date is not None:
            self.types[self._date] = arrays.CODED_TEXT
        if self._fraction is not None:
            self.types[self._fraction[0]] = arrays.CODED_TEXT

    def _fastest_type(self, sample: list[str], numbers: list[str]) -> pa.DataType:
        if self._counted:
            return pa.int64() if all(text.isdigit() for text in numbers) else pa.float64()
        matches = [match for match in map(_ISO.fullmatch, sample) if match]
        if 2 * len(matches) <= len(sample) or self._date is not None:
            return arrays.TEXT
        return pa.timestamp("ns", "UTC" if matches[0]["zone"] else None)

    def read(self, chunk: Chunk) -> Numbers:
        """The time of each row, or NO_TIME."""
        try:
            times = self._read(chunk, self._midnights(chunk))
        except AmbiguousDate:
            raise UnclearFile(
                f"dates such as {self._example!r} may have the day or the month first: "
                "give --date-order dmy or --date-order mdy"
            ) from None
        if self._fraction is not None:
            times = self._with_fraction(times, chunk.columns[self._fraction[0]], self._fraction[1])
        if len(times) and not 0 <= times.min() <= times.max() < LATEST:
            times = np.where((times >= 0) & (times < LATEST), times, NO_TIME)
        if not self._seen_any and len(known := times[times != NO_TIME]):
            self._seen_any = True
            if np.median(known) < _TOO_EARLY:
                self._warnings.warn(
                    f"{self._label}: its times land in {to_datetime(int(np.median(known))).year}. "
                    "If they count from midnight or from the start, give their unit with "
                    "--epoch-unit and their date with --file-date",
                    "early",
                )
        return times

    def _with_fraction(self, times: Numbers, column: pa.Array, unit: str) -> Numbers:
        texts, positions = arrays.distinct(column)
        parts = np.array([max(_number(text), 0) for text in texts], np.float64) * UNITS[unit]
        nanos = np.where(parts < SECOND, parts, 0).astype(np.int64)[positions]
        return np.where((times == NO_TIME) | (times % SECOND != 0), times, times + nanos)

    def _read(self, chunk: Chunk, midnights: Numbers) -> Numbers:
        column = chunk.columns[self._time]
        if pa.types.is_timestamp(column.type):
            times = arrays.values(column, np.int64, NO_TIME)
            if column.type.unit != "ns":
                times = from_epochs(times, column.type.unit)
            return times if column.type.tz else self._from_wall(times, chunk)
        if pa.types.is_duration(column.type):
            counts = from_epochs(arrays.values(column, np.int64, -1), column.type.unit)
            return self._from_wall(_add(midnights, counts), chunk)
        if self._counted:
            if pa.types.is_integer(column.type) and column.type != pa.int64():
                column = column.cast(pa.int64(), safe=False)
            times = self._counts(column)
            if self._of_day or self._unit == "days":
                return self._from_wall(_add(midnights, times) if self._of_day else times, chunk)
            if column.type in (pa.int64(), pa.float64()) or times.min(initial=0) != NO_TIME:
                return times
            return np.where(times == NO_TIME, self._parse_text(chunk, midnights), times)
        times = self._parse_text(chunk, midnights)
        if times.min(initial=0) == NO_TIME and not self._of_day:
            # Epoch numbers among written times, as a recording of several feeds has.
            texts = arrays.as_text(column)
            for row in np.flatnonzero(times == NO_TIME).tolist():
                text = (texts[row].as_py() or b"").decode(errors="replace").strip()
                if cells.is_epoch(text):
                    times[row] = from_epoch(_number(text.encode()))
        return times

    def _midnights(self, chunk: Chunk) -> Numbers:
        if self._date is None:
            return np.broadcast_to(np.int64(self._day), len(chunk.lines))
        texts, positions = arrays.distinct(chunk.columns[self._date])
        texts = [plain_date(text) for text in texts]
        midnights = np.full(len(texts), NO_TIME)
        for at, text in enumerate(texts):
            if len(text) == 5 and text.isdigit():
                midnights[at] = max(int(text) - _SPREADSHEET_1970, -1) * DAY
        for group in groups(arrays.from_texts(texts)):
            if group.time_format.has_date:
                midnights[group.rows] = self._order.midnight(group)
        return midnights[positions]

    def _counts(self, column: pa.Array) -> Numbers:
        if column.type == pa.int64():
            counts = arrays.values(column, np.int64, -1)
        elif column.type == pa.float64():
            counts = arrays.values(column, np.float64, -1.0)
        else:
            numbers = [_number(text or b"") for text in arrays.as_text(column).to_pylist()]
            if self._unit != "days":
                return np.array([from_epoch(n, self._unit) for n in numbers], np.int64)
            counts = np.array(numbers, np.float64)
        with np.errstate(all="ignore"):
            if self._unit == "days":  # a spreadsheet keeps no more than milliseconds
                return from_epochs(np.rint((counts - _SPREADSHEET_1970) * 86_400_000.0), "ms")
            return from_epochs(counts, self._unit)

    def _parse_text(self, chunk: Chunk, midnights: Numbers) -> Numbers:
        column, offsets = chunk.columns[self._time], False
        times = np.full(len(column), NO_TIME)
        local: dict[datetime.tzinfo, list[Group]] = {}
        for group in groups(column, self._of_day):
            dated = group.time_format.has_date
            days = self._order.midnight(group) if dated else midnights[group.rows]
            wall = _add(days, group.clock())
            if "sign" in group.time_format.words:
                times[group.rows], offsets = _add(wall, -group.offset()), True
            elif zone := self._zone_of(group):
                times[group.rows] = wall
                local.setdefault(zone, []).append(group)
        if not offsets and local.keys() == {self._zone}:
            return self._from_wall(times, chunk)
        for zone, members in local.items():
            if zone is not datetime.UTC:
                rows = np.sort(np.concatenate([group.rows for group in members]))
                times[rows] = self._to_utc(times[rows], zone)
        return times

    def _zone_of(self, group: Group) -> datetime.tzinfo | None:
        name = group.time_format.words.get("zone")
        if name is None:
            return self._zone
        return named_zone(name) or (self._zone if self._zone_given else None)

    def _from_wall(self, wall: Numbers, chunk: Chunk) -> Numbers:
        symbols = None if self._symbol is None else chunk.columns.get(self._symbol)
        return self._to_utc(self._nights.correct(wall, symbols), self._zone)

    def _to_utc(self, wall: Numbers, zone: datetime.tzinfo) -> Numbers:
        return self._clocks.setdefault(zone, WallClock(zone)).to_utc(wall)

    def ambiguous_times(self) -> set[int]:
        """The times of the last chunk that lie in an hour which the clocks repeat or skip."""
        return {time for clock in self._clocks.values() for time in clock.ambiguous}

    def advice(self, chunk: Chunk, row: int) -> str:
        """Return advice to append to the error about an unreadable time, or empty text."""
        column = chunk.columns[self._time]
        time_format = (
            format_of_text(arrays.cell(column, row)) if column.type == arrays.TEXT else None
        )
        name = time_format.words.get("zone") if time_format else None
        if name and not named_zone(name):
            return f" (give the zone that {name} means with --file-timezone)"
        return ""


def plain_date(text: bytes) -> bytes:
    grouped = _DATE_AS_NUMBER.fullmatch(text)
    return b"".join(grouped.groups()) if grouped else text


def _add(first: Numbers, second: Numbers) -> Numbers:
    return np.where((first == NO_TIME) | (second == NO_TIME), NO_TIME, first + second)


def _number(text: bytes) -> float:
    """An int where the text is one, so that no nanosecond is lost; -1 if it is no number."""
    text = text.strip(b' \t"')
    if text.isdigit() and len(text) < 20:
        return int(text)
    try:
        value = float(text.replace(b",", b"."))
    except ValueError:
        return -1
    return value if math.isfinite(value) else -1


class NumericTime(NamedTuple):
    counted: bool = False  # a number of units; otherwise the digits spell a date or a clock
    of_day: bool = False  # it needs a date from elsewhere
    unit: str | None = None  # None leaves it to each number's size


def numeric_time(
    numbers: list[str],
    timing: TimeColumns,
    options: FileOptions,
    scan_column: Callable[[], Iterator[pa.Array]],
) -> NumericTime:
    """Decide from a sample if numbers are epochs, counts from midnight, or digits like HHMMSS."""
    if all(map(_ROUNDED.fullmatch, numbers)):
        raise UnclearFile(
            f"a spreadsheet has rounded its times, such as {numbers[0]}, to six digits: "
            "use the file as it was before"
        )
    sizes = [float(text.replace(",", ".")) for text in numbers]
    middle = statistics.median(sizes)
    dated = timing.date is not None or options.file_date is not None
    unit = options.epoch_unit
    if not unit and timing.unit and _within_day(middle, timing.unit):
        unit = timing.unit
    if unit:
        of_day = _within_day(middle, unit) and (dated or timing.day is not None)
        if timing.of_day and not dated and timing.day is None:
            raise no_date(numbers[0])
        return NumericTime(True, of_day, unit)
    small = middle < _LARGEST_CLOCK and not cells.is_epoch(f"{middle:.0f}")
    if dated and small:
        if not _are_clocks(scan_column()):
            raise UnclearFile(
                f"times such as {numbers[0]} are not hours, minutes and seconds: if they "
                "count from midnight, give their unit with --epoch-unit"
            )
        return NumericTime(of_day=True)
    if cells.mostly(numbers, cells.is_compact_date):
        return NumericTime()
    steps = [abs(b - a) for a, b in itertools.pairwise(sizes) if a != b]
    first, last = _SPREADSHEET_DAYS
    if first < middle < last and steps and statistics.median(steps) < 0.1:
        raise UnclearFile(
            f"times such as {numbers[0]} may be spreadsheet dates or seconds: "
            "give --epoch-unit days, or --epoch-unit s"
        )
    if small and timing.day is not None and _are_clocks(scan_column()):
        return NumericTime(of_day=True)
    return NumericTime(counted=True)


def no_date(example: str) -> UnclearFile:
    return UnclearFile(f"times such as {example!r} have no date: give --file-date or --date-column")


def _within_day(size: float, unit: str) -> bool:
    return unit in UNITS and size * UNITS[unit] <= 2 * DAY


def _are_clocks(scan_column: Iterator[pa.Array]) -> bool:
    rows = valid = 0
    minutes: set[int] = set()
    for column in scan_column:
        rows += len(column)
        for group in groups(column, clock_first=True):
            clocks = group.clock()
            clocks = clocks[clocks != NO_TIME] if group.time_format.has_time_of_day else clocks[:0]
            valid += len(clocks)
            minutes.update(np.unique(clocks // (60 * SECOND)).tolist())
        # Trailers and blank rows are few, but so are the rows of a short file.
        if rows - valid > max((1 - _CLOCK_SHARE) * rows, min(valid, 2)):
            return False
        if len(minutes) >= _MINUTES_OF_PROOF:
            break
    return True
