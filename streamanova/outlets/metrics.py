"""`/metrics` for Prometheus, and `/health` for whatever restarts the service.

A figure that is not known is left out. The lines are written directly: prometheus_client's objects
cost several times as much, and a scrape takes its time from the service's own thread.
"""

import errno
import logging
import math
import socket
import socketserver
import threading
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from http.server import BaseHTTPRequestHandler
from itertools import product
from typing import Any

import msgspec
from prometheus_client import ProcessCollector, generate_latest

from streamanova.config.outputs import MetricsConfig
from streamanova.config.settings import SEVERITIES
from streamanova.model.errors import ConfigError
from streamanova.model.kinds import KINDS
from streamanova.model.messages import Alert, Estimate, Heartbeat, Statement
from streamanova.model.open_alerts import OpenAlerts
from streamanova.model.text import printable
from streamanova.outlets.outlet import OutletHealth, Outlets
from streamanova.wire.curve import is_loopback, warn_if_exposed
from streamanova.wire.host import REAL_HOST, Host

log = logging.getLogger(__name__)

_METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"
# Name, attribute and help. A name that ends in `_total` is a counter.
_Table = Sequence[tuple[str, str, str]]
_HEDGE: _Table = [
    ("hedge_time_seconds", "time", "Tick time of the latest estimate, since 1970"),
    ("hedge_rho", "rho", "The hedge ratio that the market shows"),
    ("hedge_r2", "r2", "Share of the target's variation that the instrument explains"),
    ("hedge_r2_low", "r2_low", "Lower bound of r2"),
    ("hedge_r2_high", "r2_high", "Upper bound of r2"),
    ("hedge_recent_r2", "recent_r2", "r2 over recent blocks"),
    ("hedge_error", "error", "Hedging error in this session, in squared price units"),
    ("hedge_error_low", "error_low", "Lower bound of the error"),
    ("hedge_error_high", "error_high", "Upper bound of the error"),
    ("hedge_p_value", "p_value", "p-value of the test that the hedge is within tolerance"),
    ("hedge_blocks", "blocks", "Blocks in this session"),
    ("hedge_error_sd", "money.error_sd", "The error as a standard deviation of P&L, in money"),
    ("hedge_risk", "money.risk", "Standard deviation of the held position's P&L, in money"),
    ("hedge_risk_low", "money.risk_low", "Lower bound of the risk"),
    ("hedge_risk_high", "money.risk_high", "Upper bound of the risk"),
    ("hedge_risk_at_close", "money.risk_at_close", "The risk, projected to the close"),
    ("hedge_budget", "money.budget", "The budget for the risk"),
    ("hedge_loss_limit", "money.loss_limit", "The limit for a loss"),
    ("hedge_overnight_pnl", "money.overnight_pnl", "P&L between the last session and this one"),
    ("hedge_lag_seconds", "lag", "By how much the target trails the instruments"),
    ("hedge_pnl", "money.pnl", "P&L of the hedged position in this session, in money"),
    ("hedge_loss", "money.loss", "The loss that the limit applies to"),
    ("hedge_units", "money.hedge_units", "Units of the instrument to hold"),
    ("hedge_delta", "delta.value", "The desk's own ratio"),
    ("hedge_avoidable", "delta.avoidable", "Variation due to the desk's ratio, in squared units"),
]
_BY_SYMBOL: _Table = [
    ("hedge_ratio", "ratios", "The hedge ratio that the market shows, by instrument"),
    ("hedge_ratio_low", "ratios_low", "Lower end of the ratio's interval"),
    ("hedge_ratio_high", "ratios_high", "Upper end of the ratio's interval"),
    ("hedge_position", "money.positions", "Units that are held"),
    ("hedge_trade", "money.trade", "Units to buy now, or to sell if negative"),
]
_ACCOUNT: _Table = [
    ("account_time_seconds", "time", "Tick time of the latest statement, since 1970"),
    ("account_pnl", "pnl", "P&L in this session, net of fees"),
    ("account_overnight_pnl", "overnight_pnl", "P&L between the last session and this one"),
    ("account_loss", "loss", "The loss that the limit applies to"),
    ("account_loss_limit", "loss_limit", "The limit for a loss"),
    ("account_risk", "risk", "Standard deviation of the P&L so far"),
    ("account_risk_low", "risk_low", "Lower bound of the risk"),
    ("account_risk_high", "risk_high", "Upper bound of the risk"),
    ("account_risk_at_close", "risk_at_close", "The risk, projected to the close"),
    ("account_budget", "budget", "The budget for the risk"),
]
_SERVICE: _Table = [
    ("heartbeat_time_seconds", "time", "Wall time of the latest heartbeat, since 1970"),
    ("hedges", "hedges", "Hedges in the book"),
    ("ticks_total", "ticks", "Ticks received"),
    ("malformed_total", "malformed", "Messages that could not be read"),
    ("lag_seconds", "lag_seconds", "Wall time less the latest tick's time, when it was applied"),
    ("backlog_seconds", "backlog_seconds", "How long ticks have been waiting without a break"),
]
_FEED: _Table = [
    ("feed_connected", "connected", "1 if the feed is connected"),
    ("feed_messages_total", "messages", "Messages from the feed"),
    ("feed_ticks_total", "ticks", "Ticks from the feed"),
    ("feed_trades_total", "trades", "Fills and positions from the feed"),
    ("feed_malformed_total", "malformed", "Messages from the feed that could not be read"),
    ("feed_silent_seconds", "silent_seconds", "Time since the feed's last message"),
    ("feed_quiet_seconds", "quiet_seconds", "Time since the feed's last usable tick"),
    ("feed_unreadable", "unreadable", "1 if most of its latest messages cannot be read"),
    ("feed_lost_total", "lost", "Messages that were lost, by their sequence numbers"),
    ("feed_overflows_total", "overflows", "Times that unnumbered messages may have been lost"),
]
_OUTLET: _Table = [
    ("outlet_waiting", "waiting", "Alerts in the outlet's queue"),
    ("outlet_delivered_total", "delivered", "Alerts delivered"),
    ("outlet_failures_total", "failures", "Requests that failed"),
    ("outlet_abandoned_total", "abandoned", "Alerts refused, or pushed out of a full queue"),
]
_Rows = Sequence[tuple[str, Any]]  # labels as text, and a value or what holds it


