"""Finds the time and date columns, with the zone and unit that their names or vendor imply."""

import datetime
import re

from streamanova.config.files import FileOptions, zone_of
from streamanova.files import cells
from streamanova.files.containers.sources import Source
from streamanova.files.layouts import column_names, file_names, vendors
from streamanova.files.layouts.columns import Columns
from streamanova.files.layouts.layout import Layout, TimeColumns
from streamanova.files.problems import NotTicks, Warnings
from streamanova.files.times.zones import named_zone
from streamanova.model.times import SECOND, UNITS

# Record types whose ts_event is that of the last trade, not the interval's.
_DATABENTO_INTERVALS = {"192", "193", "195", "196"}
_DATABENTO_BAR_SECONDS = {"32": 1, "33": 60, "34": 3600, "35": 86_400, "36": 86_400}
_UNIT_IN_NAME = re.compile(r"(?:time|timestamp|ts)(ms|us|ns)")


def find_timing(
    columns: Columns,
    source: Source,
    options: FileOptions,
    vendor: vendors.Vendor,
    warnings: Warnings,
) -> TimeColumns:
    time = columns.from_option(options.time_column, "--time-column")
    date = columns.from_option(options.date_column, "--date-column")
    time = _time_column(columns, date is not None) if time is None else time
    if date is None and not cells.mostly(columns.sample[time], cells.is_datetime):
        found = columns.named(column_names.DATE)[:1]
        if not found and cells.mostly(columns.sample[time], cells.is_time_of_day):
            found = columns.matching(cells.is_date)
        date = columns.take_only(found, "date")
    timing = TimeColumns(time, date, _fraction(columns, time), date_order=vendor.date_order)
    for other in columns.matching(
        cells.is_time, columns.named(column_names.TIME + column_names.DATE)
    ):
        columns.take(other)
    timing.zone = _zone(columns.names[time], options, vendor, warnings)
    timing.unit, timing.of_day = _unit(columns.names[time])
    if options.file_date:
        timing.day = datetime.date.fromisoformat(options.file_date)
    elif source.name:
        timing.day = file_names.date_in(source.name)
    by_trading_day = date is not None and columns.keys[date] in column_names.TRADING_DAY
    if night_from := options.night_from or (by_trading_day and vendor.night_from):
        hours, minutes = map(int, night_from.split(":"))
        timing.night_from = (hours * 60 + minutes) * 60 * SECOND
    return timing


def find_bar_stamp(layout: Layout, columns: Columns, options: FileOptions) -> None:
    """If the rows are bars, record whether their times are at the open or at the close."""
    timing, keys = layout.timing, columns.keys
    quotes = layout.wide.values() or [layout.quote]
    used = [keys[quote.columns()[0]] for quote in quotes]
    closes = all("close" in key or key in column_names.CLOSE for key in used)
    stated = keys[timing.time] in column_names.BAR_OPEN + column_names.BAR_CLOSE
    if stated and (closes or layout.wide):
        timing.bar_stamp = "open" if keys[timing.time] in column_names.BAR_OPEN else "close"
    elif options.bar_stamp and (closes or layout.wide):
        timing.bar_stamp = "open" if options.bar_stamp == "open" else "close"
    elif closes and layout.vendor.bars_at_open:
        timing.bar_stamp = "open"
    elif closes and any(re.search("open|开盘|開盤|始値", key) for key in keys):
        timing.bar_stamp = "unknown"
    seconds = {_DATABENTO_BAR_SECONDS.get(kind) for kind in _record_types(columns)}
    if length := layout.vendor.bar_seconds or (len(seconds) == 1 and seconds.pop()):
        timing.bar_length = length * SECOND


def _record_types(columns: Columns) -> set[str]:
    found = [c for c, key in enumerate(columns.keys) if key in ("rtype", "hdrtype")]
    return {kind for column in found for kind in columns.sample[column]}


def _time_column(columns: Columns, dated: bool) -> int:
    named = columns.named(column_names.TIME)
    if _record_types(columns) & _DATABENTO_INTERVALS:
        named = columns.named(["tsrecv"]) or named
    timed = columns.matching(cells.is_time, named)
    if not dated and not columns.named(column_names.DATE):
        timed = columns.matching(lambda text: not cells.is_time_of_day(text), timed) or timed
    time = columns.take_best(timed or named, "time")
    if time is None:
        dates = columns.named(column_names.DATE)
        found = (
            columns.matching(lambda text: cells.is_datetime(text) or cells.is_epoch(text), dates)
            or columns.matching(lambda text: cells.is_datetime(text) or cells.is_time_of_day(text))
            or columns.matching(cells.is_epoch)
            or dates[:1]
            or columns.matching(cells.is_date)
            or columns.named(["t", "seconds"])
        )
        time = columns.take_only(found, "time")
    if time is None:
        raise NotTicks(f"none of its columns ({columns.describe()}) is a time: give --time-column")
    return time


def _fraction(columns: Columns, time: int) -> tuple[int, str] | None:
    """The column of milliseconds or less beside a time in whole seconds."""
    if any(re.search(r":\d\d[.,]0*[1-9]", text) for text in columns.sample[time]):
        return None
    # In a wide table, MS is a ticker.
    for column in columns.named(column_names.FRACTION) if columns.is_long() else ():
        unit = column_names.FRACTION[column_names.key(columns.names[column].rpartition(".")[2])]
        counts = [re.sub(r"[.,]0+$", "", t) for t in columns.sample[column] if cells.is_number(t)]
        most = len(str(SECOND // UNITS[unit] - 1))
        if counts and all(text.isdecimal() and len(text) <= most for text in counts):
            columns.take(column)
            return column, unit
    return None


def _unit(name: str) -> tuple[str | None, bool]:
    """The unit that a time column's name gives, and whether it counts from midnight."""
    key, note = column_names.key(name), column_names.key(column_names.note(name))
    if unit := column_names.OF_DAY.get(key) or column_names.OF_DAY.get(note):
        return unit, True
    if found := _UNIT_IN_NAME.fullmatch(key):
        return found[1], False
    return next((u for u, words in column_names.UNIT_WORDS.items() if note in words), None), False


def _zone(
    name: str, options: FileOptions, vendor: vendors.Vendor, warnings: Warnings
) -> datetime.tzinfo:
    words = [column_names.note(name), *re.findall(r"(?i)(?<![a-z])(?:utc|gmt)(?![a-z+-])", name)]
    stated = next(filter(None, (named_zone(word, in_header=True) for word in words)), None)
    zone = stated or zone_of(options.file_timezone or vendor.zone or "UTC")
    if vendor is vendors.METATRADER and not options.file_timezone:
        warnings.warn(
            "MetaTrader files are in the broker's time zone, taken here as UTC: "
            "give --file-timezone if it is another"
        )
    elif vendor.zone and zone != zone_of(vendor.zone):
        warnings.warn(f"{vendor.name} times are usually in {vendor.zone}, but are read in {zone}")
    return datetime.UTC if str(zone) == "UTC" else zone
