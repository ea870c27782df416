"""A file's symbol column, with its exchange column if it has one, as numbered symbols."""

import numpy as np
from numpy.typing import NDArray

from streamanova.files import arrays, limits
from streamanova.files.containers.table import Chunk
from streamanova.files.layouts.layout import Layout
from streamanova.files.layouts.symbols import Renamed, Symbols, clean
from streamanova.files.problems import Unclear

NO_SYMBOL = -1


class Naming:
    def __init__(self, layout: Layout, symbols: Symbols, label: str) -> None:
        self._layout, self._symbols, self._label = layout, symbols, label
        roles = {"symbol": layout.symbol, "suffix": layout.suffix, "exchange": layout.exchange}
        self._roles = {role: column for role, column in roles.items() if column is not None}
        self.types = dict.fromkeys(self._roles.values(), arrays.CODED_TEXT)
        self._codes: dict[tuple[bytes, ...], int] = {}
        self._only: str | None = None  # what the file's own symbol stands for

    def read(self, chunk: Chunk, timed: NDArray[np.bool_] | None) -> NDArray[np.int32]:
        """Each row's symbol, or NO_SYMBOL. Only `timed` rows can bring in a new one."""
        rows = len(chunk.lines)
        if self._layout.wide:
            return np.zeros(rows, np.int32)
        keys: list[tuple[bytes, ...]] = [()]
        positions: NDArray[np.integer] = np.zeros(rows, np.int32)
        for number, column in enumerate(self._roles.values()):
            texts, own = arrays.distinct(chunk.columns[column])
            if number == 0 or len(texts) == 1:
                keys = [(*key, text) for key in keys for text in texts]
                positions = own if number == 0 else positions
            else:
                pairs, positions = np.unique(
                    positions.astype(np.int64) * len(texts) + own, return_inverse=True
                )
                keys = [(*keys[pair // len(texts)], texts[pair % len(texts)]) for pair in pairs]
        codes = [self._codes.get(key) for key in keys]
        if None in codes:
            used = np.bincount(
                positions if timed is None else positions[timed], minlength=len(keys)
            )
            for at, key in enumerate(keys):
                if codes[at] is None and used[at]:
                    codes[at] = self._codes[key] = self._code(key)
        return np.array([NO_SYMBOL if c is None else c for c in codes], np.int32).take(positions)

    def _code(self, key: tuple[bytes, ...]) -> int:
        cells = {role: clean(arrays.decode(t)) for role, t in zip(self._roles, key, strict=True)}
        name = cells.get("symbol", self._layout.own_symbol)
        if not name or len(name) > limits.SYMBOL_LENGTH:
            return NO_SYMBOL
        if cells.get("suffix"):
            name = f"{name}.{cells['suffix']}"
        if "symbol" in cells and self._layout.own_symbol:
            name = self._as_own(name, self._layout.own_symbol)
        vendor = self._layout.vendor
        name = self._symbols.on_exchange(
            name,
            cells.get("exchange", ""),
            self._label,
            separate=vendor.separate_exchanges,
            tape=vendor.name == "TAQ",
        )
        return self._symbols.code(name, self._label)

    def _as_own(self, name: str, own: str) -> str:
        """The file's symbol in place of the column's, as long as the column has only one."""
        symbols = self._symbols
        if not self._layout.renamed and symbols.wanted is not None and not symbols.match(own):
            if not symbols.match(name):
                symbols.code(own, self._label)  # listed beside the numbers, to choose from
            return name
        self._only = self._only or name
        if name == self._only:
            return own
        if symbols.wanted is None and not self._layout.renamed:
            symbols.mixed_files.add(self._label)
            raise Renamed
        raise Unclear(
            f"it holds both {self._only} and {name}, so it cannot all be {own}: "
            "ask for them by those names"
        )
