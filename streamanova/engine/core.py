"""A book with all that answers its kernels in Python, and the move from one book to the next."""

from collections.abc import Callable, Iterable, Mapping, Sequence

from streamanova.config.accounts import LedgerConfig
from streamanova.config.hedge import Hedge
from streamanova.engine import ledger_state, saved, transfer
from streamanova.engine.account_alerts import AccountAlerts
from streamanova.engine.account_timer import AccountTimer
from streamanova.engine.accounts import Accounts
from streamanova.engine.alerts import Alerter
from streamanova.engine.book import Book
from streamanova.engine.outbox import Output
from streamanova.engine.rest import is_symbol, with_parts, with_rest
from streamanova.engine.statements import read_statements
from streamanova.engine.trading import Trading
from streamanova.kernels.arena import OPTION_NEWS
from streamanova.kernels.flow.commands import END_SESSION
from streamanova.kernels.flow.rewiring import NEW_SETTINGS
from streamanova.model.messages import Alert, Message, Statement
from streamanova.model.trades import Acknowledgement, Cash, Fill, Position, Refusal, Trade


class Engine:
    """`as_messages` is given alerts, and the rows of an output's estimates, in their order."""

    def __init__(
        self,
        book: Book,
        alerter: Alerter,
        accounts: Accounts,
        as_messages: Callable[[list[Alert | int], Output], list[Message]],
    ) -> None:
        self.alerter, self.accounts, self._as_messages = alerter, accounts, as_messages
        self.use(book)

    def use(self, book: Book) -> None:
        self.book = book
        self.hedges = tuple(with_parts(h, ()) if h.takes_rest else h for h in book.hedges)
        self.trading = Trading(book, self.accounts, self.alerter, self.collect)
        self._account_alerts = AccountAlerts(book, self.accounts, self.alerter, self.trading.alerts)
        self.account_timer = AccountTimer(book, self.accounts, self.alerter.open_alerts)

    def collect(self, outputs: Iterable[Output]) -> list[Message]:
        """Run a command of the book to its end, and return the messages that it causes."""
        messages: list[Message] = []
        for output in outputs:
            if len(output.events):
                messages += self._as_messages(self.alerter.process(self.book, output), output)
            if output.ledger_news & OPTION_NEWS:
                with self.book.aside():
                    messages += self.trading.expiries.answer()
            if output.ledger_news & ~OPTION_NEWS:
                messages += self._account_alerts.answer(output.ledger_news)
        return messages

    def take(self, event: Trade | Acknowledgement | Refusal) -> list[Message]:
        messages: list[Message] = []
        needs_parts = self.book.connections.needs_parts
        if isinstance(event, Fill | Position | Cash) and needs_parts(event.account, event.symbol):
            messages = self.add_spare_parts([event.account, event.symbol or ""])
        return messages + self.trading.take(event)

    def statements(self, names: Iterable[str]) -> list[Statement]:
        return read_statements(self.book, self.accounts, self.alerter, names)

    def reload(self, hedges: Sequence[Hedge], config: LedgerConfig) -> list[Message]:
        """Go on with other hedges, accounts or contracts. If those are refused, nothing changes."""
        old, alerter, known = self.book, self.alerter, ledger_state.in_use(self.book)
        new = Book(with_rest(hedges, known.lines), config, known)
        kept = transfer.under_new_terms(transfer.match_hedges(old.hedges, new.hedges), old, new)
        has_new_terms = old.config.contracts != config.contracts
        changed = {
            index: was
            for index, keeps in kept.items()
            if (was := old.hedges[keeps.origin]) != new.hedges[index]
            or has_new_terms
            or keeps != transfer.Kept(keeps.origin)
        }
        gone = set(range(len(old.hedges))) - {keeps.origin for keeps in kept.values()}
        messages: list[Message] = []
        for index in sorted(gone):
            messages += self.collect(old.execute(END_SESSION, index + 1, first=index))
            messages += alerter.end_session(old, index, int(old.rows["clock"][index]), True)
            alerter.open_alerts.forget(old.hedges[index].name)
        for index in changed:  # its last moves count at the size that was held through them
            if old.rows["rules"]["tracks_pnl"][kept[index].origin]:
                messages += self.collect(old.settle(kept[index].origin))
        self.accounts.misvalued |= ledger_state.misvalued_by(old, new)
        self._move_to(new, kept)
        new.rows["rewired"][list(changed)] |= NEW_SETTINGS
        new.rows["changed"], self.accounts.refusal = True, None
        for index, was in changed.items():
            messages += transfer.rename_hedge(alerter, new, index, was)
        messages += self.collect(new.apply_ledger_rules()) + self.collect(new.apply_rules())
        messages += self.trading.alerts.after_reload() + self._account_alerts.after_reload()
        messages += self.trading.expiries.answer()
        for index, was in changed.items():
            messages += transfer.alerts_for_changes(alerter, new, index, was, kept[index])
        return messages

    def add_spare_parts(self, *new_lines: Sequence[str]) -> list[Message]:
        """Rebuild the book as it is, so that each "*" hedge has all its parts and room for more."""
        old = self.book
        known = ledger_state.known_in(ledger_state.names_of(old))
        known = known._replace(lines=[*known.lines, *new_lines])
        new = Book(with_rest(self.hedges, known.lines), old.config, known)
        self._move_to(new, {index: transfer.Kept(index) for index in range(len(old.hedges))})
        for index, (was, hedge) in enumerate(zip(old.hedges, new.hedges, strict=True)):
            if any(is_symbol(part) and part not in was.weights for part in hedge.weights):
                new.rows["rewired"][index] |= NEW_SETTINGS
        return self.collect(new.apply_rules())

    def _move_to(self, new: Book, kept: Mapping[int, transfer.Kept]) -> None:
        old = self.book
        transfer.transfer_state(new, saved.tables_of(old), old.hedges, old.config, kept)
        new.gives_statements = old.gives_statements
        self.use(new)
