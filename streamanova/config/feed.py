"""The `[[feed]]` table."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from streamanova.config import options as o
from streamanova.model.errors import ConfigError

FORMATS = ("json", "packed", "cryptofeed", "dwx", "mql5", "text")


def _field(value: Any) -> str:
    steps = (str(value) if type(value) is int else o.text(value)).split(".")
    if not all(steps) or steps.count("*") > 1:
        raise ValueError('must be a key, or a path such as "data.0.price" with at most one "*"')
    return ".".join(steps)


def _topic(value: Any) -> str:
    if re.search("[{}]", re.sub(r"\{(symbol|exchange)\}", "", o.text(value))):
        raise ValueError('must be a topic in which {symbol} stands for each, such as "{symbol}|"')
    return str(value)


@dataclass(frozen=True, slots=True)
class FieldPaths:
    """Where a JSON message keeps each value."""

    symbol: str = o.option("symbol", _field, "the path of the symbol")
    time: str = o.option("time", _field, "the path of the time")
    price: str = o.option("price", _field, "the path of a trade's price")
    bid: str = o.option("bid", _field, "the path of the bid")
    ask: str = o.option("ask", _field, "the path of the ask")


@dataclass(frozen=True, slots=True)
class FeedConfig:
    connect: str | None = o.option(None, o.zmq_address, "the publisher's address")
    bind: str | None = o.option(None, o.zmq_address, "our address, if the publisher connects")
    format: str = o.option("json", o.choice(*FORMATS), "how a message is laid out")
    socket: str = o.option(
        "", o.choice("sub", "pull"), "sub reads PUB, and pull reads PUSH (sub; pull for mql5)"
    )
    name: str = o.option("", o.text, "its name in logs, metrics and heartbeats (its address)")
    topic: str | None = o.option(None, _topic, "subscribe only to this, such as {symbol}|")
    prefix: str = o.option("", o.text, "put before each of this feed's symbols")
    fields: FieldPaths = o.option(FieldPaths, o.table(FieldPaths, "feed.fields"), "JSON paths")
    changes_only: bool = o.option(
        False, o.flag, "a missing, empty, NaN or zero side keeps its last value"
    )
    time_zone: str | None = o.option(None, o.time_zone, "the zone of times that state none (UTC)")
    channel: str | None = o.option(None, o.choice("ticker", "trades"), "cryptofeed: only this")
    queue: int = o.option(0, o.whole(1, 10**8), "most unread messages (100,000; packed, 500)")
    server_key: Path | None = o.option(None, o.path, "CURVE: the publisher's public key file")
    secret_key: Path | None = o.option(None, o.path, "CURVE: our secret key file")
    allow: tuple[Path, ...] = o.option((), o.paths, "CURVE: publishers' public keys, when we bind")

    def __post_init__(self) -> None:
        if (self.connect is None) == (self.bind is None):
            raise ConfigError(
                "set either connect, the publisher's address, or bind, if it connects to us"
            )
        if not self.socket:
            object.__setattr__(self, "socket", "pull" if self.format == "mql5" else "sub")
        if not self.queue:
            object.__setattr__(self, "queue", 500 if self.format == "packed" else 100_000)
        if not self.name:
            object.__setattr__(self, "name", self.connect or self.bind)
        for wrong, why in self._clashes():
            if wrong:
                raise ConfigError(why)

    def _clashes(self) -> list[tuple[Any, str]]:
        only = f"is not for format = {self.format!r}, only for"
        return [
            (self.fields != FieldPaths() and self.format != "json", f"fields {only} json"),
            (self.channel and self.format != "cryptofeed", f"channel {only} cryptofeed"),
            (
                self.time_zone and self.format not in ("json", "mql5"),
                f"time_zone {only} json, mql5",
            ),
            (
                "{exchange}" in (self.topic or "") and self.format != "cryptofeed",
                f"{{exchange}} in a topic {only} cryptofeed",
            ),
            (self.changes_only and self.format == "packed", "changes_only is not for packed"),
            (
                self.topic and self.socket == "pull",
                "topic needs socket = 'sub': PULL has no topics",
            ),
            (self.connect and self.allow, "allow goes with bind; to connect, set server_key"),
            (self.bind and self.server_key, "server_key goes with connect; to bind, set allow"),
            (
                self.connect and self.secret_key and not self.server_key,
                "secret_key needs 'server_key': the publisher's public key file",
            ),
            (
                self.bind and self.secret_key and not self.allow,
                "secret_key needs 'allow': the public key files of the publishers",
            ),
            (
                self.allow and not self.secret_key,
                "allow needs 'secret_key': `streamanova keys NAME` makes one",
            ),
        ]
