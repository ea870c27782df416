"""Rows of target, instrument and delta as a run of ticks."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

from streamanova.kernels.compiler import compile_cached


def _interleave(
    time: Any, target: Any, instrument: Any, delta: Any, symbol: Any, stamp: Any, price: Any
) -> int:
    """Write symbols 0, 1 and 2 for them, and return the count. An empty `delta` is none."""
    count = 0
    for row in range(len(time)):
        # Each cell is written, and kept only if it ticked: a branch here would be unpredictable.
        symbol[count], stamp[count], price[count] = 1, time[row], instrument[row]
        count += not math.isnan(instrument[row])
        symbol[count], stamp[count], price[count] = 0, time[row], target[row]
        target_ticked = not math.isnan(target[row])
        count += target_ticked
        if len(delta):
            symbol[count], stamp[count], price[count] = 2, time[row], delta[row]
            count += target_ticked or not math.isnan(delta[row])
    return count


@cache
def interleaver() -> Callable[..., int]:
    given = "Array(int64, 1, 'C', readonly=True)" + ", Array(float64, 1, 'C', readonly=True)" * 3
    return compile_cached(_interleave, f"int64({given}, int32[::1], int64[::1], float64[::1])")
