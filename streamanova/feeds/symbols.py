"""From the names that feeds send to positions in `Ticks.names`."""

from collections.abc import Callable, Iterable

from streamanova.config.options import show
from streamanova.feeds.limits import MAX_SYMBOL, MAX_UNKNOWN_SYMBOLS
from streamanova.model.ticks import SymbolTable

OUTSIDE = -1  # a symbol that no hedge uses
REFUSED = -2


class Universe:
    """The symbols that are wanted (None for all), and those that any feed has sent."""

    def __init__(self, wanted: Iterable[str] | None) -> None:
        self.table = SymbolTable()
        self.wanted = None if wanted is None else set(wanted)
        self.arrived: dict[str, None] = {}
        self.watchers: list[Callable[[], None]] = []  # are told when a code has changed
        self.changes = 0
        self._unknown = 0

    def want(self, name: str) -> None:
        """Let a symbol's ticks through from now on."""
        if self.wanted is not None and name not in self.wanted:
            self.wanted.add(name)
            if name in self.arrived:
                self.changes += 1
                for watcher in self.watchers:
                    watcher()

    def code(self, name: str) -> int:
        """Note that `name` has ticked. Raises ValueError if it is past a limit."""
        in_book = self.wanted is not None and name in self.wanted
        if not in_book and name not in self.arrived:
            if not 0 < len(name) <= MAX_SYMBOL:
                raise ValueError(f"symbol {show(name)} must have 1 to {MAX_SYMBOL} characters")
            name.encode()  # a lone surrogate, which JSON can spell, could not be sent on
            if self._unknown >= MAX_UNKNOWN_SYMBOLS:
                raise ValueError(
                    f"symbol {show(name)} is past the limit of {MAX_UNKNOWN_SYMBOLS:,} symbols "
                    "outside the book; set `topic` to subscribe to fewer"
                )
            self._unknown += 1
        self.arrived[name] = None
        return self.table.code(name) if in_book or self.wanted is None else OUTSIDE


class Codes(dict[str, int]):
    """One feed's view of the universe. It is a dict so that a known name costs no Python call."""

    def __init__(self, universe: Universe, prefix: str = "") -> None:
        self.universe = universe
        self.prefix = prefix
        self.refusal = ""  # why the last REFUSED was given

    def __missing__(self, name: str) -> int:
        try:
            code = self[name] = self.universe.code(name and self.prefix + name)
        except ValueError as error:
            self.refusal = str(error)
            return REFUSED
        return code

    def wants(self, name: str) -> bool:
        return self.universe.wanted is not None and self.prefix + name in self.universe.wanted
