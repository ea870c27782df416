"""Sockets with safe options, and addresses that fail clearly."""

import contextlib
import errno
import os
import socket as os_socket
from collections.abc import Callable, Iterator
from pathlib import Path

import zmq

from streamanova.model.errors import ConfigError
from streamanova.wire.curve import is_loopback

_ANY_HOST = ("*", "0.0.0.0", "[::]")


def open_socket(context: zmq.Context, kind: int, *, linger: float = 0.0) -> zmq.Socket:
    socket: zmq.Socket = context.socket(kind)
    socket.linger = int(1000 * linger)
    # ZeroMQ's own heartbeats can abort the process when a queue is full, so TCP finds dead peers.
    socket.tcp_keepalive = 1
    socket.tcp_keepalive_idle = 30
    socket.tcp_keepalive_intvl = 10
    socket.tcp_keepalive_cnt = 3
    return socket


@contextlib.contextmanager
def on_failure(close: Callable[[], None]) -> Iterator[None]:
    """Call `close` if the block fails, since a socket left open would block its context's end."""
    try:
        yield
    except BaseException:
        close()
        raise


def bind(socket: zmq.Socket, address: str, what: str) -> str:
    """Bind, and return the address with its port, or its path from the root, filled in."""
    target = address.replace("tcp://localhost:", "tcp://127.0.0.1:")  # bind resolves no names
    try:
        if target.startswith("ipc://") and not target.startswith(("ipc://@", "ipc://*")):
            path = Path(target.removeprefix("ipc://")).absolute()
            _check_free(path)
            target = f"ipc://{path}"
        socket.ipv6 = "[" in target
        socket.bind(target)
    except (zmq.ZMQError, OSError) as error:
        reason = {
            errno.EADDRINUSE: "it is in use. Is another service running? Stop it, or use another",
            errno.EADDRNOTAVAIL: "this machine has no such address",
            errno.ENODEV: "give an IP address or an interface of this machine, not a host name",
        }.get(error.errno or 0, error.strerror)
        raise ConfigError(f"{what} cannot bind {address}: {reason}") from None
    return socket.getsockopt_string(zmq.LAST_ENDPOINT)


def connect(socket: zmq.Socket, address: str) -> None:
    try:
        socket.ipv6 = "[" in address
        socket.connect(address)
    except (zmq.ZMQError, ValueError) as error:
        raise ConfigError(f"cannot connect to {address}: {error}") from None


def sibling_address(address: str) -> str:
    """Return a free address to bind, which can be reached wherever `address` can."""
    return f"{_split(address)[0]}:*" if address.startswith("tcp://") else f"{address}.snapshot"


def reachable(address: str, via: str = "") -> str:
    """Return where to connect to a socket bound at `address`, on the machine reached at `via`."""
    if not address.startswith("tcp://"):
        return address
    host, port = _split(address)
    everywhere = host.removeprefix("tcp://") in _ANY_HOST
    if via.startswith("tcp://") and (everywhere or (is_loopback(address) and not is_loopback(via))):
        return f"{_split(via)[0]}:{port}"
    return f"tcp://127.0.0.1:{port}" if everywhere else address


def _split(address: str) -> tuple[str, str]:
    host, _, port = address.rpartition(":")
    return host, port


def _check_free(path: Path) -> None:
    """libzmq deletes whatever is at an ipc path, even a file or a live service's socket."""
    if not path.exists():
        return
    if not path.is_socket():
        raise OSError(errno.EEXIST, "a file that is not a socket is there")
    with os_socket.socket(os_socket.AF_UNIX) as probe:
        probe.settimeout(1)
        if probe.connect_ex(os.fspath(path)) == 0:
            raise OSError(errno.EADDRINUSE, "")
