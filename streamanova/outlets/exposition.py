"""The service's state in Prometheus's text format. What is not known is left out.

The lines are written directly: prometheus_client's objects cost several times as much, and a
scrape takes its time from the service's own thread.
"""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import product
from typing import Any

from streamanova.config.settings import SEVERITIES
from streamanova.model.kinds import KINDS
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
    ("hedge_risk", "money.risk", "Standard deviation of the held position's P&L, in money"),
    ("hedge_risk_low", "money.risk_low", "Lower bound of the risk"),
    ("hedge_risk_high", "money.risk_high", "Upper bound of the risk"),
    ("hedge_risk_at_close", "money.risk_at_close", "The risk, projected to the close"),
    ("hedge_budget", "money.budget", "The budget for the risk"),
    ("hedge_loss_limit", "money.loss_limit", "The limit for a loss"),
    ("hedge_overnight_pnl", "money.overnight_pnl", "P&L between the last session and this one"),
    ("hedge_lag_seconds", "lag", "By how much the target trails the instruments"),
    ("hedge_pnl", "money.pnl", "P&L of the hedged position in this session, in money"),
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
    ("feed_quiet_seconds", "quiet_seconds", "Time since the feed's last readable tick or trade"),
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


def hedge_metrics(estimates: Sequence[Estimate]) -> Iterator[str]:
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


def alert_metrics(firing: Sequence[Alert], raised: Mapping[tuple[str, str], int]) -> list[str]:
    each = Counter((a.hedge, a.kind, a.severity) for a in firing)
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
        _family("alerts_total", "Alerts that fired", _by(totals, "kind", "severity")),
    ]


def service_metrics(beat: Heartbeat) -> Iterator[str]:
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


def outlet_metrics(outlets: Sequence[OutletHealth]) -> Iterator[str]:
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
    """What each row has at a path such as `money.pnl`, if it has anything."""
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
