"""Which hedges go together."""

import heapq
from collections.abc import Mapping, Sequence

from streamanova.config.hedge import Hedge


def assign(hedges: Sequence[Hedge], parts: int, before: Mapping[str, int]) -> dict[str, int]:
    """Each hedge's part. Those placed `before` stay, and the others level the parts' sizes.

    Hedges on one instrument are kept together, so that few parts need its ticks.
    """
    placed = {hedge.name: before[hedge.name] for hedge in hedges if hedge.name in before}
    new = sorted(
        (h for h in hedges if h.name not in before), key=lambda h: (h.instrument, h.target)
    )
    sizes = [0] * parts
    for part in placed.values():
        sizes[part] += 1
    smallest = sorted((size, part) for part, size in enumerate(sizes))
    places = [heapq.heapreplace(smallest, (smallest[0][0] + 1, smallest[0][1]))[1] for _ in new]
    return placed | {hedge.name: part for hedge, part in zip(new, sorted(places), strict=True)}


def groups(
    hedges: Sequence[Hedge], parts: int, assignment: Mapping[str, int]
) -> list[tuple[Hedge, ...]]:
    members: list[list[Hedge]] = [[] for _ in range(parts)]
    for hedge in hedges:
        members[assignment[hedge.name]].append(hedge)
    return [tuple(group) for group in members]


def symbols_of(hedges: Sequence[Hedge]) -> frozenset[str]:
    return frozenset(symbol for hedge in hedges for symbol in hedge.symbols)
