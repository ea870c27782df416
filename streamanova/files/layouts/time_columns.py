"""Finds the time and date columns, and the zone that they are in."""

import datetime
import re

from streamanova.config.files import FileOptions, zone_of
from streamanova.files import cells
from streamanova.files.containers.sources import Source
from streamanova.files.layouts import column_names, file_names, vendors
from streamanova.files.layouts.columns import Columns
from streamanova.files.layouts.layout import Layout
from streamanova.files.problems import Notices, Unclear
from streamanova.files.times.zones import named_zone

_DATABENTO_INTERVALS = {"193", "194", "195", "196"}  # rtypes whose ts_event is the last trade's


def find_time(columns: Columns, options: FileOptions, nested: bool) -> tuple[int, int | None]:
    time = columns.given(options.time_column, "--time-column")
    date = columns.given(options.date_column, "--date-column")
    if time is None:
        named = columns.named(column_names.TIME) or columns.named(column_names.TIME, nested=nested)
        kinds = {
            kind
            for column in columns.named(["rtype"], nested=True)
            for kind in columns.sample[column]
        }
        if kinds & _DATABENTO_INTERVALS:
            named = columns.named(["tsrecv"]) or named
        timed = columns.holding(cells.is_time, named)
        if date is None and not columns.named(column_names.DATE):
            timed = columns.holding(lambda text: not cells.is_clock(text), timed) or timed
        time = columns.best(timed or named, "time")
    if time is None:
        dates = columns.named(column_names.DATE)
        found = (
            columns.holding(lambda text: cells.is_moment(text) or cells.is_epoch(text), dates)
            or columns.holding(lambda text: cells.is_moment(text) or cells.is_clock(text))
            or columns.holding(cells.is_epoch)
            or dates[:1]
            or columns.holding(cells.is_date)
            or columns.named(["t", "seconds"])
        )
        time = columns.only(found, "time")
    if time is None:
        raise Unclear(f"none of its columns ({columns.listed()}) is a time: give --time-column")
    if date is None and not cells.mostly(columns.sample[time], cells.is_moment):
        found = columns.named(column_names.DATE)[:1]
        if not found and cells.mostly(columns.sample[time], cells.is_clock):
            found = columns.holding(cells.is_date)
        date = columns.only(found, "date")
    for other in columns.holding(
        cells.is_time, columns.named(column_names.TIME + column_names.DATE)
    ):
        columns.take(other)
    return time, date


def settle_time(layout: Layout, source: Source, options: FileOptions, notices: Notices) -> None:
    name, vendor = layout.names[layout.time], layout.vendor
    words = [column_names.note(name), *re.findall(r"(?i)(?<![a-z])(?:utc|gmt)(?![a-z+-])", name)]
    stated = next(filter(None, (named_zone(word, in_header=True) for word in words)), None)
    layout.zone = stated or zone_of(options.file_timezone or vendor.zone or "UTC")
    if str(layout.zone) == "UTC":
        layout.zone = datetime.UTC
    if vendor is vendors.METATRADER and not options.file_timezone:
        notices.warn(
            "MetaTrader files are in the broker's time zone, taken here as UTC: "
            "give --file-timezone if it is another"
        )
    elif vendor.zone and layout.zone != zone_of(vendor.zone):
        notices.warn(
            f"{vendor.name} times are usually in {vendor.zone}, but are read in {layout.zone}"
        )
    layout.date_order = vendor.date_order
    if options.file_date:
        layout.day = datetime.date.fromisoformat(options.file_date)
    elif source.name:
        layout.day = file_names.date_in(source.name)
