"""Publish recorded or simulated events, or lines from a pipe, and lose none."""

import logging
import math
import threading
import time
from collections.abc import Iterable, Sequence
from pathlib import Path

import zmq

from streamanova.feeds.audience import Audience
from streamanova.feeds.delivery import GLANCE, finish
from streamanova.feeds.encoding import line_message, messages, trade_message
from streamanova.feeds.pacing import paced
from streamanova.feeds.sequence import Numbering
from streamanova.model.source import Source
from streamanova.model.ticks import Ticks
from streamanova.wire import curve, sockets

log = logging.getLogger(__name__)

_QUEUE = {"json": 10_000, "packed": 200}  # messages, for each subscriber
_LOOK_EVERY = 0.001  # seconds: looking at the audience costs more than sending a line
_MORE = int(zmq.SNDMORE)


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
        self._socket.sndtimeo = int(1000 * GLANCE)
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
        """Wait for the subscribers, once. False if stopped first."""
        while self._awaited and not self._audience.has(self._awaited):
            if stop.is_set():
                return False
            self._audience.update(GLANCE)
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
        audience = self._audience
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

    def pass_on(self, lines: Iterable[bytes], stop: threading.Event) -> None:
        """Publish each line as it comes. If the subscribers leave, it waits for one to return."""
        self._stop, patient = stop, bool(self._awaited)
        look_at = 0.0
        for line in lines:
            if time.monotonic() >= look_at:
                self._audience.update()
                look_at = time.monotonic() + _LOOK_EVERY
                if patient and not self._audience.present:
                    self._awaited = max(self._awaited, 1)
            if not self.wait(stop):
                return
            self.sent += self._send(line_message(line, self._audience.by_symbol, self._numbering))

    def _send(self, message: tuple[bytes, bytes]) -> bool:
        """False if stopped first."""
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
        finish(self._socket, self._audience.close(), self._stop)
