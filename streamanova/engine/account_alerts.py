"""What the ledger pauses to tell: alerts about the limits of accounts, and their closes."""

from collections.abc import Iterable
from itertools import groupby
from typing import Any

import numpy as np

from streamanova.config.sessions import session_label
from streamanova.engine.accounts import Accounts
from streamanova.engine.alert_table import key_of
from streamanova.engine.alerts import Alerter
from streamanova.engine.book import Book
from streamanova.engine.position_alerts import PositionAlerts
from streamanova.engine.statements import listed_names, read_statements
from streamanova.kernels.arena import LEDGER_NEWS, STATEMENTS_DUE
from streamanova.model.kinds import KINDS
from streamanova.model.kinds import money as wording
from streamanova.model.kinds.positions import far_from_later_market, session_resumed
from streamanova.model.messages import Alert, Message, Statement
from streamanova.model.text import printable
from streamanova.model.trades import BadFill

_FLAGS = {
    "loss_limit": "is_past_loss",
    "over_budget": "is_over_budget",
    "budget_ahead": "is_overrun",
}
_SESSION_ENDED = "The session of {} ended while this alert was firing."


class AccountAlerts:
    def __init__(
        self, book: Book, accounts: Accounts, alerter: Alerter, positions: PositionAlerts
    ) -> None:
        self._book, self._ledger, self._accounts = book, book.ledger, accounts
        self._alerter, self._open_alerts = alerter, alerter.open_alerts
        self._positions = positions

    def _read(self, names: Iterable[str], time: int | None = None) -> list[Statement]:
        return read_statements(self._book, self._accounts, self._alerter, names, time)

    def answer(self, pause: int) -> list[Message]:
        """What the ledger has paused to tell, and any statements that are wanted."""
        rows, gives_statements = self._book.tables["accounts"], self._book.gives_statements
        messages: list[Message] = []
        news: set[str] = set()
        if pause & LEDGER_NEWS:
            messages += self._doubt_far_fills()
            names, is_group = list(self._ledger.accounts), rows["rules"]["is_group"].item
            # A group's close comes after its members'.
            for index in sorted(np.flatnonzero(rows["has_news"]), key=is_group):
                messages += self._tell(names[index], rows[index])
                news.add(names[index])
        if gives_statements:
            index_of, is_due = self._ledger.accounts, pause & STATEMENTS_DUE
            is_open = rows["is_open"].tolist()
            names = [
                name
                for name in listed_names(self._ledger)
                if name in news or (is_due and is_open[index_of[name]])
            ]
            for time, alike in groupby(names, lambda n: self._book.ledger_time(rows[index_of[n]])):
                messages += self._read(alike, time)
        return messages

    def _doubt_far_fills(self) -> list[Alert]:
        book, messages = self._book, []
        for line in np.flatnonzero(book.tables["lines"]["far_fill"]["price"]).tolist():
            account, symbol = self._ledger.lines[line]
            problem = far_from_later_market(symbol, *book.take_far_fill(line))
            messages += self._positions.start_doubt(BadFill(account, book.now, problem))
        return messages

    def _tell(self, name: str, row: Any) -> list[Alert]:
        has_ended, time = bool(row["has_ended"]), self._book.ledger_time(row)
        messages = self._resume(name, row) if row["has_resumed"] else []
        self._book.forget_news(row)
        for kind, flag in _FLAGS.items():
            key = key_of(kind, name)
            if not row[flag]:
                messages += self._open_alerts.resolve("", key, time, self._ending(name, kind))
            elif not self._open_alerts.has("", key):
                (statement,), own = self._read([name], time), self._ledger.settings[name]
                if kind == "budget_ahead":
                    cut, seconds = row["totals"][["cut", "seconds_to_budget"]].item()
                    has_hours = bool(own.session or own.calendar)
                    text = wording.account_budget_ahead(statement, cut, seconds, has_hours)
                else:
                    text = wording.ACCOUNT_WORDING[kind](statement, own.loss_from)
                severity = own.severity_of(kind)
                messages += self._open_alerts.fire_again("", key, time, severity, text, None, name)
        if has_ended:
            messages += self._end_session(name, time)
        return messages

    def _resume(self, name: str, row: Any) -> list[Alert]:
        time = int(row["session"]["period"]["resumed"])  # the ledger's clock may still be ahead
        worst = self._open_alerts.worst_of_accounts
        worst[name] = max(worst.get(name, 0), self._accounts.worst.get(name, 0))
        if name not in listed_names(self._ledger):
            return []
        session = session_label(int(row["session"]["period"]["day"]))
        text, key = session_resumed(printable(name), session), key_of("session_resumed", name)
        over = KINDS["session_resumed"].over.format(target=printable(name))
        fired = self._open_alerts.fire_again("", key, time, "info", text, None, name)
        return fired + self._open_alerts.resolve("", key, time, over)

    def _ending(self, name: str, kind: str) -> str:
        alert = self._open_alerts.get("", key_of(kind, name))
        limit = "loss_limit" if kind == "loss_limit" else "budget"
        own = self._ledger.settings.get(name)
        text = KINDS[kind].over
        if alert and getattr(own, limit, None) != alert.evidence.get(limit):
            text = f"The {limit} of {{target}} has been changed."
        elif kind == "budget_ahead" and self._open_alerts.has("", key_of("over_budget", name)):
            text = "A later alert on {target} takes the place of this one."
        return text.format(target=printable(name))

    def _end_session(self, name: str, time: int) -> list[Alert]:
        text, messages = _SESSION_ENDED.format(printable(name)), []
        self._accounts.worst[name] = self._open_alerts.worst_of_accounts.pop(name, 0)
        for key, alert in self._open_alerts.with_silenced(""):
            lasts = KINDS[alert.kind].outlasts_session or alert.kind == "unwatched_position"
            if alert.account == name and not lasts:
                messages += self._open_alerts.resolve("", key, time, text, "session_end")
        return messages

    def after_reload(self) -> list[Alert]:
        """End the alerts of an account or a group that is gone."""
        messages = []
        for key, alert in self._open_alerts.with_silenced(""):
            is_own = alert.kind in _FLAGS or alert.kind == "stale_feed"
            if is_own and alert.account not in self._ledger.accounts:
                text = f"{printable(alert.account or '')} is no longer in the configuration."
                messages += self._open_alerts.resolve("", key, self._book.now, text)
        return messages
