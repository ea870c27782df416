"""Divides a book's hedges among shards or worker processes, here called parts."""

import heapq
from collections import Counter
from collections.abc import Mapping, Sequence

from streamanova.config.hedge import Hedge


def assign(
    hedges: Sequence[Hedge],
    parts: int,
    before: Mapping[str, int],
    accounts: Mapping[str, int] | None = None,
) -> dict[str, int]:
    """Return each hedge's part. Those placed `before` stay; new ones go to the smallest parts.

    An account's hedges share a part, even if one has to move: the part that `accounts` gives, or
    else that of most of them. Hedges on one instrument are kept together too where they can be, so
    that few parts need its ticks.
    """
    of_account: dict[str, list[str]] = {}
    for hedge in hedges:
        if hedge.account is not None:
            of_account.setdefault(hedge.account, []).append(hedge.name)
    placed = {h.name: before[h.name] for h in hedges if h.name in before and h.account is None}
    new_accounts = []
    for account, names in of_account.items():
        if account in (accounts or {}):
            placed |= dict.fromkeys(names, (accounts or {})[account])
        elif old_parts := Counter(before[name] for name in names if name in before):
            placed |= dict.fromkeys(names, old_parts.most_common(1)[0][0])
        else:
            new_accounts.append(names)
    sizes = Counter(placed.values())
    smallest = sorted((sizes[part], part) for part in range(parts))

    def place(count: int) -> int:
        return heapq.heapreplace(smallest, (smallest[0][0] + count, smallest[0][1]))[1]

    for names in sorted(new_accounts, key=len, reverse=True):
        placed |= dict.fromkeys(names, place(len(names)))
    new = [hedge for hedge in hedges if hedge.name not in placed]
    new.sort(key=lambda hedge: (hedge.instrument, hedge.target))
    places = sorted(place(1) for _ in new)
    return placed | {hedge.name: part for hedge, part in zip(new, places, strict=True)}


def groups(
    hedges: Sequence[Hedge], parts: int, assignment: Mapping[str, int]
) -> list[tuple[Hedge, ...]]:
    members: list[list[Hedge]] = [[] for _ in range(parts)]
    for hedge in hedges:
        members[assignment[hedge.name]].append(hedge)
    return [tuple(group) for group in members]


def symbols_of(hedges: Sequence[Hedge]) -> frozenset[str]:
    return frozenset(symbol for hedge in hedges for symbol in hedge.symbols)
