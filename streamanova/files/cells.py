"""Tests for numbers and times in single cells, used to find a file's header and columns."""

import re
from collections.abc import Callable, Iterable

from streamanova.files.prices.numbers import MISSING, to_float
from streamanova.files.times.dates import format_of_text

_SAMPLED_CELLS = 40
_PLAIN_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?", re.ASCII)
# 2001 to 2033, in seconds, milliseconds, microseconds or nanoseconds.
_EPOCH = re.compile(r"1\d{9}(\d{3}){0,3}([.,]\d+)?|1\.\d+[eE]\+?(0?9|12|15|18)", re.ASCII)
_COMPACT_DATE = re.compile(
    r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(\d{4}|\d{6}(\d{3}|\d{6}|\d{9}|\.\d+)?)?",
    re.ASCII,
)


def is_plain_number(text: str) -> bool:
    return bool(_PLAIN_NUMBER.fullmatch(text))


def is_number(text: str) -> bool:
    return is_plain_number(text) or (
        text not in MISSING and (to_float(text, ".") is not None or to_float(text, ",") is not None)
    )


def is_epoch(text: str) -> bool:
    return bool(_EPOCH.fullmatch(text))


def is_compact_date(text: str) -> bool:
    return bool(_COMPACT_DATE.fullmatch(text))


def _parts(text: str) -> tuple[bool, bool]:
    """Whether the text has a date, and whether it has a time of day."""
    if is_plain_number(text) and not is_compact_date(text):
        return False, False
    time_format = format_of_text(text)
    return (time_format.has_date, time_format.has_time_of_day) if time_format else (False, False)


def is_date(text: str) -> bool:
    return _parts(text) == (True, False)


def is_time_of_day(text: str) -> bool:
    return _parts(text) == (False, True)


def is_datetime(text: str) -> bool:
    return _parts(text) == (True, True)


def is_time(text: str) -> bool:
    """Whether the text is a date, a time of day, both, or an epoch number."""
    return is_epoch(text) or any(_parts(text))


def mostly(column: Iterable[str], test: Callable[[str], bool]) -> bool:
    """Whether over half of the first non-empty cells pass the test."""
    filled = [text for text in column if text not in MISSING][:_SAMPLED_CELLS]
    return 2 * sum(map(test, filled)) > len(filled)
