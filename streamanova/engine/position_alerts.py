"""Alerts about what an account is known to hold, and the doubt that goes with `bad_fill`.

They are raised for the account's hedges that they concern or, if there is none, for the account.
"""

from collections.abc import Mapping

from streamanova.engine.accounts import Accounts, Doubt
from streamanova.engine.alert_table import key_of
from streamanova.engine.alerts import Alerter
from streamanova.engine.book import Book
from streamanova.engine.rest import is_symbol
from streamanova.model.kinds import KINDS, AlertText
from streamanova.model.kinds import positions as wording
from streamanova.model.messages import Alert
from streamanova.model.text import printable
from streamanova.model.trades import Acknowledgement, BadFill, Position

# Beyond this many, as when a feed carries a whole firm's fills, an account gets only its first.
_MOST_UNWATCHED = 200
_ACKNOWLEDGED = "The positions of {target} have been acknowledged as right."


class PositionAlerts:
    def __init__(self, book: Book, accounts: Accounts, alerter: Alerter) -> None:
        self._book, self._ledger, self._doubts = book, book.ledger, accounts.doubts
        self._alerter, self._open_alerts = alerter, alerter.open_alerts
        self._has_unwatched = {
            alert.account
            for _, alert in self._open_alerts.with_silenced("")
            if alert.kind == "unwatched_position"
        }

    def _fire_for_account(
        self, account: str, key: str, time: int, text: AlertText, group: str | None = None
    ) -> list[Alert]:
        kind, settings = key.partition("|")[0], self._ledger.settings[account]
        if kind not in settings.severity and account in self._ledger.hedges_of:
            settings = self._book.settings[self._ledger.hedges_of[account][0]]
        severity = settings.severity_of(kind)
        return self._open_alerts.fire_again("", key, time, severity, text, group, account)

    def disagree(self, position: Position, summed: float) -> list[Alert]:
        account, symbol, time, _ = position
        text, key = wording.position_mismatch(position, summed), key_of("position_mismatch", symbol)
        holders = self._ledger.holders.get((account, symbol))
        if not holders:
            key = key_of("position_mismatch", account, symbol)
            return self._fire_for_account(account, key, time, text)
        raise_alert = self._alerter.raise_alert
        return [a for index in holders for a in raise_alert(self._book, index, key, time, text)]

    def agree(self, account: str, symbol: str, time: int) -> list[Alert]:
        over = KINDS["position_mismatch"].over.format(target=printable(f"{symbol} of {account}"))
        key = key_of("position_mismatch", account, symbol)
        messages = self._open_alerts.resolve("", key, time, over)
        for index in self._ledger.holders.get((account, symbol), ()):
            key = key_of("position_mismatch", symbol)
            messages += self._alerter.resolve(self._book, index, key, time)
        return messages

    def check_unwatched(self, account: str, symbol: str, time: int) -> list[Alert]:
        """Fire or resolve `unwatched_position`: no hedge has it, and no limit of its account."""
        ledger, key = self._ledger, key_of("unwatched_position", account, symbol)
        held = float(self._book.tables["lines"]["quantity"][ledger.lines_of[account][symbol]])
        if held == 0 or (account, symbol) in ledger.holders or ledger.has_limit(account):
            if account not in self._has_unwatched:
                return []
            return self._open_alerts.resolve("", key, time, wording.watched_again(account, symbol))
        firing = self._open_alerts.firing.get("", {})
        if key in firing or (len(firing) >= _MOST_UNWATCHED and account in self._has_unwatched):
            return []
        self._has_unwatched.add(account)
        text = wording.unwatched_position(account, symbol, held, account in ledger.hedges_of)
        return self._fire_for_account(account, key, time, text, f"unwatched:{account}")

    def start_doubt(self, bad: BadFill) -> list[Alert]:
        """Doubt every account that it may concern, until that account's positions come again."""
        ledger = self._ledger
        if bad.account is None or bad.account in ledger.groups:
            names = list(ledger.lines_of)
        else:
            ledger.account_for(bad.account)
            names = [bad.account]
        if not names and not self._open_alerts.get("", key := key_of("bad_fill", "")):
            severity = KINDS["bad_fill"].severity
            return self._open_alerts.fire_again("", key, bad.time, severity, wording.bad_fill(bad))
        messages = []
        for name in names:
            self._doubts.setdefault(name, Doubt(bad.problem)).awaited = self._needed(name)
            messages += self._announce_doubt(name, bad)
        return messages

    def await_position(self, bad: BadFill, symbol: str) -> list[Alert]:
        """Doubt an account until what it holds of one symbol is confirmed."""
        account = bad.account or ""
        self._doubts.setdefault(account, Doubt(bad.problem)).awaited.add(symbol)
        return self._announce_doubt(account, bad)

    def set_firing(self, kind: str, texts: Mapping[int | str, AlertText]) -> list[Alert]:
        """Have a kind fire for just these hedges, by index, and accounts, by name."""
        book, open_alerts, now, messages = self._book, self._open_alerts, self._book.now, []
        for index, hedge in enumerate(book.hedges):
            if index not in texts and open_alerts.has(hedge.name, kind):
                messages += self._alerter.resolve(book, index, kind, now)
            elif index in texts and not open_alerts.has(hedge.name, kind):
                messages += self._alerter.raise_alert(book, index, kind, now, texts[index])
        for account in self._ledger.lines_of:
            key = key_of(kind, account)
            if account not in texts and open_alerts.has("", key):
                over = KINDS[kind].over.format(target=printable(account))
                messages += open_alerts.resolve("", key, now, over)
            elif account in texts and not open_alerts.has("", key):
                messages += self._fire_for_account(account, key, now, texts[account])
        return messages

    def _needed(self, account: str) -> set[str]:
        """The symbols of which a full list of the account's positions has to speak."""
        lines, quantity = self._ledger.lines_of[account], self._book.tables["lines"]["quantity"]
        symbols = {symbol for symbol, line in lines.items() if quantity[line] and is_symbol(symbol)}
        for index in self._ledger.hedges_of.get(account, ()):
            hedge = self._book.hedges[index]
            symbols.update(hedge.instruments, () if hedge.is_netted else hedge.weights)
        return symbols

    def _announce_doubt(self, account: str, bad: BadFill) -> list[Alert]:
        book, text, messages = self._book, wording.bad_fill(bad), list[Alert]()
        hedges = self._ledger.hedges_of.get(account, [])
        if not hedges and not self._open_alerts.has("", key := key_of("bad_fill", account)):
            return self._fire_for_account(account, key, bad.time, text)
        for index in hedges:
            book.rows["changed"][index] = True
            if not self._open_alerts.has(book.hedges[index].name, "bad_fill"):
                messages += self._alerter.raise_alert(book, index, "bad_fill", bad.time, text)
        return messages

    def confirm(self, account: str, symbols: set[str], time: int) -> list[Alert]:
        """These symbols' positions are known again."""
        over = KINDS["bad_fill"].over
        messages = self._open_alerts.resolve(
            "", key_of("bad_fill", ""), time, over.format(target="an account")
        )
        if doubt := self._doubts.get(account):
            doubt.awaited -= symbols
            if not doubt.awaited:
                messages += self._end_doubt(account, time, over)
        return messages

    def acknowledge(self, event: Acknowledgement) -> list[Alert]:
        if event.account is not None:
            return self._end_doubt(event.account, event.time, _ACKNOWLEDGED)
        text = _ACKNOWLEDGED.format(target="the accounts")
        messages = self._open_alerts.resolve("", key_of("bad_fill", ""), event.time, text)
        for account in list(self._doubts):
            messages += self._end_doubt(account, event.time, _ACKNOWLEDGED)
        return messages

    def _end_doubt(self, account: str, time: int, over: str) -> list[Alert]:
        self._doubts.pop(account, None)
        text = over.format(target=printable(account))
        messages = self._open_alerts.resolve("", key_of("bad_fill", account), time, text)
        for index in self._ledger.hedges_of.get(account, ()):
            self._book.rows["changed"][index] = True
            messages += self._alerter.resolve(self._book, index, "bad_fill", time, over)
        return messages

    def after_reload(self) -> list[Alert]:
        """Bring the alerts into line with the book's hedges and limits."""
        book, ledger, now, messages = self._book, self._ledger, self._book.now, list[Alert]()
        known = book.tables["lines"]["is_known"].tolist()
        for (account, symbol), is_known in zip(ledger.lines, known, strict=True):
            if is_known:
                messages += self.check_unwatched(account, symbol, now)
        for index, hedge in enumerate(book.hedges):
            if hedge.account not in self._doubts:  # it may have moved to another account
                text = "The account of {target} is no longer one that is in doubt."
                messages += self._alerter.resolve(book, index, "bad_fill", now, text)
        for account in self._doubts.keys() & ledger.groups:
            messages += self._end_doubt(account, now, "{target} is now a group.")
        for account, doubt in self._doubts.items():
            ledger.account_for(account)
            doubt.awaited &= self._needed(account)
            messages += self._announce_doubt(account, BadFill(account, now, doubt.problem))
        return messages
