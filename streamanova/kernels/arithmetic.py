"""Small tools that every layer of the kernels uses."""

from typing import Any

from streamanova.kernels.compiler import hot, kernel

NEVER = -(10**18)  # before every time, and far enough from the int64 limit to subtract
FAR = 2**63 - 1  # after every time
NAN = float("nan")


@kernel
def median(values: Any, count: int) -> float:
    """The median of the first `count` values, which it sorts in place."""
    for i in range(1, count):  # with no branch on the values, which could not be predicted
        value = values[i]
        for j in range(i):
            values[j], value = min(values[j], value), max(values[j], value)
        values[i] = value
    return 0.5 * (values[(count - 1) // 2] + values[count // 2])


@hot
def clip(value: float, low: float, high: float) -> float:
    return low if value < low else high if value > high else value
