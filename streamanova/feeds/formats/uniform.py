"""The shortest way through JSON: lines that have a symbol, an epoch time, prices and no more."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

_SHORTEST_LINE = len('{"s":"","t":0,"p":0}\n')


class UniformReader:
    def __init__(self, keys: Mapping[str, str]) -> None:
        from streamanova.kernels.readers.flat_json import scanner

        self._scan = scanner()
        ended = [keys[field].encode() + b'"' for field in ("symbol", "time", "price", "bid", "ask")]
        self._keys = np.array(ended).view(np.uint8).reshape(len(ended), -1)

    def read(self, text: bytes, codes: Mapping[str, int]) -> tuple[NDArray[Any], ...] | None:
        """Symbol, time, bid and ask, or None if any line is of another shape."""
        most = len(text) // _SHORTEST_LINE + 1
        slots, names = np.zeros(1 << most.bit_length(), np.int32), np.empty((most, 2), np.int64)
        local, time, prices = (
            np.empty(most, np.int32),
            np.empty(most, np.int64),
            np.empty((2, most)),
        )
        data = np.frombuffer(text if text.endswith(b"\n") else text + b"\n", np.uint8)
        rows = self._scan(data, self._keys, slots, names, local, time, prices)
        if rows <= 0:
            return None
        spans = names[: local[:rows].max() + 1].tolist()
        found = np.array([codes[text[start:end].decode()] for start, end in spans], np.int32)
        return found.take(local[:rows]), time[:rows], prices[0, :rows], prices[1, :rows]