class Metrics:
    """`observe` only keeps a reference. The work is done in a thread, when Prometheus asks."""

    def __init__(
        self, config: MetricsConfig, outlets: Outlets | None = None, host: Host = REAL_HOST
    ) -> None:
        self.outlets, self._clock = outlets, host.monotonic
        self._unhealthy_after = config.unhealthy_after
        self._estimates: dict[str, Estimate] = {}
        # A front keeps its estimates as bytes, and puts its own reader here.
        self.read_estimates = lambda: list(self._estimates.copy().values())
        self.statements: Sequence[Statement] = ()  # replaced whole
        self._firing = OpenAlerts()
        self._raised: Counter[tuple[str, str]] = Counter()
        self._beat: tuple[Heartbeat, float] | None = None
        self._process = ProcessCollector(registry=None)
        self._one_scrape = threading.Lock()
        interface, port = config.bind
        try:
            self._server = _Server(interface, port, self)
        except OSError as error:
            in_use = error.errno == errno.EADDRINUSE
            reason = "it is in use. Is another service running?" if in_use else error.strerror
            raise ConfigError(f"[metrics] cannot bind {interface}:{port}: {reason}") from None
        shown = f"[{interface}]" if ":" in interface else interface
        self.address = f"http://{shown}:{self._server.server_address[1]}"
        if not is_loopback(interface):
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
            self._beat = message, self._clock()
        elif message.state == "resolved":
            self._firing.follow([message])
        elif message.id not in self._firing:
            self._firing.follow([message])
            self._raised[message.kind, message.severity] += 1

    def restore(self, firing: Iterable[Alert]) -> None:
        """Show an earlier run's open alerts, without counting them as raised again."""
        self._firing = OpenAlerts().follow(firing)

    def forget(self, hedge: str) -> None:
        self._estimates.pop(hedge, None)
        self._firing = OpenAlerts().follow(a for a in self._firing.values() if a.hedge != hedge)

    def close(self) -> None:
        self._server.shutdown()
        self._server.server_close()

    def _all_metrics(self) -> Iterator[str]:
        # Each copy is one step under the GIL, so the service's thread needs no lock.
        if statements := self.statements:
            yield from _account_metrics(statements)
        yield from _hedge_metrics(self.read_estimates())
        yield from _alert_metrics(list(self._firing.copy().values()), dict(self._raised))
        if self._beat:
            yield from _service_metrics(self._beat[0])
        if self.outlets:
            yield from _outlet_metrics(self.outlets.health())

    def render(self) -> bytes:
        with self._one_scrape:
            return "".join(self._all_metrics()).encode() + generate_latest(self._process)

    def health(self) -> dict[str, Any]:
        """Only the service's own loop decides `status`: a restart mends no feed and no outlet."""
        if self._beat is None:
            return {"status": "starting"}
        beat, at = self._beat
        age = self._clock() - at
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


