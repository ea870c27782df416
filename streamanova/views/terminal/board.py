"""One frame of `watch`: the service's state, the book, open alerts and notes on the data."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from rich.console import Console
from rich.text import Text

from streamanova.model.messages import Alert, Estimate, Heartbeat
from streamanova.model.text import listing, printable, span
from streamanova.views import figures as f
from streamanova.views import wording as w
from streamanova.views.ranking import STATUS_ORDER, most_urgent_first, worst_first
from streamanova.views.terminal import cells as c
from streamanova.views.terminal.columns import tables

BEHIND = 1.0  # seconds of backlog that are worth a warning
_WHOLE_BOOK_SHARE = 0.65  # of the screen, that the book may take to be shown whole
_REPLAY_LAG = 86_400  # seconds; ticks as old as this are not live
_UNLIMITED = 10**9
_wrapper = Console(color_system=None)


@dataclass(frozen=True)
class View:
    address: str
    estimates: Sequence[Estimate] = ()
    alerts: Sequence[Alert] = ()
    heartbeat: Heartbeat | None = None
    connected: bool = True
    problem: str | None = None
    silent_seconds: float | None = None  # None if the service was never heard
    unknown_hedges: Sequence[str] = ()


def frame(view: View, width: int, height: int | None = None) -> list[Text]:
    """Lines that fit the screen. What is left out for lack of room is counted."""
    top = _wrap(_banner(view), width, 3)
    top += _wrap(_summary(view), width, 2) if view.estimates else []
    room = (height or _UNLIMITED) - len(top)
    spare = room - _book_share(view, width, room)
    notes = _section(_notes(view), width, spare // 2 if view.alerts else spare, "note")
    alerts = most_urgent_first(view.alerts)
    first = [alert_line(alert) for alert in alerts[: max(spare, 0)]]
    alarms = _section(first, width, spare - len(notes), "open alert", len(alerts))
    book = _book(view, width, room - len(notes) - len(alarms))
    for line in [] if view.connected else book + alarms + notes:
        line.stylize("dim")
    lines = (top + book + alarms + notes)[:height]
    for line in lines:
        line.rstrip()
        line.truncate(width, overflow="ellipsis")
    return lines


def alert_line(alert: Alert) -> Text:
    firing = alert.state == "firing"
    lead = alert.severity.upper() if firing else "RESOLVED"
    return Text.assemble(
        (lead, c.SEVERITY_STYLE[alert.severity] if firing else "green"),
        f" {f.clock(alert.since if firing else alert.time)} ",
        (printable(f"{alert.hedge or 'service'} {alert.kind}: "), "bold"),
        printable(alert.message),
    )


def connection_line(view: View) -> Text:
    where, why = printable(view.address), printable(view.problem or "no heartbeat")
    if view.connected:
        return Text.assemble((" LIVE ", "bold reverse green"), f" {where}")
    if view.silent_seconds is None:
        return Text.assemble((" WAITING ", "bold reverse yellow"), f" for {where}: {why}")
    lost = f" {where} is silent for {span(round(view.silent_seconds))}, so the figures are old: "
    return Text.assemble((" SERVICE LOST ", "bold reverse red"), (lost + why, "bold red"))


def _banner(view: View) -> Text:
    line, beat = connection_line(view), view.heartbeat
    if view.connected and beat:
        line.append(f"  {beat.ticks:,} ticks")
        if beat.feed_time:
            line.append(f", last {f.clock(beat.feed_time)} UTC")
        if (lag := beat.lag_seconds) is not None and lag > _REPLAY_LAG:
            line.append(f" on {beat.feed_time:%Y-%m-%d} (a replay)")
        elif lag is not None:
            size = f"{1000 * abs(lag):.0f} ms" if abs(lag) < 1 else span(abs(lag))
            line.append(f", lag {size}" if lag >= 0 else f", {size} ahead")
    return line


def _summary(view: View) -> Text:
    counts: Counter[str] = Counter(estimate.status for estimate in view.estimates)
    parts = [
        Text(f"{counts[status]:,} {status.replace('_', ' ')}", c.STATUS_STYLE[status])
        for status in STATUS_ORDER
        if counts[status]
    ]
    alerts = _count(len(view.alerts), "open alert") if view.alerts else "no open alerts"
    hedges = _count(len(view.estimates), "hedge")
    return Text.assemble(f"{hedges}: ", Text(", ").join(parts), f"; {alerts}")


def _book_share(view: View, width: int, room: int) -> int:
    """Lines that the book has first call on: half, or a little more if it then fits whole."""
    if 0 < len(view.estimates) < room < _UNLIMITED // 2:
        whole = sum(1 + len(table) for _, table in tables(view.estimates, width))
        if whole <= _WHOLE_BOOK_SHARE * room:
            return whole
    return min(room // 2, len(view.estimates) + 3)


def _book(view: View, width: int, room: int) -> list[Text]:
    if not view.estimates:
        return []
    ranked = worst_first(view.estimates, view.alerts)
    fits = len(ranked) + 2 <= room
    shown = ranked if fits else ranked[: max(room - 3, 1)]
    lines: list[Text] = []
    legend: list[str] = []
    parts = tables(shown, width)
    for number, (columns, table) in enumerate(parts, 1):
        # If a table may yet be left out, a line is kept to say so.
        if lines and len(lines) + 1 + len(table) + (number < len(parts)) > room:
            break
        lines += [Text(), *table]
        legend += [column.legend for column in columns if column.legend]
    else:
        words = _wrap(Text("; ".join(legend), "dim"), width, 3) if legend else []
        if fits:
            return lines + (words if len(lines) + len(words) <= room else [])
    more = "" if fits else f"and {len(ranked) - len(shown):,} more, none worse; "
    return [*lines, Text(f"{more}--hedge NAME shows all of a hedge's figures", "dim")][:room]


def _notes(view: View) -> list[Text]:
    """What is wrong with the data, the most pressing first."""
    beat = view.heartbeat
    warnings = [view.problem] if view.connected and view.problem else []
    notes: list[str] = []
    if view.unknown_hedges:
        warnings.append(f"The book has no hedge named {listing(view.unknown_hedges)}")
    if beat:
        warnings += _feed_warnings(beat)
        if dropped := w.dropped(_dropped(view, beat)):
            notes.append(f"Dropped ticks: {dropped}")
        if not beat.hedges and not view.estimates:
            notes.append("The book is empty: add a [[hedge]] and send the service SIGHUP")
    waiting = defaultdict(list)
    for estimate in view.estimates:
        if estimate.waiting_for:
            waiting[estimate.waiting_for].append(estimate.hedge)
    for what, hedges in sorted(waiting.items(), key=lambda item: -len(item[1])):
        notes.append(f"{listing(hedges, 3)} {'waits' if len(hedges) == 1 else 'wait'} for {what}")
    return [Text(printable(w), "yellow") for w in warnings] + [Text(printable(n)) for n in notes]


def _dropped(view: View, beat: Heartbeat) -> dict[str, dict[str, int]]:
    """Where only some hedges are shown, the counts of their own symbols."""
    if not 0 < len(view.estimates) < beat.hedges:
        return beat.dropped
    # A basket's target is a label made of its symbols.
    legs = "\n".join({leg for e in view.estimates for leg in (e.target, e.instrument)})
    return {symbol: counts for symbol, counts in beat.dropped.items() if symbol in legs}


def _feed_warnings(beat: Heartbeat) -> list[str]:
    warnings = []
    if beat.backlog_seconds >= BEHIND:
        warnings.append(
            f"Behind the feed: ticks have been queuing for {span(beat.backlog_seconds)}"
        )
    warnings += [f"Feed {feed.name} is not connected" for feed in beat.feeds if not feed.connected]
    if beat.missing:
        warnings.append(
            f"No tick yet from {listing(beat.missing, 6)}; arrived: {listing(beat.arrived, 8)}"
        )
    if beat.malformed:
        errors = [f"{feed.name}: {feed.last_error}" for feed in beat.feeds if feed.last_error]
        last = f"; last on {'; '.join(errors)}" if errors else ""
        warnings.append(f"{_count(beat.malformed, 'malformed message')} skipped{last}")
    return warnings


def _section(items: list[Text], width: int, room: int, what: str, total: int = 0) -> list[Text]:
    """A blank line, then as many whole items as fit in `room` lines."""
    total = total or len(items)
    lines = [Text()]
    for position, item in enumerate(items):
        left = room - len(lines) - (position + 1 < total)
        wrapped = _wrap(item, width, 4)
        if len(wrapped) > left:
            if position or left < 1:
                lines.append(Text(f"and {_count(total - position, f'more {what}')}", "dim"))
                break
            wrapped = _wrap(item, width, left)
        lines += wrapped
    return lines[-room:] if items and room > 0 else []


def _wrap(text: Text, width: int, most: int) -> list[Text]:
    """At most `most` lines, of which the later ones are indented."""
    if text.cell_len <= width:
        return [text]
    first, *rest = text.wrap(_wrapper, max(width - 2, 2))
    lines = [first, *(Text("  ") + line for line in rest)]
    if len(lines) > most:
        lines[most - 1].append("…")
    return lines[:most]


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
