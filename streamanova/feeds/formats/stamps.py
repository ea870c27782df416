"""Times as feeds write them: epoch numbers, the same as text, or ISO 8601."""

import contextlib
import re
from datetime import UTC, tzinfo
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamanova.config.options import show
from streamanova.model import times

UNREADABLE = times.NO_TIME + 1
_EPOCH_TEXT = re.compile(r"-?\d{1,30}(\.\d*)?([eE][+-]?\d+)?", re.ASCII)
_ISO_SHAPE = re.compile(rb"0000-00-00[T ]00:00:00(?:\.0{1,9})?")
_ZONE_SUFFIX = re.compile(r"(?:Z|[+-]\d\d:\d\d)?\Z")
_DIGITS_TO_ZERO = bytes.maketrans(b"123456789", b"000000000")


def read_stamp(value: Any, now: int, zone: tzinfo) -> int:
    """Nanoseconds, `now` for no time at all, or NO_TIME for one out of range."""
    if type(value) is float or type(value) is int:
        return times.from_epoch(value)
    if value is None:
        return now
    if type(value) is str:
        if number := _EPOCH_TEXT.fullmatch(value):
            return times.from_epoch(float(value) if number[1] or number[2] else int(value))
        with contextlib.suppress(ValueError, OverflowError):
            return times.from_iso(value, zone)
    raise ValueError(f"time {show(value)} is neither an epoch number nor ISO 8601")


def read_stamps(values: list[Any], now: int, zone: tzinfo) -> NDArray[np.int64]:
    """`read_stamp` for a column, at array speed when the values are alike.

    A value that is no time gives UNREADABLE.
    """
    kinds = set(map(type, values))
    with contextlib.suppress(ValueError, OverflowError):
        if kinds == {int}:
            return times.from_epochs(np.fromiter(values, np.int64, len(values)))
        if kinds == {str}:
            return _from_iso_column(values, zone)
        if kinds <= {int, float}:
            numbers = np.fromiter(values, np.float64, len(values))
            if int not in kinds or numbers.max() < 2**53:
                return times.from_epochs(numbers)
    return np.array([_read_or_mark(value, now, zone) for value in values], np.int64)


def _read_or_mark(value: Any, now: int, zone: tzinfo) -> int:
    try:
        return read_stamp(value, now, zone)
    except ValueError:
        return UNREADABLE


def _from_iso_column(texts: list[str], zone: tzinfo) -> NDArray[np.int64]:
    """Times with one offset. numpy also reads `now` and `2026`, so shapes are checked first."""
    suffix = _ZONE_SUFFIX.findall(texts[0][-6:])[0]
    joined = "\n".join([*texts, ""])
    local = joined.replace(suffix + "\n", "\n")
    shapes = local.encode().translate(_DIGITS_TO_ZERO).split(b"\n")[:-1]
    if not (
        (suffix or zone is UTC)
        and len(shapes) == len(texts)
        and len(joined) - len(local) == len(suffix) * len(texts)
        and all(map(_ISO_SHAPE.fullmatch, set(shapes)))
        and "1971" < min(texts) <= max(texts) < "2200"
    ):
        raise ValueError("the times are not alike")
    nanos = np.array(local.split("\n")[:-1], "datetime64[ns]").view(np.int64)
    return nanos + (times.from_iso(texts[0]) - int(nanos[0]))
