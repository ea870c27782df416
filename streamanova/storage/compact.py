"""A large batch in columns as narrow as its values allow. Every bit comes back.

It is a uint32 n and the int64 first time, then columns of time steps, symbol numbers, bids and any
asks. A column is a uint8 width, a uint8 count of decimals and an int64 base, then n unsigned
integers of that width to add to the base, modulo 2⁶⁴. A price is that sum over ten to the power of
the decimals; with 255 decimals, the sum is the float's bits.
"""

import struct
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamanova.model.ticks import Ticks

LEAST_TICKS = 2500  # below this, narrowing takes longer than writing the bytes that it saves

_BATCH = struct.Struct("<Iq")  # ticks, first time
_COLUMN = struct.Struct("<BBq")  # width, decimals, least value
_AS_BITS = 255  # in place of decimals: the integers are a float's bits
_SCALES = 10.0 ** np.arange(10)
_SAMPLE = 16


def encode(ticks: Ticks, quotes: bool) -> list[Any]:
    """The parts of a payload."""
    time = ticks.time
    steps = np.zeros(len(time), np.int64)
    np.subtract(time[1:], time[:-1], out=steps[1:])  # a step that overflows wraps, and wraps back
    parts = [_BATCH.pack(len(time), time[0]), *_narrow(steps), *_narrow(ticks.symbol)]
    for prices in (ticks.bid, ticks.ask) if quotes else (ticks.bid,):
        parts += _narrow(*_whole_numbers(prices))
    return parts


def _whole_numbers(prices: NDArray[np.float64]) -> tuple[NDArray[Any], int]:
    """Prices as counts of their last decimal place if that is exact, and else as their bits."""
    with np.errstate(all="ignore"):
        sample = prices[:: len(prices) // _SAMPLE + 1, None]
        decimals = int((np.rint(sample * _SCALES) / _SCALES == sample).all(axis=0).argmax())
        for places in range(decimals, min(decimals + 3, len(_SCALES)), 2):
            whole = np.rint(prices * _SCALES[places]).astype(np.int32)
            if ((whole / _SCALES[places]).view(np.int64) == prices.view(np.int64)).all():
                return whole, places
    return prices.view(np.int64), _AS_BITS


def _narrow(values: NDArray[Any], decimals: int = 0) -> tuple[bytes, NDArray[Any]]:
    least = int(values.min())
    spread = int(values.max()) - least
    width = next(width for width in (1, 2, 4, 8) if spread < 256**width)
    return _COLUMN.pack(width, decimals, least), (values - least).astype(f"<u{width}")


def decode(payload: bytes) -> list[NDArray[Any]]:
    """Times, symbols, bids and asks. Raises ValueError or struct.error if it makes no sense."""
    (count, first_time), offset = _BATCH.unpack_from(payload), _BATCH.size
    columns: list[NDArray[Any]] = []
    while offset < len(payload) and len(columns) < 4:
        width, decimals, least = _COLUMN.unpack_from(payload, offset)
        if width not in (1, 2, 4, 8) or len(_SCALES) <= decimals != _AS_BITS:
            raise ValueError(f"a column of width {width} with {decimals} decimals")
        narrow = np.frombuffer(payload, f"<u{width}", count, offset + _COLUMN.size)
        offset += _COLUMN.size + narrow.nbytes
        values = narrow.astype(np.int64) + least
        if len(columns) < 2:
            columns.append(values)
        else:
            columns.append(
                values.view("f8") if decimals == _AS_BITS else values / _SCALES[decimals]
            )
    if offset != len(payload) or len(columns) < 3:
        raise ValueError(f"{len(payload)} bytes are not the columns of {count} ticks")
    steps, symbol, *prices = columns
    return [steps.cumsum() + first_time, symbol.astype(np.int32), prices[0], prices[-1]]
