"""Names for what the files call their symbols."""

import re
import unicodedata
from collections.abc import Collection

from streamanova.files import limits
from streamanova.files.layouts.contracts import Contracts
from streamanova.files.problems import Notices, ReadAgain
from streamanova.model.errors import InputError
from streamanova.model.ticks import SymbolTable


def clean(text: str) -> str:
    return unicodedata.normalize("NFC", text.strip().strip('\0\ufeff"').strip())


def _fold(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", _fold(name))


class Symbols:
    """The symbols of all files. `wanted` are those that the caller asks for, or None for all."""

    def __init__(self, wanted: Collection[str] | None, notices: Notices) -> None:
        self.wanted = None if wanted is None else frozenset(wanted)
        self.table = SymbolTable()
        self._notices = notices
        self._folded = {_fold(name): name for name in sorted(self.wanted or ())}
        self._lettered = {_letters(name): name for name in sorted(self.wanted or ())}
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
            like = None if self.is_wanted(name) else self._lettered.get(_letters(name))
            if like:
                self._notices.warn(f"{label}: {name!r} is not {like!r}, so it is left out", "like")
        return self.table.code(name)

    def of_contract(self, root: str, contract: str) -> str:
        """`root`, or the contract's full name where that is asked for or needed."""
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
        """`name`, or EXCHANGE/name where that is asked for or needed.

        Exchanges are `separate` markets, or share one `tape`, or neither is known.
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
        self._notices.warn(f"{both}, which are read as one; for one alone, {choice}", "exchange")
        return name
