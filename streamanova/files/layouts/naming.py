"""A file's symbol column, with those of the exchange and the contract, as numbered symbols."""

import numpy as np
from numpy.typing import NDArray

from streamanova.files import arrays, limits
from streamanova.files.containers.table import Chunk
from streamanova.files.layouts.contracts import contract_name
from streamanova.files.layouts.layout import Layout
from streamanova.files.layouts.symbols import Symbols, clean
from streamanova.files.problems import ReadAgain, Unclear
from streamanova.model.times import LATEST

NO_SYMBOL = -1
_ROWS_AT_AN_END = 5  # whose median time is where a chunk begins or ends, whatever a stray says


class Naming:
    def __init__(self, layout: Layout, symbols: Symbols, label: str) -> None:
        self._layout, self._symbols, self._label = layout, symbols, label
        roles = {"symbol": layout.symbol, "suffix": layout.suffix, "exchange": layout.exchange}
        self._roles = {role: column for role, column in roles.items() if column is not None}
        self._roles |= layout.contract
        self.types = dict.fromkeys(self._roles.values(), arrays.CODED_TEXT)
        self._codes: dict[tuple[bytes, ...], int] = {}
        self._contracts: dict[tuple[bytes, ...], tuple[str, str]] = {}  # root and contract
        self._only: str | None = None  # what the file's own symbol stands for

    def read(
        self, chunk: Chunk, time: NDArray[np.int64], timed: NDArray[np.bool_] | None
    ) -> NDArray[np.int32]:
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
        if self._contracts:
            rows_timed = slice(None) if timed is None else timed
            self._note_contracts(keys, positions[rows_timed], time[rows_timed])
        return np.array([NO_SYMBOL if c is None else c for c in codes], np.int32).take(positions)

    def _note_contracts(
        self, keys: list[tuple[bytes, ...]], positions: NDArray[np.integer], time: NDArray[np.int64]
    ) -> None:
        firsts, lasts = np.full(len(keys), LATEST), np.full(len(keys), -1)
        if len(keys) == 1 and len(time) > 2 * _ROWS_AT_AN_END:
            ends = np.sort([time[:_ROWS_AT_AN_END], time[-_ROWS_AT_AN_END:]])
            firsts[0], lasts[0] = np.sort(ends[:, _ROWS_AT_AN_END // 2])
        else:
            np.minimum.at(firsts, positions, time)
            np.maximum.at(lasts, positions, time)
        roots = set()
        for key, first, last in zip(keys, firsts.tolist(), lasts.tolist(), strict=True):
            if key in self._contracts and first <= last:
                self._symbols.contracts.note(*self._contracts[key], first, last)
                roots.add(self._contracts[key][0])
        self._symbols.contracts.check(roots)

    def _code(self, key: tuple[bytes, ...]) -> int:
        texts = (clean(text.decode(errors="replace")) for text in key)
        cells = dict(zip(self._roles, texts, strict=True))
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
            tape=vendor.tape,
        )
        root = self._symbols.match(name) or name
        contract = contract_name(cells) or self._layout.own_contract
        name = self._symbols.of_contract(root, contract) if contract else root
        if self._symbols.is_wanted(root):
            if self._layout.contract or "symbol" not in cells:
                self._contracts[key] = root, contract
            else:  # to follow each symbol's times would slow every plain file
                self._symbols.contracts.note(root, "", -1, LATEST)
                self._symbols.contracts.check({root})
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
            raise ReadAgain
        raise Unclear(
            f"it holds both {self._only} and {name}, so it cannot all be {own}: "
            "ask for them by those names"
        )
