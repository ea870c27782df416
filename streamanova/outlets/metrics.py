"""`/metrics` for Prometheus, and `/health` for whatever restarts the service."""

import errno
import logging
import socket
import socketserver
import threading
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from http.server import BaseHTTPRequestHandler
from typing import Any

import msgspec
from prometheus_client import ProcessCollector, generate_latest

from streamanova.config.outputs import MetricsConfig
from streamanova.model.errors import ConfigError
from streamanova.model.messages import Alert, Estimate, Heartbeat
from streamanova.outlets import Outlets, exposition
from streamanova.wire.curve import is_loopback, warn_if_exposed

log = logging.getLogger(__name__)

_METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"


class Metrics:
    """`observe` only keeps a reference. The work is done in a thread, when Prometheus asks."""

    def __init__(self, config: MetricsConfig, outlets: Outlets | None = None) -> None:
        self.outlets = outlets
        self._unhealthy_after = config.unhealthy_after
        self._estimates: dict[str, Estimate] = {}
        # A front keeps its estimates as bytes, and puts its own reader here.
        self.read_estimates = lambda: list(self._estimates.copy().values())
        self._firing: dict[str, Alert] = {}
        self._raised: Counter[tuple[str, str]] = Counter()
        self._beat: tuple[Heartbeat, float] | None = None
        self._process = ProcessCollector(registry=None)
        self._one_scrape = threading.Lock()
        host, port = config.bind
        try:
            self._server = _Server(host, port, self)
        except OSError as error:
            in_use = error.errno == errno.EADDRINUSE
            reason = "it is in use. Is another service running?" if in_use else error.strerror
            raise ConfigError(f"[metrics] cannot bind {host}:{port}: {reason}") from None
        shown = f"[{host}]" if ":" in host else host
        self.address = f"http://{shown}:{self._server.server_address[1]}"
        if not is_loopback(host):
            warn_if_exposed(
                self.address, "[metrics]", "it shows positions, so put a firewall before it"
            )
        threading.Thread(
            target=self._server.serve_forever, args=(0.1,), name="metrics", daemon=True
        ).start()

    def observe(self, message: Estimate | Alert | Heartbeat) -> None:
        if isinstance(message, Estimate):
            self._estimates[message.hedge] = message
        elif isinstance(message, Heartbeat):
            self._beat = message, time.monotonic()
        elif message.state == "resolved":
            self._firing.pop(message.id, None)
        elif message.id not in self._firing:
            self._firing[message.id] = message
            self._raised[message.kind, message.severity] += 1

    def restore(self, firing: Iterable[Alert]) -> None:
        """Alerts that an earlier run has raised, and counted."""
        self._firing = {alert.id: alert for alert in firing}

    def forget(self, hedge: str) -> None:
        self._estimates.pop(hedge, None)
        self._firing = {id_: a for id_, a in self._firing.items() if a.hedge != hedge}

    def close(self) -> None:
        self._server.shutdown()
        self._server.server_close()

    def _families(self) -> Iterator[str]:
        # Each copy is one step under the GIL, so the service's thread needs no lock.
        yield from exposition.hedge_metrics(self.read_estimates())
        yield from exposition.alert_metrics(list(self._firing.copy().values()), dict(self._raised))
        if self._beat:
            yield from exposition.service_metrics(self._beat[0])
        if self.outlets:
            yield from exposition.outlet_metrics(self.outlets.health())

    def render(self) -> bytes:
        with self._one_scrape:
            return "".join(self._families()).encode() + generate_latest(self._process)

    def health(self) -> dict[str, Any]:
        """Only the service's own loop decides `status`: a restart mends no feed and no outlet."""
        if self._beat is None:
            return {"status": "starting"}
        beat, at = self._beat
        age = time.monotonic() - at
        outlets = self.outlets.health() if self.outlets else []
        return {
            "status": "ok" if age <= self._unhealthy_after else "stalled",
            "heartbeat_age_seconds": round(age, 3),
            "backlog_seconds": beat.backlog_seconds,
            "feeds_down": [feed.name for feed in beat.feeds if not feed.connected],
            "feeds_unreadable": [feed.name for feed in beat.feeds if feed.unreadable],
            "outlets_failing": [outlet.name for outlet in outlets if outlet.problem],
        }


class _Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = True
    daemon_threads = True

    def __init__(self, host: str, port: int, metrics: Metrics) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self.metrics, self.local = metrics, is_loopback(host)
        super().__init__((host, port), _Handler)

    def handle_error(self, request: Any, client_address: Any) -> None:
        log.debug("a request for metrics failed", exc_info=True)


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 10

    def do_GET(self) -> None:
        path = self.path.partition("?")[0].rstrip("/")
        host = self.headers.get("Host", "localhost")
        # A web page can reach loopback under a name of its own, and read the positions.
        if self.server.local and not (is_loopback(host) or is_loopback(host.rpartition(":")[0])):
            self._send(403, "text/plain", b"use localhost or 127.0.0.1 as the host\n")
        elif path == "/metrics":
            self._send(200, _METRICS_TYPE, self.server.metrics.render())
        elif path == "/health":
            health = self.server.metrics.health()
            code = 200 if health["status"] == "ok" else 503
            self._send(code, "application/json", msgspec.json.encode(health) + b"\n")
        else:
            self._send(404, "text/plain", b"the routes are /metrics and /health\n")

    do_HEAD = do_GET

    def log_message(self, format: str, *args: Any) -> None:
        """A line for each scrape would drown the service's log."""

    def _send(self, code: int, content_type: str, content: bytes) -> None:
        self.send_response(code)
        self.send_header("Content-Type", content_type)
        self.send_header("Content-Length", str(len(content)))
        self.send_header("X-Content-Type-Options", "nosniff")
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(content)
