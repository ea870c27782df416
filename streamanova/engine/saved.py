"""A monitor's state as plain arrays and JSON."""

import numpy as np

from streamanova.config.hedge import Hedge
from streamanova.engine.accounts import Accounts
from streamanova.engine.alerts import Announcer
from streamanova.engine.book import Book
from streamanova.engine.carry import Kept, carry_over
from streamanova.engine.migrations import VERSION, State, migrate
from streamanova.engine.regime import RegimeWatch
from streamanova.engine.wiring import Table
from streamanova.kernels.state import ALERT_KINDS


def tables_of(book: Book) -> State:
    """The book's own tables, which the next tick changes."""
    facts = {"version": VERSION, "kinds": list(ALERT_KINDS)}
    channels = [list(key) for key in book.channel_keys]
    return State(facts | {"channels": channels}, book.tables | {"arena": book.arena})


def save(book: Book, announcer: Announcer, accounts: Accounts) -> State:
    """A copy of everything, which later ticks leave alone."""
    (facts, tables), watches = tables_of(book), announcer.regimes
    facts |= announcer.board.saved() | {
        "hedges": [hedge.to_table() for hedge in book.hedges],
        "accounts": accounts.saved(),
        "regimes": {name: [len(watch.levels), *watch.saved()] for name, watch in watches.items()},
    }
    levels = np.frombuffer(b"".join(watch.levels for watch in watches.values()), np.float32)
    return State(facts, {k: copy_table(v) for k, v in tables.items()} | {"regime_levels": levels})


def copy_table(table: Table) -> Table:
    """As bytes, because numpy copies a structured array field by field."""
    return table.view(np.uint8).copy().view(table.dtype)


def restore(state: State) -> tuple[Book, Announcer, Accounts]:
    state = migrate(state)
    book = Book([Hedge.from_table(table) for table in state.facts["hedges"]])
    carry_over(book, state, book.hedges, {index: Kept(index) for index in range(len(book.hedges))})
    announcer, accounts = Announcer(), Accounts()
    announcer.board.restore(state.facts)
    accounts.restore(state.facts["accounts"])
    levels, start = state.arrays["regime_levels"], 0
    for name, (count, *rest) in state.facts["regimes"].items():
        announcer.regimes[name] = RegimeWatch(levels[start : start + count].tolist(), *rest)
        start += count
    return book, announcer, accounts
