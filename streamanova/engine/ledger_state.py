"""The ledger's state, as a checkpoint and a journal segment keep it. Rows go by their names."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from streamanova.engine.book import Book
from streamanova.engine.ledger import TABLES, Known
from streamanova.engine.migrations import State
from streamanova.engine.tables import Table, concatenate, copy_state
from streamanova.kernels.arithmetic import NEVER
from streamanova.kernels.ledger.rolling import FROM_CLOSE


def names_of(book: Book) -> dict[str, list[Any]]:
    """The name of each row of each table."""
    ledger = book.ledger
    members = {row: [g, a] for g, own in ledger.members.items() for a, row in own.items()}
    return {
        "accounts": list(ledger.accounts),
        "groups": list(ledger.groups),
        "lines": [list(line) for line in ledger.lines],
        "quotes": [list(key) for key in ledger.quotes],
        "members": [members[row] for row in range(len(members))],
    }


def arrays_of(book: Book) -> dict[str, Table]:
    return {name: book.tables[name] for name in TABLES} | {"ledger": book.ledger_table}


def known_in(names: dict[str, list[Any]]) -> Known:
    return Known(
        [name for name in names["accounts"] if name not in names["groups"]], names["lines"]
    )


def in_use(book: Book) -> Known:
    """The lines that have had an entry. Those that a hedge merely names need not outlast it."""
    has_entry = book.tables["lines"]["has_entries"].tolist()
    lines = [line for line, is_used in zip(book.ledger.lines, has_entry, strict=True) if is_used]
    accounts = {account for account, _ in lines}
    return Known([name for name in book.ledger.accounts if name in accounts], lines)


def misvalued_by(old: Book, new: Book) -> dict[str, int]:
    """The accounts whose P&L so far is in terms that a reload changes, with their session's day."""
    found, has_new_base = {}, old.config.base != new.config.base
    for account, own in old.ledger.lines_of.items():
        row = old.value_account(old.ledger.accounts[account])
        is_rolling = row["rules"]["loss_from"] > FROM_CLOSE
        for symbol, index in own.items() if row["is_open"] or is_rolling else ():
            line, session = old.tables["lines"][index], old.tables["lines"][index]["session"]
            has_pnl = abs(line["pnl"]) + abs(session["at_open"] - session["at_close"]) > 0
            if has_pnl and (has_new_base or _has_new_terms(old, new, account, symbol)):
                found[account] = int(row["session"]["period"]["day"])
    return found


def _has_new_terms(old: Book, new: Book, account: str, symbol: str) -> bool:
    was, now = old.config.contract(symbol), new.config.contract(symbol)
    multiplier = old.tables["lines"]["contract"]["multiplier"][old.ledger.lines_of[account][symbol]]
    return (
        new.ledger.stated_multiplier(account, symbol) not in (None, multiplier)
        or (was.currency or old.config.base) != (now.currency or new.config.base)
        or (was.kind == "inverse") != (now.kind == "inverse")
    )


def transfer_ledger(book: Book, names: dict[str, list[Any]], arrays: dict[str, Table]) -> None:
    """Give the book's rows the state of the saved rows that have their names."""
    ledger, own = book.ledger, names_of(book)
    copy_state(book.ledger_table, slice(None), arrays["ledger"])
    for table in TABLES:
        saved = {_key(name): row for row, name in enumerate(names[table])}
        found = [saved.get(_key(name)) for name in own[table]]
        if table == "quotes":  # a price goes on where its filters have changed
            by_symbol = {key[0]: row for row, key in enumerate(names[table])}
            found = [saved.get(key, by_symbol.get(key.symbol)) for key in ledger.quotes]
        pairs = [(to, source) for to, source in enumerate(found) if source is not None]
        if pairs:
            to, source = np.array(pairs).T
            copy_state(book.tables[table], to, arrays[table].take(source))
    lines = book.tables["lines"]
    for index in np.flatnonzero(lines["contract"] != lines["rules"]["contract"]).tolist():
        if ledger.stated_multiplier(*ledger.lines[index]) is None:  # as when its hedge has gone
            lines["rules"]["contract"]["multiplier"][index] = lines["contract"]["multiplier"][index]
    for index, (account, symbol) in enumerate(ledger.lines):
        if ledger.settings_for(account, symbol).adjustments:
            ledger.plan_adjustment(index)
    _relink_quotes(book)
    if ledger.chains.options and (clock := int(ledger.header["clock"])) > 0:
        ledger.set_hours(clock)  # a mark from the model cannot pause to ask for them


def _key(name: Any) -> Any:
    return name if isinstance(name, str) else tuple(name)


def _relink_quotes(book: Book) -> None:
    """Rebuild the chain of quotes that wait, as their indices may have moved."""
    quotes, header = book.tables["quotes"], book.ledger.header
    waiting = np.flatnonzero(quotes["waiting"]["count"])
    quotes["waiting"]["next"][waiting] = np.roll(waiting, -1)
    header["waiting"], header["first_waiting"] = len(waiting), waiting[0] if len(waiting) else 0
    header["priced_quotes"] = np.count_nonzero(~np.isnan(quotes["price"]))
    quotes["fast_until"] = NEVER


def select(
    states: Sequence[State], has_account: Callable[[str], bool]
) -> tuple[dict[str, list[Any]], dict[str, Table]]:
    """One ledger's names and arrays, with the chosen accounts of several."""
    every = [state.facts["ledger"] for state in states]
    groups = list(dict.fromkeys(group for names in every for group in names["groups"]))
    is_wanted: dict[str, Callable[[Any], bool]] = {
        "quotes": lambda _: True,
        "lines": lambda line: has_account(line[0]),
        "accounts": has_account,
        "members": lambda member: all(map(has_account, member)),
    }
    names, arrays = {"groups": groups}, {}
    for table in TABLES:
        joined = [name for own in every for name in own[table]]
        rows = [row for row, name in enumerate(joined) if is_wanted[table](name)]
        names[table] = [joined[row] for row in rows]
        whole = concatenate([state.arrays[table] for state in states])
        arrays[table] = whole.take(np.array(rows, int))
    headers = concatenate([state.arrays["ledger"] for state in states])
    arrays["ledger"] = headers.take([int(headers["clock"].argmax())])
    arrays["ledger"]["ticks"] = headers["ticks"].max()
    arrays["ledger"]["has_flat_lots"] = headers["has_flat_lots"].any()
    return names, arrays
