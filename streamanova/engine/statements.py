"""The statements of accounts and groups."""

import math
from collections import defaultdict
from collections.abc import Iterable
from itertools import compress
from types import SimpleNamespace
from typing import Any

import numpy as np

from streamanova.config.sessions import Session, schedule_for, session_label
from streamanova.engine import greeks
from streamanova.engine.accounts import Accounts
from streamanova.engine.alerts import Alerter
from streamanova.engine.book import Book
from streamanova.engine.health import NOTES, note_for
from streamanova.engine.ledger import Ledger
from streamanova.engine.rest import NO_SYMBOL, is_symbol
from streamanova.kernels.ledger.rolling import FROM_CLOSE, FROM_OPEN
from streamanova.kernels.ledger.tables import RISK_SCALES, TOTALS
from streamanova.kernels.outbox import health as h
from streamanova.model.health import CRITICAL, GOOD, HEALTH_WORDS, LEVEL_OF_SEVERITY, judge
from streamanova.model.limits import EVERY
from streamanova.model.messages import Statement
from streamanova.model.statements import judge_group
from streamanova.model.text import listing, printable
from streamanova.model.times import MOST_UNWATCHED, SECOND, to_datetime

_LATE_START, _FIRST_PRICE_DUE = 60 * SECOND, 10 * SECOND
_SOON = 1800.0  # seconds
_NO_LIMIT = "there is no limit to judge it by: give it a loss_limit or a budget in [[account]]"


def listed_names(ledger: Ledger) -> list[str]:
    """Groups, then accounts. A sum that nobody asked for is listed only if it is of several."""
    groups = [name for name in ledger.groups if name != EVERY or len(ledger.lines_of) > 1]
    return [*sorted(groups, key=lambda name: -len(ledger.members[name])), *ledger.lines_of]


def read_statements(
    book: Book, accounts: Accounts, alerter: Alerter, names: Iterable[str], time: int | None = None
) -> list[Statement]:
    """`time` is that of a close which is being told. Otherwise they are of the present."""
    reading = _Reading(book, accounts, alerter, present_time(book) if time is None else time)
    return [reading.statement(name) for name in names]


def present_time(book: Book) -> int:
    """Tick time, which goes on by the timer while all symbols are silent."""
    channels = book.tables["quotes"]["rules"]["channel"]
    return book.now + (int(book.channels["age"]["length"][channels].min()) if len(channels) else 0)


def loss_with_closed_lines(row: Any) -> float:
    """What an account's `loss` would be if all its lines opened now, at their latest prices."""
    loss_from, totals = row["rules"]["loss_from"], row["totals"]
    so_far = totals["loss"] if row["is_open"] or loss_from > FROM_CLOSE else 0.0
    return float(so_far if loss_from == FROM_OPEN else so_far - totals["since_close"])


def _figure(value: float) -> float | None:
    return value + 0.0 if math.isfinite(value) else None


