"""Fills and positions on their way to the hedges that hold them, and the alerts about them."""

import math
from collections.abc import Callable, Iterator
from typing import Any

from streamanova.engine.accounts import Accounts
from streamanova.engine.alert_table import key_of
from streamanova.engine.alerts import Alerter
from streamanova.engine.book import Book
from streamanova.engine.holdings import holdings_of, take_holdings
from streamanova.engine.outbox import Output
from streamanova.kernels.clean.channel import LARGEST_PRICE
from streamanova.model.kinds import KINDS
from streamanova.model.kinds import positions as wording
from streamanova.model.messages import Alert, Message
from streamanova.model.times import LATEST
from streamanova.model.trades import BadFill, Fill, Holdings, Position, Trade

_MOST_UNWATCHED = 200  # open alerts, should a feed carry a whole firm's fills


class Trading:
    """Applies trades to one book. `collect` turns the kernels' output into messages."""

    def __init__(
        self,
        book: Book,
        accounts: Accounts,
        alerter: Alerter,
        collect: Callable[[Iterator[Output]], list[Message]],
    ) -> None:
        self._book, self._accounts, self._collect = book, accounts, collect
        self._alerter, self._open_alerts = alerter, alerter.open_alerts
        self._hedges: dict[str, list[int]] = {}  # by account
        self._legs: dict[tuple[str, str], list[tuple[int, int]]] = {}  # hedges and their legs
        for index, hedge in enumerate(book.hedges):
            if (account := hedge.account) is not None:
                self._hedges.setdefault(account, []).append(index)
                first = int(book.rows["rules"]["first_leg"][index])
                for leg, symbol in enumerate([*hedge.instruments, *hedge.weights], first):
                    self._legs.setdefault((account, symbol), []).append((index, leg))

    def take(self, trade: Trade) -> list[Message]:
        if not 0 <= trade.time < LATEST:  # its quantity counts all the same
            trade = trade._replace(time=self._now())
        if isinstance(trade, BadFill):
            return self._bad_fill(trade)
        if not abs(trade.quantity) < LARGEST_PRICE:
            return self._bad_fill(BadFill(trade.account, trade.time, wording.no_quantity(trade)))
        return self._fill(trade) if isinstance(trade, Fill) else self._position(trade)

    def _now(self) -> int:
        return int(self._book.rows["clock"].max(initial=0))

    def _fill(self, fill: Fill) -> list[Message]:
        earlier = self._accounts.earlier_quantity(fill)
        if earlier == fill.quantity:
            return []
        if earlier is not None:
            problem = wording.changed_repeat(fill, earlier)
            return self._bad_fill(BadFill(fill.account, fill.time, problem))
        held = self._accounts.add(fill.account, fill.symbol, fill.quantity)
        return self._update_hedges(fill.account, fill.symbol, fill.time, held, fill)

    def _position(self, position: Position) -> list[Message]:
        account, symbol, time, quantity = position
        summed = self._accounts.override(account, symbol, quantity)
        messages = self._update_hedges(account, symbol, time, quantity)
        key = key_of("position_mismatch", symbol)
        for index, _ in self._legs.get((account, symbol), ()):
            if summed is None:
                messages += self._alerter.resolve(self._book, index, key, time)
            else:
                text = wording.position_mismatch(position, summed)
                messages += self._alerter.raise_alert(self._book, index, key, time, text)
            messages += self._confirm(index, {symbol}, time)
        over = KINDS["bad_fill"].over.format(target="the account")
        for stray in key_of("bad_fill", account), key_of("bad_fill", ""):
            messages += self._open_alerts.resolve("", stray, time, over)
        return messages

    def _update_hedges(
        self, account: str, symbol: str, time: int, held: float, fill: Fill | None = None
    ) -> list[Message]:
        messages: list[Message] = []
        for index, leg in self._legs.get((account, symbol), ()):
            price = math.nan if fill is None or fill.price is None else fill.price
            least = -LARGEST_PRICE if self._book.settings[index].may_be_negative(symbol) else 0
            price = price if least < price < LARGEST_PRICE else math.nan
            messages += self._send_trade(index, leg, time, held, fill is not None, price)
        return messages + self._check_unwatched(account, symbol, time)

    def _send_trade(
        self, index: int, leg: int, time: int, held: Any, is_fill: bool, price: float
    ) -> list[Message]:
        """Give a leg its new quantity, after applying the ticks so far at the old one."""
        messages = self._collect(self._book.settle(index))
        self._book.trade(leg, time, held, is_fill, price)
        messages += self._collect(self._book.settle(index))  # going flat ends `delta_off`
        return [*messages, *self._alerter.update_severities(self._book, index, time)]

    def _check_unwatched(self, account: str, symbol: str, time: int) -> list[Alert]:
        """Fire or resolve `unwatched_position`."""
        key = key_of("unwatched_position", account, symbol)
        held = self._accounts.held[account][symbol]
        if held == 0 or (account, symbol) in self._legs:
            return self._open_alerts.resolve("", key, time, wording.watched_again(account, symbol))
        if not self._may_fire(key):
            return []
        hedges = self._hedges.get(account)
        severity: str = KINDS["unwatched_position"].severity
        if hedges:
            severity = self._book.settings[hedges[0]].severity_of("unwatched_position")
        if severity == "off":
            return []
        text = wording.unwatched_position(account, symbol, held, bool(hedges))
        return self._open_alerts.fire_again("", key, time, severity, text, f"unwatched:{account}")

    def _may_fire(self, key: str) -> bool:
        """Whether an alert that belongs to no hedge is new, and there is room for it."""
        of_no_hedge = self._open_alerts.firing.get("", {})
        return key not in of_no_hedge and len(of_no_hedge) < _MOST_UNWATCHED

    def _bad_fill(self, bad: BadFill) -> list[Message]:
        """Put every hedge that it may concern in doubt, until its positions come again."""
        every = [index for indices in self._hedges.values() for index in indices]
        indices = every if bad.account is None else self._hedges.get(bad.account, [])
        messages, text = list[Message](), wording.bad_fill(bad)
        if not indices and self._may_fire(key := key_of("bad_fill", bad.account or "")):
            messages += self._open_alerts.fire_again(
                "", key, bad.time, KINDS["bad_fill"].severity, text
            )
        for index in indices:
            hedge = self._book.hedges[index]
            held = self._accounts.held.get(hedge.account or "", {})
            symbols = [
                *hedge.instruments,
                *(s for s in hedge.weights if held.get(s) or not hedge.is_netted),
            ]
            self._accounts.unsure[hedge.name] = symbols
            self._note_doubt(index)
            if not self._open_alerts.get(hedge.name, "bad_fill"):
                messages += self._alerter.raise_alert(self._book, index, "bad_fill", bad.time, text)
        return messages

    def _confirm(self, index: int, symbols: set[str], time: int) -> list[Alert]:
        name, unsure = self._book.hedges[index].name, self._accounts.unsure
        if name not in unsure:
            return []
        unsure[name] = [other for other in unsure[name] if other not in symbols]
        if not unsure[name]:
            del unsure[name]
        self._note_doubt(index)
        return [] if name in unsure else self._alerter.resolve(self._book, index, "bad_fill", time)

    def _note_doubt(self, index: int) -> None:
        rows = self._book.rows
        rows["position"]["doubted"][index] = self._book.hedges[index].name in self._accounts.unsure
        rows["changed"][index] = True

    def sync_positions(self) -> list[Message]:
        """Give each hedge what its account holds, as after a reload. This counts as no fill."""
        book, now, messages = self._book, self._now(), list[Message]()
        for (account, symbol), legs in self._legs.items():
            quantity = self._accounts.held.get(account, {}).get(symbol)
            for index, leg in legs if quantity is not None else ():
                if not book.rows["knows_position"][index] or (
                    book.tables["holdings"]["quantity"][leg] != quantity
                ):
                    messages += self._send_trade(index, leg, now, quantity, False, math.nan)
        for account, held in self._accounts.held.items():
            for symbol in held:
                messages += self._check_unwatched(account, symbol, now)
        unsure = self._accounts.unsure
        for name in unsure.keys() - {hedge.name for hedge in book.hedges}:
            del unsure[name]
        for index, hedge in enumerate(book.hedges):
            if hedge.name in unsure:  # it need not wait for a symbol that it no longer holds
                gone = {s for s in unsure[hedge.name] if (hedge.account, s) not in self._legs}
                messages += self._confirm(index, gone, now)
        return messages

    def holdings(self) -> Holdings | None:
        """What a replay that starts here must know of the sessions before."""
        return holdings_of(self._book, self._accounts, self._open_alerts)

    def restore(self, holdings: Holdings) -> list[Message]:
        """Take the holdings that open a journal segment. A monitor that has them is unchanged."""
        messages = take_holdings(
            holdings, self._book, self._accounts, self._open_alerts, self._collect
        )
        return messages + self.sync_positions()
