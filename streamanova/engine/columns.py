"""Columns as callers hold them (numpy, pandas, polars, lists) in the monitor's own types."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamanova.model.errors import InputError
from streamanova.model.ticks import SymbolTable, Ticks
from streamanova.model.times import NO_TIME, from_epochs, to_nanoseconds


def _one_dimension(name: str, values: Any) -> NDArray[Any]:
    column = np.asarray(values)
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        kind = column.dtype.kind
        missing = np.datetime64("NaT") if kind == "M" else np.nan if kind == "f" else None
        column = np.where(values.mask, missing, column)  # type: ignore[arg-type]
    if column.ndim != 1:
        raise InputError(f"{name} must be one column, not an array of shape {column.shape}")
    return column


def time_column(values: Any) -> NDArray[np.int64]:
    """Nanoseconds, from datetimes (UTC unless they have a zone), epoch numbers or ISO text."""
    if getattr(getattr(values, "dtype", None), "tz", None) is not None:  # pandas, with a zone
        values = values.to_numpy(dtype="datetime64[ns]")
    column = _one_dimension("time", values)
    if column.dtype.kind == "M":
        return np.ascontiguousarray(column, "datetime64[ns]").view(np.int64)
    if column.dtype.kind in "iuf":
        return from_epochs(column)
    times = [NO_TIME if _is_missing(item) else to_nanoseconds(item) for item in column]
    return np.array(times, np.int64)


def _is_missing(item: Any) -> bool:
    try:
        return item is None or item is np.ma.masked or bool(item != item)
    except TypeError:  # pd.NA is neither equal nor unequal to itself
        return True


def to_price(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def price_column(name: str, values: Any, rows: int) -> NDArray[np.float64]:
    """Floats, with NaN for whatever is not a number."""
    column = _one_dimension(name, values)
    if len(column) != rows:
        raise InputError(f"{name} has {len(column):,} rows, but time has {rows:,}")
    if column.dtype.kind in "iuf":
        return np.ascontiguousarray(column, np.float64)
    if column.dtype.kind not in "OUST":
        raise InputError(f"{name} must hold numbers, not {column.dtype}")
    return np.array([to_price(value) for value in column], np.float64)


def ticks_from(symbols: SymbolTable, symbol: Any, time: Any, bid: Any, ask: Any) -> Ticks:
    times = time_column(time)
    names = [symbol] * len(times) if isinstance(symbol, str) else _one_dimension("symbol", symbol)
    if len(names) != len(times):
        raise InputError(f"symbol has {len(names):,} rows, but time has {len(times):,}")
    code, unknown = symbols.codes.get, symbols.code("")
    codes = np.fromiter((code(name, unknown) for name in list(names)), np.int32, len(times))
    bids = price_column("price" if bid is ask else "bid", bid, len(times))
    asks = bids if bid is ask else price_column("ask", ask, len(times))
    return Ticks(symbols.names, codes, times, bids, asks)
