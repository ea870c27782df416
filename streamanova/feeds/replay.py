"""Publish recorded or simulated ticks, and lose none."""

import logging
import math
import threading
from collections.abc import Iterable, Sequence
from pathlib import Path

import zmq

from streamanova.feeds.audience import Audience
from streamanova.feeds.delivery import GLANCE, finish
from streamanova.feeds.encoding import messages
from streamanova.feeds.pacing import paced
from streamanova.model.ticks import Ticks
from streamanova.wire import curve, sockets

log = logging.getLogger(__name__)

_QUEUE = {"json": 10_000, "packed": 200}  # messages, for each subscriber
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
        self.sent = 0  # ticks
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
        batches: Iterable[Ticks],
        speed: float | None = None,
        stop: threading.Event | None = None,
    ) -> None:
        """Publish at `speed` times the ticks' own pace. None or infinity is full speed."""
        self._stop = stop or threading.Event()
        if not self.wait(self._stop):
            return
        audience = self._audience
        for ticks in paced(batches, speed or math.inf, self._stop):
            was_present = audience.present
            audience.update()
            if was_present and not audience.present:
                log.warning("the last subscriber has left; the feed goes on unheard")
            for topic, body in messages(ticks, self._format, audience.by_symbol):
                if not (self._send_frame(topic, _MORE) and self._send_frame(body, 0)):
                    return
            self.sent += len(ticks)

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
