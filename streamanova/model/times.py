"""Timestamps. Inside the project a time is int64 nanoseconds since 1970, UTC."""

import re
from datetime import UTC, datetime, timedelta, tzinfo
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamanova.model.errors import InputError

SECOND = 1_000_000_000
MOST_UNWATCHED = 1800 * SECOND  # after its open or before its close, for a session to be good
DAY = 86_400 * SECOND
LONGEST_CLOSURE = 10 * DAY  # of a market
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
# The monitor counts and drops a tick stamped NO_TIME, or outside 1970 to LATEST (the year 2223).
NO_TIME = -(2**63)
LATEST = 8 * 10**18
UNITS = {"s": SECOND, "ms": 1_000_000, "us": 1_000, "ns": 1}

_LATEST_SECONDS = LATEST / SECOND
_MICROSECOND = timedelta(microseconds=1)
_BELOW_MICROSECONDS = re.compile(r"[.,]\d{6}(\d{1,3})")


def epoch_scale(value: float) -> int:
    """Nanoseconds in the unit of an epoch number, told by its size: right from 1973 on."""
    size = abs(value)
    return SECOND if size < 1e11 else 1_000_000 if size < 1e14 else 1_000 if size < 1e17 else 1


def from_epoch(value: float, unit: str | None = None) -> int:
    """One epoch number as nanoseconds, or NO_TIME. A float is rounded to the microsecond."""
    if type(value) is float and 0.0 <= value < _LATEST_SECONDS and not unit:  # the usual case
        return round(value * 1e6) * 1000
    scale = UNITS[unit] if unit else epoch_scale(value)
    if not 0 <= value * scale < LATEST:
        return NO_TIME
    if isinstance(value, int) or scale == 1:
        return int(value) * scale
    return round(value * (scale // 1000)) * 1000


def from_epochs(values: NDArray[Any], unit: str | None = None) -> NDArray[np.int64]:
    """`from_epoch` for a column of integers or floats."""
    if not len(values):
        return np.empty(0, np.int64)
    low, high = float(values.min()), float(values.max())
    scale = UNITS[unit] if unit else epoch_scale(high)
    if not (low >= 0 and high * scale < LATEST and (unit or epoch_scale(low) == scale)):
        return _from_mixed_epochs(values, unit)
    if values.dtype.kind != "f" or scale == 1:
        return values.astype(np.int64, copy=False) * scale
    micros = np.multiply(values, scale // 1000, dtype=np.float64)
    nanos = np.rint(micros, out=micros).astype(np.int64)
    nanos *= 1000
    return nanos


def _from_mixed_epochs(values: NDArray[Any], unit: str | None) -> NDArray[np.int64]:
    sizes = values.astype(np.float64)
    units = np.searchsorted([1e11, 1e14, 1e17], sizes, side="right")
    nanos = np.full(len(values), NO_TIME, np.int64)
    for position, (name, scale) in enumerate(UNITS.items()):
        rows = (name == unit if unit else units == position) & (sizes >= 0)
        rows &= sizes < LATEST / scale
        nanos[rows] = from_epochs(values[rows], name)
    return nanos


def from_datetime(moment: datetime, zone: tzinfo = UTC) -> int:
    """A datetime as nanoseconds, or NO_TIME. One without a zone is read in `zone`."""
    aware = moment if moment.tzinfo else moment.replace(tzinfo=zone)
    nanos = (aware - EPOCH) // _MICROSECOND * 1000 + getattr(moment, "nanosecond", 0)
    return nanos if 0 <= nanos < LATEST else NO_TIME


def from_iso(text: str, zone: tzinfo = UTC) -> int:
    """ISO 8601 text as nanoseconds. Raises ValueError if it is something else."""
    nanos = from_datetime(datetime.fromisoformat(text), zone)
    finer = _BELOW_MICROSECONDS.search(text)
    return nanos + int(finer[1].ljust(3, "0")) if finer and nanos != NO_TIME else nanos


def to_nanoseconds(moment: Any) -> int:
    """Any one time that a caller may hold: epoch number, datetime, datetime64 or ISO text."""
    if isinstance(moment, np.datetime64):
        return int(moment.astype("datetime64[ns]").view(np.int64))
    if isinstance(moment, np.generic):
        moment = moment.item()
    try:
        if isinstance(moment, datetime):
            return from_datetime(moment)
        return from_iso(moment) if isinstance(moment, str) else from_epoch(moment)
    except (TypeError, ValueError):
        raise InputError(
            f"time {moment!r} is not an epoch number, a datetime or ISO 8601 text"
        ) from None


def to_datetime(nanos: int) -> datetime:
    return EPOCH + _MICROSECOND * (nanos // 1000)
