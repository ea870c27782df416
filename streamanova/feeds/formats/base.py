"""What all formats share: lines, trades among the ticks, and counting what cannot be read."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, tzinfo
from itertools import groupby
from operator import attrgetter
from typing import Any
from zoneinfo import ZoneInfo

from streamanova.config.feed import FeedConfig
from streamanova.feeds.formats import trades
from streamanova.feeds.formats.documents import after_topic, parse
from streamanova.feeds.formats.gathering import Item
from streamanova.feeds.limits import MAX_LINE, MAX_MESSAGE
from streamanova.feeds.symbols import REFUSED, Codes, Universe
from streamanova.model.text import printable
from streamanova.model.ticks import UNCHANGED
from streamanova.model.trades import BadFill, Trade

_SAMPLE_BYTES = 80  # of a bad line, quoted in the error
_SHORT_BYTES = 200
_PLAIN_LINE = re.compile(rb"[!-z][ -z|]*(?<! )").fullmatch  # printable ASCII, and no JSON
_SYMBOL_OF_FILL = attrgetter("symbol")
_PIECE_BYTES = 250_000  # a long message is read in pieces, with the service's turn in between


class Decoder:
    """Turns messages into ticks and trades. Never raises on what a feed sends.

    A format gives `read_line`. A tick of a symbol outside the book has a negative code: its time
    still tells how far the feed has come.
    """

    opener = b""  # the first byte of a usual body, if that tells it from a topic frame

    def __init__(self, config: FeedConfig, universe: Universe) -> None:
        self.config = config
        self.codes = Codes(universe, config.prefix)
        self.names = universe.table.names
        self.zone: tzinfo = ZoneInfo(config.time_zone) if config.time_zone else UTC
        self.malformed = 0
        self.last_error: str | None = None
        self.has_trades = self.has_ticks = False  # the feed has carried some, in any run
        universe.watchers.append(self.forget_symbols)

    def read(self, messages: Sequence[bytes], now: int) -> Iterator[Item]:
        """Yield the items in `messages`, for `gather`. One with no time is stamped `now`."""
        for message in messages:
            if len(message) < _SHORT_BYTES and _PLAIN_LINE(message):
                try:  # the usual case, spared the calls below
                    yield from self.read_line(message, now)
                except ValueError as error:
                    yield self.refuse_text(str(error), message, now)
            elif why := refusal(message):
                yield self.refuse_text(why, message, now, quoted=False)
            elif trades.mentions_trade(message):
                yield from self.read_layout(message, now)
            else:
                yield from self.read_message(message, now)

    def read_among_fills(self, messages: Sequence[bytes], now: int) -> Iterator[Item]:
        """As `read`, but quicker if many of the messages are fills, and slower if none is."""
        fills, start = trades.plain_fills(messages, self.config.prefix), 0
        for are_fills, group in groupby(fills, bool):
            run: list[Any] = list(group)
            if are_fills:
                self.has_trades = True
                for symbol in set(map(_SYMBOL_OF_FILL, run)):
                    self.codes.universe.want(symbol)
                yield run
            else:
                yield from self.read(messages[start : start + len(run)], now)
            start += len(run)

    def read_message(self, message: bytes, now: int) -> Iterable[Item]:
        """Read a message that has no trade."""
        return self.read_lines(message, now, with_trades=False)

    def read_layout(self, message: bytes, now: int) -> Iterable[Item]:
        """Read a message as one JSON document on several lines, or else line by line."""
        if b"\n" in message and len(message) <= MAX_LINE:
            try:
                document = parse(message)
            except ValueError:
                pass
            else:
                return self.read_document(document, message, now)
        return self.read_lines(message, now, with_trades=True)

    def read_lines(self, text: bytes, now: int, with_trades: bool) -> Iterator[Item]:
        for piece in pieces(text):
            refused: set[bytes] = set()  # so that a flood of one bad line is cheap
            for line in filter(None, piece.splitlines()):
                if refused and line in refused:
                    self.malformed += 1
                    continue
                try:
                    if len(line) > MAX_LINE:
                        raise ValueError(f"a line is over the limit of {MAX_LINE:,} bytes")
                    if with_trades and trades.mentions_trade(line):
                        yield from self._read_trade_line(line.strip(), now)
                    elif bare := line.strip():
                        yield from self.read_line(bare, now)
                except ValueError as error:
                    refused.add(line)
                    yield self.refuse_text(str(error), line.strip(), now)
            yield None

    def read_line(self, line: bytes, now: int) -> Iterable[Item]:
        """Return one line's ticks, or none for a line that the format skips, such as a bar."""
        raise NotImplementedError

    def _read_trade_line(self, line: bytes, now: int) -> Iterable[Item]:
        document = parse(after_topic(line))
        if type(document) is list or trades.trade_type(document):
            return self.read_document(document, line, now)
        return self.read_line(line, now)  # the `type` was that of some inner object

    def read_document(self, document: Any, source: bytes, now: int) -> Iterator[Item]:
        """Read parsed JSON: an object, or an array of them."""
        many = type(document) is list and document and type(document[0]) is dict
        for item in document if many else [document]:
            if not (kind := trades.trade_type(item)):
                yield from self.read_object(item, source, now)
            elif kind != trades.PULSE:
                try:
                    yield self._noted(trades.read_trade(item, self.config.prefix, now, self.zone))
                except ValueError as error:
                    problem = self.refuse(f"a {kind} cannot be read: {error}", source)
                    yield BadFill(trades.account_of(item), now, self._with_feed_name(problem))

    def _noted(self, trade: Trade) -> Trade:
        """The ticks that follow a trade are needed at once, to mark what is held."""
        self.has_trades = True
        if not isinstance(trade, BadFill) and trade.symbol is not None:
            self.codes.universe.want(trade.symbol)
        return trade

    def read_object(self, item: Any, source: bytes, now: int) -> Iterable[Item]:
        """Read an item of a document that is not a trade."""
        return [self.refuse_text(f"not a trade, nor {self.config.format}", source[:200], now)]

    def refuse(self, why: str, sample: bytes = b"", count: int = 1) -> str:
        """Count something that cannot be read. Return the error as it will be shown."""
        self.malformed += count
        shown = sample[:_SAMPLE_BYTES].decode(errors="backslashreplace")
        if len(sample) > _SAMPLE_BYTES:
            shown += "..."
        self.last_error = printable(f"{why}: {shown}" if shown else why)
        return self.last_error

    def refuse_text(self, why: str, text: bytes, now: int, quoted: bool = True) -> BadFill | None:
        """Count unreadable text, and return a BadFill if it was meant as a trade."""
        problem = self.refuse(why, text if quoted else b"")
        if not trades.may_be_trade(text, self.has_trades, self.has_ticks):
            return None
        return BadFill(trades.account_in(text), now, self._with_feed_name(problem))

    def _with_feed_name(self, problem: str) -> str:
        return f"feed {printable(self.config.name)}: {problem}"

    def forget_symbols(self) -> None:
        """Forget the symbols' codes, because the book has changed."""
        self.codes.clear()

    def code(self, name: str) -> int:
        code = self.codes[name]
        if code == REFUSED:
            raise ValueError(self.codes.refusal)
        return code

    def quote(self, bid: Any, ask: Any) -> tuple[float, float]:
        """Return both sides. On a changes-only feed, an empty or zero side is UNCHANGED."""
        if self.config.changes_only:
            return _changed(bid), _changed(ask)
        return to_price(bid), to_price(ask)


