"""Fills, payments and positions on their way into the ledger."""

import math
from collections.abc import Callable, Iterable, Iterator

from msgspec.structs import replace

from streamanova.engine.accounts import ID_LASTS, ROUNDING, Accounts, Entered, Key, Seen, Stated
from streamanova.engine.alerts import Alerter
from streamanova.engine.book import Book
from streamanova.engine.expiries import Expiries
from streamanova.engine.ledger import cash_in
from streamanova.engine.outbox import Output
from streamanova.engine.position_alerts import PositionAlerts
from streamanova.engine.rest import is_symbol
from streamanova.kernels.clean.channel import LARGEST_PRICE
from streamanova.kernels.ledger.tables import ABSURD, FILL, NEAR, POSITION
from streamanova.model.kinds import positions as wording
from streamanova.model.limits import MOST_LINES
from streamanova.model.messages import Message
from streamanova.model.times import LATEST
from streamanova.model.trades import (
    AccountEvent,
    Acknowledgement,
    BadFill,
    Cash,
    Fill,
    Position,
    Refusal,
    Trade,
)

_SMALL_CORRECTION = 0.25  # of a price
_NO_TRADE = (0.0, math.nan, math.nan, 0.0, 0.0)


class Trading:
    """Applies trades to one book. `collect` turns the kernels' output into messages."""

    def __init__(
        self,
        book: Book,
        accounts: Accounts,
        alerter: Alerter,
        collect: Callable[[Iterable[Output]], list[Message]],
    ) -> None:
        self._book, self._ledger, self._accounts = book, book.ledger, accounts
        self._alerter, self._collect, self._rates = alerter, collect, book.config.rates
        self.alerts = PositionAlerts(book, accounts, alerter)
        self.expiries = Expiries(book, accounts, self.alerts, self._enter_unchecked)

    def take(self, trade: Trade | Acknowledgement | Refusal) -> list[Message]:
        is_dated = 0 <= trade.time < LATEST
        if not is_dated:  # its quantity counts all the same
            trade = trade._replace(time=self._book.now)
        if isinstance(trade, BadFill):
            return [*self.alerts.start_doubt(trade)]
        if isinstance(trade, Acknowledgement):
            return [*self.alerts.acknowledge(trade)]
        if isinstance(trade, Refusal):
            self._accounts.refusal, self._book.rows["changed"] = trade.problem, True
            return []
        if problem := self._fault(trade):
            return self._doubt(trade, problem)
        if isinstance(trade, Fill):
            return self._fill(trade, is_dated)
        return self._cash(trade) if isinstance(trade, Cash) else self._position(trade, is_dated)

    def take_plain(
        self, events: Iterator[AccountEvent], messages: list[Message]
    ) -> AccountEvent | None:
        """Take fills and add their messages, up to an event that needs `take`, which is returned.

        Nearly every fill is new, priced, on time and of a known line, and needs few checks.
        """
        accounts, enter, entered = self._accounts, self._book.enter, self._book.entered
        seen = accounts.seen
        lines: dict[tuple[str, str], tuple[int, int, bool]] = {}
        for fill in events:
            if type(fill) is not Fill:
                return fill
            account, symbol, time, quantity, price, id_, fee, replaces, fee_currency = fill
            if (known := lines.get((account, symbol))) is None:
                known = lines[account, symbol] = self._plain_line(account, symbol)
            line, after, needs_review = known
            if (
                not after < time < LATEST
                or price is None
                or not (0.0 < price < LARGEST_PRICE and abs(quantity) + abs(fee) < LARGEST_PRICE)
                or replaces is not None
                or fee_currency
                or (key := (account, symbol, id_ or "")) in seen
            ):
                return fill
            trade = quantity, price, math.nan, -fee, 0.0
            if outputs := enter(FILL, line, time, trade, _NO_TRADE, True):
                messages += self._collect(outputs)
            used, rate, distance, market = entered()
            if needs_review or outputs:
                messages += self._review(account, symbol, time)
            if distance != NEAR:
                problem = wording.far_from_market(fill, market, distance == ABSURD)
                messages += self._doubt(fill, problem)
            if outputs or distance != NEAR:  # so other lines may now have alerts to review
                lines.clear()
            if id_ is not None:
                valued = Entered(quantity, used, rate, fee)
                accounts.remember(key, Seen(time, quantity, price, fee, valued))
        return None

    def _plain_line(self, account: str, symbol: str) -> tuple[int, int, bool]:
        """A line, the time after which its fills may be plain, and whether they need `_review`."""
        ledger, open_alerts = self._ledger, self._alerter.open_alerts
        line = ledger.lines_of.get(account, {}).get(symbol)
        if (
            line is None
            or ledger.chains.options
            or line in ledger.adjustable
            or not is_symbol(symbol)
        ):
            return -1, LATEST, True
        stated = self._accounts.stated.get((account, symbol))
        holders = ledger.holders.get((account, symbol), ())
        needs_review = not holders
        for index in holders:
            name = self._book.hedges[index].name
            needs_review |= name in open_alerts.firing or name in open_alerts.silenced
        return line, stated.time if stated else 0, needs_review

    def _fault(self, trade: Fill | Position | Cash) -> str | None:
        """Why it cannot be entered, if it cannot."""
        symbol, ledger = trade.symbol or "", self._ledger
        if not abs(trade.amount if isinstance(trade, Cash) else trade.quantity) < LARGEST_PRICE:
            return wording.no_quantity(trade)
        if symbol in ledger.lines_of.get(trade.account, ()) and is_symbol(symbol):
            return None
        if trade.account in ledger.groups:
            return f"{trade.account} is a group, so it cannot trade: name one of its accounts"
        if len(ledger.lines) >= MOST_LINES:
            return f"the ledger is full: it takes {MOST_LINES:,} symbols over all its accounts"
        return None if is_symbol(symbol) else "a symbol begins with a null character"

    def _doubt(self, trade: Fill | Position | Cash, problem: str) -> list[Message]:
        account = None if trade.account in self._ledger.groups else trade.account
        return [*self.alerts.start_doubt(BadFill(account, trade.time, problem))]

    def _fill(self, fill: Fill, is_dated: bool) -> list[Message]:
        accounts, (account, symbol) = self._accounts, fill[:2]
        seen = Seen(fill.time, fill.quantity, fill.price, fill.fee)
        key = (account, symbol, fill.id) if fill.id not in (None, fill.replaces) else None
        if key and (earlier := accounts.earlier(key, seen)):
            if _is_repeat(seen, earlier):
                is_late = is_dated and earlier.time and fill.time - earlier.time >= ID_LASTS
                return self._doubt(fill, wording.late_repeat(fill)) if is_late else []
            return self._doubt(
                fill, wording.changed_repeat(fill, earlier.quantity, earlier.price, earlier.fee)
            )
        if fill.replaces is None:
            fill = self._in_present_terms(fill, fill.time) if is_dated else fill
            undone = accounts.already_held(fill, self._book.now) if is_dated else Entered()
            messages, entered = self._enter_fill(fill, undone or Entered(), True)
            if undone is None:
                messages += self._doubt(fill, wording.before_a_position(fill))
            elif undone.quantity and not accounts.stated[account, symbol].surplus:
                messages += self.alerts.agree(account, symbol, fill.time)
            seen = replace(seen, entered=entered)
        elif first := self._first_of_chain(fill):
            messages, entered = self._correct(fill, accounts.seen[first], is_dated)
            accounts.seen[first] = replace(accounts.seen[first], entered=entered)
            seen = replace(seen, corrects=first[2])
        else:
            return self._doubt(fill, wording.unknown_original(fill))
        if key:
            accounts.remember(key, seen)
        return messages

    def _in_present_terms(self, fill: Fill, traded_at: int) -> Fill:
        """A fill from before a roll or a split, as its line now counts it."""
        line = self._book.connections.line_for(fill.account, fill.symbol)
        if line not in self._ledger.adjustable:
            return fill
        quantity, price = self._ledger.restated(line, traded_at, fill.quantity, self._price(fill))
        return fill._replace(quantity=quantity, price=fill.price if math.isnan(price) else price)

    def _correct(self, fill: Fill, first: Seen, is_dated: bool) -> tuple[list[Message], Entered]:
        """A correction is in the terms of its original, unless its price is a post-split one."""
        book, undone = self._book, first.entered or Entered()
        line = book.connections.line_for(fill.account, fill.symbol)
        is_confirmed, messages = fill.price == first.price, []
        if line in self._ledger.adjustable:
            messages = self._collect(book.adjust_line(line, fill.time))
            since = max(first.time, undone.adjusted_until)
            quantity, price = self._ledger.restated(line, since, undone.quantity, undone.price)
            restated = self._in_present_terms(fill, first.time)
            is_nearer = abs(self._price(fill) - price) < abs(self._price(restated) - price)
            if restated.quantity == fill.quantity or not is_nearer:
                fill = restated
            undone = replace(undone, quantity=quantity, price=price)
        # The market may have moved far since, so only a price that is far from both is doubted.
        is_near = abs(self._price(fill) - undone.price) <= _SMALL_CORRECTION * abs(undone.price)
        is_checked = not (is_confirmed or is_near or fill.price is None)
        entering, entered = self._enter_fill(fill, undone, is_checked)
        change = fill._replace(quantity=fill.quantity - undone.quantity)
        return messages + entering + (self._count_once(change, line) if is_dated else []), entered

    def _count_once(self, change: Fill, line: int) -> list[Message]:
        """Take back what a position has already entered of a correction's change of quantity."""
        account, symbol, time = change[:3]
        stated = self._accounts.stated.get((account, symbol))
        if not (change.quantity and stated and stated.surplus and time <= stated.surplus_until):
            return []
        if (held := self._accounts.already_held(change, self._book.now)) is None:
            return self._doubt(change, wording.before_a_position(change))
        undone = held.quantity, held.price, *_NO_TRADE[2:]
        messages = self._collect(self._book.enter(FILL, line, time, _NO_TRADE, undone))
        if not self._accounts.stated[account, symbol].surplus:
            messages += self.alerts.agree(account, symbol, time)
        return messages + self._review(account, symbol, time)

    def _first_of_chain(self, fill: Fill) -> Key | None:
        """The fill that this one corrects, by way of any earlier corrections."""
        seen, key = self._accounts.seen, (fill.account, fill.symbol, fill.replaces or "")
        if key in seen and (first := seen[key].corrects) is not None:
            key = fill.account, fill.symbol, first
        return key if key in seen else None

    def _enter_fill(
        self, fill: Fill, undone: Entered, is_checked: bool
    ) -> tuple[list[Message], Entered]:
        book, account, symbol = self._book, fill.account, fill.symbol
        line, fee = book.connections.line_for(account, symbol), fill.fee
        problem = self._fault_in_payment("fee", fee, fill.fee_currency) if fee else None
        fee = 0.0 if problem else fee
        messages: list[Message] = []
        if has_options := bool(self._ledger.chains.options):
            fill, messages = self.expiries.as_entered(fill)
        messages += self._pay_apart(fill, undone.fee, undone.fee_currency)
        messages += self._pay_apart(fill, -fee, fill.fee_currency)
        trade = fill.quantity, self._price(fill), math.nan
        fee_undone = self._payments(symbol, -undone.fee, undone.fee_currency)
        messages += self._collect(
            book.enter(
                FILL,
                line,
                fill.time,
                trade + self._payments(symbol, -fee, fill.fee_currency),
                (undone.quantity, undone.price, undone.rate, *fee_undone),
                is_checked,
            )
        )
        price, rate, distance, market = book.entered()
        messages += self._review(account, symbol, fill.time)
        if math.isnan(trade[1]) and (fill.price or 0) < 0 and fill.price != -1:  # -1 means none
            problem = wording.negative_price(fill)
        elif distance != NEAR:
            problem = wording.far_from_market(fill, market, distance == ABSURD)
        if problem:
            messages += self._doubt(fill, problem)
        if has_options:
            messages += self.expiries.settle(account, symbol)
        until = int(book.tables["lines"]["adjusted_until"][line])
        return messages, Entered(fill.quantity, price, rate, fee, fill.fee_currency, until)

    def _enter_unchecked(self, fill: Fill) -> list[Message]:
        """For the ledger's own fills, such as that of an expiry."""
        line = self._book.connections.line_for(fill.account, fill.symbol)
        trade = fill.quantity, self._price(fill), *_NO_TRADE[2:]
        messages = self._collect(self._book.enter(FILL, line, fill.time, trade, _NO_TRADE))
        return messages + self._review(fill.account, fill.symbol, fill.time)

    def _price(self, fill: Fill) -> float:
        """NaN, which is the latest price, in place of one that the symbol cannot have."""
        price = fill.price
        if price is None or not abs(price) < LARGEST_PRICE:
            return math.nan
        if price > 0:
            return price
        if self._book.config.contract(fill.symbol).kind == "inverse":
            return math.nan
        may_be_negative = self._ledger.settings_for(*fill[:2]).may_be_negative(fill.symbol)
        return price if price == 0 or may_be_negative else math.nan

    def _fault_in_payment(self, what: str, amount: float, currency: str | None) -> str | None:
        if not abs(amount) < LARGEST_PRICE:
            return f"a {what} is not a number, and was not counted"
        if currency and currency.upper() not in self._rates:
            return f"a {what} in {currency} was not counted: give it a rate in [currencies]"
        return None

    def _is_apart(self, symbol: str | None, currency: str | None) -> bool:
        """Whether a payment needs a line of its own, as it is in a third currency."""
        config = self._book.config
        if symbol is None or not currency:
            return symbol is None
        return currency.upper() not in (config.base, config.contract(symbol).currency)

    def _payments(self, symbol: str, amount: float, currency: str | None) -> tuple[float, float]:
        """What a symbol's line takes of a payment: in the base currency, and in its own."""
        if not currency or currency.upper() == self._book.config.base:
            return amount, 0.0
        return 0.0, 0.0 if self._is_apart(symbol, currency) else amount

    def _pay_apart(self, trade: Fill | Cash, amount: float, currency: str | None) -> list[Message]:
        if not amount or not self._is_apart(trade.symbol, currency):
            return []
        code = (currency or self._book.config.base).upper()
        line = self._book.connections.line_for(trade.account, cash_in(code))
        payment = (0.0, math.nan, math.nan, 0.0, amount)
        return self._collect(self._book.enter(FILL, line, trade.time, payment, _NO_TRADE))

    def _cash(self, cash: Cash) -> list[Message]:
        if problem := self._fault_in_payment("payment", cash.amount, cash.currency):
            return self._doubt(cash, problem)
        if cash.id is not None:
            key = cash.account, cash_in(cash.symbol or ""), cash.id
            seen = Seen(cash.time, cash.amount, None)
            if earlier := self._accounts.earlier(key, seen):
                if earlier.quantity == cash.amount:
                    return []
                return self._doubt(cash, wording.changed_payment(cash, earlier.quantity))
            self._accounts.remember(key, seen)
        if cash.symbol is None or self._is_apart(cash.symbol, cash.currency):
            return self._pay_apart(cash, cash.amount, cash.currency)
        line = self._book.connections.line_for(cash.account, cash.symbol)
        payment = _NO_TRADE[:3] + self._payments(cash.symbol, cash.amount, cash.currency)
        return self._collect(self._book.enter(FILL, line, cash.time, payment, _NO_TRADE))

    def _position(self, position: Position, is_dated: bool) -> list[Message]:
        book, (account, symbol, time, quantity) = self._book, position
        line = book.connections.line_for(account, symbol)
        messages = self._collect(book.adjust_line(line, time))
        if self.expiries.has_expired(account, symbol):  # a list may still have it for a day
            quantity = 0.0
        row = book.tables["lines"][line]
        summed = float(row["quantity"]) if row["is_known"] else None
        agrees = summed is None or math.isclose(summed, quantity, rel_tol=ROUNDING)
        surplus = None if summed is None else 0.0 if agrees else quantity - summed
        stamp = time if is_dated and book.now else 0  # or it says nothing of which fills it held
        price, delivered = self._ledger.price_of(line), quantity - (summed or 0.0)
        if spot := self.expiries.delivered_at(account, symbol, time, delivered):
            messages += self._enter_unchecked(Fill(account, symbol, time, delivered, spot))
            agrees, surplus, price = True, delivered, spot
        self._accounts.note_position(account, symbol, Stated(stamp, surplus, price, stamp))
        messages += self.set_position(account, symbol, time, quantity)
        if summed is None or agrees:
            messages += self.alerts.agree(account, symbol, time)
        else:
            messages += self.alerts.disagree(position, summed)
        return [*messages, *self.alerts.confirm(account, {symbol}, time)]

    def set_position(self, account: str, symbol: str, time: int, quantity: float) -> list[Message]:
        line, held = self._book.connections.line_for(account, symbol), (quantity, *_NO_TRADE[1:])
        messages = self._collect(self._book.enter(POSITION, line, time, held, _NO_TRADE))
        return messages + self._review(account, symbol, time)

    def _review(self, account: str, symbol: str, time: int) -> list[Message]:
        """The alerts that follow from a change of what is held."""
        if (holders := self._ledger.holders.get((account, symbol))) is None:
            return [*self.alerts.check_unwatched(account, symbol, time)]
        update = self._alerter.update_severities
        return [alert for index in holders for alert in update(self._book, index, time)]


def _is_repeat(now: Seen, earlier: Seen) -> bool:
    """A price or a fee that is not known is no difference."""
    pairs = (now.quantity, earlier.quantity), (now.price, earlier.price), (now.fee, earlier.fee)
    return all(a is None or b is None or math.isclose(a, b, rel_tol=ROUNDING) for a, b in pairs)
