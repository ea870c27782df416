"""Rows of prices and deltas as a run of ticks."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

from streamanova.kernels.compiler import compile_cached


def _interleave(
    time: Any, table: Any, target: int, first_delta: int, symbol: Any, stamp: Any, price: Any
) -> int:
    """Write the ticks of a table with a line for each symbol, and return their count.

    The symbols from `first_delta` on carry deltas, which are missing if NaN where `target` ticks.
    """
    count = 0
    for row in range(len(time)):
        target_ticked = not math.isnan(table[target, row])
        for line in range(len(table)):
            # Each cell is written, and kept only if it ticked: a branch would be unpredictable.
            symbol[count], stamp[count], price[count] = line, time[row], table[line, row]
            count += (not math.isnan(table[line, row])) | (target_ticked & (line >= first_delta))
    return count


@cache
def interleaver() -> Callable[..., int]:
    given = "Array(int64, 1, 'C', readonly=True), float64[:, ::1], int64, int64"
    return compile_cached(_interleave, f"int64({given}, int32[::1], int64[::1], float64[::1])")
