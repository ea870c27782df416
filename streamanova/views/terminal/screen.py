"""One frame of `watch`: the service, the firm, accounts, hedges, open alerts and notes."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC

from rich.console import Console
from rich.text import Text

from streamanova.config.settings import SEVERITIES
from streamanova.model.actions import action_on
from streamanova.model.groups import headline
from streamanova.model.messages import Action, Alert
from streamanova.model.text import listing, printable, span
from streamanova.views import accounts, explain, feed_health
from streamanova.views import formatting as f
from streamanova.views import wording as w
from streamanova.views.episodes import Episode, by_cause, causes_among, gravest_first
from streamanova.views.figures import is_closed
from streamanova.views.hedge_state import (
    HedgeState,
)
from streamanova.views.service_state import ServiceState
from streamanova.views.terminal.tables import (
    DETAILS,
    STYLE,
    Table,
    account_overview,
    details,
    health_counts,
    health_word,
    hedge_overview,
)

_WHOLE_BOOK_SHARE = 0.55  # of the screen, that the book may take to be shown whole
_LINES_FOR_WORST = 20  # lines of screen, from which the worst hedge is described
_REPLAY_LAG = 86_400  # seconds; ticks as old as this are not live
_UNLIMITED = 10**9
_wrapper = Console(color_system=None)


@dataclass(frozen=True)
class View(ServiceState):
    """The service, and what was asked of `watch`."""

    silent_seconds: float | None = None  # None if the service was never heard
    unknown_hedges: Sequence[str] = ()
    details: bool = False


def frame(view: View, width: int, height: int | None = None) -> list[Text]:
    """Lines that fit the screen. What is left out for lack of room is counted."""
    top = _wrap(_banner(view), width, 3)
    banner = len(top)
    in_words = (height or _UNLIMITED) >= _LINES_FOR_WORST
    if view.accounts:
        top += _firm(view, width, in_words)
        top += _accounts(view, width, (height or _UNLIMITED) // 4)
    if view.estimates:
        top += _wrap(_summary(view), width, 2)
        # On a small screen the firm's words take the place of the worst hedge's.
        has_room = in_words and len(top) < 0.4 * (height or _UNLIMITED)
        top += _worst(view.ranked[0], width) if has_room else []
    room = (height or _UNLIMITED) - len(top)
    spare = room - _book_share(view, width, room)
    notes = _section(_notes(view), width, spare // 2 if view.open_alerts else spare, "note")
    causes = _causes(view)
    first = [alert_line([x.fired for x in n], view.actions) for n in causes[: max(spare, 0)]]
    alarms = _section(first, width, spare - len(notes), "open alert", len(causes))
    book = _book(view, width, room - len(notes) - len(alarms))
    for line in [] if view.connected else top[banner:] + book + alarms + notes:
        line.stylize("dim")
    lines = (top + book + alarms + notes)[:height]
    for line in lines:
        line.rstrip()
        line.truncate(width, overflow="ellipsis")
    return lines


def _causes(view: View) -> list[list[Episode]]:
    """Group open alerts by cause, in order of severity and then of their hedges' rank."""
    place = {hedge.name: number for number, hedge in enumerate(view.ranked)}
    episodes = map(Episode, view.open_alerts)
    firing = gravest_first(episodes) if view.details else causes_among(episodes)
    firing.sort(key=lambda x: (-SEVERITIES.index(x.fired.severity), place.get(x.fired.hedge, -1)))
    return by_cause(firing)


def alert_line(group: Sequence[Alert], actions: Sequence[Action] = ()) -> Text:
    """One alert, or those of one cause and state."""
    alert = group[0]
    firing = alert.state == "firing"
    lead = alert.severity.upper() if firing else "RESOLVED"
    who = f"{alert.hedge or alert.account or 'book'} " if len(group) == 1 else ""
    done = [action_on(each, actions) for each in group]
    handling = "muted" if alert.muted else ""
    if done[0] and all(done):
        handling = w.describe_action(done[0], UTC)
    return Text.assemble(
        (lead, STYLE[alert.severity if firing else "good"]),
        f" {f.clock(alert.since if firing else alert.time)} ",
        (printable(f"{who}{alert.kind}: "), "bold"),
        (printable(f"[{handling}] ") if handling else "", "cyan"),
        printable(headline(group)),
    )


def connection_line(view: View) -> Text:
    where, why = printable(view.address), printable(view.problem or "no heartbeat")
    if view.faults:
        label = f" {view.faults[0].label.upper()} ", "bold reverse yellow"
        return Text.assemble(
            label, (f" {printable(' '.join(x.text for x in view.faults))}", "yellow")
        )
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
        if latest := view.now:
            line.append(f", last {f.clock(latest)} UTC")
        if (lag := beat.lag_seconds) is not None and lag > _REPLAY_LAG and latest:
            line.append(f" on {latest:%Y-%m-%d} (a replay)")
        elif lag is not None:
            size = f"{1000 * abs(lag):.0f} ms" if abs(lag) < 1 else span(abs(lag))
            line.append(f", {size} {'late' if lag >= 0 else 'ahead'}")
    return line


def _summary(view: View) -> Text:
    closed = sum(map(is_closed, view.estimates.values()))
    minor = sum(alert.severity == "info" for alert in view.open_alerts)
    alerts = f.count(len(view.open_alerts) - minor, "open alert")
    if minor:
        alerts += f", and {minor:,} minor" + ("" if view.details else " (--details)")
    hedges = f.count(len(view.estimates), "hedge") + (f" ({closed:,} closed)" if closed else "")
    return Text.assemble(f"{hedges}: ", health_counts(view.ranked), f"; {alerts}")


