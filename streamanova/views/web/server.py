"""The dashboard's HTTP server. It answers questions and pushes nothing, so it queues nothing."""

import logging
import socket
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import uvicorn

from streamanova.config.dashboard import DashboardConfig, authority
from streamanova.model.errors import ConfigError
from streamanova.views.web.follower import Follower
from streamanova.views.web.guard import Guard, read_token
from streamanova.views.web.routes import ActionLog, application
from streamanova.wire.curve import is_loopback
from streamanova.wire.subscriber import Subscriber

log = logging.getLogger(__name__)

# Each holds at most one response, so this bounds the memory that slow browsers can take.
MOST_CONNECTIONS = 200
_STALLED_AFTER_MS = 30_000  # then a browser that has stopped reading loses its connection


def serve(
    address: str,
    config: DashboardConfig,
    stop: threading.Event,
    ready: Callable[[str], None] = print,
    action_log: ActionLog | None = None,
) -> None:
    """Show the service that publishes at `address`, until `stop` is set. Any thread may call this.

    `ready` is given the page's URL once it can be opened. Acks and mutes go to `action_log`.
    """
    token = read_token(config)
    keys: dict[str, Any] = {"server_key": config.server_key, "secret_key": config.secret_key}
    with (
        Subscriber(address, snapshot=config.snapshot, statements=True, **keys) as subscriber,
        _listen(*config.bind) as listener,
        ThreadPoolExecutor(4, "dashboard") as threads,
    ):
        follower = Follower(subscriber, config.silent_after)
        app = application(follower, config, token is not None, action_log)
        server = _server(Guard(app, config.bind[0], config.hosts, token))
        done = threading.Event()
        parts = [
            threads.submit(follower.follow, done),
            threads.submit(follower.fetch_snapshots, done),
            threads.submit(follower.fetch_archive, done),
            threads.submit(server.run, [listener]),
        ]
        try:
            ready(_url(listener))
            # If one part dies, all stop: a page that only looks live is worse than none.
            while not (stop.wait(0.1) or any(part.done() for part in parts)):
                pass
        finally:
            done.set()
            server.should_exit = True
        for part in parts:
            part.result()


class _Server(uvicorn.Server):
    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        """Hang up at once: no answer is worth waiting on a stalled browser for."""
        for connection in list(self.server_state.connections):
            connection.transport.abort()
        await super().shutdown(sockets)


def _server(app: Guard) -> _Server:
    return _Server(
        uvicorn.Config(
            app,
            ws="none",
            lifespan="off",
            log_config=None,
            log_level="error",
            access_log=False,  # it would hold the token
            proxy_headers=False,
            server_header=False,
            limit_concurrency=MOST_CONNECTIONS,
            timeout_graceful_shutdown=5,
        )
    )


def _listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family)
    except OSError as error:
        reason = str(error.strerror or error).partition(" (while")[0]
        raise ConfigError(
            f"the dashboard cannot listen on {authority(host, port)}: {reason}. "
            "Choose another `bind`; port 0 takes any free one"
        ) from None
    # Connections inherit this. Without it, each reply's body waits 40 ms behind its headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    if hasattr(socket, "TCP_USER_TIMEOUT"):
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, _STALLED_AFTER_MS)
    if not is_loopback(host):
        log.warning("the dashboard on %s is plain HTTP: put a TLS proxy in front of it", host)
    return listener


def _url(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://{authority(host, port)}/"
