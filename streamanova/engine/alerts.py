"""The kernels' events as messages, and the alerts that are open."""

import hashlib
from collections.abc import Sequence
from datetime import datetime
from typing import Any

from msgspec.structs import replace

from streamanova.engine import regime, wording
from streamanova.engine.book import Book
from streamanova.engine.estimates import to_estimates
from streamanova.engine.wiring import Table
from streamanova.kernels import outbox
from streamanova.kernels.state import ALERT_KINDS
from streamanova.model.messages import Alert, Estimate, Message
from streamanova.model.text import printable
from streamanova.model.times import to_datetime


def alert_id(hedge: str, kind: str, nanoseconds: int) -> str:
    return hashlib.blake2b(f"{hedge}|{kind}|{nanoseconds}".encode(), digest_size=8).hexdigest()


def resolution(alert: Alert, time: datetime, reason: Any, message: str) -> Alert:
    time = max(time, alert.time)
    return replace(alert, time=time, state="resolved", reason=reason, message=message)


class Announcer:
    def __init__(self) -> None:
        self.open: dict[str, dict[str, Alert]] = {}  # by hedge, then by kind
        self.regimes: dict[str, regime.RegimeWatch] = {}

    def announce(self, book: Book, events: Table, figures: Table, out: list[Message]) -> None:
        estimates = to_estimates(book.legend, figures)
        heads = events.view("i8").reshape(len(events), -1)[:, :5].T.tolist()
        every_values = zip(*events["values"].T.tolist(), strict=True)
        stale_symbols: list[str] = []
        hedges, regimes = book.hedges, self.regimes
        for what, index, time, kind, row, values in zip(*heads, every_values, strict=True):
            if what == outbox.BLOCK_SCORED:
                name = hedges[index].name
                watch = regimes.get(name) or regimes.setdefault(name, regime.RegimeWatch())
                if outcome := watch.update(values[0], values[1], values[2]):
                    self._change_regime(book, index, time, outcome, values, out)
            elif what == outbox.ESTIMATE:
                out.append(estimates[row])
            elif what == outbox.STALE_LEG:
                stale_symbols.append(book.leg_symbols[kind])
            elif what == outbox.FIRING:
                name, estimate = ALERT_KINDS[kind], estimates[row]
                out.append(self._fire(book, index, name, time, estimate, values, stale_symbols))
                stale_symbols = []
            elif what == outbox.RECOVERED:
                self._resolve(book, index, ALERT_KINDS[kind], time, out)
            else:
                self._end_session(book, index, time, out)

    def _fire(
        self,
        book: Book,
        index: int,
        kind: str,
        time: int,
        estimate: Estimate,
        values: Sequence[float],
        symbols: Sequence[str] = (),
    ) -> Alert:
        hedge, settings, moment = book.hedges[index], book.settings[index], to_datetime(time)
        case = wording.Case(hedge, settings, estimate, values, symbols)
        message, evidence = wording.FIRING[kind](case)
        severity: Any = settings.severity_of(kind)
        identity = alert_id(hedge.name, kind, time)
        alert = Alert(
            hedge.name, moment, identity, kind, severity, "firing", None, message, moment, evidence
        )
        self.open.setdefault(hedge.name, {})[kind] = alert
        return alert

    def _resolve(
        self, book: Book, index: int, kind: str, time: int, out: list[Message], text: str = ""
    ) -> None:
        hedge = book.hedges[index]
        if alert := self.open.get(hedge.name, {}).pop(kind, None):
            text = text or wording.recovered(kind, book.settings[index])
            message = text.format(target=printable(hedge.target))
            out.append(resolution(alert, to_datetime(time), "recovered", message))

    def _end_session(self, book: Book, index: int, time: int, out: list[Message]) -> None:
        hedge = book.hedges[index]
        self.regimes.pop(hedge.name, None)
        message = wording.SESSION_ENDED.format(target=printable(hedge.target))
        for alert in self.open.pop(hedge.name, {}).values():
            out.append(resolution(alert, to_datetime(max(time, 0)), "session_end", message))

    def _change_regime(
        self,
        book: Book,
        index: int,
        time: int,
        outcome: int,
        values: Sequence[float],
        out: list[Message],
    ) -> None:
        rate, earlier_rate, earlier_error = values[1:4]
        if outcome == regime.BACK:
            self._resolve(book, index, "regime_change", time, out)
        else:
            self._resolve(book, index, "regime_change", time, out, wording.SUPERSEDED)
            # Noise is in both raw rates, so their difference is all error.
            rates = earlier_error, earlier_error + rate - earlier_rate
            unused = Estimate(book.hedges[index].name, None, "warming_up")
            out.append(self._fire(book, index, "regime_change", time, unused, rates))
