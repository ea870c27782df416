"""Find out what kind of socket a feed has, and take a sample of its messages."""

import re
import time
from dataclasses import dataclass

import zmq

from streamanova.config.feed import FeedConfig
from streamanova.feeds.receiver import Receiver
from streamanova.model.errors import InputError
from streamanova.model.text import printable
from streamanova.wire import sockets

_MOST_MESSAGES = 50_000
_MOST_BYTES = 30_000_000
_GREETING = b"\xff" + bytes(8) + b"\x7f\x03\x00" + b"NULL".ljust(52, b"\0")
_OPENING = 11  # bytes. A CURVE peer that heard the rest first would leave without a word.
_SOCKET_TYPE = re.compile(rb"\x0bSocket-Type\0\0\0(.)", re.IGNORECASE | re.DOTALL)
_OURS = {"PUB": "sub", "XPUB": "sub", "PUSH": "pull"}
_MOST_GREETING_BYTES = 4096


@dataclass(frozen=True)
class Sample:
    messages: list[bytes]
    seconds: float


def listen(config: FeedConfig, seconds: float, wait: float) -> Sample:
    """Return what arrives in `seconds` from the first message, which must come within `wait`."""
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


def our_socket(address: str, bind: bool, wait: float) -> str:
    """Return `sub` or `pull`, whichever suits the other side, by beginning a handshake (RFC 23).

    Trying one kind after another would do harm: a publisher that connects to the wrong kind gives
    up for good. After an unfinished handshake, which carries no message, it just connects again.
    """
    deadline = time.monotonic() + wait
    heard: dict[bytes, bytes] = {}
    with zmq.Context() as context, sockets.open_socket(context, zmq.STREAM) as stream:
        if bind:
            sockets.bind(stream, address, "sniff")
        else:
            sockets.connect(stream, address)
        while (left := deadline - time.monotonic()) > 0 and stream.poll(int(1000 * left) + 1):
            peer, data = stream.recv_multipart()
            if peer not in heard:
                _send(stream, peer, _GREETING[:_OPENING])
            before = heard.get(peer, b"")
            heard[peer] = (before + data)[:_MOST_GREETING_BYTES]
            if len(before) < len(_GREETING) <= len(heard[peer]):
                _send(stream, peer, _GREETING[_OPENING:])
            if theirs := socket_type(heard[peer]):
                if theirs not in _OURS:
                    raise InputError(
                        f"{address} has a {printable(theirs)} socket, which publishes nothing. "
                        "It may be a command port, so it was sent no message: "
                        "look for the feed's PUB or PUSH port"
                    )
                return _OURS[theirs]
    if heard:
        raise InputError(f"{address} is open, but what is there does not speak ZeroMQ")
    if bind:
        raise InputError(
            f"no publisher connected to {address} in {wait:g} s. Start it, or wait longer with "
            "--wait; if it binds its own address, name that one and leave out --bind"
        )
    raise InputError(
        f"nothing listens at {address} (tried for {wait:g} s). Check the address and that the "
        "feed is running; if it connects to its readers, as cryptofeed does, add --bind"
    )


def _send(stream: zmq.Socket, peer: bytes, data: bytes) -> None:
    try:
        stream.send_multipart([peer, data], zmq.NOBLOCK)
    except zmq.ZMQError as error:
        if error.errno not in (zmq.EHOSTUNREACH, zmq.EAGAIN):  # it has already left
            raise


def socket_type(heard: bytes) -> str | None:
    """Return the kind of socket that sent these first bytes, or None if more are needed."""
    if heard and heard[0] != 0xFF:
        raise InputError(f"the other side does not speak ZeroMQ: it said {heard[:40]!r}")
    if len(heard) >= 12 and heard[10] < 3:  # before ZeroMQ 4, the type's number came next
        return next((kind.name for kind in zmq.SocketType if kind == heard[11]), "unknown")
    if len(heard) < len(_GREETING):
        return None
    mechanism = heard[12:32].rstrip(b"\0").decode(errors="replace")
    if mechanism == "CURVE":
        raise InputError(
            "the feed uses CURVE: give --server-key and --secret-key, "
            "or with --bind, --secret-key and --allow"
        )
    if mechanism != "NULL":
        raise InputError(f"the feed uses {mechanism!r} security, and only CURVE is supported")
    found = _SOCKET_TYPE.search(heard, len(_GREETING))
    if not found or len(heard) < found.end() + found[1][0]:
        return None
    return heard[found.end() : found.end() + found[1][0]].decode(errors="replace")