class _Reading:
    """Statements of one moment. Each is made once, though several groups may need it."""

    def __init__(self, book: Book, accounts: Accounts, alerter: Alerter, time: int) -> None:
        self._book, self._ledger, self._accounts = book, book.ledger, accounts
        self._alerter, self._made, self._time = alerter, dict[str, Statement](), time
        self._levels: dict[str | None, int] = defaultdict(int)
        for alert in alerter.open_alerts.firing.get("", {}).values():
            level = LEVEL_OF_SEVERITY.get(alert.severity, 0)
            self._levels[alert.account] = max(self._levels[alert.account], level)

    def statement(self, name: str) -> Statement:
        if name not in self._made:
            self._made[name] = self._make(name)
        return self._made[name]

    def _make(self, name: str) -> Statement:
        ledger, own = self._ledger, self._ledger.settings[name]
        row = self._book.value_account(ledger.accounts[name])
        totals = SimpleNamespace(**dict(zip(TOTALS.names or (), row["totals"].item(), strict=True)))
        has_begun = bool(row["session"]["period"]["closes"])
        is_final = has_begun and not row["is_open"]
        missed = self._missed_session(name, row) if is_final and totals.holds else None
        if missed is not None:  # its last close says nothing of the session that has begun since
            has_begun = is_final = False
            totals.unpriced_line, totals.loss, totals.risk = -1, 0.0, 0.0
        if name in ledger.groups and self._missed_some_risk(name, row):
            # What it has measured is still a lower bound, and its members' add up to an upper one.
            highs = [self.statement(member).risk_high for member in ledger.members[name]]
            totals.risk_high = sum(math.inf if high is None else high for high in highs)
            totals.risk = totals.risk_at_close = math.nan
        if name in ledger.groups:
            details = self._of_group(name, row, totals, is_final)
        else:
            details = self._of_account(name, row, totals, is_final, missed is not None)
        if missed is not None:
            details["session"] = session_label(missed.day)
        if row["options"]["rules"]["has_options"]:
            lines = list(ledger.lines_of[name].values())
            details |= greeks.of_statement(self._book.tables, ledger.quote_symbols, lines)
        if has_begun:
            details["time"] = to_datetime(self._book.ledger_time(row))
            details["session"] = session_label(int(row["session"]["period"]["day"]))
        if has_begun and totals.no_rate_line < 0:
            for figure in "pnl", "loss", "risk", "risk_low", "risk_high", "risk_at_close":
                details[figure] = _figure(getattr(totals, figure))
            details["forecast_is_rough"] = totals.forecast_is_rough and not is_final
            details["overnight_pnl"] = _figure(totals.overnight) if totals.has_overnight else None
        else:
            details |= {
                "pnl_by_symbol": {},
                "contributions": {},
                "pnl_from": None,
                "risk_from": None,
            }
        return Statement(
            name,
            final=is_final,
            loss_limit=own.loss_limit,
            budget=own.budget,
            currency=ledger.config.base if ledger.config.currencies else None,
            **details,
        )

    def _missed_session(self, name: str, row: Any, grace: int = _FIRST_PRICE_DUE) -> Session | None:
        """The latest session since its close, if it is one that it has had no price in."""
        schedule, closed = schedule_for(self._ledger.settings[name]), row["session"]["period"]
        following = schedule(int(closed["closes"]))
        if following.opens < closed["closes"]:  # its own was cut short
            following = schedule(following.closes)
        if self._time < following.opens + grace:
            return None
        present = schedule(self._time)
        return present if present.opens <= self._time else following

    def _missed_some_risk(self, group: str, row: Any) -> bool:
        """Whether it began after its accounts did, as when a reload or a move made it."""
        period, indices = row["session"]["period"], self._ledger.accounts
        members = [indices[member] for member in self._ledger.members[group]]
        theirs = self._book.tables["accounts"]["session"]["period"][members]
        began = theirs["began"][theirs["closes"] > period["opens"]].clip(period["opens"])
        return bool((began + _LATE_START < period["began"]).any())

    def _worst_alert(self, name: str, is_final: bool) -> int:
        return max(self._levels[name], self._accounts.worst.get(name, 0) if is_final else 0)

    def _of_account(
        self, name: str, row: Any, totals: Any, is_final: bool, has_no_prices: bool
    ) -> dict[str, Any]:
        own, lines = self._ledger.lines_of[name], self._book.tables["lines"]
        indices = list(own.values())
        quantities, pnls = lines["quantity"][indices].tolist(), lines["pnl"][indices].tolist()
        positions = {symbol: held for symbol, held in zip(own, quantities, strict=True) if held}
        pnl_by_symbol: dict[str, float] = defaultdict(float)
        for symbol, pnl in zip(own, pnls, strict=True):
            if math.isfinite(pnl) and (pnl or symbol in positions):
                pnl_by_symbol[symbol if is_symbol(symbol) else ""] += pnl
        unpriced = list(positions) if has_no_prices else []
        if totals.unpriced_line >= 0:
            awaits = lines["session"]["is_provisional"][indices] | np.isnan(pnls)
            unpriced = [s for s, has_none in zip(own, awaits, strict=True) if has_none]
            unpriced = [symbol for symbol in unpriced if symbol in positions]
        position = pnl_note = None
        if name in self._accounts.doubts:
            position = NOTES[h.DOUBTED]
        elif not lines["is_known"][indices].any():
            position = NOTES[h.NO_POSITION]
        if totals.unpriced_line >= 0:
            symbols = listing(unpriced or [self._ledger.lines[totals.unpriced_line][1]], 3)
            pnl_note = f"its P&L lacks {symbols}, with no price in this session: check the feed"
        elif has_no_prices:
            pnl_note = "it has had no price, or no rate, since its last close: check the feed"
        elif uncounted := self._uncounted(name, is_final):
            pnl_note = f"its P&L lacks trades in {listing(uncounted, 3)}: they await a price"
        elif self._accounts.is_misvalued(
            name, int(row["session"]["period"]["day"]), self._ledger.settings[name].loss_from
        ):
            pnl_note = NOTES[h.OLD_TERMS]
        elif is_final and totals.holds:
            pnl_note = self._unwatched_part(name, row["session"]["period"], totals.has_overnight)
        closed_at = int(row["session"]["period"]["closes"]) - 1 if is_final else None
        hedge_level, hedge_note = self._of_hedges(name, closed_at)
        limits = self._limits(name, row, totals) or hedge_note
        if not limits and not self._ledger.has_limit(name):
            holders = self._ledger.holders
            limits = _NO_LIMIT if any((name, s) not in holders for s in positions) else None
        level = max(self._worst_alert(name, is_final), hedge_level)
        health, note = judge(level, position, self._prices(totals), pnl_note, limits)
        # A doubt of positions or prices is itself a hedge's usual reason for a warning.
        is_beside_the_point = hedge_level == CRITICAL or note == pnl_note
        if note and is_beside_the_point and hedge_level > self._worst_alert(name, is_final):
            note = f"{hedge_note}; {note}"
        return {
            "health": HEALTH_WORDS[health],
            "health_note": note or (limits if level else None),
            "positions": positions,
            "pnl_by_symbol": dict(pnl_by_symbol),
            "unpriced": tuple(unpriced),
        }

    def _uncounted(self, name: str, is_final: bool) -> list[str]:
        """The flat lines whose trades or payments are not yet in the P&L at their true worth."""
        own, lines = self._ledger.lines_of[name], self._book.tables["lines"]
        indices, session = list(own.values()), lines["session"]
        awaits = session["is_provisional"][indices] & (session["assumed"]["quantity"][indices] != 0)
        awaits &= ~np.isnan(lines["pnl"][indices])
        if not is_final:  # after a close they belong to the next session
            awaits |= lines["has_lots"][indices] & (lines["quantity"][indices] == 0)
        return [symbol.removeprefix(NO_SYMBOL) for symbol in compress(own, awaits)]

    def _unwatched_part(self, name: str, period: Any, follows_a_close: bool) -> str | None:
        """Which end of its stated hours had no ticks. A first session begins at any time."""
        own = self._ledger.settings[name]
        if not (own.session or own.calendar):
            return None
        if schedule_for(own)(int(period["opens"])).closes - period["last_tick"] > MOST_UNWATCHED:
            return NOTES[h.CUT_SHORT]
        is_late = follows_a_close and period["began"] - period["opens"] > MOST_UNWATCHED
        return NOTES[h.BEGAN_LATE] if is_late else None

    def _prices(self, totals: Any) -> str | None:
        ledger = self._ledger
        rate_quotes = self._book.tables["lines"]["rules"]["rate_quote"]
        if totals.no_rate_line >= 0:
            return note_for(h.NO_RATE, ledger.quote_symbols[rate_quotes[totals.no_rate_line]])
        if totals.misdated_line >= 0:
            return note_for(h.WRONG_STAMPS, ledger.lines[totals.misdated_line][1])
        if totals.stale_line >= 0:
            return note_for(h.STALE_PRICE, ledger.lines[totals.stale_line][1])
        if totals.stale_rate_line >= 0:
            return note_for(h.NO_RATE, ledger.quote_symbols[rate_quotes[totals.stale_rate_line]])
        return None

    def _limits(self, name: str, row: Any, totals: Any) -> str | None:
        own = self._ledger.settings[name]
        if row["is_past_loss"] or totals.loss > (own.loss_limit or math.inf):
            return "it is past its loss_limit: cut the position"
        if row["is_over_budget"] or totals.risk > (own.budget or math.inf):
            return "its risk is over its budget: cut the position"
        if loss_with_closed_lines(row) - totals.may_offset > (own.loss_limit or math.inf):
            return "with the prices and trades outside its hours, it is past its loss_limit"
        if self._accounts.refusal:
            return NOTES[h.REFUSED_RELOAD]
        if own.budget and math.isnan(totals.risk) and math.isfinite(totals.risk_high):
            note = "its risk was not measured from the open, and may be over its budget today"
            return note if totals.risk_high > own.budget else None
        if own.budget and totals.holds and math.isnan(totals.risk):
            return "its risk is being measured, which takes a minute"
        if own.budget and totals.cut > 0 and totals.seconds_to_budget < _SOON:
            return NOTES[h.SOON_OVER_BUDGET]  # though not yet clearly enough for `budget_ahead`
        return None

    def _of_hedges(self, name: str, closed_at: int | None) -> tuple[int, str | None]:
        """The worst alert of an account's hedges, and why one of them keeps it from being good.

        An account with limits of its own does not wait for its hedges to be shown right.
        """
        book, open_alerts = self._book, self._alerter.open_alerts
        indices, has_limit = self._ledger.hedges_of.get(name, []), self._ledger.has_limit(name)
        worst, note = 0, None
        for index, health, reason in self._alerter.healths(book, indices):
            own = book.hedges[index].name
            hedge = f'"{printable(own)}"' if " " in own else printable(own)
            level = health if health > GOOD else 0
            if closed_at is not None and book.rows["session"]["began"][index] > closed_at:
                level = open_alerts.worst_at_close.get(own, 0)  # its next session has begun
                reason = open_alerts.at_close.get(own, {}).get("note")
            elif closed_at is not None:
                level = max(level, open_alerts.worst.get(own, 0))
            if level > worst:
                state = "is critical" if level == CRITICAL else "has a warning"
                worst, note = level, f"its hedge {hedge} {state}"
            elif reason and not note and (reason == NOTES[h.PAST_A_LIMIT] or not has_limit):
                note = f"its hedge {hedge}: {reason}"
        return worst, note

    def _late_members(self, group: str) -> list[str]:
        """Those that hold something and are still closed, though their next session has opened."""
        rows, indices = self._book.tables["accounts"], self._ledger.accounts
        members = map(self.statement, self._ledger.members[group])
        closed = (each.account for each in members if each.final and each.positions)
        return [name for name in closed if self._missed_session(name, rows[indices[name]], 0)]

    def _of_group(self, name: str, row: Any, totals: Any, is_final: bool) -> dict[str, Any]:
        ledger, group = self._ledger, self._ledger.groups[name]
        scale = int(row["session"]["side"]) * RISK_SCALES + totals.scale
        cross = self._book.tables["members"]["cross"][:, scale].tolist()
        shares = {account: cross[member] for account, member in ledger.members[name].items()}
        if group.of != (EVERY,):
            shares = {m: sum(shares[a] for a in ledger.members.get(m, [m])) for m in group.of}
        members = [self.statement(member) for member in shares]
        positions: dict[str, float] = defaultdict(float)
        for member in members:
            for symbol, held in member.positions.items():
                positions[symbol] += held
        whole = sum(shares.values())
        contributions = {}
        if whole and math.isfinite(totals.risk):
            contributions = {m: totals.risk * share / whole for m, share in shares.items()}
        limits = self._limits(name, row, totals)
        if not (limits or is_final) and (late := self._late_members(name)):
            limits = f"there is no price yet this session for {listing(late, 3)}"
        health, note = judge_group(self._worst_alert(name, is_final), limits, members)
        return {
            "health": health,
            "health_note": note,
            "positions": {symbol: held for symbol, held in positions.items() if held},
            "unpriced": tuple(dict.fromkeys(s for member in members for s in member.unpriced)),
            "members": tuple(shares),
            "contributions": contributions,
        }
