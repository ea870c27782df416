"""A monitor's state as plain arrays and JSON."""

import numpy as np

from streamanova.config.accounts import LedgerConfig
from streamanova.config.hedge import Hedge
from streamanova.engine import ledger_state
from streamanova.engine.accounts import Accounts
from streamanova.engine.alerts import Alerter
from streamanova.engine.book import Book
from streamanova.engine.migrations import VERSION, State, migrate
from streamanova.engine.regime import RegimeWatch
from streamanova.engine.rest import parts_of, with_saved_parts
from streamanova.engine.tables import concatenate
from streamanova.engine.transfer import Kept, transfer_state
from streamanova.kernels.state import ALERT_KINDS


def tables_of(book: Book) -> State:
    """The book's live tables, not copied, so the next tick changes them."""
    facts = {
        "version": VERSION,
        "kinds": list(ALERT_KINDS),
        "channels": [list(key) for key in book.channel_keys],
        "ledger": ledger_state.names_of(book),
    }
    arrays = {name: table for name, table in book.tables.items() if name != "ledger_hours"}
    return State(facts, arrays | {"arena": book.arena, "ledger": book.ledger_table})


def save(book: Book, alerter: Alerter, accounts: Accounts) -> State:
    """A copy of everything, which later ticks leave alone."""
    (facts, tables), watches = tables_of(book), alerter.regimes
    facts |= alerter.open_alerts.saved() | {
        "hedges": [hedge.to_table() for hedge in book.hedges],
        "parts": parts_of(book.hedges),
        "ledger_config": book.config.to_table(),
        "gives_statements": book.gives_statements,
        "accounts": accounts.saved(),
        "regimes": {name: [len(watch.levels), *watch.saved()] for name, watch in watches.items()},
    }
    levels = np.frombuffer(b"".join(watch.levels for watch in watches.values()), np.float32)
    return State(
        facts, {k: concatenate([v]) for k, v in tables.items()} | {"regime_levels": levels}
    )


def restore(state: State) -> tuple[Book, Alerter, Accounts]:
    state = migrate(state)
    facts, config = state.facts, LedgerConfig.of(**state.facts["ledger_config"])
    hedges = with_saved_parts([Hedge.from_table(each) for each in facts["hedges"]], facts["parts"])
    book = Book(hedges, config, ledger_state.known_in(facts["ledger"]))
    transfer_state(book, state, hedges, config, {i: Kept(i) for i in range(len(hedges))})
    book.gives_statements = facts["gives_statements"]
    accounts = Accounts()
    alerter = Alerter(accounts)
    alerter.open_alerts.restore(facts)
    accounts.restore(facts["accounts"])
    levels, start = state.arrays["regime_levels"], 0
    for name, (count, *rest) in facts["regimes"].items():
        alerter.regimes[name] = RegimeWatch(levels[start : start + count].tolist(), *rest)
        start += count
    return book, alerter, accounts