def _firm(view: View, width: int, in_words: bool) -> list[Text]:
    firm = view.accounts[0]
    name = health_word(firm.label)
    money = printable(accounts.money(firm))
    lines = _wrap(Text.assemble(name, (f" {printable(firm.name)}  ", "bold"), money), width, 3)
    if in_words and firm.label != "good":
        answers = {
            "Why": accounts.reason(firm, view.accounts),
            "To do": accounts.action(firm, view.accounts),
        }
        for title, words in answers.items():
            line = Text.assemble((f"{title}: ", "bold"), printable(words))
            lines += _wrap(line, width, 2) if words else []
    return [Text(), *lines, Text()] if in_words else lines


def _accounts(view: View, width: int, room: int) -> list[Text]:
    if not (others := view.accounts[1:]):
        return []
    table = account_overview(others[:room] or others[:1], width)
    return [*_first_rows(table, len(others), room), Text()]


def _first_rows(table: Table, total: int, room: int) -> list[Text]:
    """The titles and as many whole rows as fit, with a count of the rest of `total`."""
    lines = [table.titles]
    for shown, row in enumerate(table.rows):
        if shown and len(lines) + len(row) + (shown + 1 < total) > room:
            break
        lines += row
    else:
        shown = len(table.rows)
    rest = Text(f"and {total - shown:,} more, none worse", "dim")
    return [*lines, rest] if shown < total else lines


def _worst(hedge: HedgeState, width: int) -> list[Text]:
    """The worst hedge's money and what to do. Its alerts are listed further down."""
    if hedge.label not in ("critical", "warning"):
        return []
    kinds = ", ".join(dict.fromkeys(w.kind(each.fired) for each in hedge.causes))
    name = printable(f"Worst: {hedge.name} ({kinds}). " if kinds else f"Worst: {hedge.name}. ")
    text = explain.money(hedge.estimate)
    if not kinds:
        text = f"{text} {explain.reason(hedge)}"
    first = Text.assemble((name, STYLE[hedge.label]), printable(text))
    second = Text.assemble(("To do: ", "bold"), printable(explain.action(hedge)))
    return [Text(), *_wrap(first, width, 3), *_wrap(second, width, _UNLIMITED)]


def _tables(view: View, rows: Sequence[HedgeState], width: int) -> list[Table]:
    return [hedge_overview(rows, width), *(details(rows, DETAILS, width) if view.details else ())]


def _book_share(view: View, width: int, room: int) -> int:
    """How many lines to reserve for the book: half, or a little more if it then fits whole."""
    if 0 < len(view.estimates) < room < _UNLIMITED // 2:
        whole = sum(2 + len(table.lines) for table in _tables(view, view.ranked, width))
        return whole if whole <= _WHOLE_BOOK_SHARE * room else room // 2
    return room // 2 if view.estimates else 0


def _book(view: View, width: int, room: int) -> list[Text]:
    if not view.ranked or room < 1:
        return []
    overview, *others = _tables(view, view.ranked[:room], width)
    lines = [Text(), *_first_rows(overview, len(view.ranked), room - 1 - len(overview.legend))]
    lines += [Text(words, "dim") for words in overview.legend]
    for table in others:
        if len(lines) + 2 + len(table.lines) > room:
            lines.append(Text("--hedge NAME shows more", "dim"))
            break
        lines += [Text(), *table.lines]
    return lines[:room]


def _notes(view: View) -> list[Text]:
    """What is wrong with the data, the most pressing first."""
    beat = view.heartbeat
    warnings = [view.problem] if view.connected and view.problem else []
    notes: list[str] = []
    if view.unknown_hedges:
        warnings.append(f"The book has no hedge named {listing(view.unknown_hedges)}")
    if beat:
        warnings += [*feed_health.service_warnings(beat), *feed_health.feed_losses(beat)]
        some = 0 < len(view.estimates) < beat.hedges
        counts = w.own_drops(view.estimates.values(), beat.dropped) if some else beat.dropped
        if view.details and (dropped := w.dropped(counts)):
            notes.append(f"Dropped ticks: {dropped}")
        if not (beat.hedges or view.estimates or view.statements):
            notes.append("The book is empty: add a [[hedge]] and send the service SIGHUP")
    remarks = defaultdict(list)
    for hedge in view.ranked:
        e = hedge.estimate
        reason = explain.reason(hedge) if hedge.label == "unknown" else ""
        # Its row has the first clause, which is often all.
        said = [reason] if w.first_clause(reason) != reason.rstrip(".") else []
        if view.details:
            said += [w.waiting(e)] if e.waiting_for and e.waiting_for not in reason else []
            said += w.caveats(e)
        for words in said:
            remarks[words].append(e.hedge)
    for words, hedges in sorted(remarks.items(), key=lambda item: -len(item[1])):
        notes.append(f"{listing(hedges, 3)}: {words}")
    return [Text(printable(x), "yellow") for x in warnings] + [Text(printable(n)) for n in notes]


def _section(items: list[Text], width: int, room: int, what: str, total: int = 0) -> list[Text]:
    """A blank line, then as many whole items as fit in `room` lines."""
    total = total or len(items)
    lines = [Text()]
    for position, item in enumerate(items):
        left = room - len(lines) - (position + 1 < total)
        wrapped = _wrap(item, width, 4)
        if len(wrapped) > left:
            if position or left < 1:
                lines.append(Text(f"and {f.count(total - position, f'more {what}')}", "dim"))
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
