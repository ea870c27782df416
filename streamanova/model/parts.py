"""A group whose accounts are on several shards. Each shard states its *part*, and these add up.

P&L adds exactly. Risk does not, since no shard sees another's moves: it lies between what the
parts would give if they offset each other wholly, and if they did not at all.
"""

import re
from collections import Counter
from collections.abc import Iterable, Sequence

from msgspec.structs import replace

from streamanova.model.figures import Figure, Health
from streamanova.model.limits import EVERY
from streamanova.model.statements import BEST_FIRST, Statement
from streamanova.model.text import listing

_PART = re.compile(r"(.+) \(shard \d+\)", re.DOTALL)


def part_name(group: str, shard: int) -> str:
    return f"{group} (shard {shard})"


def group_of(name: str) -> str | None:
    """Return the group that an account of this name is a part of, if it is a part."""
    found = _PART.fullmatch(name)
    return found[1] if found else None


def accounts_among(statements: Iterable[Statement]) -> list[str]:
    """Return the names of those that are neither groups nor parts."""
    return [s.account for s in statements if not (s.members or group_of(s.account))]


def no_better_than(statement: Statement, health: Health, note: str | None) -> Statement:
    if BEST_FIRST.index(health) > BEST_FIRST.index(statement.health):
        return replace(statement, health=health, health_note=note)
    return statement


def add_parts(group: str, parts: Sequence[Statement]) -> Statement:
    """Return the statement of the latest session that any part is in, with no limit applied."""
    parts = [part for part in parts if part.members]
    if not parts:
        return Statement(group, health_note="none of its accounts has been heard of")
    session = max(part.session or "" for part in parts) or None
    current = [part for part in parts if part.session == session]
    waiting = [part for part in parts if part.session != session and _holds(part)]
    worst = max(parts, key=lambda part: BEST_FIRST.index(part.health))
    positions: Counter[str] = Counter()
    for part in parts:
        positions.update(part.positions)
    unpriced = [symbol for part in parts for symbol in part.unpriced]
    unpriced += [symbol for part in waiting for symbol, held in part.positions.items() if held]
    whole = replace(
        current[0] if len(current) == 1 else _add_figures(current),
        account=group,
        loss_limit=None,
        health=worst.health,
        health_note=worst.health_note,
        positions={symbol: held for symbol, held in positions.items() if held},
        unpriced=tuple(dict.fromkeys(unpriced)),
        members=tuple(sorted(member for part in parts for member in part.members)),
    )
    if waiting:
        names = listing(member for part in waiting for member in part.members)
        return no_better_than(whole, "unknown", f"there is no price yet this session for {names}")
    return whole


def with_parts_added(statements: Iterable[Statement]) -> list[Statement]:
    """Replace the final statements of parts by their sums, and drop their other ones.

    A sum that is among `statements` already is kept, since the front has applied its limits.
    """
    kept, finals = [], dict[tuple[str, str | None], dict[str, Statement]]()
    for statement in statements:
        if (group := group_of(statement.account)) is None:
            kept.append(statement)
        elif statement.final:
            finals.setdefault((group, statement.session), {})[statement.account] = statement
    summed = {(statement.account, statement.session) for statement in kept if statement.final}
    for (group, session), parts in finals.items():
        whole = add_parts(group, list(parts.values()))
        if any(part.loss_limit for part in parts.values()):  # which says that the group has some
            whole = no_better_than(whole, "unknown", "the shards' records lack its own limits")
        if (group, session) not in summed and (group != EVERY or len(whole.members) > 1):
            kept.append(whole)
    return kept


def _holds(part: Statement) -> bool:
    return any(part.positions.values())


def _total(figures: Sequence[Figure]) -> Figure:
    known = [figure for figure in figures if figure is not None]
    return sum(known) if len(known) == len(figures) else None


def _add_figures(parts: Sequence[Statement]) -> Statement:
    overnight = [part.overnight_pnl for part in parts if part.overnight_pnl is not None]
    risk_low = risk_high = _total([part.risk_high for part in parts])
    if risk_high is not None:
        # One part's least, less the most that all the others can offset.
        both_bounds = max((part.risk_low or 0.0) + (part.risk_high or 0.0) for part in parts)
        risk_low = max(both_bounds - risk_high, 0.0)
    pnl = _total([part.pnl for part in parts])
    return Statement(
        parts[0].account,
        time=max((part.time for part in parts if part.time), default=None),
        session=parts[0].session,
        final=all(part.final for part in parts),
        pnl=pnl,
        overnight_pnl=sum(overnight) if overnight and pnl is not None else None,
        loss=_total([part.loss for part in parts]),
        risk_low=risk_low,
        risk_high=risk_high,
        currency=parts[0].currency,
    )
