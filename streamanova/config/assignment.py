"""Divides a book's hedges among shards or worker processes, here called parts."""

import heapq
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from streamanova.config.accounts import Account, LedgerConfig
from streamanova.config.hedge import Hedge
from streamanova.config.settings import HOURS, Settings
from streamanova.model.limits import EVERY
from streamanova.model.parts import part_name

_OUT_OF_REACH = 1e18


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


class SpanningGroup(NamedTuple):
    """A group with accounts on several shards."""

    name: str
    of: tuple[str, ...]
    settings: Settings
    shards: list[int]


def divide_ledger(
    ledger: LedgerConfig, hedges: Sequence[Hedge], shards: int, shard_of: Callable[[str], int]
) -> tuple[list[LedgerConfig], list[SpanningGroup]]:
    """Return each shard's ledger, and the groups that span shards, each after any in it.

    A shard has its own accounts, the groups that are wholly among them, and its part of each other
    group, whose limits are the front's to check.
    """
    own: list[list[Account]] = [[] for _ in range(shards)]
    named, spanning = {account.name: account for account in ledger.accounts}, []
    if shards > 1 and not any(account.of == (EVERY,) for account in ledger.accounts):
        named[EVERY] = Account("all accounts", of=EVERY)
    for name, account in named.items():
        members = [member.name for member in ledger.members_of(account)] or [name]
        is_of_all = account.of == (EVERY,)
        homes = sorted(range(shards) if is_of_all else set(map(shard_of, members)))
        if len(homes) == 1:
            own[homes[0]].append(account)
            continue
        its_hedges = [h for h in hedges if h.account and (is_of_all or h.account in members)]
        settings = ledger.settings_of(account, its_hedges)
        spanning.append(SpanningGroup(name, account.of, settings, homes))
        stated = {k: v for k, v in account.settings.items() if k not in ("budget", "loss_limit")}
        if settings.budget or settings.loss_limit:  # its accounts are under a limit all the same
            stated["loss_limit"] = _OUT_OF_REACH
        stated |= _hours(settings)  # or each shard would take them from its own hedges
        for shard in homes:
            of = EVERY if is_of_all else [each for each in members if shard_of(each) == shard]
            own[shard].append(Account(part_name(name, shard), of=of, **stated))

    def depth(name: str) -> int:
        if name == EVERY:
            return len(named)
        return 1 + max(map(depth, named[name].of), default=0) if name in named else 0

    spanning.sort(key=lambda group: depth(group.name))
    return [replace(ledger, accounts=tuple(each)) for each in own], spanning


def _hours(settings: Settings) -> dict[str, str]:
    stated = {key: value for key in HOURS if (value := getattr(settings, key))}
    return stated if settings.calendar else {"session": "00:00-24:00", "timezone": "UTC"} | stated
