"""The parts of a hedge whose target is "*": all else that its account holds.

Such a hedge has spare parts, which have no symbol. A new symbol takes one, so the book is rebuilt
only when they run out, and then with twice as many.
"""

import copy
from collections.abc import Iterable, Mapping, Sequence

from streamanova.config.hedge import Hedge
from streamanova.model.limits import MOST_NETTED_PARTS

NO_SYMBOL = "\0"  # begins a name that is none: that of a spare part, or of an account's cash
_LEAST_PARTS = 8


def is_symbol(name: str) -> bool:
    return not name.startswith(NO_SYMBOL)


def with_parts(hedge: Hedge, parts: Iterable[str]) -> Hedge:
    """A copy for a book's own use. It still equals the hedge as it was configured."""
    own = copy.copy(hedge)
    own.weights = dict.fromkeys(parts, 1.0)
    return own


def parts_of(hedges: Sequence[Hedge]) -> dict[str, list[str]]:
    return {hedge.name: list(hedge.weights) for hedge in hedges if hedge.takes_rest}


def with_saved_parts(hedges: Sequence[Hedge], parts: Mapping[str, list[str]]) -> list[Hedge]:
    return [with_parts(hedge, parts[hedge.name]) if hedge.takes_rest else hedge for hedge in hedges]


def with_rest(hedges: Sequence[Hedge], lines: Sequence[Sequence[str]]) -> Sequence[Hedge]:
    """Give each such hedge the symbols of its account's lines that no hedge has, and spares."""
    rests: dict[str | None, list[str]] = {h.account: [] for h in hedges if h.takes_rest}
    if not rests:
        return hedges
    taken = {
        (hedge.account, symbol)
        for hedge in hedges
        for symbol in [*hedge.instruments, *(() if hedge.takes_rest else hedge.weights)]
    }
    for account, symbol in lines:
        if account in rests and is_symbol(symbol) and (account, symbol) not in taken:
            rests[account].append(symbol)
    return [with_parts(h, _with_spares(rests[h.account])) if h.takes_rest else h for h in hedges]


def _with_spares(symbols: list[str]) -> list[str]:
    size = min(max(2 * len(symbols), _LEAST_PARTS), MOST_NETTED_PARTS)
    return symbols[:size] + [f"{NO_SYMBOL}{number}" for number in range(len(symbols), size)]
