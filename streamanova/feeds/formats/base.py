"""What all formats share: reading line by line, and counting what cannot be read."""

import math
from collections.abc import Iterable, Sequence
from datetime import UTC, tzinfo
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from streamanova.config.feed import FeedConfig
from streamanova.feeds.limits import MAX_LINE, MAX_MESSAGE
from streamanova.feeds.symbols import REFUSED, Codes, Universe
from streamanova.model.text import printable
from streamanova.model.ticks import UNCHANGED, Ticks

Tick = tuple[int, int, float, float]  # symbol code, time, bid, ask
_SAMPLE_BYTES = 80  # of a bad line, quoted in the error


class Decoder:
    """Turns messages into ticks. Never raises on what a feed sends.

    A tick of a symbol outside the book has a negative code: its time still tells how far the
    feed has come.
    """

    opener = b""  # the first byte of a usual body, if that tells it from a topic frame

    def __init__(self, config: FeedConfig, universe: Universe) -> None:
        self.config = config
        self.codes = Codes(universe, config.prefix)
        self.names = universe.table.names
        self.zone: tzinfo = ZoneInfo(config.time_zone) if config.time_zone else UTC
        self.malformed = 0
        self.last_error: str | None = None

    def decode(self, messages: Sequence[bytes], now: int) -> Ticks | None:
        """The ticks in `messages`. Those without a time of their own are stamped `now`."""
        ticks: list[Tick] = []
        for message in messages:
            if self.admits(message):
                ticks += self.read_message(message, now)
        return self.columns(ticks)

    def read_message(self, message: bytes, now: int) -> list[Tick]:
        ticks: list[Tick] = []
        for line in message.strip().splitlines():
            try:
                if len(line) > MAX_LINE:
                    raise ValueError(f"a line is over the limit of {MAX_LINE:,} bytes")
                if line := line.strip():
                    ticks += self.read_line(line, now)
            except ValueError as error:
                self.refuse(str(error), line)
        return ticks

    def read_line(self, line: bytes, now: int) -> Iterable[Tick]:
        """The ticks in one line: none if it is something else that the format knows."""
        raise NotImplementedError

    def admits(self, message: bytes) -> bool:
        if len(message) > MAX_MESSAGE:
            self.refuse(f"a message of {len(message):,} bytes is over the limit of {MAX_MESSAGE:,}")
        elif is_pickle(message):
            self.refuse("a Python pickle, which is never loaded: have the publisher send JSON")
        elif not message or message.isspace():
            self.refuse("an empty message")
        else:
            return True
        return False

    def refuse(self, why: str, sample: bytes = b"", count: int = 1) -> None:
        self.malformed += count
        shown = sample[:_SAMPLE_BYTES].decode(errors="backslashreplace")
        shown += "..." * (len(sample) > _SAMPLE_BYTES)
        self.last_error = printable(f"{why}: {shown}" if shown else why)

    def forget_symbols(self) -> None:
        """The book has changed."""
        self.codes.clear()

    def code(self, name: str) -> int:
        code = self.codes[name]
        if code == REFUSED:
            raise ValueError(self.codes.refusal)
        return code

    def quote(self, bid: Any, ask: Any) -> tuple[float, float]:
        """Both sides as numbers. An empty or zero one is UNCHANGED on a changes-only feed."""
        if self.config.changes_only:
            return _changed(bid), _changed(ask)
        return to_price(bid), to_price(ask)

    def columns(self, ticks: Sequence[Tick]) -> Ticks | None:
        if not ticks:
            return None
        symbol, time, bid, ask = zip(*ticks, strict=True)
        return Ticks(
            self.names,
            np.array(symbol, np.int32),
            np.array(time, np.int64),
            np.array(bid, np.float64),
            np.array(ask, np.float64),
        )


def is_pickle(message: bytes) -> bool:
    """Told by the protocol mark and the stop code, without reading what lies between."""
    return message[:1] == b"\x80" and b"\x02" <= message[1:2] <= b"\x05" and message[-1:] == b"."


def to_price(value: Any) -> float:
    """A number, or text that spells one. Anything else is NaN, for the monitor to count."""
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
