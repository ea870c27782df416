"""Fills and positions on their way to the hedges that hold them, and the alerts about them."""

import math
from collections.abc import Callable, Iterator

import msgspec

from streamanova.engine.accounts import Accounts
from streamanova.engine.alerts import Announcer
from streamanova.engine.board import key_of
from streamanova.engine.book import Book
from streamanova.engine.outbox import News
from streamanova.kernels.clean.channel import LARGEST_PRICE
from streamanova.model.kinds import KINDS
from streamanova.model.kinds import positions as words
from streamanova.model.messages import Alert, Message
from streamanova.model.times import LATEST
from streamanova.model.trades import BadFill, Fill, Holdings, Position, Trade

_HOLDINGS_VERSION = 1
_MOST_UNWATCHED = 200  # open alerts, should a feed carry a whole firm's fills


class Trading:
    """It lasts as long as its book does. `collect` turns the kernels' news into messages."""

    def __init__(
        self,
        book: Book,
        accounts: Accounts,
        announcer: Announcer,
        collect: Callable[[Iterator[News]], list[Message]],
    ) -> None:
        self._book, self._accounts, self._collect = book, accounts, collect
        self._announcer, self._board = announcer, announcer.board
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
            return self._doubt(trade)
        if not abs(trade.quantity) < LARGEST_PRICE:
            return self._doubt(BadFill(trade.account, trade.time, words.no_quantity(trade)))
        return self._fill(trade) if isinstance(trade, Fill) else self._position(trade)

    def _now(self) -> int:
        return int(self._book.rows["clock"].max(initial=0))

    def _fill(self, fill: Fill) -> list[Message]:
        earlier = self._accounts.earlier_quantity(fill)
        if earlier is not None:
            problem = words.changed_repeat(fill, earlier)
            return (
                []
                if earlier == fill.quantity
                else self._doubt(BadFill(fill.account, fill.time, problem))
            )
        held = self._accounts.add(fill.account, fill.symbol, fill.quantity)
        return self._hold(fill.account, fill.symbol, fill.time, held, fill)

    def _position(self, position: Position) -> list[Message]:
        account, symbol, time, quantity = position
        summed = self._accounts.override(account, symbol, quantity)
        said, key = self._hold(account, symbol, time, quantity), key_of("position_mismatch", symbol)
        for index, _ in self._legs.get((account, symbol), ()):
            if summed is None:
                said += self._announcer.resolve(self._book, index, key, time)
            else:
                text = words.position_mismatch(position, summed)
                said += self._announcer.raise_alert(self._book, index, key, time, text)
            said += self._confirm(index, symbol, time)
        over = KINDS["bad_fill"].over.format(target="the account")
        for stray in key_of("bad_fill", account), key_of("bad_fill", ""):
            said += self._board.resolve("", stray, time, over)
        return said

    def _hold(
        self, account: str, symbol: str, time: int, held: float, fill: Fill | None = None
    ) -> list[Message]:
        said: list[Message] = []
        for index, leg in self._legs.get((account, symbol), ()):
            price = math.nan if fill is None or fill.price is None else fill.price
            least = -LARGEST_PRICE if self._book.settings[index].may_be_negative(symbol) else 0
            price = price if least < price < LARGEST_PRICE else math.nan
            said += self._collect(self._book.settle(index))
            self._book.order(leg, time, held, fill is not None, price)
            said += self._announcer.regrade(self._book, index, time)
        return said + self._watch(account, symbol, time)

    def _watch(self, account: str, symbol: str, time: int) -> list[Alert]:
        """Fire or resolve `unwatched_position`."""
        key, held = (
            key_of("unwatched_position", account, symbol),
            self._accounts.held[account][symbol],
        )
        if held == 0 or (account, symbol) in self._legs:
            return self._board.resolve("", key, time, words.watched_again(account, symbol))
        if self._board.get("", key) or len(self._board.open.get("", ())) >= _MOST_UNWATCHED:
            return []
        hedges = self._hedges.get(account)
        severity: str = KINDS["unwatched_position"].severity
        if hedges:
            severity = self._book.settings[hedges[0]].severity_of("unwatched_position")
        said = words.unwatched_position(account, symbol, held, bool(hedges))
        return self._board.fire_again("", key, time, severity, said, f"unwatched:{account}")

    def _doubt(self, bad: BadFill) -> list[Message]:
        """Every hedge that it may have been for is in doubt until its positions come again."""
        every = [index for indices in self._hedges.values() for index in indices]
        indices = every if bad.account is None else self._hedges.get(bad.account, [])
        said, text = list[Message](), words.bad_fill(bad)
        if not indices and not self._board.get("", key := key_of("bad_fill", bad.account or "")):
            room = len(self._board.open.get("", ())) < _MOST_UNWATCHED
            said += self._board.fire_again(
                "", key, bad.time, KINDS["bad_fill"].severity if room else "off", text
            )
        for index in indices:
            hedge = self._book.hedges[index]
            held = self._accounts.held.get(hedge.account or "", {})
            symbols = [
                *hedge.instruments,
                *(s for s in hedge.weights if held.get(s) or not hedge.is_netted),
            ]
            self._accounts.unsure[hedge.name] = symbols
            if not self._board.get(hedge.name, "bad_fill"):
                said += self._announcer.raise_alert(self._book, index, "bad_fill", bad.time, text)
        return said

    def _confirm(self, index: int, symbol: str, time: int) -> list[Alert]:
        name, unsure = self._book.hedges[index].name, self._accounts.unsure
        if name not in unsure:
            return []
        unsure[name] = [other for other in unsure[name] if other != symbol]
        if unsure[name]:
            return []
        del unsure[name]
        return self._announcer.resolve(self._book, index, "bad_fill", time)

    def follow_accounts(self) -> list[Alert]:
        """Give each hedge what its account holds, as after a reload. This is no trade."""
        holdings, now, said = self._book.tables["holdings"], self._now(), []
        for (account, symbol), legs in self._legs.items():
            held = self._accounts.held.get(account, {})
            for index, leg in legs:
                quantity, known = held.get(symbol, 0.0), self._book.rows["knows_position"][index]
                if holdings["quantity"][leg] != quantity or (symbol in held and not known):
                    self._book.order(leg, now, quantity, False, math.nan)
        for account, held in self._accounts.held.items():
            for symbol in held:
                said += self._watch(account, symbol, now)
        return said

    def holdings(self) -> Holdings | None:
        """What a replay that starts here must know of the sessions before."""
        book, marks, lags = self._book, {}, {}
        every_mark, every_lag = (
            book.tables["holdings"]["mark"].tolist(),
            book.tables["sides"]["lag"].tolist(),
        )
        rules = book.rows["rules"][
            ["first_leg", "price_legs", "first_side", "instruments", "in_money"]
        ]
        for hedge, (leg, legs, side, k, in_money) in zip(book.hedges, rules.tolist(), strict=True):
            own = zip(book.leg_symbols[leg : leg + legs], every_mark[leg : leg + legs], strict=True)
            if in_money and (known := {s: mark for s, mark in own if not math.isnan(mark)}):
                marks[hedge.name] = known
            if any(every_lag[side : side + k]):
                lags[hedge.name] = dict(zip(hedge.instruments, every_lag[side:], strict=False))
        if not (self._accounts.held or marks or lags):
            return None
        facts = {"accounts": self._accounts.saved(), "marks": marks, "lags": lags}
        return Holdings(msgspec.msgpack.encode({"version": _HOLDINGS_VERSION} | facts))

    def restore(self, holdings: Holdings) -> list[Message]:
        """A monitor that already knows all this is left as it is."""
        facts, book = msgspec.msgpack.decode(holdings.encoded), self._book
        for index, hedge in enumerate(book.hedges):
            rules = book.rows["rules"][index]
            if book.rows["settled"][index] >= 0:
                continue
            for leg in range(rules["first_leg"], rules["first_leg"] + rules["price_legs"]):
                mark = facts["marks"].get(hedge.name, {}).get(book.leg_symbols[leg], math.nan)
                book.tables["holdings"]["mark"][leg] = mark
            for side, symbol in enumerate(
                hedge.instruments if rules["finds_lag"] else (), rules["first_side"]
            ):
                book.tables["sides"]["lag"][side] = (
                    facts["lags"].get(hedge.name, {}).get(symbol, 0.0)
                )
        self._accounts.restore(facts["accounts"])
        return [*self.follow_accounts()]
