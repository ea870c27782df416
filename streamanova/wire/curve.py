"""CURVE for our sockets. Call `secure_server` or `secure_client` before binding or connecting."""

import hashlib
import ipaddress
import logging
import threading
from collections.abc import Iterable
from pathlib import Path
from weakref import WeakKeyDictionary

import zmq
from zmq.utils import z85

from streamanova.model.errors import ConfigError
from streamanova.wire.keys import allowed_keys, key_pair, public_key

log = logging.getLogger(__name__)

_ZAP_ADDRESS = "inproc://zeromq.zap.01"
_MOST_REFUSALS_LOGGED = 100
_AllowLists = dict[bytes, frozenset[bytes]]  # by ZAP domain
_allow_lists: WeakKeyDictionary[zmq.Context, _AllowLists] = WeakKeyDictionary()
_lock = threading.Lock()


def secure_server(socket: zmq.Socket, secret_key: str | Path, allow: Iterable[str | Path]) -> None:
    """Encrypt `socket`, and admit only the public keys in the files and folders of `allow`."""
    allowed = allowed_keys(allow)
    _, secret = key_pair(secret_key)
    # A context has one ZAP handler. The domain tells it which socket's list applies.
    domain = hashlib.sha256(b"".join(sorted(allowed))).hexdigest().encode()
    with _lock:
        if socket.context not in _allow_lists:
            _allow_lists[socket.context] = _start_authenticator(socket.context)
        _allow_lists[socket.context][domain] = allowed
    socket.zap_domain = domain
    socket.curve_secretkey = secret
    socket.curve_server = True


def secure_client(
    socket: zmq.Socket, server_key: str | Path, secret_key: str | Path | None = None
) -> None:
    """Encrypt `socket` to the server with that public key file.

    Without `secret_key` it uses a new pair, which only a server with no allow-list admits.
    """
    server = public_key(server_key)
    public, secret = key_pair(secret_key) if secret_key else zmq.curve_keypair()
    socket.curve_serverkey = server
    socket.curve_publickey = public
    socket.curve_secretkey = secret


def is_loopback(address: str) -> bool:
    """Whether only this machine can reach a ZeroMQ address, or a bare host."""
    if address.startswith(("ipc://", "inproc://")):
        return True
    host = address.removeprefix("tcp://").rpartition(":")[0] if "://" in address else address
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower() in ("localhost", "lo", "lo0")


def warn_if_exposed(
    address: str, what: str, remedy: str = "set secret_key and allow to turn CURVE on"
) -> None:
    """Warn if `what`, which has no protection, is bound where other machines can reach it."""
    if not is_loopback(address):
        log.warning(
            "%s is bound to %s, beyond loopback, and anyone who can reach it can use it: %s",
            what,
            address,
            remedy,
        )


def _start_authenticator(context: zmq.Context) -> _AllowLists:
    # Made on a shadow, so that `context.destroy` does not close it from another thread.
    handler: zmq.Socket = zmq.Context.shadow(context.underlying).socket(zmq.REP)
    handler.linger = 0
    try:
        handler.bind(_ZAP_ADDRESS)
    except zmq.ZMQError:
        handler.close()
        raise ConfigError("this ZeroMQ context already has another authenticator") from None
    lists: _AllowLists = {}
    threading.Thread(target=_authenticate, args=(handler, lists), name="zap", daemon=True).start()
    return lists


def _authenticate(handler: zmq.Socket, lists: _AllowLists) -> None:
    """Answer libzmq's questions (ZeroMQ RFC 27) until the context ends."""
    logged: set[bytes] = set()
    try:
        while True:
            version, request, domain, peer, _, mechanism, *proof = handler.recv_multipart()
            key = z85.encode(proof[0]) if mechanism == b"CURVE" else b""
            admitted = key in lists.get(domain, ())
            if not admitted and key not in logged and len(logged) < _MOST_REFUSALS_LOGGED:
                logged.add(key)
                log.warning(
                    "refused a client at %s: its key %s is not on the allow-list",
                    peer.decode(errors="replace") or "this machine",
                    key.decode(),
                )
            status = [b"200", b"OK"] if admitted else [b"400", b"unknown key"]
            handler.send_multipart([version, request, *status, b"", b""])
    except zmq.ContextTerminated:
        pass
    finally:
        handler.close()
