"""Publish recorded or simulated events, or lines from a pipe, and lose none."""

import logging
import math
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np
import zmq

from streamanova.feeds.audience import POLL_SECONDS, Audience
from streamanova.feeds.clock import FeedClock
from streamanova.feeds.encoding import MOST_TICKS, line_message, messages, trade_message
from streamanova.feeds.sequence import PULSE_EVERY, Numbering
from streamanova.feeds.topics import FILL
from streamanova.model.source import MarketEvent, Source
from streamanova.model.ticks import Ticks, concatenate
from streamanova.model.times import SECOND
from streamanova.wire import curve, sockets
from streamanova.wire.host import REAL_HOST, Host

log = logging.getLogger(__name__)

_QUEUE = {"json": 10_000, "packed": 200}  # messages, for each subscriber
_LOOK_EVERY = 0.001  # seconds: looking at the audience costs more than sending a line
_MORE = int(zmq.SNDMORE)
LONG_GAP = 600.0  # seconds of tick time: a night or a halt,
LONG_GAP_WAIT = 2.0  # which is waited out for at most this long
_LONGEST_SLEEP = 3600.0  # at once: a very slow replay would overflow the timer


class Replayer:
    """A publisher that waits for its subscribers, and goes at the pace of the slowest."""

    def __init__(
        self,
        address: str,
        *,
        format: str = "json",
        subscribers: int = 1,
        secret_key: Path | None = None,
        allow: Sequence[Path] = (),
    ) -> None:
        self.sent = 0  # ticks, or lines
        self._numbering = Numbering()
        self._format = format
        self._awaited = subscribers
        self._stop = threading.Event()
        # Its own context, because ending one is the only way to know that all has been delivered.
        self._context = zmq.Context()
        self._socket = sockets.open_socket(self._context, zmq.XPUB)
        self._socket.setsockopt(zmq.XPUB_NODROP, 1)
        self._socket.sndhwm = _QUEUE[format]
        self._socket.sndtimeo = int(1000 * POLL_SECONDS)
        self._audience = Audience(self._socket)
        try:
            if secret_key:
                curve.secure_server(self._socket, secret_key, allow)
            self.address = sockets.bind(self._socket, address, "the feed")
        except BaseException:
            self.close()
            raise
        if not secret_key:
            curve.warn_if_exposed(self.address, "the feed", "give --secret-key and --allow")

    def wait(self, stop: threading.Event) -> bool:
        """Wait for the subscribers, once. Return False if stopped first."""
        while self._awaited and not self._audience.has(self._awaited):
            if stop.is_set():
                return False
            self._audience.update(POLL_SECONDS)
        self._awaited = 0
        return True

    def send(
        self,
        source: Source,
        speed: float | None = None,
        stop: threading.Event | None = None,
    ) -> None:
        """Publish at `speed` times the ticks' own pace. None or infinity is full speed."""
        self._stop = stop or threading.Event()
        if not self.wait(self._stop):
            return
        audience, pulse_at = self._audience, time.monotonic() + PULSE_EVERY
        for event in paced(source, speed or math.inf, self._stop):
            was_present = audience.present
            audience.update()
            if was_present and not audience.present:
                log.warning("the last subscriber has left; the feed goes on unheard")
            if not isinstance(event, Ticks):
                self._send(trade_message(event, self._numbering))
            elif all(
                map(self._send, messages(event, self._format, audience.by_symbol, self._numbering))
            ):
                self.sent += len(event)
            if time.monotonic() >= pulse_at:
                pulse_at = time.monotonic() + PULSE_EVERY
                self._send_pulses()
        self._send_pulses(end=not self._stop.is_set())

    def _send_pulses(self, end: bool = False) -> None:
        """They let a service tell, after a break, that it has lost no trade."""
        for pulse in self._numbering.pulses(end) if self._numbering.has_trades else ():
            self._send((FILL, pulse))

    def send_lines(self, lines: Iterable[bytes], stop: threading.Event) -> None:
        """Publish each line as it comes. If the subscribers leave, it waits for one to return."""
        self._stop, needs_subscriber = stop, bool(self._awaited)
        look_at = 0.0
        for line in lines:
            if time.monotonic() >= look_at:
                self._audience.update()
                look_at = time.monotonic() + _LOOK_EVERY
                if needs_subscriber and not self._audience.present:
                    self._awaited = max(self._awaited, 1)
            if not self.wait(stop):
                return
            if self._send(line_message(line, self._audience.by_symbol, self._numbering)):
                self.sent += 1

    def _send(self, message: tuple[bytes, bytes]) -> bool:
        """Return False if stopped first."""
        return self._send_frame(message[0], _MORE) and self._send_frame(message[1], 0)

    def _send_frame(self, frame: bytes, flags: int) -> bool:
        while True:
            try:
                self._socket.send(frame, flags)
                return True
            except zmq.Again:
                if self._stop.is_set():
                    return False

    def close(self) -> None:
        """Return once the subscribers have taken what was sent, or at `send`'s stop event."""
        if self._socket.closed:
            return
        self._audience.close_publisher(self._stop)


def paced(
    source: Source, speed: float, stop: threading.Event, host: Host = REAL_HOST
) -> Iterator[MarketEvent]:
    """Yield each event when it is due. Ticks of one timestamp come together."""
    clock, due_last = FeedClock(), None
    for event in _whole_timestamps(source):
        if stop.is_set():
            return
        if speed == math.inf or not isinstance(event, Ticks):  # a trade follows its last tick
            yield event
            continue
        ticks = event
        before = clock.time
        readings = clock.read(ticks.time)
        previous = np.concatenate(([before], readings[:-1]))
        gaps = np.where(previous < 0, 0, readings - previous).clip(0) / SECOND
        waits = np.minimum(gaps / speed, np.where(gaps > LONG_GAP, LONG_GAP_WAIT, math.inf))
        due = np.cumsum(waits) + (host.monotonic() if due_last is None else due_last)
        due_last, start = float(due[-1]), 0
        while start < len(ticks):
            if stop.wait(min(max(0.0, due[start] - host.monotonic()), _LONGEST_SLEEP)):
                return
            end = int(due.searchsorted(host.monotonic(), side="right"))
            if end > start:
                yield ticks[start:end]
                start = end


def _whole_timestamps(source: Source) -> Iterator[MarketEvent]:
    """Yield batches of up to MOST_TICKS, cut between timestamps unless one has more."""
    rest: Ticks | None = None
    for batch in source:
        if rest and not (isinstance(batch, Ticks) and batch.names is rest.names):
            yield rest
            rest = None
        if not isinstance(batch, Ticks):
            yield batch
            continue
        rest = concatenate([rest, batch]) if rest else batch
        while len(rest):
            head = rest.time[: MOST_TICKS + 1]
            changes = np.flatnonzero(head[1:] != head[:-1])
            if not len(changes) and len(rest) <= MOST_TICKS:
                break  # the next batch may have more of this timestamp
            end = int(changes[-1]) + 1 if len(changes) else MOST_TICKS
            yield rest[:end]
            rest = rest[end:]
    if rest:
        yield rest
