"""What a time column of plain numbers means: epochs, counts from midnight, or packed clocks."""

import itertools
import re
import statistics
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from streamanova.config.files import FileOptions
from streamanova.files import cells
from streamanova.files.layouts.layout import Timing
from streamanova.files.problems import Unclear
from streamanova.files.times.dates import groups
from streamanova.model.times import DAY, NO_TIME, SECOND, UNITS

_ROUNDED = re.compile(r"\d[.,]\d{1,5}E\+\d\d")
_SPREADSHEET_DAYS = (30_000, 60_000)  # 1982 to 2064
_LARGEST_CLOCK = 24e13  # HHMMSS and nanoseconds, as one number
_CLOCK_SHARE = 0.95  # of numbers that must be valid as HHMMSS for the column to be one
_MINUTES_OF_PROOF = 3  # within one minute, a count looks like a clock


class Meaning(NamedTuple):
    counted: bool = False  # a number of units; otherwise the digits spell a date or a clock
    of_day: bool = False  # it needs a date from elsewhere
    unit: str | None = None  # None leaves it to each number's size


def meaning_of(
    numbers: list[str],
    timing: Timing,
    options: FileOptions,
    whole_column: Callable[[], Iterator[pa.Array]],
) -> Meaning:
    """`numbers` is a sample of the column."""
    if all(map(_ROUNDED.fullmatch, numbers)):
        raise Unclear(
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
        return Meaning(True, of_day, unit)
    small = middle < _LARGEST_CLOCK and not cells.is_epoch(f"{middle:.0f}")
    if dated and small:
        if not _are_clocks(whole_column()):
            raise Unclear(
                f"times such as {numbers[0]} are not hours, minutes and seconds: if they "
                "count from midnight, give their unit with --epoch-unit"
            )
        return Meaning(of_day=True)
    if cells.mostly(numbers, cells.is_compact_date):
        return Meaning()
    steps = [abs(b - a) for a, b in itertools.pairwise(sizes) if a != b]
    first, last = _SPREADSHEET_DAYS
    if first < middle < last and steps and statistics.median(steps) < 0.1:
        raise Unclear(
            f"times such as {numbers[0]} may be spreadsheet dates or seconds: "
            "give --epoch-unit days, or --epoch-unit s"
        )
    if small and timing.day is not None and _are_clocks(whole_column()):
        return Meaning(of_day=True)
    return Meaning(counted=True)


def no_date(example: str) -> Unclear:
    return Unclear(f"times such as {example!r} have no date: give --file-date or --date-column")


def _within_day(size: float, unit: str) -> bool:
    return unit in UNITS and size * UNITS[unit] <= 2 * DAY


def _are_clocks(whole_column: Iterator[pa.Array]) -> bool:
    rows = valid = 0
    minutes: set[int] = set()
    for column in whole_column:
        rows += len(column)
        for group in groups(column, clock_first=True):
            clocks = group.clock()
            clocks = clocks[clocks != NO_TIME] if group.spelling.has_clock else clocks[:0]
            valid += len(clocks)
            minutes.update(np.unique(clocks // (60 * SECOND)).tolist())
        # Trailers and blank rows are few, but so are the rows of a short file.
        if rows - valid > max((1 - _CLOCK_SHARE) * rows, min(valid, 2)):
            return False
        if len(minutes) >= _MINUTES_OF_PROOF:
            break
    return True
