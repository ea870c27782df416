"""The service's state as Prometheus metrics. What is not known is left out."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from operator import attrgetter
from typing import Any

from prometheus_client.core import Metric

from streamanova.config.settings import SEVERITIES
from streamanova.model.messages import Alert, Estimate, Heartbeat
from streamanova.model.text import printable
from streamanova.outlets.courier import OutletHealth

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
    ("hedge_budget", "money.budget", "The budget for error_sd"),
    ("hedge_pnl", "money.pnl", "P&L of the hedged position in this session, in money"),
    ("hedge_units", "money.hedge_units", "Units of the instrument to hold"),
    ("hedge_delta", "delta.value", "The desk's own ratio"),
    ("hedge_avoidable", "delta.avoidable", "Variation due to the desk's ratio, in squared units"),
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
    ("feed_malformed_total", "malformed", "Messages from the feed that could not be read"),
    ("feed_silent_seconds", "silent_seconds", "Time since the feed's last message"),
]
_OUTLET: _Table = [
    ("outlet_waiting", "waiting", "Alerts in the outlet's queue"),
    ("outlet_delivered_total", "delivered", "Alerts delivered"),
    ("outlet_failures_total", "failures", "Requests that failed"),
    ("outlet_abandoned_total", "abandoned", "Alerts refused, or pushed out of a full queue"),
]
_Labels = dict[str, str]


def hedge_metrics(estimates: Sequence[Estimate]) -> Iterator[Metric]:
    rows = [({"hedge": printable(e.hedge)}, e) for e in estimates]
    statuses = ((labels | {"status": e.status}, 1) for labels, e in rows)
    yield _family("hedge_status", "1 for the hedge's current status", statuses)
    yield from _families(_HEDGE, rows)


def alert_metrics(firing: Sequence[Alert], raised: Mapping[tuple[str, str], int]) -> list[Metric]:
    each = Counter((printable(a.hedge), a.kind, a.severity) for a in firing)
    levels: Counter[str] = Counter(alert.severity for alert in firing)
    return [
        _family(
            "open_alerts",
            "Alerts that are firing",
            _by({(s,): levels[s] for s in SEVERITIES}, "severity"),
        ),
        _family("alert_firing", "Above 0 while firing", _by(each, "hedge", "kind", "severity")),
        _family("alerts_total", "Alerts that fired", _by(raised, "kind", "severity")),
    ]


def service_metrics(beat: Heartbeat) -> Iterator[Metric]:
    yield from _families(_SERVICE, [({}, beat)])
    missing = [({"symbol": printable(symbol)}, 1) for symbol in beat.missing]
    yield _family("symbol_missing", "1 for a symbol of the book that has never ticked", missing)
    dropped = {
        (printable(symbol), reason): count
        for symbol, reasons in beat.dropped.items()
        for reason, count in reasons.items()
    }
    yield _family("dropped_ticks_total", "Ticks dropped", _by(dropped, "symbol", "reason"))
    feeds = {printable(feed.name): feed for feed in beat.feeds}
    yield from _families(_FEED, [({"feed": name}, feed) for name, feed in feeds.items()])


def outlet_metrics(outlets: Sequence[OutletHealth]) -> Iterator[Metric]:
    rows = [({"outlet": outlet.name}, outlet) for outlet in outlets]
    failing = ((labels, outlet.problem is not None) for labels, outlet in rows)
    yield _family("outlet_failing", "1 if the outlet's last request failed", failing)
    yield from _families(_OUTLET, rows)


def _by(counts: Mapping[Any, int], *names: str) -> list[tuple[_Labels, int]]:
    return [(dict(zip(names, key, strict=True)), count) for key, count in counts.items()]


def _families(table: _Table, rows: Sequence[tuple[_Labels, Any]]) -> Iterator[Metric]:
    for name, path, help_ in table:
        read = _reader(path)
        yield _family(name, help_, ((labels, read(item)) for labels, item in rows))


def _reader(path: str) -> Callable[[Any], Any]:
    part, _, field = path.rpartition(".")
    if part:
        return lambda item: getattr(getattr(item, part), field, None)
    if field == "time":
        return lambda item: item.time and item.time.timestamp()
    return attrgetter(field)


def _family(name: str, help_: str, samples: Iterable[tuple[_Labels, Any]]) -> Metric:
    name = f"streamanova_{name}"
    kind = "counter" if name.endswith("_total") else "gauge"
    family = Metric(name.removesuffix("_total"), help_, kind)
    for labels, value in samples:
        if value is not None and math.isfinite(value):
            family.add_sample(name, labels, float(value))
    return family
