"""Turns the symbol, exchange and contract columns of files into numbered symbols."""

import re
import unicodedata
from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from streamanova.files import arrays, limits
from streamanova.files.containers.table import Chunk
from streamanova.files.layouts.contracts import Contracts, contract_name
from streamanova.files.layouts.layout import Layout
from streamanova.files.problems import ReadAgain, UnclearFile, Warnings
from streamanova.model.errors import InputError
from streamanova.model.ticks import SymbolTable
from streamanova.model.times import LATEST

NO_SYMBOL = -1
_ROWS_AT_AN_END = 5  # whose median time is where a chunk begins or ends, whatever a stray says


def clean(text: str) -> str:
    return unicodedata.normalize("NFC", text.strip().strip('\0\ufeff"').strip())


def _fold(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()


def _alphanumeric(name: str) -> str:
    return re.sub(r"[\W_]", "", _fold(name))


class Symbols:
    """The symbols of all files. `wanted` are those that the caller asks for, or None for all."""

    def __init__(self, wanted: Collection[str] | None, warnings: Warnings) -> None:
        self.wanted = None if wanted is None else frozenset(wanted)
        self.table = SymbolTable()
        self._warnings = warnings
        self._folded = {_fold(name): name for name in sorted(self.wanted or ())}
        self._by_alphanumeric = {_alphanumeric(name): name for name in sorted(self.wanted or ())}
        self._exchanges: dict[str, str] = {}  # the first that each symbol came from
        self._qualified: set[str] = set()  # symbols to be named with their exchange
        self.mixed_files: set[str] = set()  # files whose name cannot stand for their symbol
        self.contracts = Contracts()

    def match(self, name: str) -> str | None:
        """The wanted symbol that `name` spells, in any letter case."""
        if not self.wanted:
            return None
        return name if name in self.wanted else self._folded.get(_fold(name))

    def is_wanted(self, name: str) -> bool:
        return self.wanted is None or name in self.wanted

    def code(self, name: str, label: str) -> int:
        name = self.match(name) or name
        if name not in self.table.codes:
            if len(self.table.names) >= limits.SYMBOLS:
                raise InputError(
                    f"{label}: more than the limit of {limits.SYMBOLS:,} different symbols: "
                    "is --symbol-column the right column?"
                )
            similar = (
                None if self.is_wanted(name) else self._by_alphanumeric.get(_alphanumeric(name))
            )
            if similar:
                self._warnings.warn(
                    f"{label}: {name!r} is not {similar!r}, so it is left out", "like"
                )
        return self.table.code(name)

    def of_contract(self, root: str, contract: str) -> str:
        """Return the contract's full name if it is asked for or needed, and otherwise `root`."""
        full = f"{root}_{contract}"
        if self.match(full):
            self.contracts.asked_by_name(root)
            return full
        sought = any(name.startswith(f"{_fold(root)}_") for name in self._folded)
        return (
            full if root in self.contracts.apart or (sought and not self.is_wanted(root)) else root
        )

    def on_exchange(
        self, name: str, exchange: str, label: str, *, separate: bool, tape: bool
    ) -> str:
        """Return EXCHANGE/name if that is asked for or needed, and otherwise `name`.

        A symbol on two exchanges is an error if they are `separate` markets, and one series if
        they share a `tape`. If neither is known, it is one series with a warning.
        """
        qualified = f"{exchange}/{name}"
        if not exchange or self.match(qualified) or name in self._qualified:
            return qualified if exchange else name
        if self.wanted is not None and not self.match(name):
            return name if tape else qualified  # listed in the form in which to ask for it
        first = self._exchanges.setdefault(name, exchange)
        if first == exchange or tape:
            return name
        if self.wanted is None:
            self._qualified.add(name)
            raise ReadAgain
        both = f"{label}: {name} comes from both {first} and {exchange}"
        choice = f"ask for {first}/{name} or {qualified}"
        if separate:
            raise InputError(f"{both}: {choice}")
        self._warnings.warn(f"{both}, which are read as one; for one alone, {choice}", "exchange")
        return name


class SymbolReader:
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
        """Return each row's symbol code, or NO_SYMBOL. Only `timed` rows can add a symbol."""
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
        name = cells.get("symbol", self._layout.file_symbol)
        if not name or len(name) > limits.SYMBOL_LENGTH:
            return NO_SYMBOL
        if cells.get("suffix"):
            name = f"{name}.{cells['suffix']}"
        if "symbol" in cells and self._layout.file_symbol:
            name = self._as_file_symbol(name, self._layout.file_symbol)
        vendor = self._layout.vendor
        name = self._symbols.on_exchange(
            name,
            cells.get("exchange", ""),
            self._label,
            separate=vendor.separate_exchanges,
            tape=vendor.tape,
        )
        root = self._symbols.match(name) or name
        contract = contract_name(cells) or self._layout.file_contract
        name = self._symbols.of_contract(root, contract) if contract else root
        if self._symbols.is_wanted(root):
            if self._layout.contract or "symbol" not in cells:
                self._contracts[key] = root, contract
            else:  # to follow each symbol's times would slow every plain file
                self._symbols.contracts.note(root, "", -1, LATEST)
                self._symbols.contracts.check({root})
        return self._symbols.code(name, self._label)

    def _as_file_symbol(self, name: str, own: str) -> str:
        """Replace the column's symbol by the file's. The column must then hold only one symbol."""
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
        raise UnclearFile(
            f"it holds both {self._only} and {name}, so it cannot all be {own}: "
            "ask for them by those names"
        )
