"""A file's time column, with its date column if it has one, as nanoseconds in UTC."""

import datetime
import itertools
import math
import re
import statistics
from collections.abc import Callable, Iterator

import numpy as np
import pyarrow as pa

from streamanova.config.files import FileOptions
from streamanova.files import arrays, cells
from streamanova.files.containers.table import Chunk, Table
from streamanova.files.layouts.layout import Layout
from streamanova.files.problems import Unclear
from streamanova.files.times.dates import AmbiguousDate, DateOrder, Group, Numbers, groups
from streamanova.files.times.spellings import spelling_of_text
from streamanova.files.times.zones import WallClock, named_zone
from streamanova.model.times import DAY, LATEST, NO_TIME, UNITS, from_epoch, from_epochs

_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d{1,9})?)?(?P<zone>Z|[+-]\d\d(:?\d\d)?)?")
_ROUNDED = re.compile(r"\d[.,]\d{1,5}E\+\d\d")
_SPREADSHEET_1970 = 25_569
_SPREADSHEET_DAYS = (30_000, 60_000)  # 1982 to 2064
_LARGEST_CLOCK = 24e13  # HHMMSS and nanoseconds, as one number
_CLOCK_SHARE = 0.95  # of numbers that must be valid as HHMMSS for the column to be one


class Stamps:
    def __init__(
        self,
        table: Table,
        layout: Layout,
        options: FileOptions,
        whole_column: Callable[[int], Iterator[pa.Array]],
    ) -> None:
        self._time, self._date, self._zone = layout.time, layout.date, layout.zone
        self._unit, self._zone_given = options.epoch_unit, options.file_timezone is not None
        self._clocks: dict[datetime.tzinfo, WallClock] = {}
        self._day = NO_TIME
        if layout.day:
            self._day = (layout.day - datetime.date(1970, 1, 1)).days * DAY
        sample = [text for text in table.sample[layout.time] if text]
        numbers = [t for t in sample if cells.is_plain_number(t.replace(",", "."))]
        numeric = 2 * len(numbers) > len(sample)
        sizes = [float(text.replace(",", ".")) for text in numbers]
        dated = self._date is not None or options.file_date is not None
        self._of_day = dated and numeric and self._within_day(sizes)
        self._counted = numeric and (
            bool(self._unit) or not (self._of_day or cells.mostly(numbers, cells.is_compact_date))
        )
        if self._counted and not self._of_day:
            self._date = None
        if numeric and all(map(_ROUNDED.fullmatch, numbers)):
            raise Unclear(
                f"a spreadsheet has rounded its times, such as {numbers[0]}, to six digits: "
                "use the file as it was before"
            )
        if numeric and not self._unit:
            self._refuse_unclear_numbers(numbers, sizes)
        elif self._date is None and not layout.day and cells.mostly(sample, cells.is_clock):
            raise Unclear(
                f"times such as {sample[0]!r} have no date: give --file-date or --date-column"
            )
        dates = self._time if self._date is None else self._date
        self._example = next(
            (text for text in table.sample[dates] if "/" in text or "-" in text), ""
        )
        self._order = DateOrder(
            options.date_order or layout.date_order, lambda: whole_column(dates)
        )
        self.types = {self._time: self._fastest_type(sample, numbers)}
        if self._date is not None:
            self.types[self._date] = arrays.CODED_TEXT

    def _within_day(self, sizes: list[float]) -> bool:
        middle = statistics.median(sizes)
        if self._unit in UNITS:
            return middle * UNITS[self._unit] <= 2 * DAY
        return not self._unit and not cells.is_epoch(f"{middle:.0f}") and middle < _LARGEST_CLOCK

    def _refuse_unclear_numbers(self, numbers: list[str], sizes: list[float]) -> None:
        if self._of_day:
            column = arrays.from_texts([text.encode() for text in numbers])
            clocks = sum((g.clock() != NO_TIME).sum() for g in groups(column, clock_first=True))
            if clocks < _CLOCK_SHARE * len(numbers):
                raise Unclear(
                    f"times such as {numbers[0]} are not hours, minutes and seconds: if they "
                    "count from midnight, give their unit with --epoch-unit"
                )
            return
        steps = [abs(b - a) for a, b in itertools.pairwise(sizes) if a != b]
        first, last = _SPREADSHEET_DAYS
        if first < statistics.median(sizes) < last and steps and statistics.median(steps) < 0.1:
            raise Unclear(
                f"times such as {numbers[0]} may be spreadsheet dates or seconds: "
                "give --epoch-unit days, or --epoch-unit s"
            )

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
            times = self._read(chunk.columns[self._time], self._midnights(chunk))
        except AmbiguousDate:
            raise Unclear(
                f"dates such as {self._example!r} may have the day or the month first: "
                "give --date-order dmy or --date-order mdy"
            ) from None
        if len(times) and not 0 <= times.min() <= times.max() < LATEST:
            return np.where((times >= 0) & (times < LATEST), times, NO_TIME)
        return times

    def _read(self, column: pa.Array, midnights: Numbers) -> Numbers:
        if pa.types.is_timestamp(column.type):
            times = arrays.values(column, np.int64, NO_TIME)
            if column.type.unit != "ns":
                times = from_epochs(times, column.type.unit)
            return times if column.type.tz else self._to_utc(times, self._zone)
        if pa.types.is_duration(column.type):
            counts = from_epochs(arrays.values(column, np.int64, -1), column.type.unit)
            return self._to_utc(_add(midnights, counts), self._zone)
        if self._counted:
            if pa.types.is_integer(column.type) and column.type != pa.int64():
                column = column.cast(pa.int64(), safe=False)
            times = self._counts(column)
            if self._of_day or self._unit == "days":
                return self._to_utc(_add(midnights, times) if self._of_day else times, self._zone)
            if column.type in (pa.int64(), pa.float64()) or times.min(initial=0) != NO_TIME:
                return times
            return np.where(times == NO_TIME, self._written(column, midnights), times)
        times = self._written(column, midnights)
        if times.min(initial=0) == NO_TIME and not self._of_day:
            # Epoch numbers among written times, as a recording of several feeds has.
            texts = arrays.as_text(column)
            for row in np.flatnonzero(times == NO_TIME).tolist():
                text = arrays.decode(texts[row].as_py() or b"").strip()
                if cells.is_epoch(text):
                    times[row] = from_epoch(_number(text.encode()))
        return times

    def _midnights(self, chunk: Chunk) -> Numbers:
        if self._date is None:
            return np.broadcast_to(np.int64(self._day), len(chunk.lines))
        texts, positions = arrays.distinct(chunk.columns[self._date])
        midnights = np.full(len(texts), NO_TIME)
        for at, text in enumerate(texts):
            if len(text) == 5 and text.isdigit():
                midnights[at] = max(int(text) - _SPREADSHEET_1970, -1) * DAY
        for group in groups(arrays.from_texts(texts)):
            if group.spelling.has_date:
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

    def _written(self, column: pa.Array, midnights: Numbers) -> Numbers:
        times = np.full(len(column), NO_TIME)
        local: dict[datetime.tzinfo, list[Group]] = {}
        for group in groups(column, self._of_day):
            dated = group.spelling.has_date
            days = self._order.midnight(group) if dated else midnights[group.rows]
            wall = _add(days, group.clock())
            if "sign" in group.spelling.words:
                times[group.rows] = _add(wall, -group.offset())
            elif zone := self._zone_of(group):
                times[group.rows] = wall
                local.setdefault(zone, []).append(group)
        for zone, members in local.items():
            if zone is not datetime.UTC:
                rows = np.sort(np.concatenate([group.rows for group in members]))
                times[rows] = self._to_utc(times[rows], zone)
        return times

    def _zone_of(self, group: Group) -> datetime.tzinfo | None:
        name = group.spelling.words.get("zone")
        if name is None:
            return self._zone
        return named_zone(name) or (self._zone if self._zone_given else None)

    def _to_utc(self, wall: Numbers, zone: datetime.tzinfo) -> Numbers:
        return self._clocks.setdefault(zone, WallClock(zone)).to_utc(wall)

    def advice(self, text: str) -> str:
        """What might make an unreadable time readable."""
        spelling = spelling_of_text(text)
        name = spelling.words.get("zone") if spelling else None
        if name and not named_zone(name):
            return f" (give the zone that {name} means with --file-timezone)"
        return ""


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
