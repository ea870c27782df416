"""The kernels' events as alerts."""

import math
from collections import defaultdict
from datetime import date
from types import SimpleNamespace
from typing import Any

from streamanova.config.calendars import calendar_named
from streamanova.config.sessions import session_label
from streamanova.config.settings import Settings
from streamanova.engine import regime
from streamanova.engine.accounts import Accounts
from streamanova.engine.alert_table import AlertTable, packed, unpacked
from streamanova.engine.book import Book
from streamanova.engine.estimates import to_estimates
from streamanova.engine.health import note_for, withhold_trades, write_health
from streamanova.engine.outbox import Event, Figures, Output
from streamanova.kernels.flow.resuming import RESUMED_KINDS
from streamanova.kernels.outbox import events as e
from streamanova.kernels.outbox.records import BLOCK_SCORE
from streamanova.kernels.state import ALERT_KINDS
from streamanova.model.kinds import KINDS, AlertText, Case, SeverityInputs
from streamanova.model.kinds.positions import session_resumed
from streamanova.model.messages import Alert, Estimate
from streamanova.model.text import amount, printable
from streamanova.model.times import SECOND, to_datetime

_ENDINGS = {
    e.RECOVERY: "",  # its kind says how
    e.REPLACEMENT: "A later alert on {target} takes the place of this one.",
    e.MENDING: "The hedge of {target} is mended: what is held now agrees with the market.",
    e.WITHDRAWAL: "This alert on {target} is withdrawn: its evidence is being gathered afresh.",
}
_SESSION_ENDED = "The session of {target} ended while this alert was firing."
_LIMITS = {"over_budget": "budget", "loss_limit": "loss_limit"}
_NOTICE, _NOTICE_LASTS = "sums_restarted", 600 * SECOND


