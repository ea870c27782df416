"""The engine. Whatever their source, all ticks go through it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from streamanova.config.hedge import Hedge
from streamanova.config.service import check_book
from streamanova.engine import saved
from streamanova.engine.alerts import Announcer
from streamanova.engine.book import Book
from streamanova.engine.columns import ticks_from, to_price
from streamanova.engine.drops import count_drops, drop_unconfirmed
from streamanova.engine.estimates import to_estimates
from streamanova.engine.migrations import State
from streamanova.engine.outbox import News
from streamanova.kernels.flow.commands import END_SESSION, FLUSH, ONE_TICK, SILENCE
from streamanova.model.errors import ConfigError, InputError
from streamanova.model.messages import Alert, Estimate, Message
from streamanova.model.text import nearest
from streamanova.model.ticks import SymbolTable, Ticks
from streamanova.model.times import SECOND, to_nanoseconds

Hedges = Hedge | Iterable[Hedge | Mapping[str, Any]]


class Monitor:
    """A book of hedges, updated tick by tick. Keywords are settings for all of them.

    Each call that takes an event returns the messages that it caused: alerts, an estimate for
    each `estimate_every` of tick time, and each session's final estimate. Ticks of one timestamp
    are applied together when the hedge's next later tick comes, or on `flush`, so how ticks are
    cut into batches never changes a result. Use a monitor from one thread at a time.

    >>> monitor = Monitor([Hedge("CALL", "ES")], tolerance=0.05)
    >>> monitor.tick("ES", "2026-01-05T14:30:00Z", 6000.25)
    []
    >>> monitor.estimate("CALL:ES").waiting_for
    'a first price of CALL'
    """

    def __init__(self, hedges: Hedges, **defaults: Any) -> None:
        self._announcer = Announcer()
        self._use(_book_of(hedges, defaults))

    def _use(self, book: Book) -> None:
        self._book, self._run, self._address = book, book.run, book.address
        self._first_channel = book.first_channel
        self._positions = {hedge.name: index for index, hedge in enumerate(book.hedges)}
        self._symbols = SymbolTable(book.first_channel)
        self._names: Sequence[str] = ()
        self._lookup = np.empty(0, np.int64)

    @property
    def hedges(self) -> tuple[Hedge, ...]:
        return self._book.hedges

    def tick(
        self, symbol: str, time: Any, price: Any = None, *, bid: Any = None, ask: Any = None
    ) -> list[Message]:
        """Take one price, quote or delta. `time` is an epoch number, a datetime or ISO text."""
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
        """Take a batch: columns of what `tick` takes, or one `Ticks`."""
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
        """Apply the ticks of the latest timestamp, when no more of them are expected."""
        return self._collect(self._book.execute(FLUSH, len(self.hedges)))

    def silence(self, seconds: float, now: Any) -> list[Message]:
        """Tell the monitor that wall time has passed, as a timer does about once a second.

        A symbol with no tick since the last call has been silent for `seconds` more. That raises
        `stale_feed` and ends sessions. `now` is used only by hedges that have never had a tick.
        """
        if not 0 <= seconds < 1e9 or (moment := to_nanoseconds(now)) < 0:
            raise InputError(f"silence of {seconds!r} seconds at {now!r} makes no sense")
        return self._collect(self._book.execute(SILENCE, round(seconds * SECOND), moment))

    def end_session(self) -> list[Message]:
        """End every hedge's session now, as at the end of a file. A later tick starts another."""
        drop_unconfirmed(self._book)
        return self._collect(self._book.execute(END_SESSION, len(self.hedges)))

    def reconfigure(self, hedges: Hedges, **defaults: Any) -> list[Message]:
        """Change the book. A hedge keeps its sums unless its symbols, sampling or session change.

        The others end their session. If the new book is wrong, nothing changes.
        """
        old, new = self._book, _book_of(hedges, defaults)
        origin = saved.survivors(old, new)
        messages = []
        for index in sorted(set(range(len(old.hedges))) - set(origin.values())):
            messages += self._collect(old.execute(END_SESSION, index + 1, first=index))
        saved.carry_over(new, saved.save(old, self._announcer), origin)
        new.rows["changed"] = True
        self._use(new)
        return messages

    def estimate(self, hedge: str | None = None) -> Estimate:
        """A hedge's figures now. The name may be left out in a book of one."""
        index = 0 if hedge is None and len(self.hedges) == 1 else self._positions.get(hedge or "")
        if index is None:
            hint = nearest(hedge or "", self._positions)
            raise ConfigError(f"no hedge is named {hedge!r}; the nearest is {hint!r}")
        return self._read([index])[0]

    def estimates(self) -> list[Estimate]:
        """Every hedge's figures now, in the book's order."""
        return self._read(np.arange(len(self.hedges)))

    def changed_estimates(self, start: int = 0, stop: int | None = None) -> list[Estimate]:
        """Those among `hedges[start:stop]` that have changed since this last returned them."""
        changed = self._book.rows["changed"][start:stop]
        indices = np.flatnonzero(changed) + start
        changed[:] = False
        return self._read(indices)

    def open_alerts(self) -> list[Alert]:
        return [alert for kinds in self._announcer.open.values() for alert in kinds.values()]

    def dropped(self) -> dict[str, dict[str, int]]:
        """How many ticks were not used, by symbol and then by reason."""
        return count_drops(self._book)

    def missing(self) -> list[str]:
        """The book's symbols that have never had a usable tick."""
        keys, unheard = self._book.channel_keys, self._book.channels["accepted"] == 0
        return list(dict.fromkeys(keys[index].symbol for index in np.flatnonzero(unheard)))

    def __getstate__(self) -> State:
        return saved.save(self._book, self._announcer)

    def __setstate__(self, state: State) -> None:
        book, self._announcer = saved.restore(state)
        self._use(book)

    def _read(self, indices: Any) -> list[Estimate]:
        pages = self._book.read_figures(indices)
        return [each for figures in pages for each in to_estimates(self._book.legend, figures)]

    def _collect(self, outboxes: Iterator[News]) -> list[Message]:
        messages: list[Message] = []
        for news in outboxes:
            if len(news.events):
                messages += self._as_messages(self._announcer.announce(self._book, news), news)
        return messages

    def _as_messages(self, said: list[Alert | int], news: News) -> list[Any]:
        if int not in map(type, said):
            return said
        estimates = to_estimates(self._book.legend, news.figures)
        return [estimates[item] if isinstance(item, int) else item for item in said]


def _book_of(hedges: Hedges, defaults: Mapping[str, Any]) -> Book:
    listed = [hedges] if isinstance(hedges, Hedge | Mapping) else hedges
    own = (hedge if isinstance(hedge, Hedge) else Hedge.from_table(hedge) for hedge in listed)
    complete = tuple(hedge.with_defaults(defaults) for hedge in own)
    check_book(complete)
    return Book(complete)
