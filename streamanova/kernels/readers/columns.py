"""Rows of prices and deltas as a run of ticks."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from streamanova.kernels.compiler import compile_cached, hot
from streamanova.kernels.memory import floats


def _interleave(
    time: Any, columns: Any, target: int, first_delta: int, symbol: Any, stamp: Any, price: Any
) -> int:
    """Write the ticks of columns, given by their addresses, and return their count.

    The symbols from `first_delta` on carry deltas, which are missing if NaN where `target` ticks.
    """
    if len(columns) == 2:  # the same code, which the compiler then frees of its inner loop
        return _write(time, columns, 2, target, first_delta, symbol, stamp, price)
    return _write(time, columns, len(columns), target, first_delta, symbol, stamp, price)


@hot
def _write(
    time: Any,
    columns: Any,
    symbols: int,
    target: int,
    first_delta: int,
    symbol: Any,
    stamp: Any,
    price: Any,
) -> int:
    count = np.uint64(0)  # unsigned indices need no check for counting from the end
    for row in range(len(time)):
        target_ticked = not math.isnan(floats(columns[np.uint64(target)], 0, len(time))[row])
        for code in range(symbols):
            # Each cell is written, and kept only if it ticked: a branch would be unpredictable.
            value = floats(columns[code], 0, len(time))[row]
            symbol[count], stamp[count], price[count] = code, time[row], value
            count += np.uint64((not math.isnan(value)) | (target_ticked & (code >= first_delta)))
    return int(count)


@cache
def interleaver() -> Callable[..., int]:
    given = "Array(int64, 1, 'C', readonly=True), int64[::1], int64, int64"
    return compile_cached(_interleave, f"int64({given}, int32[::1], int64[::1], float64[::1])")
