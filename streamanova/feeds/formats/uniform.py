"""The shortest way through JSON: messages that all have exactly the keys of the first."""

import struct
from collections.abc import Mapping
from itertools import product
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamanova.times import from_epochs

_EXACT = 2.0**53  # a whole number beyond this has lost digits as a float


class UniformReader:
    """With no optional field and no union, msgspec is faster, and no value needs a check."""

    def __init__(self, keys: Mapping[str, str]) -> None:
        self._decoders: dict[tuple[type, bool], msgspec.json.Decoder[Any]] = {}
        for kind, quoted in product((float, int), (False, True)):
            prices = ("bid", "ask") if quoted else ("price",)
            fields = [("symbol", str), ("time", kind), *((name, float) for name in prices)]
            row = msgspec.defstruct(
                "Row", fields, rename=keys, gc=False, forbid_unknown_fields=True
            )
            self._decoders[kind, quoted] = msgspec.json.Decoder(row)
        self._shape: tuple[type, bool] = float, False

    def read(self, text: bytes, codes: Mapping[str, int]) -> tuple[NDArray[Any], ...] | None:
        """Symbol, time, bid and ask, or None. A wrong shape fails at the first line."""
        for shape in dict.fromkeys([self._shape, *self._decoders]):
            try:
                rows = self._decoders[shape].decode_lines(text)
                stamps = _column([row.time for row in rows], "d" if shape[0] is float else "q")
            except (ValueError, struct.error, msgspec.DecodeError):
                continue
            if not rows or (shape[0] is float and stamps.max() >= _EXACT):
                continue
            self._shape = shape
            if shape[1]:
                bid = _column([row.bid for row in rows], "d")
                ask = _column([row.ask for row in rows], "d")
            else:
                bid = ask = _column([row.price for row in rows], "d")
            return _column([codes[row.symbol] for row in rows], "i"), from_epochs(stamps), bid, ask
        return None


def _column(values: list[Any], kind: str) -> NDArray[Any]:
    """Three times as fast as numpy's own conversion of a list."""
    return np.frombuffer(bytearray(struct.Struct(f"{len(values)}{kind}").pack(*values)), kind)
