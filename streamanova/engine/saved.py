"""A monitor's state as plain arrays and JSON."""

import numpy as np

from streamanova.config.hedge import Hedge
from streamanova.engine.accounts import Accounts
from streamanova.engine.alerts import Alerter
from streamanova.engine.book import Book
from streamanova.engine.migrations import VERSION, State, migrate
from streamanova.engine.regime import RegimeWatch
from streamanova.engine.transfer import Kept, transfer_state
from streamanova.engine.wiring import concatenate
from streamanova.kernels.state import ALERT_KINDS


def tables_of(book: Book) -> State:
    """The book's live tables, not copied, so the next tick changes them."""
    facts = {"version": VERSION, "kinds": list(ALERT_KINDS)}
    channels = [list(key) for key in book.channel_keys]
    return State(facts | {"channels": channels}, book.tables | {"arena": book.arena})


def save(book: Book, alerter: Alerter, accounts: Accounts) -> State:
    """A copy of everything, which later ticks leave alone."""
    (facts, tables), watches = tables_of(book), alerter.regimes
    facts |= alerter.open_alerts.saved() | {
        "hedges": [hedge.to_table() for hedge in book.hedges],
        "accounts": accounts.saved(),
        "regimes": {name: [len(watch.levels), *watch.saved()] for name, watch in watches.items()},
    }
    levels = np.frombuffer(b"".join(watch.levels for watch in watches.values()), np.float32)
    return State(
        facts, {k: concatenate([v]) for k, v in tables.items()} | {"regime_levels": levels}
    )


def restore(state: State) -> tuple[Book, Alerter, Accounts]:
    state = migrate(state)
    book = Book([Hedge.from_table(table) for table in state.facts["hedges"]])
    transfer_state(
        book, state, book.hedges, {index: Kept(index) for index in range(len(book.hedges))}
    )
    alerter, accounts = Alerter(), Accounts()
    alerter.open_alerts.restore(state.facts)
    accounts.restore(state.facts["accounts"])
    levels, start = state.arrays["regime_levels"], 0
    for name, (count, *rest) in state.facts["regimes"].items():
        alerter.regimes[name] = RegimeWatch(levels[start : start + count].tolist(), *rest)
        start += count
    return book, alerter, accounts
