"""Ask the other side what kind of socket it is, by beginning a handshake (ZeroMQ RFC 23).

Trying one kind after another would do harm: a publisher that connects to the wrong kind gives up
for good. A handshake that is never finished carries no message, and it simply connects again.
"""

import re
import time

import zmq

from streamanova.model.errors import InputError
from streamanova.model.text import printable
from streamanova.wire import sockets

_GREETING = b"\xff" + bytes(8) + b"\x7f\x03\x00" + b"NULL".ljust(52, b"\0")
_OPENING = 11  # bytes. A CURVE peer that heard the rest first would leave without a word.
_SOCKET_TYPE = re.compile(rb"\x0bSocket-Type\0\0\0(.)", re.IGNORECASE | re.DOTALL)
_OURS = {"PUB": "sub", "XPUB": "sub", "PUSH": "pull"}
_MOST_BYTES = 4096


def our_socket(address: str, bind: bool, wait: float) -> str:
    """`sub` or `pull`, whichever suits the other side."""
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
                _say(stream, peer, _GREETING[:_OPENING])
            before = heard.get(peer, b"")
            heard[peer] = (before + data)[:_MOST_BYTES]
            if len(before) < len(_GREETING) <= len(heard[peer]):
                _say(stream, peer, _GREETING[_OPENING:])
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


def _say(stream: zmq.Socket, peer: bytes, words: bytes) -> None:
    try:
        stream.send_multipart([peer, words], zmq.NOBLOCK)
    except zmq.ZMQError as error:
        if error.errno not in (zmq.EHOSTUNREACH, zmq.EAGAIN):  # it has already left
            raise


def socket_type(heard: bytes) -> str | None:
    """The kind of socket that sent these first bytes, or None if more are needed."""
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
