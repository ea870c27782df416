"""Rows of prices and deltas as a run of ticks."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from streamanova.kernels.compiler import compile_cached, hot


def _interleave(
    time: Any, table: Any, target: int, first_delta: int, symbol: Any, stamp: Any, price: Any
) -> int:
    """Write the ticks of a table with a line for each symbol, and return their count.

    The symbols from `first_delta` on carry deltas, which are missing if NaN where `target` ticks.
    """
    if len(table) == 2:  # the same code, which the compiler then frees of its inner loop
        return _write(time, table, 2, target, first_delta, symbol, stamp, price)
    return _write(time, table, len(table), target, first_delta, symbol, stamp, price)


@hot
def _write(
    time: Any,
    table: Any,
    lines: int,
    target: int,
    first_delta: int,
    symbol: Any,
    stamp: Any,
    price: Any,
) -> int:
    count = np.uint64(0)  # unsigned indices need no check for counting from the end
    for row in range(len(time)):
        target_ticked = not math.isnan(table[np.uint64(target), row])
        for line in range(lines):
            # Each cell is written, and kept only if it ticked: a branch would be unpredictable.
            value = table[line, row]
            symbol[count], stamp[count], price[count] = line, time[row], value
            count += np.uint64((not math.isnan(value)) | (target_ticked & (line >= first_delta)))
    return int(count)


@cache
def interleaver() -> Callable[..., int]:
    given = "Array(int64, 1, 'C', readonly=True), float64[:, ::1], int64, int64"
    return compile_cached(_interleave, f"int64({given}, int32[::1], int64[::1], float64[::1])")
