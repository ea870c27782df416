"""The dashboard's HTTP server. It answers questions and pushes nothing, so it queues nothing."""

import logging
import socket
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any
from zoneinfo import ZoneInfo

import msgspec
import uvicorn
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import HTMLResponse, PlainTextResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles

from streamanova.config.dashboard import DashboardConfig, authority
from streamanova.model.errors import ConfigError
from streamanova.views.web.assets import STATIC, plotly_script, static_text
from streamanova.views.web.book_page import Query, book_page
from streamanova.views.web.connection import health
from streamanova.views.web.follower import Follower
from streamanova.views.web.guard import Guard, read_token
from streamanova.views.web.hedge_page import hedge_page
from streamanova.views.web.service_state import ServiceState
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
) -> None:
    """Show the service that publishes at `address`, until `stop` is set. Any thread may call this.

    `ready` is given the page's URL once it can be opened.
    """
    token = read_token(config)
    keys: dict[str, Any] = {"server_key": config.server_key, "secret_key": config.secret_key}
    with (
        Subscriber(address, snapshot=config.snapshot, **keys) as subscriber,
        _listen(*config.bind) as listener,
        ThreadPoolExecutor(3, "dashboard") as threads,
    ):
        follower = Follower(subscriber)
        server = _server(Guard(_app(follower, config), config.bind[0], config.hosts, token))
        done = threading.Event()
        parts = [
            threads.submit(follower.follow, done),
            threads.submit(follower.fetch, done),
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


def _app(follower: Follower, config: DashboardConfig) -> Starlette:
    zone = ZoneInfo(config.timezone)
    script = plotly_script()
    plotly_files = StaticFiles(directory=script.parent, follow_symlink=True)

    def answer(book: ServiceState, page: dict[str, Any]) -> Response:
        page["health"] = health(book, zone, config.silent_after)
        body = msgspec.json.encode(page, enc_hook=str.__str__)
        return Response(body, headers={"cache-control": "no-store"}, media_type="application/json")

    async def index(request: Request) -> Response:
        return HTMLResponse(static_text("index.html"))

    async def plotly(request: Request) -> Response:
        return await plotly_files.get_response(script.name, request.scope)

    async def book_view(request: Request) -> Response:
        try:
            query = msgspec.convert(dict(request.query_params), Query, strict=False)
        except msgspec.ValidationError as error:
            return PlainTextResponse(str(error), 400)
        book = follower.book
        return answer(book, book_page(book, follower.histories, query, zone))

    async def hedge_view(request: Request) -> Response:
        name, have = (request.query_params.get(key, "") for key in ("name", "have"))
        book = follower.book
        return answer(book, hedge_page(book, follower.histories, name, have, zone))

    return Starlette(
        routes=[
            Route("/", index),
            Route("/plotly.min.js", plotly),
            Route("/api/book", book_view),
            Route("/api/hedge", hedge_view),
            Mount("/static", StaticFiles(directory=STATIC, follow_symlink=True)),
        ]
    )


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