class Alerter:
    def __init__(self, accounts: Accounts) -> None:
        self.open_alerts, self._accounts = AlertTable(), accounts
        self._worst_of_last = 0  # of the session that has just ended, for its final estimate
        self._ended_with_last: list[Any] = []
        self.regimes: dict[str, regime.RegimeWatch] = defaultdict(regime.RegimeWatch)

    def process(self, book: Book, output: Output) -> list[Alert | int]:
        """Turn the kernels' events into alerts, in order, with each estimate as its row."""
        events, rows, open_alerts = output.events, output.figures.rows, self.open_alerts
        withhold_trades(book.hedges, self._accounts, output.figures)
        changes = regime.watch_blocks(self.regimes, book.hedges, events)
        items: list[Any] = []
        symbols: list[str] = []
        levels = bytearray(len(rows))  # of the worst alert, for each estimate
        closes: dict[int, dict[str, Any]] = {}  # by the row of each final estimate
        # A lone hedge's estimates come in long runs, within which only a notice can end.
        joins = len(book.hedges) == 1 and not open_alerts.has(book.hedges[0].name, _NOTICE)
        for at, what, index, row, count in regime.without_steady_blocks(events, changes, joins):
            name = book.hedges[index].name
            if what == e.ESTIMATE:
                if _NOTICE in open_alerts.firing.get(name, ()):
                    items += self._expire_notice(book, index, events["time"].item(at))
                levels[row : row + count] = [open_alerts.worst_level(name, False)] * count
                items += range(row, row + count)
                continue
            event = Event(*events.item(at))
            if what == e.FINAL:
                open_alerts.worst_at_close[name] = self._worst_of_last
                levels[row] = open_alerts.worst_level(name, True)
                closes[row] = open_alerts.at_close[name] = {"alerts": self._ended_with_last}
                items.append(row)
            elif what == e.BLOCK_SCORED:
                items += self._change_regime(book, event, changes[at])
            elif what == e.NAMED_LEG:
                symbols.append(book.leg_symbols[event.leg])
            else:
                items += self._alerts_for(book, event, output.figures, symbols)
                symbols = [] if what == e.FIRING else symbols
        if any(isinstance(item, int) for item in items):
            write_health(book.hedges, self._accounts, rows, levels)
        for row, close in closes.items():
            about = rows["about"][row]
            close["note"] = _note(book, about["note"], about["fault_leg"])
        return items

    def _expire_notice(self, book: Book, index: int, time: int) -> list[Alert]:
        is_old = self.open_alerts.age_of(book.hedges[index].name, _NOTICE, time) > _NOTICE_LASTS
        return self.resolve(book, index, _NOTICE, time) if is_old else []

    def with_health(self, book: Book, figures: Figures) -> Figures:
        """Write the health in these figures, with the alerts that are open now."""
        rows, worst_level = figures.rows, self.open_alerts.worst_level
        withhold_trades(book.hedges, self._accounts, figures)
        pairs = zip(rows["about"]["hedge"].tolist(), rows["final"].tolist(), strict=True)
        if levels := [worst_level(book.hedges[index].name, is_final) for index, is_final in pairs]:
            write_health(book.hedges, self._accounts, rows, levels)
        return figures

    def healths(self, book: Book, indices: list[int]) -> list[tuple[int, int, str | None]]:
        """Each hedge's index, its health and its note."""
        found: list[Any] = []
        for figures in book.read_figures(indices) if indices else ():
            rows = self.with_health(book, figures).rows
            about = rows["about"]
            columns = about["hedge"], rows["health"], about["note"], about["fault_leg"]
            found += zip(*(column.tolist() for column in columns), strict=True)
        return [(index, health, _note(book, note, leg)) for index, health, note, leg in found]

    def severity(self, book: Book, index: int, kind: str, evidence: dict[str, Any]) -> str:
        """The severity of this kind of alert, given the hedge's settings and its position."""
        settings, hedge = book.settings[index], book.hedges[index]
        chosen = settings.severity_of(kind)
        if chosen != "off" and KINDS[kind].needs_position and book.rows["position"]["flat"][index]:
            return "info"
        if kind in settings.severity or (grade := KINDS[kind].grade) is None:
            return chosen
        return (
            grade(SeverityInputs(evidence, hedge.is_held, settings.quantity is not None)) or chosen
        )

    def raise_alert(
        self, book: Book, index: int, key: str, time: int, text: AlertText, group: str | None = None
    ) -> list[Alert]:
        """Fire an alert that no kernel raises."""
        severity = self.severity(book, index, key.partition("|")[0], text[1])
        name, account = book.hedges[index].name, book.hedges[index].account
        return self.open_alerts.fire_again(name, key, time, severity, text, group, account)

    def update_severities(
        self, book: Book, index: int, time: int, old_name: str = ""
    ) -> list[Alert]:
        """Fire again each open alert whose severity or hedge's name is no longer what it was."""
        name, messages = book.hedges[index].name, []
        for key, alert in self.open_alerts.with_silenced(old_name or name):
            severity = self.severity(book, index, alert.kind, alert.evidence)
            chosen = book.settings[index].severity_of(alert.kind)
            # Going flat does not undo a limit that was passed.
            spent = alert.kind in _LIMITS and severity == "info" and alert.severity == chosen
            if old_name or (severity != alert.severity and not spent):
                why = "it is switched off" if severity == "off" else "another takes its place"
                messages += self.open_alerts.resolve(
                    alert.hedge, key, time, f"This alert ends, as {why}."
                )
                words = alert.message, alert.evidence
                messages += self.open_alerts.fire_again(
                    name, key, time, severity, words, alert.group, book.hedges[index].account
                )
        return messages

    def resolve(self, book: Book, index: int, key: str, time: int, text: str = "") -> list[Alert]:
        hedge, kind = book.hedges[index], key.partition("|")[0]
        if kind in _LIMITS and not text and (alert := self.open_alerts.get(hedge.name, key)):
            name = _LIMITS[kind]
            if (limit := getattr(book.settings[index], name)) is None:
                text = f"The {name} of {{target}} has been removed."
            elif limit > alert.evidence.get(name, limit):
                text = f"The {name} of {{target}} has been raised to {amount(limit)}."
        message = (text or KINDS[kind].over).format(target=printable(hedge.subject))
        return self.open_alerts.resolve(hedge.name, key, time, message)

    def end_session(self, book: Book, index: int, time: int, for_good: bool) -> list[Alert]:
        hedge, open_alerts, messages = book.hedges[index], self.open_alerts, []
        self._worst_of_last = open_alerts.worst.pop(hedge.name, 0)
        self._ended_with_last = [
            packed(key, alert)
            for key, alert in open_alerts.with_silenced(hedge.name)
            if key in RESUMED_KINDS
        ]
        message = _SESSION_ENDED.format(target=printable(hedge.subject))
        for key, alert in open_alerts.with_silenced(hedge.name):
            # In a replay, the next morning's positions come before the tick that ends the session.
            is_ahead = (
                alert.kind == "position_mismatch" and open_alerts.age_of(hedge.name, key, time) < 0
            )
            if is_ahead and not for_good:
                open_alerts.put(key, alert)  # so that it counts in the next session's health
            elif for_good or not KINDS[alert.kind].outlasts_session:
                messages += open_alerts.resolve(hedge.name, key, time, message, "session_end")
        return messages

    def _resume_session(self, book: Book, index: int, time: int) -> list[Alert]:
        hedge, open_alerts = book.hedges[index], self.open_alerts
        open_alerts.worst[hedge.name] = open_alerts.worst_at_close.pop(hedge.name, 0)
        day = book.schedules[index](time).day
        text = session_resumed(printable(hedge.subject), session_label(day))
        messages = open_alerts.fire_again(
            hedge.name, "session_resumed", time, "info", text, None, hedge.account
        )
        messages += self.resolve(book, index, "session_resumed", time)
        ended = open_alerts.at_close.pop(hedge.name, {}).get("alerts", ())
        for key, alert in (unpacked(*each) for each in ended):
            messages += self.raise_alert(book, index, key, time, (alert.message, alert.evidence))
        return messages

    def _alerts_for(
        self, book: Book, event: Event, figures: Figures, symbols: list[str]
    ) -> list[Alert]:
        what, index, time = event.what, event.hedge, event.time
        if what == e.SESSION_END:
            return self.end_session(book, index, time, False)
        if what == e.RESUMED:
            return self._resume_session(book, index, time)
        if what == e.CALENDAR_RUNS_OUT:
            ending = _calendar_end(book.settings[index], time)
            return self.raise_alert(book, index, "calendar_ending", time, *ending) if ending else []
        kind = ALERT_KINDS[event.kind]
        if what in _ENDINGS:
            return self.resolve(book, index, kind, time, _ENDINGS[what])
        if what == e.REPEAT:
            self.open_alerts.count_repeat(book.hedges[index].name, kind, int(event.number("times")))
            return []
        numbers = {name: event.number(name) for name in KINDS[kind].evidence}
        (estimate,) = to_estimates(book.info, figures, [event.figures])
        messages = self._fire(book, index, kind, time, estimate, numbers, symbols)
        if kind == "adjusted" and numbers["restarted"]:
            messages += self.restart_regime(book, index, time)
        return messages

    def restart_regime(self, book: Book, index: int, time: int) -> list[Alert]:
        self.regimes.pop(book.hedges[index].name, None)
        over = "The error of {target} is being measured afresh."
        return self.resolve(book, index, "regime_change", time, over)

    def _fire(
        self,
        book: Book,
        index: int,
        kind: str,
        time: int,
        estimate: Estimate,
        numbers: dict[str, float],
        symbols: list[str],
    ) -> list[Alert]:
        hedge, entry, rows = book.hedges[index], KINDS[kind], book.rows
        in_money = rows["rules"]["in_money"].item(index)
        size = rows["position"]["size"].item(index) if in_money else math.nan
        evidence, own = SimpleNamespace(**numbers), book.settings[index]
        case = Case(
            *(printable(hedge.subject), estimate, evidence, symbols, entry.advice),
            *(size, own.tolerance, own.loss_from, bool(own.session or own.calendar)),
        )
        assert entry.wording
        text, group = entry.wording(case), entry.group and entry.group(case)
        severity = self.severity(book, index, kind, text[1])
        return self.open_alerts.fire(hedge.name, kind, time, severity, text, group, hedge.account)

    def _change_regime(self, book: Book, event: Event, outcome: int) -> list[Alert]:
        index, time = event.hedge, event.time
        if outcome == regime.BACK:
            return self.resolve(book, index, "regime_change", time)
        ended = self.resolve(book, index, "regime_change", time, _ENDINGS[e.REPLACEMENT])
        block = dict(zip(BLOCK_SCORE.names or (), event.block, strict=True))
        # Noise is in both raw rates, so their difference is all error.
        before = block["earlier_error"]
        rise = block["newest_rate"] - block["earlier_rate"]
        rates = {"rate_before": before, "rate_after": before + rise}
        unused = Estimate(book.hedges[index].name, None, "warming_up")
        return ended + self._fire(book, index, "regime_change", time, unused, rates, [])


def _note(book: Book, reason: int, leg: int) -> str | None:
    return note_for(reason, book.leg_symbols[leg]) if reason else None


def _calendar_end(settings: Settings, time: int) -> tuple[AlertText, str] | None:
    """The words and the group of `calendar_ending`, if the end is near or past."""
    calendar, today = calendar_named(settings.calendar or ""), to_datetime(time).date()
    if (text := calendar.ending(today)) is None:
        return None
    has_ended = today > (calendar.last_day or date.max)
    evidence = {"calendar": calendar.name, "last_day": str(calendar.last_day), "ended": has_ended}
    return (f"{text}: {KINDS['calendar_ending'].advice}.", evidence), f"calendar:{calendar.name}"
