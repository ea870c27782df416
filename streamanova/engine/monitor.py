"""`Monitor`: the engine as programs call it. Whatever their source, all ticks go through it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from streamanova.config.accounts import Account, LedgerConfig
from streamanova.config.false_alerts import tightened
from streamanova.config.hedge import Hedge
from streamanova.config.service import check_book
from streamanova.engine import saved
from streamanova.engine.accounts import Accounts
from streamanova.engine.alerts import Alerter
from streamanova.engine.book import Book
from streamanova.engine.columns import ticks_from, to_price
from streamanova.engine.core import Engine
from streamanova.engine.drops import count_drops, drop_unconfirmed
from streamanova.engine.estimates import to_estimates
from streamanova.engine.holdings import holdings_of, take_holdings
from streamanova.engine.ledger import Known
from streamanova.engine.migrations import State
from streamanova.engine.outbox import Figures, Output
from streamanova.engine.rest import is_symbol, with_rest
from streamanova.engine.statements import listed_names
from streamanova.kernels.flow.commands import END_LEDGER, END_SESSION, FLUSH, ONE_TICK, SILENCE
from streamanova.model.errors import ConfigError, InputError
from streamanova.model.messages import Alert, Estimate, Message, Statement
from streamanova.model.text import nearest
from streamanova.model.ticks import SymbolTable, Ticks
from streamanova.model.times import NO_TIME, SECOND, to_nanoseconds
from streamanova.model.trades import AccountEvent, Cash, Fill, Holdings, Position

Hedges = Hedge | Iterable[Hedge | Mapping[str, Any]]


class Monitor:
    """A book of hedges, updated tick by tick. Use it from one thread at a time.

    Each call that takes an event returns the messages that it caused: alerts, an estimate for
    each `estimate_every` of tick time, and each session's final estimate. Ticks of one timestamp
    are applied together when the hedge's next later tick comes, or on `flush`, so how ticks are
    cut into batches never changes a result. A monitor can be pickled.

    Args:
        hedges: A `Hedge`, or several, each of which may also be a `[[hedge]]` table.
        accounts: The limits of accounts, and groups of them. Every account has a ledger anyway.
        contracts, currencies: As the tables of those names in a configuration.
        ledger: Those three at once, as `Config.ledger` or another monitor's `ledger` has them.
        statements: Whether to return statements too, as often as estimates and at each close.
        false_alerts: The most alerts a session that sound hedges may raise by chance, in all.
            It raises each hedge's `confidence` as far as that needs.
        defaults: Settings for the hedges that leave them open.

    >>> monitor = Monitor([Hedge("CALL", "ES")], tolerance=0.05)
    >>> monitor.tick("ES", "2026-01-05T14:30:00Z", 6000.25)
    []
    >>> monitor.estimate("CALL:ES").waiting_for
    'a first price of CALL'
    """

    def __init__(
        self,
        hedges: Hedges,
        *,
        accounts: Account | Iterable[Account | Mapping[str, Any]] | None = None,
        contracts: Mapping[str, Mapping[str, Any]] | None = None,
        currencies: Mapping[str, str | float] | None = None,
        ledger: LedgerConfig | None = None,
        statements: bool = False,
        false_alerts: float | None = None,
        **defaults: Any,
    ) -> None:
        config = (ledger or LedgerConfig()).changed(accounts, contracts, currencies, defaults)
        checked = _checked(hedges, defaults, false_alerts, config)
        book = Book(with_rest(checked, ()), config, Known())
        book.lay_out()
        book.gives_statements = statements
        memory = Accounts()
        self._start(book, Alerter(memory), memory)

    def _start(self, book: Book, alerter: Alerter, accounts: Accounts) -> None:
        self._engine = Engine(book, alerter, accounts, self._as_messages)
        self._collect = self._engine.collect
        self._use_book()
        self._collect(book.apply_rules())

    def _use_book(self) -> None:
        """Keep what each tick needs of the engine's book at hand."""
        book = self._book = self._engine.book
        self._run, self._address, self._first_channel = book.run, book.address, book.first_channel
        self._index_of = {hedge.name: index for index, hedge in enumerate(book.hedges)}
        self._symbols = SymbolTable([""])  # which stands for all that it does not listen to
        self._symbol_count = 0
        self._listen()

    def _listen(self) -> None:
        """Take ticks of the symbols that the book has gained."""
        for symbol in islice(self._first_channel, self._symbol_count, None):
            self._symbols.code(symbol)
        self._symbol_count = len(self._first_channel)
        self._names: Sequence[str] = ()
        self._lookup = np.empty(0, np.int64)
        self._listed: tuple[str, ...] | None = None

    @property
    def hedges(self) -> tuple[Hedge, ...]:
        """The book, with the defaults applied."""
        return self._engine.hedges

    @property
    def ledger(self) -> LedgerConfig:
        """Its accounts, contracts and currencies."""
        return self._book.config

    @property
    def symbols(self) -> tuple[str, ...]:
        """All that it listens to. A fill or a position may add one."""
        if self._listed is None:
            self._listed = tuple(filter(is_symbol, self._first_channel))
        return self._listed

    @property
    def gives_statements(self) -> bool:
        """Whether statements are among the messages that it returns. It can be set."""
        return self._book.gives_statements

    @gives_statements.setter
    def gives_statements(self, wanted: bool) -> None:
        self._book.gives_statements = wanted

    def tick(
        self, symbol: str, time: Any, price: Any = None, *, bid: Any = None, ask: Any = None
    ) -> list[Message]:
        """Take one price, quote or delta.

        Args:
            symbol: One that no hedge names and no account holds is ignored.
            time: An epoch number, a datetime or ISO 8601 text.
            price: A trade or a delta. For a quote, give `bid` and `ask` instead.
            bid, ask: The quote's sides.

        Returns:
            The messages that it caused.

        >>> Monitor(Hedge("CALL", "ES")).tick("ES", 1767623400.0, bid=6000.25, ask=6000.5)
        []
        """
        channel = self._first_channel.get(symbol)
        if channel is None:
            return []
        if time.__class__ is float and 0.0 <= time < 8e9:
            stamp = round(time * 1e6) * 1000
        elif time.__class__ is int and 10**17 <= time < 8 * 10**18:
            stamp = time
        else:
            stamp = to_nanoseconds(time)
        if price is not None:
            bid = ask = price
        if bid.__class__ is not float or ask.__class__ is not float:
            bid, ask = to_price(bid), to_price(ask)
        if self._run(self._address, ONE_TICK, channel, stamp, bid, ask):
            return self._collect(self._book.finish_tick())
        return []

    def update(
        self, symbol: Any, time: Any = None, price: Any = None, *, bid: Any = None, ask: Any = None
    ) -> list[Message]:
        """Take a batch: columns of what `tick` takes, or one `Ticks`.

        Args:
            symbol: A column of symbols, or a whole `Ticks`.
            time, price, bid, ask: Columns, as for `tick`.

        Returns:
            The messages that it caused.

        >>> Monitor(Hedge("CALL", "ES")).update(["ES", "CALL"], [1767623400] * 2, [6000.25, 31.5])
        []
        """
        if isinstance(symbol, Ticks):
            ticks = symbol
        elif time is None or (price is None and (bid is None or ask is None)):
            raise InputError("a batch needs symbols, times, and either prices or bids and asks")
        else:
            sides = (bid, ask) if price is None else (price, price)
            ticks = ticks_from(self._symbols, symbol, time, *sides)
        if ticks.names is not self._names:
            self._names, self._lookup = ticks.names, np.empty(0, np.int64)
        if len(ticks.names) > len(self._lookup):
            new = [self._first_channel.get(name, -1) for name in ticks.names[len(self._lookup) :]]
            self._lookup = np.concatenate([self._lookup, new])
        return self._collect(self._book.apply(ticks, self._lookup))

    def flush(self) -> list[Message]:
        """Apply the ticks of the latest timestamp, when no more of them are expected.

        Returns:
            The messages that it caused.

        >>> monitor = Monitor(Hedge("CALL", "ES"))
        >>> _ = monitor.tick("ES", 1767623400, 6000.25)
        >>> monitor.flush(), monitor.estimate().instrument_price
        ([], 6000.25)
        """
        return self._collect(self._book.execute(FLUSH, len(self.hedges)))

    def silence(self, seconds: float, now: Any) -> list[Message]:
        """Tell the monitor that wall time has passed, as a timer does about once a second.

        A symbol with no tick since the last call has been silent for that much more. That raises
        `stale_feed`, ends sessions, and checks the losses of accounts outside their hours.

        Args:
            seconds: Wall time since the last call.
            now: The wall clock, which only hedges that have never had a tick use.

        Returns:
            The messages that it caused.

        >>> monitor = Monitor(Hedge("CALL", "ES"))
        >>> _ = monitor.tick("ES", 1767623400, 6000.25)
        >>> [monitor.silence(400, 1767623800) for _ in range(2)][0][0].kind
        'stale_feed'
        """
        if not 0 <= seconds < 1e9 or (moment := to_nanoseconds(now)) < 0:
            raise InputError(f"silence of {seconds!r} seconds at {now!r} makes no sense")
        elapsed = round(seconds * SECOND)
        messages = self._collect(self._book.execute(SILENCE, elapsed, moment))
        return [*messages, *self._engine.account_timer.check(elapsed, moment)]

    def end_session(self) -> list[Message]:
        """End every session now, as at the end of a file. A later tick starts another.

        Returns:
            The ends of the alerts that were firing, and the final estimates.

        >>> monitor = Monitor(Hedge("CALL", "ES"))
        >>> _ = monitor.tick("ES", 1767623400, 6000.25)
        >>> monitor.end_session()[-1].final
        True
        """
        drop_unconfirmed(self._book)
        messages = self._collect(self._book.execute(END_SESSION, len(self.hedges)))
        return messages + self._collect(self._book.execute(END_LEDGER, 0))

    def fill(
        self,
        account: str,
        symbol: str,
        time: Any,
        quantity: Any,
        price: Any = None,
        id: Any = None,
        fee: Any = 0,
        replaces: Any = None,
        fee_currency: str | None = None,
    ) -> list[Message]:
        """Take a trade of an account. It is never dropped; one that is malformed raises an alert.

        Args:
            account: Any name. A hedge with that `account` follows it.
            symbol: What was traded.
            time: As for `tick`. It counts after the ticks so far, whatever its time.
            quantity: Above 0 for a purchase, and below for a sale.
            price: Without one, it is at the symbol's latest.
            id: Makes a repeat harmless.
            fee, fee_currency: What it cost, by default in the base currency.
            replaces: The id of a fill that this one corrects or, with a quantity of 0, busts.

        Returns:
            The messages that it caused.

        >>> monitor = Monitor(Hedge("AAA", "ETF", account="DESK"))
        >>> for _ in range(2):
        ...     _ = monitor.fill("DESK", "ETF", "2026-01-05T14:30:00Z", -500, 23.5, id="E17")
        >>> monitor.estimate().money.positions
        {'ETF': -500.0, 'AAA': 0.0}
        """
        given = None if price is None else to_price(price)
        what = str(account), str(symbol), _trade_time(time), to_price(quantity)
        how = given if given == given else None, _text(id), 0.0 if fee is None else to_price(fee)
        return self.trade(Fill(*what, *how, _text(replaces), _text(fee_currency)))

    def cash(
        self,
        account: str,
        time: Any,
        amount: Any,
        symbol: str | None = None,
        id: Any = None,
        currency: str | None = None,
    ) -> list[Message]:
        """Take a payment, such as funding or a dividend.

        Args:
            account, time, id: As for `fill`.
            amount, currency: Above 0 if it is received; by default in the base currency.
            symbol: What it is for. It is then in the P&L of that symbol's hedge too.

        Returns:
            The messages that it caused.

        >>> monitor = Monitor(Hedge("AAA", "ETF", account="DESK"))
        >>> _ = monitor.tick("AAA", 1767623400, 50.0), monitor.cash("DESK", 1767623401, -12.5)
        >>> monitor.statement("DESK").pnl
        -12.5
        """
        what = str(account), _trade_time(time), to_price(amount)
        return self.trade(Cash(*what, _text(symbol), _text(id), _text(currency)))

    def position(self, account: str, symbol: str, time: Any, quantity: Any) -> list[Message]:
        """Say what an account holds now. It overrides the sum of the fills.

        Args:
            account, symbol, time: As for `fill`.
            quantity: Below 0 for a short position.

        Returns:
            The messages that it caused.

        >>> monitor = Monitor(Hedge("AAA", "ETF", account="DESK"))
        >>> _ = monitor.fill("DESK", "ETF", "2026-01-05T14:30:00Z", -500)
        >>> monitor.position("DESK", "ETF", "2026-01-05T14:31:00Z", -700)[0].kind
        'position_mismatch'
        """
        return self.trade(
            Position(str(account), str(symbol), _trade_time(time), to_price(quantity))
        )

    def trade(self, event: AccountEvent) -> list[Message]:
        """Take a fill, a payment or a position as a feed or a journal gives it.

        Args:
            event: A trade of a `simulate` day's desk or of a feed, or what `holdings` gave.

        Returns:
            The messages that it caused.

        >>> from streamanova import simulate
        >>> monitor = Monitor(Hedge("AAA", "ETF", account="DESK"))
        >>> monitor.trade(simulate().desk("AAA", "ETF").trades[0])
        []
        """
        return self.trades((event,))

    def trades(self, events: Iterable[AccountEvent]) -> list[Message]:
        """Take several of what `trade` takes, in order. A run of fills is much faster so.

        Args:
            events: Each as for `trade`.

        Returns:
            The messages that they caused.

        >>> from streamanova.model.trades import Fill
        >>> monitor = Monitor(Hedge("AAA", "ETF", account="DESK"))
        >>> monitor.trades([Fill("DESK", "ETF", 1767623400 * 10**9, -500, 23.5)] * 2)
        []
        """
        listed = list(events)  # so that an iterable which fails leaves nothing half done
        if None in listed:
            raise InputError("an event is None, and not a fill, a payment, a position or holdings")
        engine, rest = self._engine, iter(listed)
        messages: list[Message] = []
        while (event := engine.trading.take_plain(rest, messages)) is not None:
            if isinstance(event, Holdings):
                messages += take_holdings(engine, event)
            else:
                messages += engine.take(event)
        if engine.book is not self._book:
            self._use_book()
        elif len(self._first_channel) != self._symbol_count:
            self._listen()
        return messages

    def holdings(self) -> Holdings | None:
        """What a replay that starts now must be given first.

        Returns:
            The ledger, last prices and lags, as an event for `trade`; None if there are none.

        >>> monitor, replay = (Monitor(Hedge("AAA", "ETF", account="DESK")) for _ in range(2))
        >>> _ = monitor.fill("DESK", "ETF", 1767623400, -500), replay.trade(monitor.holdings())
        >>> replay.estimate().money.positions["ETF"]
        -500.0
        """
        return holdings_of(self._engine)

    def reconfigure(
        self,
        hedges: Hedges,
        *,
        accounts: Account | Iterable[Account | Mapping[str, Any]] | None = None,
        contracts: Mapping[str, Mapping[str, Any]] | None = None,
        currencies: Mapping[str, str | float] | None = None,
        ledger: LedgerConfig | None = None,
        false_alerts: float | None = None,
        **defaults: Any,
    ) -> list[Message]:
        """Change the book, given as to a new `Monitor`. If that is wrong, nothing changes.

        The ledger goes on, and so do all sums that still mean the same; an alert names those that
        do not. A hedge that is gone, or whose hours or currencies change, ends its session.

        Args:
            hedges, false_alerts, defaults: As for a new `Monitor`.
            accounts, contracts, currencies, ledger: Likewise. One that is left out stays as it is.

        Returns:
            The messages that it caused.

        >>> monitor = Monitor(Hedge("CALL", "ES"))
        >>> monitor.reconfigure([Hedge("CALL", "ES"), Hedge("PUT", "ES")], tolerance=0.1)
        []
        """
        config = ledger or replace(self.ledger, defaults={})
        config = config.changed(accounts, contracts, currencies, defaults)
        messages = self._engine.reload(_checked(hedges, defaults, false_alerts, config), config)
        self._use_book()
        return messages

    def statement(self, account: str) -> Statement:
        """The figures now of an account that has been heard of, or of a group.

        Args:
            account: Its name.

        Returns:
            Its statement, at the latest prices.

        >>> monitor = Monitor([])
        >>> _ = monitor.position("DESK", "AAA", 1767623400, 100)
        >>> monitor.statement("DESK").unpriced
        ('AAA',)
        """
        if account not in self._book.ledger.accounts:
            hint = nearest(account, self._book.ledger.accounts)
            raise ConfigError(f"no account is named {account!r}; the nearest is {hint!r}")
        return self._engine.statements([account])[0]

    def statements(self) -> list[Statement]:
        """The figures now of every group and account.

        Returns:
            Groups first. Several accounts that no group has all of are summed in one named "*".

        >>> monitor = Monitor([], accounts=[Account("A"), Account("B")])
        >>> [each.account for each in monitor.statements()]
        ['*', 'A', 'B']
        """
        return self._engine.statements(listed_names(self._book.ledger))

    def estimate(self, hedge: str | None = None) -> Estimate:
        """A hedge's figures now.

        Args:
            hedge: Its name, which may be left out in a book of one.

        Returns:
            Its estimate, as of the last ticks that were applied.

        >>> Monitor(Hedge("CALL", "ES")).estimate().status
        'warming_up'
        """
        index = 0 if hedge is None and len(self.hedges) == 1 else self._index_of.get(hedge or "")
        if index is None:
            hint = nearest(hedge or "", self._index_of)
            raise ConfigError(f"no hedge is named {hedge!r}; the nearest is {hint!r}")
        return self._read([index])[0]

    def estimates(self) -> list[Estimate]:
        """Every hedge's figures now.

        Returns:
            An estimate of each, in the book's order.

        >>> [each.hedge for each in Monitor([Hedge("C", "ES"), Hedge("P", "ES")]).estimates()]
        ['C:ES', 'P:ES']
        """
        return self._read(np.arange(len(self.hedges)))

    def changed_estimates(self, start: int = 0, stop: int | None = None) -> list[Estimate]:
        """The figures of the hedges that have changed since this last returned them.

        Args:
            start, stop: Look only at `hedges[start:stop]`.

        Returns:
            Their estimates, in the book's order.

        >>> monitor = Monitor(Hedge("CALL", "ES"))
        >>> _ = monitor.tick("ES", 1767623400, 6000.25), monitor.flush()
        >>> len(monitor.changed_estimates()), len(monitor.changed_estimates())
        (1, 0)
        """
        changed = self._book.rows["changed"][start:stop]
        indices = np.flatnonzero(changed) + start
        changed[:] = False
        return self._read(indices)

    def prices(self) -> dict[str, float | None]:
        """Each symbol's last price that was applied in its session.

        Returns:
            Prices by symbol; None where there is none.

        >>> monitor = Monitor(Hedge("CALL", "ES"))
        >>> _ = monitor.tick("ES", 1767623400.0, 6000.25), monitor.flush()
        >>> monitor.prices()
        {'ES': 6000.25, 'CALL': None}
        """
        legs = self._book.legs
        is_abroad = legs["rules"]["is_converted"] & ~np.isnan(legs["settled"])
        quoted = np.where(is_abroad, legs["abroad"]["price"], legs["settled"])
        pairs = zip(self._book.leg_symbols, quoted.tolist(), strict=True)
        known = {symbol: price for symbol, price in pairs if price == price}
        return dict.fromkeys(filter(is_symbol, self._book.leg_symbols)) | known

    def open_alerts(self) -> list[Alert]:
        """The alerts that are firing.

        Returns:
            The message with which each fired.

        >>> monitor = Monitor(Hedge("CALL", "ES"))
        >>> _ = monitor.fill("DESK", "OIL", 1767623400, 5)
        >>> [alert.kind for alert in monitor.open_alerts()]
        ['unwatched_position']
        """
        return list(self._engine.alerter.open_alerts.alerts())

    def dropped(self) -> dict[str, dict[str, int]]:
        """How many ticks were not used.

        Returns:
            Counts by symbol, and then by reason.

        >>> monitor = Monitor(Hedge("CALL", "ES"))
        >>> _ = monitor.tick("ES", 1767623400, -1.0)
        >>> monitor.dropped()
        {'ES': {'not_positive': 1}}
        """
        return count_drops(self._book)

    def missing(self) -> list[str]:
        """The book's symbols that have never had a usable tick.

        Returns:
            Those symbols.

        >>> monitor = Monitor(Hedge("CALL", "ES"))
        >>> _ = monitor.tick("ES", 1767623400, 6000.25)
        >>> monitor.missing()
        ['CALL']
        """
        keys, unheard = self._book.channel_keys, self._book.channels["accepted"] == 0
        symbols = (keys[index].symbol for index in np.flatnonzero(unheard))
        return list(dict.fromkeys(filter(is_symbol, symbols)))

    def __getstate__(self) -> State:
        return saved.save(self._book, self._engine.alerter, self._engine.accounts)

    def __setstate__(self, state: State) -> None:
        self._start(*saved.restore(state))

    def _figures(self, indices: Any) -> Iterator[Figures]:
        book = self._book
        return (self._engine.alerter.with_health(book, page) for page in book.read_figures(indices))

    def _read(self, indices: Any) -> list[Estimate]:
        pages = self._figures(indices)
        return [each for figures in pages for each in to_estimates(self._book.info, figures)]

    def _as_messages(self, items: list[Alert | int], output: Output) -> list[Any]:
        rows = [item for item in items if isinstance(item, int)]
        if not rows:
            return items
        estimates = iter(to_estimates(self._book.info, output.figures, rows))
        return [next(estimates) if isinstance(item, int) else item for item in items]


def _trade_time(time: Any) -> int:
    try:
        return to_nanoseconds(time)
    except InputError:  # the quantity matters more than the stamp
        return NO_TIME


def _checked(
    hedges: Hedges, defaults: Mapping[str, Any], false_alerts: float | None, config: LedgerConfig
) -> tuple[Hedge, ...]:
    listed = [hedges] if isinstance(hedges, Hedge | Mapping) else hedges
    own = (hedge if isinstance(hedge, Hedge) else Hedge.from_table(hedge) for hedge in listed)
    complete = tuple(hedge.with_defaults(defaults) for hedge in own)
    check_book(complete)
    config.check(complete)
    return tightened(complete, false_alerts)


def _text(value: Any) -> str | None:
    return None if value is None else str(value)
