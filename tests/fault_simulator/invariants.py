"""What must hold whatever happens. Each excuse is for what no service could have known."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from streamanova.model.open_alerts import OpenAlerts
from streamanova.storage import alert_log
from streamanova.storage.archive import Archive
from tests.fault_simulator.truth import FIRM, HELD, SESSIONS, WARM_UP, accounts_in

# Seconds for which something wrong may be `good`: a step each for a tick to wait for the other
# feeds, to be passed on by a front, and to be asked for by the subscriber.
A_FEW = 6
# A silent symbol or shard cannot be told from a slow one at first. The product promises these.
SILENT_SYMBOL, SILENT_SHARD = 10, 5
_AFTER_AN_OUTAGE = 1.5  # by which each outage may lengthen the silence that is usual for a symbol
_ROUNDING = 1.0  # of money


class Violation(Exception):
    def __init__(self, invariant, details):
        super().__init__(f"{invariant}: {details}")
        self.invariant = invariant


class Shown(NamedTuple):
    """What the subscriber has of a hedge, an account or the firm."""

    title: str
    account: str
    session: str | None
    final: bool
    health: str
    note: str | None
    loss: float | None
    positions: dict


def shown(desk):
    accounts = {name[0]: account for account, name in desk.names.items()}
    for name, e in desk.subscriber.estimates.items():
        figures = (e.money.loss, e.money.positions) if e.money else (None, {})
        about = e.session, e.final, e.health, e.health_note
        yield Shown(f"hedge {name}", accounts[name[0]], *about, *figures)
    for name, s in desk.subscriber.statements.items():
        about = s.session, s.final, s.health, s.health_note
        yield Shown(f"account {name}", name, *about, s.loss, s.positions)


class Invariants:
    def __init__(self, desk):
        self._desk, self._truth = desk, desk.truth
        self._wrong_since = {}

    # 1. Nothing that is wrong is good for more than a few seconds.

    def check_step(self):
        desk, now, before = self._desk, self._truth.now, self._wrong_since
        self._wrong_since = {}
        if not desk.subscriber.connected:  # which every view says in place of any health
            return
        for each in shown(desk):
            if each.health == "good" and (wrong := self._why_not_good(each)):
                since, knowable = before.get(each.title, (now, now))
                knowable = max(knowable, self._noticeable_at(each.account, since))
                self._wrong_since[each.title] = since, knowable
                if now - knowable > A_FEW:
                    details = f"{each.title}, from {since} s to {now} s: {wrong}"
                    raise Violation("good while wrong", details)

    @property
    def is_timing_something(self):
        return bool(self._wrong_since)

    def _noticeable_at(self, name, wrong_since):
        desk, truth = self._desk, self._truth
        priced_at = min(desk.priced_at[symbol] for symbol in truth.positions(name))
        earlier = sorted(second for second in desk.troubled_at if second < priced_at)
        outages = len(earlier[:1]) + int((np.diff(earlier) > 1).sum())
        patience = SILENT_SYMBOL * _AFTER_AN_OUTAGE**outages
        by_prices = priced_at + patience if priced_at < truth.now else wrong_since
        return max(by_prices, wrong_since + (SILENT_SHARD if desk.troubles["lost_shard"] else 0))

    def _why_not_good(self, each):
        desk, truth = self._desk, self._truth
        if wrong := self._wrong_figures(each):
            return wrong
        if self._is_surely_past_limit(each.account, each.session):
            return "the truth is past its loss limit"
        if each.final:  # it speaks only of a session that is over
            return None
        if desk.is_refused:
            return "a reload was refused"
        for symbol in truth.positions(each.account):
            if desk.priced_at[symbol] < truth.now:
                return f"{symbol} has had no usable price since {desk.priced_at[symbol]} s"
        return None

    def _wrong_figures(self, each):
        truth = self._truth
        if each.session not in SESSIONS or each.session > truth.session:
            return f"there is no session {each.session}"
        start, end = truth.span_of(each.session)
        if not each.final:
            end = truth.now  # if it has missed the close, all since then is its to count
            held = [truth.positions(each.account, second) for second in self._desk.recent_steps]
            for symbol, quantity in held[-1].items():
                if each.positions.get(symbol, 0) not in [then[symbol] for then in held]:
                    return f"it shows {each.positions.get(symbol)} {symbol}, and not {quantity}"
        elif end == truth.now:
            return "it shows a session as over that is not"
        oldest = end if each.final else self._desk.recent_steps[0]  # it is a few steps on its way
        losses = truth.losses_at(each.account, start, np.arange(oldest, end + 1))
        slack = self._unknowable(each.account, each.session, each.final)
        if not each.final and not self._desk.troubled_at.isdisjoint(range(oldest, end + 1)):
            # Amid a fault, each price may be of another of those steps.
            for symbol, quantity in truth.positions(each.account).items():
                slack += abs(quantity) * np.ptp(truth.prices(symbol, oldest, end + 1))
        if each.loss is None or not losses.min() - slack <= each.loss <= losses.max() + slack:
            return (
                f"it shows a loss of {each.loss}, and the truth is {losses[-1]:.0f} ± {slack:.0f}"
            )
        return None

    def _is_surely_past_limit(self, name, session):
        start, end = self._truth.span_of(session)
        (loss,) = self._truth.losses_at(name, start, np.array([end]))
        return loss - self._unknowable(name, session, True) > self._truth.limits[name]

    def _unknowable(self, name, session, final):
        """The most by which a flawless service could have the loss wrong, with what it was sent."""
        truth, close = self._truth, self._truth.setup.close
        slack, accounts = _ROUNDING, accounts_in(name)
        # Wrong prices at the open are gone, and it takes as many more to outvote them.
        if (count := truth.setup.wrong_first_prices) and "A" in accounts:
            slack += HELD["A"]["Y"] * np.ptp(truth.prices("Y", -WARM_UP, 2 * count + 2 - WARM_UP))
        needs_close = truth.now >= close and (final or session == SESSIONS[1])
        # No later print can tell whether a session's last was a stray one.
        for symbol, held in truth.positions(name, close).items() if needs_close else ():
            slack += abs(held) * np.ptp(truth.prices(symbol, close - 2, close))
        # If ticks did not get through around the close, it cannot know the closing prices.
        if needs_close and (trouble := self._trouble_around(close - 1)):
            for symbol, held in truth.positions(name).items():
                most = max(abs(held), *(abs(HELD[a].get(symbol, 0)) for a in accounts))
                slack += most * np.ptp(truth.prices(symbol, trouble[0], trouble[1] + 1))
            amid = (e for e in truth.entries if trouble[0] <= e.at <= trouble[1])
            slack += sum(abs(e.cash) + abs(e.quantity) * e.price_error for e in amid)
        # Positions mend a lost fill, but tell neither its price nor its fee, nor of a payment.
        for entry in truth.entries:
            trouble = self._trouble_around(entry.at)
            may_be_lost = entry.account in accounts and (trouble or entry.is_at_risk)
            if may_be_lost and (mends := self._mends_of(entry)):
                sure = next((at for at in mends if not self._trouble_around(at)), truth.now)
                first = trouble[0] if trouble else entry.at - A_FEW
                prices = truth.prices(entry.symbol, first, min(sure + A_FEW, truth.now) + 1)
                gap = np.ptp([*prices, entry.price]) + entry.price_error
                slack += abs(entry.quantity) * gap + abs(entry.cash)
        return slack

    def _mends_of(self, entry):
        """The seconds at which positions may have made up for a fill."""
        later = [at for at in self._desk.positions_at if at > entry.at]
        if not later and entry.at in self._desk.positions_at:  # sent just before it, or after
            later = [self._truth.now]
        if entry.follows_position_at is None:
            return later
        # Its own position accounts for it, unless another fault has spoilt the sum of fills.
        others = (e for e in self._truth.entries if e is not entry and e.account == entry.account)
        if any(other.is_at_risk for other in others):
            return [at for at in later if at > entry.follows_position_at] or [self._truth.now]
        return [entry.at, *later]

    def _trouble_around(self, second):
        """The stretch of seconds, if any, in which events may not have got through at this one."""
        start = end = None
        for moment in sorted(self._desk.troubled_at):
            if end is None or moment - A_FEW > end:
                if end is not None and second <= end:
                    break
                start = moment - A_FEW
            end = moment + A_FEW
        if end is None or not start <= second <= end:
            return None
        return start, min(end, self._truth.now)

    # 2. No close is stored twice or lost, and no alert. What is stored stays, so one look will do.

    def check_records(self):
        desk, archive = self._desk, Archive(self._desk.state)
        closes = Counter((f"hedge {final.hedge[0]}", final.session) for final in archive.finals())
        closes.update((f"account {s.account}", s.session) for s in archive.statements())
        titles = ["hedge a", "hedge b", *(f"account {name}" for name in [*HELD, FIRM])]
        if closes != (due := Counter((title, SESSIONS[0]) for title in titles)):
            details = f"missing {list(due - closes)}, too many {list(closes - due)}"
            raise Violation("a close is lost or stored twice", details)

        logged = [alert for _, alert in alert_log.read(desk.state / "alerts")]
        heard = [message for message in desk.heard if message.type == "alert"]
        kinds = {alert.id: f"{alert.kind} of {alert.subject}" for alert in logged + heard}
        in_log = Counter((alert.id, alert.state) for alert in logged)
        in_stream = {(alert.id, alert.state) for alert in heard}
        # What a full disk did not take is lost if the service ends meanwhile.
        unlogged = [key for key in in_stream - in_log.keys() if key[0] not in desk.unloggable]
        is_open = OpenAlerts().follow(logged).keys()
        for problem, keys in (
            ("logged twice", [key for key, count in in_log.items() if count > 1]),
            ("sent, but not logged", unlogged),
            ("logged, but not sent", in_log.keys() - in_stream),
            (
                "open for one only",
                [(id_, "") for id_ in is_open ^ desk.subscriber.open_alerts.keys()],
            ),
        ):
            if keys:
                details = ", ".join(sorted(f"{kinds[id_]} {state}" for id_, state in keys))
                raise Violation("an alert is lost or stored twice", f"{problem}: {details}")

    # 3. Once the faults stop and positions come, everything is right, and good again.

    def not_yet_right(self, must_be_good):
        """Return the first thing that is still wrong, or None."""
        desk, truth = self._desk, self._truth
        everything = list(shown(desk))
        titles = {f"hedge {name}" for name in desk.names.values()}
        titles |= {f"account {name}" for name in [*HELD, FIRM]}
        if not desk.subscriber.connected or {each.title for each in everything} != titles:
            return f"the subscriber has {sorted(each.title for each in everything)}"
        start = truth.span_of(truth.session)[0]
        for each in everything:
            if each.session != truth.session:
                return f"{each.title} is in session {each.session}"
            if wrong := self._wrong_figures(each):
                return f"{each.title}: {wrong}"
            is_past = self._is_surely_past_limit(each.account, each.session)
            if is_past and each.health != "critical":
                return f"{each.title} is past its loss limit, and {each.health}: {each.note}"
            if must_be_good and each.health != "good" and not self._has_lost(each.account, start):
                return f"{each.title} is {each.health}: {each.note}"
        return None

    def _has_lost(self, name, since):
        """Whether its hedge truly broke in what the service saw as this session."""
        trouble = self._trouble_around(since)
        since = trouble[0] if trouble else since
        accounts = accounts_in(name)
        return any(account in accounts and at >= since for account, at in self._truth.slides)
