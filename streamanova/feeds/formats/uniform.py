"""The shortest way through JSON: lines that have a symbol, an epoch time, prices and no more."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from streamanova.feeds.symbols import REFUSED, Codes
from streamanova.model.ticks import Ticks

_SHORTEST_LINE = len('{"s":"","t":0,"p":0}\n')


class LineTable(NamedTuple):
    """Many lines, read at once."""

    ticks: Ticks  # a row for each line
    odd: list[tuple[int, bytes]]  # the rows that mean nothing, and their lines, to be read alone


class UniformReader:
    def __init__(self, keys: Mapping[str, str]) -> None:
        from streamanova.kernels.readers import flat_json

        self._scan, self._odd = flat_json.scanner(), flat_json.ODD
        named = [keys[field] for field in ("symbol", "time", "price", "bid", "ask")]
        ended = [key.encode() + b'"' for key in (*named, "stream", "seq")]
        self._keys = np.array(ended).view(np.uint8).reshape(len(ended), -1)

    def read(self, text: bytes, codes: Codes) -> LineTable | None:
        """None if many lines are of another shape, or if a symbol is refused."""
        most = len(text) // _SHORTEST_LINE + 1
        slots, names = np.zeros(1 << most.bit_length(), np.int32), np.empty((most, 2), np.int64)
        local, time, prices = (
            np.empty(most, np.int32),
            np.empty(most, np.int64),
            np.empty((2, most)),
        )
        text = text if text.endswith(b"\n") else text + b"\n"
        data = np.frombuffer(text, np.uint8)
        rows = self._scan(data, self._keys, slots, names, local, time, prices)
        local = local[: max(rows, 0)]
        if rows <= 0 or (last := local.max()) == self._odd:
            return None
        try:
            found = [codes[text[start:end].decode()] for start, end in names[: last + 1].tolist()]
        except UnicodeDecodeError:
            return None
        if REFUSED in found:
            return None
        odd = (local == self._odd).nonzero()[0].tolist()
        lines = [(row, text[time[row] : text.index(b"\n", time[row])]) for row in odd]
        symbol, (bid, ask) = np.array(found, np.int32).take(local), prices[:, :rows]
        return LineTable(Ticks(codes.universe.table.names, symbol, time[:rows], bid, ask), lines)
