"""Pieces of HTML that the dashboard, the report and the notebook share."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta, tzinfo

from streamanova.model.messages import Alert, Estimate
from streamanova.model.text import span
from streamanova.views import figures
from streamanova.views import wording as w
from streamanova.views.ranking import gravest_first, most_urgent_first
from streamanova.views.web.markup import Html, join, table, tag

# Each state has its own sign and word, so that colour is never the only signal.
SIGNS = {
    "rejected": "✕",
    "stale": "‖",
    "inconclusive": "?",
    "warming_up": "…",
    "ok": "✓",
    "closed": "■",
    "critical": "◆",
    "warning": "▲",
    "info": "●",
}


def badge(state: str, label: str | None = None, title: str | None = None) -> Html:
    """A status or a severity."""
    words = state.replace("_", " ") if label is None else label
    sign = tag("span", SIGNS[state], aria_hidden="true")
    return tag("span", sign, " ", words, css=f"badge {state}", title=title)


def status_badge(e: Estimate) -> Html:
    """A closed session keeps its verdict in sight."""
    if e.status != "closed" or e.verdict == "warming_up":
        return badge(e.status)
    return badge(e.verdict, f"closed, {'unsure' if e.verdict == 'inconclusive' else e.verdict}")


def open_alert_lines(alerts: Sequence[Alert], zone: tzinfo, now: datetime | None) -> Html:
    """What is wrong, since when, and why."""
    return join(
        alert_line(alert, f"since {w.since(alert, zone, now)}", old=_is_old(alert, now))
        for alert in alerts
    )


def _is_old(alert: Alert, now: datetime | None) -> bool:
    return now is not None and now - alert.since > timedelta(minutes=5)


def alert_line(alert: Alert, when: str, *, old: bool = False) -> Html:
    """A message keeps the figures of its firing, so an `old` one is marked as such."""
    label = badge(alert.severity, f"{alert.severity}: {w.kind(alert)}")
    return tag("p", label, tag("strong", f" {when}. "), "Then: " * old, alert.message)


def legs(e: Estimate) -> str:
    return f"{e.target} hedged with {e.instrument}"


def facts(e: Estimate) -> Html:
    """The figures of one estimate, each with its band or its unit."""
    items = (
        tag("div", tag("dt", name), tag("dd", value), tag("dd", detail, css="detail"))
        for name, value, detail in _facts(e)
    )
    return tag("dl", items, css="facts")


def _facts(e: Estimate) -> Iterator[tuple[str, str, str]]:
    def between(low: str, high: str) -> str:
        return "" if figures.UNKNOWN in (low, high) else f"{low} to {high}"

    yield "R²", figures.share(e.r2), between(figures.share(e.r2_low), figures.share(e.r2_high))
    yield "Recent R²", figures.share(e.recent_r2), "over the latest blocks"
    yield (
        "Ratio",
        figures.ratio(e.rho),
        between(figures.ratio(e.rho_low), figures.ratio(e.rho_high)),
    )
    if e.delta:
        yield "Desk's delta", figures.ratio(e.delta.value), "missing now" if e.delta.paused else ""
    error, low, high = map(figures.number, w.error_sizes(e))
    yield f"Error ({'money' if e.money else 'price units'})", error, between(low, high)
    if money := e.money:
        if not e.final:
            budget = f"budget {figures.number(money.budget)}" if money.budget else "projected"
            yield "Error at the close", figures.number(money.error_sd_at_close), budget
        limit = f"loss limit {figures.number(money.loss_limit)}" if money.loss_limit else ""
        yield "Hedged P&L", figures.number(money.pnl), limit
        yield "Units to hold", figures.number(money.hedge_units), "of the instrument"
    bars = f"bars of {span(e.bar_seconds)}" if e.bar_seconds else ""
    gaps = f"{e.gaps:,} gap{'s' * (e.gaps > 1)}" if e.gaps else ""
    yield "Blocks", f"{e.blocks:,}", ", ".join(filter(None, [bars, gaps]))


def alert_table(
    messages: Sequence[Alert], zone: tzinfo, now: datetime | None = None, most: int = 50
) -> Html:
    """One row an alert, from its firing and resolved messages: open first, then by severity."""
    fired = {alert.id: alert for alert in messages if alert.state == "firing"}
    ended = {alert.id: alert for alert in messages if alert.state == "resolved"}
    still_open = [alert for key, alert in fired.items() if key not in ended]
    ordered = gravest_first(still_open) + most_urgent_first(ended.values())

    def row(alert: Alert) -> list[str]:
        end: str = tag("strong", "still open")
        if alert.reason == "recovered":
            end = figures.moment(alert.time, zone, alert.since)
        elif alert.reason:
            end = "with the session"
        start = figures.moment(alert.since, zone, now)
        return [
            badge(alert.severity),
            w.kind(alert),
            start,
            end,
            fired.get(alert.id, alert).message,
        ]

    columns = [(title, "tight") for title in ("Severity", "Alert", "Fired", "Ended")]
    rest = len(ordered) - most
    return join(
        table([*columns, ("What it said", "")], map(row, ordered[:most])),
        tag("p", f"{rest:,} more alerts are not listed.", css="muted") if rest > 0 else None,
    )


def session_table(
    finals: Sequence[Estimate], alerts: Sequence[Alert], *, named: bool = False, last: int = 0
) -> Html:
    """A row for each session's last estimate, or for the `last` ones. `named` adds the hedge."""
    money = any(e.money for e in finals)
    columns = [("Hedge", "name")] * named + [("Session", "tight"), ("Verdict", "tight")]
    titles = ["Last ratio", "R²", "R² band", "Error (price units)"]
    titles += ["Error (money)", "Hedged P&L"] * money + ["Blocks", "Alerts"]
    fired: dict[str, list[datetime]] = {}
    for alert in sorted(alerts, key=lambda alert: alert.time):
        if alert.state == "firing":
            fired.setdefault(alert.hedge, []).append(alert.time)
    counts = _alerts_by_session(finals, fired)

    def row(e: Estimate, count: int) -> list[str]:
        band = (
            figures.UNKNOWN
            if e.r2_low is None
            else f"{figures.share(e.r2_low)} to {figures.share(e.r2_high)}"
        )
        cells = [e.hedge] * named + [e.session or figures.UNKNOWN, verdict_badge(e)]
        cells += [
            figures.ratio(e.rho),
            figures.share(e.r2),
            band,
            figures.number(figures.root(e.error)),
        ]
        if money:
            cells += [w.money(e), figures.number(e.money.pnl if e.money else None)]
        return [*cells, f"{e.blocks:,}", f"{count:,}"]

    columns += [(title, "number") for title in titles]
    return table(columns, map(row, finals[-last:], counts[-last:]))


def verdict_badge(e: Estimate) -> Html:
    return badge(e.verdict, w.verdict_label(e.verdict))


def _alerts_by_session(finals: Sequence[Estimate], fired: dict[str, list[datetime]]) -> list[int]:
    """Each alert counts towards the first of its hedge's sessions that ends at or after it."""
    counts = []
    seen: dict[str, int] = {}
    for e in finals:
        so_far = bisect_right(fired.get(e.hedge, ()), e.time) if e.time else 0
        counts.append(so_far - seen.get(e.hedge, 0))
        seen[e.hedge] = so_far
    return counts
