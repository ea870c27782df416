"""Prices that are written as whole numbers of a small unit."""

from collections.abc import Iterator

import numpy as np

from streamanova.files.prices.numbers import PriceColumn

_BILLIONTHS = 1e9
_LEAST_RAW = 1e7  # no price is so high, and as billionths it is a cent
_NO_PRICE = 9.2e18  # the largest int64, also as a spreadsheet rounds it


def databento_divisor(columns: Iterator[PriceColumn], raw_times: bool) -> float:
    """Tell raw prices from those in dollars by the first that can only be one or the other."""
    for column in columns:
        prices = np.abs(column.values[np.isfinite(column.values)])
        if (prices % 1).any():
            return 1.0
        if (prices >= _LEAST_RAW).any():
            return _BILLIONTHS
    return _BILLIONTHS if raw_times else 1.0


def scaled(column: PriceColumn, divisor: float) -> PriceColumn:
    if divisor == 1:
        return column
    with np.errstate(over="ignore"):
        values = np.where(column.values >= _NO_PRICE, np.nan, column.values / divisor)
    return PriceColumn(values, column.unreadable)