def _account_metrics(statements: Sequence[Statement]) -> Iterator[str]:
    """`kind` tells groups from accounts, so that a sum need not count anything twice."""
    rows = [
        (f'{_label("account", s.account)},kind="{"group" if s.members else "account"}"', s)
        for s in statements
    ]
    words = ((f'{labels},health="{s.health}"', 1) for labels, s in rows)
    yield _family("account_health", "1 for the account's or group's health", words)
    yield from _families(_ACCOUNT, rows)
    unpriced = ((labels, len(s.unpriced)) for labels, s in rows)
    yield _family("account_unpriced", "Symbols that are held and have no price", unpriced)
    shares = (
        (f"{labels},{_label('member', member)}", share)
        for labels, s in rows
        for member, share in s.contributions.items()
    )
    yield _family("account_contribution", "A member's share of its group's risk", shares)


def _hedge_metrics(estimates: Sequence[Estimate]) -> Iterator[str]:
    rows = [(_label("hedge", e.hedge), e) for e in estimates]
    for name, help_ in ("health", "the hedge's health"), ("status", "the hedge's current status"):
        words = ((f'{labels},{name}="{getattr(e, name)}"', 1) for labels, e in rows)
        yield _family(f"hedge_{name}", f"1 for {help_}", words)
    bases = ((f'{labels},basis="{e.money.basis}"', 1) for labels, e in rows if e.money)
    yield _family("hedge_basis", "1 for where the position in the money figures comes from", bases)
    yield from _families(_HEDGE, rows)
    for name, path, help_ in _BY_SYMBOL:
        samples = (
            (f"{labels},{_label('symbol', symbol)}", value)
            for labels, figures in _values(path, rows)
            for symbol, value in figures.items()
        )
        yield _family(name, help_, samples)


def _alert_metrics(firing: Sequence[Alert], raised: Mapping[tuple[str, str], int]) -> list[str]:
    each = Counter((a.hedge, a.kind, a.severity) for a in firing)
    of_accounts = Counter(
        (a.account, a.kind, a.severity) for a in firing if a.account and not a.hedge
    )
    levels: Counter[str] = Counter(alert.severity for alert in firing)
    # A series that first appears at 1 shows no increase, so all start at 0.
    totals = dict.fromkeys(product(KINDS, SEVERITIES), 0) | dict(raised)
    return [
        _family(
            "open_alerts",
            "Alerts that are firing",
            _by({(s,): levels[s] for s in SEVERITIES}, "severity"),
        ),
        _family("alert_firing", "Above 0 while firing", _by(each, "hedge", "kind", "severity")),
        _family(
            "account_alert_firing",
            "Above 0 while firing",
            _by(of_accounts, "account", "kind", "severity"),
        ),
        _family("alerts_total", "Alerts that fired", _by(totals, "kind", "severity")),
    ]


def _service_metrics(beat: Heartbeat) -> Iterator[str]:
    yield from _families(_SERVICE, [("", beat)])
    missing = [(_label("symbol", symbol), 1) for symbol in beat.missing]
    yield _family("symbol_missing", "1 for a symbol of the book that has never ticked", missing)
    dropped = {
        (reason, symbol): count
        for symbol, reasons in beat.dropped.items()
        for reason, count in reasons.items()
    }
    yield _family("dropped_ticks_total", "Ticks dropped", _by(dropped, "reason", "symbol"))
    feeds = {_label("feed", feed.name): feed for feed in beat.feeds}
    yield from _families(_FEED, list(feeds.items()))


def _outlet_metrics(outlets: Sequence[OutletHealth]) -> Iterator[str]:
    rows = [(_label("outlet", outlet.name), outlet) for outlet in outlets]
    failing = ((labels, outlet.problem is not None) for labels, outlet in rows)
    yield _family("outlet_failing", "1 if the outlet's last request failed", failing)
    yield from _families(_OUTLET, rows)


@lru_cache(maxsize=100_000)
def _label(name: str, value: str) -> str:
    escaped = printable(value).replace("\\", "\\\\").replace('"', '\\"')
    return f'{name}="{escaped}"'


def _by(counts: Mapping[Any, int], *names: str) -> _Rows:
    return [(",".join(map(_label, names, key)), count) for key, count in counts.items()]


def _families(table: _Table, rows: _Rows) -> Iterator[str]:
    for name, path, help_ in table:
        yield _family(name, help_, _values(path, rows))


def _values(path: str, rows: _Rows) -> _Rows:
    """Return each row's value at a path such as `money.pnl`, leaving out those with none."""
    for step in path.split("."):
        rows = [(labels, v) for labels, item in rows if (v := getattr(item, step)) is not None]
    return [(labels, time.timestamp()) for labels, time in rows] if path == "time" else rows


def _family(name: str, help_: str, samples: Iterable[tuple[str, Any]]) -> str:
    name = f"streamanova_{name}"
    kind = "counter" if name.endswith("_total") else "gauge"
    lines = [
        f"{name}{{{labels}}} {float(value)}\n" if labels else f"{name} {float(value)}\n"
        for labels, value in samples
        if value is not None and math.isfinite(value)
    ]
    return f"# HELP {name} {help_}\n# TYPE {name} {kind}\n{''.join(lines)}"
