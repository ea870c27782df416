"""The kernels' events as alerts, and the alerts that are open."""

import hashlib
from datetime import datetime
from types import SimpleNamespace
from typing import Any

import numpy as np
from msgspec.structs import replace

from streamanova.engine import regime
from streamanova.engine.book import Book
from streamanova.engine.estimates import to_estimates
from streamanova.engine.outbox import Figures, News, pick
from streamanova.kernels.outbox import events as e
from streamanova.kernels.state import ALERT_KINDS
from streamanova.model.kinds import KINDS, Case
from streamanova.model.messages import Alert, Estimate
from streamanova.model.text import printable
from streamanova.model.times import to_datetime

_SUPERSEDED = "A further change in {target} takes the place of this one."
_SESSION_ENDED = "The session of {target} ended while this alert was firing."
_LIMITS = {"over_budget": "budget", "loss_limit": "loss_limit"}


def alert_id(hedge: str, kind: str, nanoseconds: int) -> str:
    return hashlib.blake2b(f"{hedge}|{kind}|{nanoseconds}".encode(), digest_size=8).hexdigest()


def resolution(alert: Alert, time: datetime, reason: Any, message: str) -> Alert:
    time = max(time, alert.time)
    return replace(alert, time=time, state="resolved", reason=reason, message=message)


class Announcer:
    def __init__(self) -> None:
        self.open: dict[str, dict[str, Alert]] = {}  # by hedge, then by kind
        self.regimes: dict[str, regime.RegimeWatch] = {}

    def announce(self, book: Book, news: News) -> list[Alert | int]:
        """The alerts and, by their rows among the figures, the estimates, in order."""
        events, said = news.events, list[Any]()
        columns = (events[name].tolist() for name in ("what", "hedge", "figures", "block"))
        symbols: list[str] = []
        for at, (what, index, row, block) in enumerate(zip(*columns, strict=True)):
            if what == e.ESTIMATE:
                said.append(row)
            elif what == e.BLOCK_SCORED:
                name = book.hedges[index].name
                watch = self.regimes.get(name) or self.regimes.setdefault(
                    name, regime.RegimeWatch()
                )
                if outcome := watch.update(*block[:3]):
                    said += self._change_regime(book, index, events[at], outcome)
            elif what == e.NAMED_LEG:
                symbols.append(book.leg_symbols[events[at]["leg"]])
            else:
                said += self._tell(book, index, events[at], news.figures, symbols)
                symbols = []
        return said

    def _tell(
        self, book: Book, index: int, event: Any, figures: Figures, symbols: list[str]
    ) -> list[Alert]:
        time = int(event["time"])
        if event["what"] == e.SESSION_END:
            return self._end_session(book, index, time)
        kind = ALERT_KINDS[event["kind"]]
        if event["what"] == e.RECOVERY:
            return self._resolve(book, index, kind, time)
        evidence = {name: float(event["evidence"][name]) for name in KINDS[kind].evidence}
        own = figures if len(figures.rows) == 1 else pick(figures, np.array([event["figures"]]))
        estimate, size = to_estimates(book.legend, own)[0], float(own.rows["about"]["size"][0])
        return [self._fire(book, index, kind, time, estimate, size, evidence, symbols)]

    def _fire(
        self,
        book: Book,
        index: int,
        kind: str,
        time: int,
        estimate: Estimate,
        size: float,
        numbers: dict[str, float],
        symbols: list[str],
    ) -> Alert:
        name, settings, entry = estimate.hedge, book.settings[index], KINDS[kind]
        assert entry.wording
        case = Case(
            estimate, SimpleNamespace(**numbers), symbols, entry.advice, size, settings.tolerance
        )
        message, evidence = entry.wording(case)
        severity: Any = settings.severity_of(kind)
        identity, moment = alert_id(name, kind, time), to_datetime(time)
        alert = Alert(
            name, moment, identity, kind, severity, "firing", None, message, moment, evidence
        )
        self.open.setdefault(name, {})[kind] = alert
        return alert

    def _resolve(self, book: Book, index: int, kind: str, time: int, text: str = "") -> list[Alert]:
        hedge = book.hedges[index]
        if not (alert := self.open.get(hedge.name, {}).pop(kind, None)):
            return []
        if kind in _LIMITS and getattr(book.settings[index], _LIMITS[kind]) is None:
            text = f"The {_LIMITS[kind]} of {{target}} has been removed."
        message = (text or KINDS[kind].over).format(target=printable(hedge.target))
        return [resolution(alert, to_datetime(time), "recovered", message)]

    def _end_session(self, book: Book, index: int, time: int) -> list[Alert]:
        hedge, moment = book.hedges[index], to_datetime(max(time, 0))
        self.regimes.pop(hedge.name, None)
        message = _SESSION_ENDED.format(target=printable(hedge.target))
        ended = self.open.pop(hedge.name, {}).values()
        return [resolution(alert, moment, "session_end", message) for alert in ended]

    def _change_regime(self, book: Book, index: int, event: Any, outcome: int) -> list[Alert]:
        hedge, time, block = book.hedges[index], int(event["time"]), event["block"]
        if outcome == regime.BACK:
            return self._resolve(book, index, "regime_change", time)
        ended = self._resolve(book, index, "regime_change", time, _SUPERSEDED)
        # Noise is in both raw rates, so their difference is all error.
        before = float(block["earlier_error"])
        rates = {
            "rate_before": before,
            "rate_after": float(before + block["rate"] - block["earlier_rate"]),
        }
        names = Estimate(hedge.name, None, "warming_up", target=hedge.target)
        size = float(block["size"])
        return [*ended, self._fire(book, index, "regime_change", time, names, size, rates, [])]
