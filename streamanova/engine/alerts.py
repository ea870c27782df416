"""The kernels' events as alerts."""

from collections import defaultdict
from types import SimpleNamespace
from typing import Any

import numpy as np

from streamanova.engine import regime
from streamanova.engine.board import Board
from streamanova.engine.book import Book
from streamanova.engine.data_alerts import calendar_end, count_repeat
from streamanova.engine.estimates import to_estimates
from streamanova.engine.outbox import Figures, News
from streamanova.kernels.outbox import events as e
from streamanova.kernels.state import ALERT_KINDS
from streamanova.model.kinds import KINDS, Case, Said, Stakes
from streamanova.model.messages import Alert, Estimate
from streamanova.model.text import amount, printable
from streamanova.model.times import SECOND

_ENDINGS = {
    e.RECOVERY: "",  # its kind says how
    e.REPLACEMENT: "A later alert on {target} takes the place of this one.",
    e.WITHDRAWAL: "This alert on {target} is withdrawn: its evidence is being gathered afresh.",
}
_SESSION_ENDED = "The session of {target} ended while this alert was firing."
_LIMITS = {"over_budget": "budget", "loss_limit": "loss_limit"}
_NOTICE, _NOTICE_LASTS = "sums_restarted", 600 * SECOND


class Announcer:
    def __init__(self) -> None:
        self.board = Board()
        self._worst_of_last = 0  # of the session that has just ended, for its final estimate
        self.regimes: dict[str, regime.RegimeWatch] = defaultdict(regime.RegimeWatch)

    def announce(self, book: Book, news: News) -> list[Alert | int]:
        """The alerts and, by their rows among the figures, the estimates, in order."""
        events, said, board = news.events, list[Any](), self.board
        whats, indices = events["what"], events["hedge"]
        noted = whats != e.BLOCK_SCORED
        changes = regime.watch_blocks(self.regimes, book.hedges, events)
        for place in changes:
            noted[place] = True
        (places,) = noted.nonzero()
        columns = (column[places].tolist() for column in (whats, indices, events["figures"]))
        health, known, symbols = news.figures.rows["health"], dict[int, int](), list[str]()
        for at, what, index, row in zip(places.tolist(), *columns, strict=True):
            if what == e.ESTIMATE:
                if (level := known.get(index)) is None:
                    name = book.hedges[index].name
                    if has_notice := _NOTICE in board.open.get(name, ()):
                        said += self._expire_notice(book, index, int(events["time"][at]))
                    level = board.health(name, False) if name in board.open else 0
                    if not has_notice:  # it holds until the hedge's next alert
                        known[index] = level
                if level:
                    health[row] = level
                said.append(row)
                continue
            known.pop(index, None)
            if what == e.FINAL:
                name = book.hedges[index].name
                board.worst_at_close[name] = self._worst_of_last
                health[row] = board.health(name, True) or health[row]
                said.append(row)
            elif what == e.BLOCK_SCORED:
                said += self._change_regime(book, index, events[at], changes[at])
            elif what == e.NAMED_LEG:
                symbols.append(book.leg_symbols[events[at]["leg"]])
            else:
                said += self._tell(book, index, events[at], news.figures, symbols)
                symbols = [] if what == e.FIRING else symbols
        return said

    def _expire_notice(self, book: Book, index: int, time: int) -> list[Alert]:
        is_old = self.board.age_of(book.hedges[index].name, _NOTICE, time) > _NOTICE_LASTS
        return self.resolve(book, index, _NOTICE, time) if is_old else []

    def add_health(self, book: Book, figures: Figures) -> Figures:
        """Figures that were read, with the health of the alerts that are open now."""
        board, rows = self.board, figures.rows
        for row, index in enumerate(rows["about"]["hedge"].tolist()):
            name = book.hedges[index].name
            if name in board.open or board.worst_at_close.get(name):
                rows["health"][row] = board.health(name, rows["final"][row]) or rows["health"][row]
        return figures

    def severity(self, book: Book, index: int, kind: str, evidence: dict[str, Any]) -> str:
        """What a kind's severity comes to, for this hedge and what it holds now."""
        settings, hedge = book.settings[index], book.hedges[index]
        chosen = settings.severity_of(kind)
        if chosen != "off" and KINDS[kind].needs_position and book.rows["purse"]["flat"][index]:
            return "info"
        if kind in settings.severity or (grade := KINDS[kind].grade) is None:
            return chosen
        return grade(Stakes(evidence, hedge.is_held, settings.quantity is not None)) or chosen

    def raise_alert(
        self, book: Book, index: int, key: str, time: int, said: Said, group: str | None = None
    ) -> list[Alert]:
        """Fire one that no kernel raises."""
        severity = self.severity(book, index, key.partition("|")[0], said[1])
        return self.board.fire_again(book.hedges[index].name, key, time, severity, said, group)

    def regrade(self, book: Book, index: int, time: int, old_name: str = "") -> list[Alert]:
        """Fire again each open alert whose severity or hedge's name is no longer what it was."""
        name, said = book.hedges[index].name, []
        for key, alert in self.board.standing(old_name or name):
            severity = self.severity(book, index, alert.kind, alert.evidence)
            chosen = book.settings[index].severity_of(alert.kind)
            # Going flat does not undo a limit that was passed.
            spent = alert.kind in _LIMITS and severity == "info" and alert.severity == chosen
            if old_name or (severity != alert.severity and not spent):
                why = "it is switched off" if severity == "off" else "another takes its place"
                said += self.board.resolve(alert.hedge, key, time, f"This alert ends, as {why}.")
                words = alert.message, alert.evidence
                said += self.board.fire_again(name, key, time, severity, words, alert.group)
        return said

    def resolve(self, book: Book, index: int, key: str, time: int, text: str = "") -> list[Alert]:
        hedge, kind = book.hedges[index], key.partition("|")[0]
        if kind in _LIMITS and not text and (alert := self.board.get(hedge.name, key)):
            name = _LIMITS[kind]
            if (limit := getattr(book.settings[index], name)) is None:
                text = f"The {name} of {{target}} has been removed."
            elif limit > alert.evidence.get(name, limit):
                text = f"The {name} of {{target}} has been raised to {amount(limit)}."
        message = (text or KINDS[kind].over).format(target=printable(hedge.subject))
        return self.board.resolve(hedge.name, key, time, message)

    def end_session(self, book: Book, index: int, time: int, for_good: bool) -> list[Alert]:
        hedge, board, said = book.hedges[index], self.board, []
        self._worst_of_last = board.worst.pop(hedge.name, 0)
        message = _SESSION_ENDED.format(target=printable(hedge.subject))
        for key, alert in board.standing(hedge.name):
            # In a replay, the next morning's positions come before the tick that ends the session.
            is_ahead = alert.kind == "position_mismatch" and board.age_of(hedge.name, key, time) < 0
            if is_ahead and not for_good:
                board.put(key, alert)  # so that it counts in the next session's health
            elif for_good or not KINDS[alert.kind].outlasts_session:
                said += board.resolve(hedge.name, key, time, message, "session_end")
        return said

    def _tell(
        self, book: Book, index: int, event: Any, figures: Figures, symbols: list[str]
    ) -> list[Alert]:
        time = int(event["time"])
        if event["what"] == e.SESSION_END:
            return self.end_session(book, index, time, False)
        name = book.hedges[index].name
        if event["what"] == e.CALENDAR_RUNS_OUT:
            ending = calendar_end(book.settings[index], time)
            return self.raise_alert(book, index, "calendar_ending", time, *ending) if ending else []
        kind = ALERT_KINDS[event["kind"]]
        if event["what"] == e.REPEAT:
            count_repeat(self.board, name, kind, int(event["evidence"]["times"]))
            return []
        if event["what"] != e.FIRING:
            return self.resolve(book, index, kind, time, _ENDINGS[event["what"]])
        numbers = {name: float(event["evidence"][name]) for name in KINDS[kind].evidence}
        (estimate,) = to_estimates(book.legend, figures, [int(event["figures"])])
        said = self._fire(book, index, kind, time, estimate, numbers, symbols)
        if kind == "adjusted" and numbers["restarted"]:
            said += self.restart_regime(book, index, time)
        return said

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
        hedge, entry, row = book.hedges[index], KINDS[kind], book.rows[index]
        size = float(row["purse"]["size"]) if row["rules"]["in_money"] else np.nan
        evidence, tolerance = SimpleNamespace(**numbers), book.settings[index].tolerance
        case = Case(
            printable(hedge.subject), estimate, evidence, symbols, entry.advice, size, tolerance
        )
        assert entry.wording
        said, group = entry.wording(case), entry.group and entry.group(case)
        severity = self.severity(book, index, kind, said[1])
        return self.board.fire(hedge.name, kind, time, severity, said, group)

    def _change_regime(self, book: Book, index: int, event: Any, outcome: int) -> list[Alert]:
        time, block = int(event["time"]), event["block"]
        if outcome == regime.BACK:
            return self.resolve(book, index, "regime_change", time)
        ended = self.resolve(book, index, "regime_change", time, _ENDINGS[e.REPLACEMENT])
        # Noise is in both raw rates, so their difference is all error.
        before, rise = (
            float(block["earlier_error"]),
            float(block["newest_rate"] - block["earlier_rate"]),
        )
        rates = {"rate_before": before, "rate_after": before + rise}
        unused = Estimate(book.hedges[index].name, None, "warming_up")
        return ended + self._fire(book, index, "regime_change", time, unused, rates, [])
