"""Take a sample of a feed's messages."""

import time
from dataclasses import dataclass

import zmq

from streamanova.config.feed import FeedConfig
from streamanova.feeds.receiver import Receiver
from streamanova.model.errors import InputError

_MOST_MESSAGES = 50_000
_MOST_BYTES = 30_000_000


@dataclass(frozen=True)
class Sample:
    messages: list[bytes]
    seconds: float


def listen(config: FeedConfig, seconds: float, wait: float) -> Sample:
    """What arrives in `seconds` from the first message, which must come within `wait`."""
    with zmq.Context() as context:
        receiver = Receiver(context, config, ())
        try:
            _await_first(receiver, wait)
            start, messages, size = time.monotonic(), [], 0
            while receiver.socket.poll(max(0, int(1000 * (start + seconds - time.monotonic())))):
                bodies = receiver.drain(b"")
                messages += bodies
                size += sum(map(len, bodies))
                full = len(messages) >= _MOST_MESSAGES or size >= _MOST_BYTES
                if full or time.monotonic() >= start + seconds:
                    break
            return Sample(messages, time.monotonic() - start)
        finally:
            receiver.close()


def _await_first(receiver: Receiver, wait: float) -> None:
    deadline = time.monotonic() + wait
    while not receiver.socket.poll(100):
        receiver.watch(time.monotonic())
        if receiver.fault and receiver.config.connect:
            raise InputError(
                f"{receiver.address}: {receiver.fault}. Check the keys, or try the other --socket"
            )
        if time.monotonic() < deadline:
            continue
        if not receiver.peers.count:
            raise InputError(
                f"no connection at {receiver.address} in {wait:g} s: "
                f"{receiver.fault or 'check the address, --bind, and that the feed is running'}"
            )
        raise InputError(
            f"connected at {receiver.address}, but nothing came in {wait:g} s. The market may be "
            "closed, or the publisher may not have been told which symbols to send; "
            "--wait listens for longer"
        )
