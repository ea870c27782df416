"""The median and range of each hedge's last sessions. They set no limit and raise no alert."""

import statistics
from collections.abc import Collection, Iterable, Sequence
from datetime import datetime
from typing import NamedTuple

from msgspec.structs import replace

from streamanova.model.messages import Estimate, Figure, Usual

SESSIONS = 20
LEAST_SESSIONS = 5  # sessions; fewer have no range to speak of
FAR = 2.0  # the factor, in variance, by which an unusual session lies beyond the range
_LEAST_SHARE = 1e-5  # below this, shares of variation differ only by rounding


class _Close(NamedTuple):
    session: str
    time: datetime
    r2: float
    risk: Figure


class RecentSessions:
    """Each hedge's last closes. Final estimates may be added in any order, and more than once."""

    def __init__(self) -> None:
        self._closes: dict[str, list[_Close]] = {}
        self._cached: dict[str, tuple[str | None, Usual | None]] = {}  # for the latest session

    def add(self, finals: Iterable[Estimate]) -> None:
        """Record final estimates, except those of sessions that never warmed up."""
        for e in finals:
            if e.session and e.time and e.r2 is not None and e.verdict != "warming_up":
                closes = {close[:2]: close for close in self._closes.get(e.hedge, ())}
                risk = e.money.risk if e.money else None
                closes.setdefault((e.session, e.time), _Close(e.session, e.time, e.r2, risk))
                ordered = sorted(closes.values())
                latest = sum(close.session == ordered[-1].session for close in ordered)
                self._closes[e.hedge] = ordered[-SESSIONS - latest :]
                self._cached.pop(e.hedge, None)

    def withdraw(self, hedge: str, session: str) -> None:
        """Forget the hedge's last close of that date, which was false."""
        closes = self._closes.get(hedge, [])
        if of_that_date := [close for close in closes if close.session == session]:
            closes.remove(of_that_date[-1])
            self._cached.pop(hedge, None)

    def keep_only(self, hedges: Collection[str]) -> None:
        self._closes = {name: self._closes[name] for name in hedges if name in self._closes}
        self._cached.clear()

    def with_usual(self, estimate: Estimate) -> Estimate:
        """Return the estimate with `usual` filled in, from the sessions of earlier dates."""
        closes, today = self._closes.get(estimate.hedge), estimate.session
        if not closes:
            return estimate
        cached = self._cached.get(estimate.hedge)
        if cached is None or cached[0] != today:
            earlier = [close for close in closes if today is None or close.session < today]
            cached = self._cached[estimate.hedge] = today, _summary(earlier[-SESSIONS:])
        if (usual := cached[1]) is None:
            return estimate
        if estimate.final and estimate.verdict != "warming_up":
            risks = sum(c.risk is not None for c in closes if today and c.session < today)
            usual = replace(usual, unusual=_unusual_figures(estimate, usual, risks))
        return replace(estimate, usual=usual)


def _summary(closes: Sequence[_Close]) -> Usual | None:
    if not closes:
        return None
    r2s, risks = [c.r2 for c in closes], [c.risk for c in closes if c.risk is not None]
    usual = Usual(len(closes), statistics.median(r2s), min(r2s), max(r2s))
    if not risks:
        return usual
    return replace(
        usual, risk=statistics.median(risks), risk_least=min(risks), risk_most=max(risks)
    )


def _unusual_figures(final: Estimate, usual: Usual, sessions_with_risk: int) -> tuple[str, ...]:
    marks, risk = {}, final.money.risk if final.money else None
    if usual.sessions >= LEAST_SESSIONS and final.r2 is not None:
        marks["r2_low"] = _odds(final.r2) > FAR * _odds(usual.r2_least)
        marks["r2_high"] = _odds(final.r2) < _odds(usual.r2_most) / FAR
    if sessions_with_risk >= LEAST_SESSIONS and risk is not None and usual.risk_most is not None:
        marks["risk_high"] = risk > FAR**0.5 * usual.risk_most
        marks["risk_low"] = risk < (usual.risk_least or 0) / FAR**0.5
    return tuple(mark for mark, applies in marks.items() if applies)


def _odds(r2: float) -> float:
    """The ratio of the error to the variation that can be hedged."""
    return max(1 - r2, _LEAST_SHARE) / max(r2, _LEAST_SHARE)