def refusal(message: bytes) -> str | None:
    """Return why a message must not be read at all, or None if it may be."""
    if len(message) > MAX_MESSAGE:
        return f"a message of {len(message):,} bytes is over the limit of {MAX_MESSAGE:,}"
    if is_pickle(message):
        return "a Python pickle, which is never loaded: have the publisher send JSON"
    return "an empty message" if not message or message.isspace() else None


def pieces(text: bytes) -> Iterator[bytes]:
    """Cut `text` at the ends of lines, into parts that are each quick to read."""
    start = 0
    while len(text) - start > _PIECE_BYTES and (end := text.find(b"\n", start + _PIECE_BYTES)) > 0:
        yield text[start:end]
        start = end + 1
    yield text[start:]


def is_pickle(message: bytes) -> bool:
    """Whether it starts and ends as a pickle does. It is never loaded."""
    return message[:1] == b"\x80" and b"\x02" <= message[1:2] <= b"\x05" and message[-1:] == b"."


def to_price(value: Any) -> float:
    """Read a number, or its text. Anything else is NaN, for the monitor to count."""
    if type(value) is float:
        return value
    try:
        if type(value) is int or (type(value) is str and "_" not in value):
            return float(value)
    except (ValueError, OverflowError):
        pass
    return math.nan


def _changed(side: Any) -> float:
    empty = side is None or str(side).lower() in ("", "nan")
    return UNCHANGED if empty else to_price(side) or UNCHANGED
