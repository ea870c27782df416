"""Small helpers for the feed tests."""

import json
import time

import numpy as np
import zmq

from streamanova.config import options
from streamanova.config.feed import FeedConfig
from streamanova.feeds.formats import decode as events_in
from streamanova.feeds.formats import decoder_for
from streamanova.feeds.symbols import Universe
from streamanova.model.ticks import Ticks

ANY_PORT = "tcp://127.0.0.1:*"
NOW = 1_790_000_000 * 10**9
START = 1_767_623_400 * 10**9
PATIENCE = 60


def feed(**keys):
    return options.build(FeedConfig, keys if "bind" in keys else {"connect": "ipc://x"} | keys)


def tick(symbol="A", price=1.5, **more):
    return json.dumps({"symbol": symbol, "time": 1767623400, "price": price} | more).encode()


def rows(*events):
    """Ticks as tuples, with NaN as None so that they compare, and trades as they are."""
    return [row for e in events for row in (_tick_rows(e) if isinstance(e, Ticks) else [e])]


def _tick_rows(ticks):
    return [
        (ticks.names[s], t, None if b != b else b, None if a != a else a)
        for s, t, b, a in zip(
            *(c.tolist() for c in (ticks.symbol, ticks.time, ticks.bid, ticks.ask)), strict=True
        )
        if s >= 0
    ]


def decode(messages, book=None, **keys):
    decoder = decoder_for(feed(**keys), Universe(book))
    return rows(*events_in(decoder, messages, NOW)), decoder


def make_ticks(names, symbol, stamps, bid=None, ask=None):
    bid = np.arange(1.0, len(stamps) + 1) if bid is None else np.array(bid, float)
    ask = bid if ask is None else np.array(ask, float)
    return Ticks(names, np.array(symbol, np.int32), np.array(stamps, np.int64), bid, ask)


def pump(intake, done, each_turn=lambda: None):
    """Run `intake` as the service does, until `done(rows so far)`."""
    poller, got, deadline = zmq.Poller(), [], time.monotonic() + PATIENCE
    for socket in intake.sockets:
        poller.register(socket, zmq.POLLIN)
    while not done(got):
        assert time.monotonic() < deadline, intake.health()
        each_turn()
        timeout = intake.timeout()
        ready = dict(poller.poll(50 if timeout is None else min(50, 1000 * timeout)))
        got += rows(*intake.receive(ready))
    return got


def pump_whole(intake, done):
    """Also until the last read is over: a slow one is cut into slices."""
    return pump(intake, lambda got: done(got) and not intake.backlogged)


def take(intake, count):
    return pump(intake, lambda got: len(got) >= count)
