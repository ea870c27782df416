"""What the ledger does about options: it settles them, awaits deliveries, and doubts their terms.

An option leaves its account at its intrinsic value. So a broker's own record of the expiry changes
nothing more, and an assignment is entered at the settlement price, not at the strike.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from streamanova.engine.accounts import ROUNDING, Accounts, Delivery, Entered
from streamanova.engine.book import Book
from streamanova.engine.position_alerts import PositionAlerts
from streamanova.engine.tables import nanoseconds
from streamanova.model.kinds import options as wording
from streamanova.model.messages import Message
from streamanova.model.times import LONGEST_CLOSURE
from streamanova.model.trades import BadFill, Fill


class Expiries:
    """`enter` puts a fill in the ledger with no check of its price."""

    def __init__(
        self,
        book: Book,
        accounts: Accounts,
        alerts: PositionAlerts,
        enter: Callable[[Fill], list[Message]],
    ) -> None:
        self._book, self._ledger, self._options = book, book.ledger, book.ledger.chains.options
        self._accounts, self._alerts, self._enter = accounts, alerts, enter

    def answer(self) -> list[Message]:
        """Settle what the kernels have found expired, and review the terms of the rest."""
        model, messages = self._book.tables["quotes"]["model"], list[Message]()
        changed = np.flatnonzero(model["has_news"])
        model["has_news"] = False
        lines = self._book.tables["lines"]
        for line in np.flatnonzero(np.isin(lines["rules"]["quote"], changed)).tolist():
            step = self.settle if self.has_expired(*self._ledger.lines[line]) else self._reopen
            messages += step(*self._ledger.lines[line])
        return messages + self._review_terms()

    def _reopen(self, account: str, symbol: str) -> list[Message]:
        """Take back a settlement, since earlier ticks have come or the expiry has been changed."""
        if (settled := self._accounts.settled.pop((account, symbol), None)) is None:
            return []
        contract = self._book.config.contract(symbol)
        awaited = self._accounts.deliveries.get((account, contract.underlying or ""), [])
        awaited[:] = [due for due in awaited if due.time <= self._book.now]
        return self._enter(Fill(account, symbol, self._book.now, -settled.quantity, settled.price))

    def _settlement(self, account: str, symbol: str) -> Any:
        """The valuation at which a line's option has expired; None for any other line."""
        line = self._ledger.lines_of.get(account, {}).get(symbol) if self._options else None
        quote = -1 if line is None else int(self._book.tables["lines"]["rules"]["quote"][line])
        if quote not in self._options:
            return None
        model = self._book.tables["quotes"]["model"][quote]
        return model["sampled"] if model["has_expired"] else None

    def has_expired(self, account: str, symbol: str) -> bool:
        return self._settlement(account, symbol) is not None

    def settle(self, account: str, symbol: str) -> list[Message]:
        """Close what is held of a symbol, if it is an option that has expired."""
        if (settlement := self._settlement(account, symbol)) is None:
            return []
        ledger, contract = self._ledger, self._book.config.contract(symbol)
        line = self._book.tables["lines"][ledger.lines_of[account][symbol]]
        held, multiplier = float(line["quantity"]), float(line["contract"]["multiplier"])
        if held == 0:
            return []
        expiry, spot, value = settlement[["time", "spot", "price"]].item()
        underlying, is_wrong = contract.underlying or "", settlement["is_wrong"]
        price = value / spot if contract.premium == "coins" else value
        price = math.nan if is_wrong else price  # which is the latest
        before = self._accounts.settled.get((account, symbol), Entered())
        self._accounts.settled[account, symbol] = Entered(before.quantity - held, price)
        messages = self._enter(Fill(account, symbol, expiry, -held, price))
        max_gap = nanoseconds(ledger.settings_for(account, symbol).max_gap)
        if is_wrong or abs(int(settlement["spot_time"]) - expiry) > max_gap:
            problem = wording.unsure_settlement(symbol, underlying)
            return messages + self._alerts.start_doubt(BadFill(account, expiry, problem))
        if value > 0 and contract.settlement == "delivery":
            quantity = held * multiplier / (ledger.stated_multiplier(account, underlying) or 1.0)
            quantity = quantity if contract.kind == "call" else -quantity
            due = Delivery(expiry, quantity, contract.strike or 0.0, spot)
            self._accounts.deliveries.setdefault((account, underlying), []).append(due)
            problem = wording.awaits_delivery(symbol, underlying, quantity)
            messages += self._alerts.await_position(BadFill(account, expiry, problem), underlying)
        return messages

    def _due(self, account: str, symbol: str, time: int) -> list[Delivery]:
        """The deliveries of a symbol that are awaited, less any that are too old to come."""
        deliveries = self._accounts.deliveries.get((account, symbol), [])
        deliveries[:] = [d for d in deliveries if d.quantity and time - d.time < LONGEST_CLOSURE]
        return deliveries

    def as_entered(self, fill: Fill) -> tuple[Fill, list[Message]]:
        """A fill as the ledger is to take it, and the end of any doubt that it settles."""
        settlement = self._settlement(fill.account, fill.symbol)
        if settlement is not None and fill.time >= settlement["time"]:
            return fill._replace(quantity=0.0), []
        deliveries = self._due(fill.account, fill.symbol, fill.time)
        at_strike = [
            place
            for place, due in enumerate(deliveries)
            if due.strike == fill.price and due.quantity * fill.quantity > 0
        ]
        if not at_strike:
            return fill, []
        spot, left = deliveries[at_strike[0]].spot, abs(fill.quantity)
        for place in at_strike:
            due = deliveries[place]
            taken = min(abs(due.quantity), left)
            deliveries[place] = due._replace(
                quantity=due.quantity - math.copysign(taken, due.quantity)
            )
            left -= taken
        price = spot + ((fill.price or 0.0) - spot) * left / abs(fill.quantity)
        messages: list[Message] = []
        if not self._due(fill.account, fill.symbol, fill.time):
            messages += self._alerts.confirm(fill.account, {fill.symbol}, fill.time)
        return fill._replace(price=price), messages

    def delivered_at(self, account: str, symbol: str, time: int, surplus: float) -> float | None:
        """The settlement price, if a position is over its fills by just what is awaited."""
        deliveries = self._due(account, symbol, time)
        awaited = sum(due.quantity for due in deliveries)
        if not awaited or not math.isclose(awaited, surplus, rel_tol=ROUNDING):
            return None
        return sum(due.quantity * due.spot for due in deliveries) / awaited

    def _review_terms(self) -> list[Message]:
        """Fire or resolve `wrong_terms`, once for each hedge or account that has such options."""
        book, model = self._book, self._book.tables["quotes"]["model"]
        quotes = np.flatnonzero(model["sampled"]["is_wrong"] & ~model["has_expired"]).tolist()
        wrong = {self._options[quote]: quote for quote in quotes if quote in self._options}
        owners: dict[int | str, list[str]] = {}
        for index, hedge in enumerate(book.hedges if wrong else ()):
            if symbols := [s for s in [*hedge.weights, *hedge.instruments] if s in wrong]:
                owners[index] = symbols
        for account, symbol in self._ledger.lines if wrong else ():
            if symbol in wrong and (account, symbol) not in self._ledger.holders:
                owners.setdefault(account, []).append(symbol)
        texts = {}
        for owner, symbols in owners.items():
            contract = book.config.contract(symbols[0])
            price, spot = model["sampled"][["mark", "spot"]][wrong[symbols[0]]].item()
            facts = contract.kind, contract.strike or 0.0, contract.underlying or ""
            texts[owner] = wording.wrong_terms(symbols, *facts, price, spot)
        return [*self._alerts.set_firing("wrong_terms", texts)]
