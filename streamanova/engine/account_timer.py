"""The alerts of accounts that the timer raises: for silent prices, and losses between sessions."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from streamanova.config.calendars import calendar_named
from streamanova.config.sessions import schedule_for
from streamanova.engine.accounts import Accounts
from streamanova.engine.alert_table import AlertTable, key_of
from streamanova.engine.book import Book
from streamanova.engine.statements import loss_with_closed_lines, present_time
from streamanova.kernels.ledger.accounts import RECOVERS_AT
from streamanova.model.kinds import KINDS
from streamanova.model.kinds.data import account_stale_feed
from streamanova.model.kinds.money import account_loss_between_sessions
from streamanova.model.messages import Alert
from streamanova.model.text import printable
from streamanova.model.times import SECOND

_EVERY = 2 * SECOND  # of wall time
_LEAST_BREACH = 4 * SECOND  # one symbol ticking before another can fake a loss
_LOSS = ""  # in `Accounts.lasted`, beside the symbols


class AccountTimer:
    def __init__(self, book: Book, accounts: Accounts, open_alerts: AlertTable) -> None:
        self._book, self._ledger = book, book.ledger
        self._lasted, self._open_alerts = accounts.lasted, open_alerts

    def check(self, elapsed: int, wall: int) -> list[Alert]:
        if not self._ledger.lines or wall // _EVERY == (wall - elapsed) // _EVERY:
            return []
        book, messages = self._book, list[Alert]()
        now, elapsed = present_time(book) if book.now else wall, max(elapsed, _EVERY)
        for name, index in self._ledger.accounts.items():
            row, before = book.value_account(index), self._lasted.pop(name, {})
            lasted = {s: before.get(s, -elapsed) + elapsed for s in self._silent(name, row, now)}
            messages += self._check_prices(name, lasted, now)
            if (
                loss_with_closed_lines(row) - row["totals"]["may_offset"]
                > row["rules"]["loss_limit"]
            ):
                lasted[_LOSS] = before.get(_LOSS, -elapsed) + elapsed
            messages += self._check_loss(name, row, lasted.get(_LOSS, 0), now)
            if lasted:
                self._lasted[name] = lasted
        return messages

    def _silent(self, name: str, row: Any, now: int) -> Iterator[str]:
        """The prices and rates that it lacks within its hours, and that no hedge would tell of."""
        ledger, lines = self._ledger, self._book.tables["lines"]
        indices = np.fromiter(ledger.lines_of.get(name, {}).values(), np.int64)
        lacks_price = lines["lacks_price"][indices]
        if not row["is_open"]:
            lacks_price |= lines["quantity"][indices] != 0
        lacks_rate = lines["lacks_rate"][indices]
        if not (lacks_price | lacks_rate).any() or not self._is_trading(name, now):
            return
        for index in indices[lacks_price | lacks_rate].tolist():
            if ledger.lines[index] in ledger.holders:
                continue
            if lines["lacks_rate"][index]:
                yield ledger.quote_symbols[lines["rules"]["rate_quote"][index]]
            else:
                yield ledger.lines[index][1]

    def _is_trading(self, name: str, now: int) -> bool:
        own = self._ledger.settings[name]
        if own.calendar:
            day = calendar_named(own.calendar).day_at(now)
            if day.break_from <= now < day.break_to:
                return False
        return schedule_for(own)(now).opens <= now

    def _check_prices(self, name: str, lasted: dict[str, int], now: int) -> list[Alert]:
        own, key = self._ledger.settings[name], key_of("stale_feed", name)
        seconds = own.stale_after or own.max_gap
        symbols = [symbol for symbol, length in lasted.items() if length >= seconds * SECOND]
        if not symbols:
            over = f"No price that {printable(name)} needs is overdue any more."
            return self._open_alerts.resolve("", key, now, over)
        told = dict(self._open_alerts.with_silenced("")).get(key)
        if told and set(symbols) <= set(told.evidence["symbols"]):
            return []
        text, severity = account_stale_feed(name, symbols, seconds), own.severity_of("stale_feed")
        group = f"silent:{symbols[0] if len(symbols) == 1 else 'the feed'}"
        return self._open_alerts.fire_again("", key, now, severity, text, group, name)

    def _check_loss(self, name: str, row: Any, lasted: int, now: int) -> list[Alert]:
        """It gives way to the alert of the account's session, once that fires."""
        open_alerts, key = self._open_alerts, key_of("loss_limit", name, "between sessions")
        own = self._ledger.settings[name]
        if open_alerts.has("", key_of("loss_limit", name)):
            return open_alerts.resolve("", key, now, "A later alert takes the place of this one.")
        if not open_alerts.has("", key):
            if lasted < _LEAST_BREACH or not row["totals"]["since_close"] < 0:
                return []
            text = account_loss_between_sessions(name, loss_with_closed_lines(row), own.loss_limit)
            return open_alerts.fire_again(
                "", key, now, own.severity_of("loss_limit"), text, None, name
            )
        told = dict(open_alerts.with_silenced(""))[key].evidence["loss_limit"]
        share = RECOVERS_AT if own.loss_limit == told else 1.0
        if loss_with_closed_lines(row) > share * row["rules"]["loss_limit"]:
            return []
        over = KINDS["loss_limit"].over.format(target=printable(name))
        return open_alerts.resolve("", key, now, over)
