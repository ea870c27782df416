"""What the monitor says. Attributes here are keys on the wire; what is not known is None.

An estimate's fields are declared here and in `model.figures` alone. The kernels' record, the
frames' columns and the export follow from their types: see `model.fields`.
"""

from datetime import datetime
from typing import Any, Literal, NamedTuple

from msgspec import Struct

from streamanova.model.advice import trade_in
from streamanova.model.figures import HORIZONS as HORIZONS
from streamanova.model.figures import (
    Anova,
    ByInstrument,
    Candidate,
    Delta,
    Figure,
    HasDicts,
    Horizon,
    Interval,
    Money,
    Usual,
)
from streamanova.model.figures import Basis as Basis
from streamanova.model.figures import BySymbol as BySymbol
from streamanova.model.figures import Health as Health
from streamanova.model.statements import Statement as Statement
from streamanova.model.text import listing, printable

Status = Literal["warming_up", "ok", "inconclusive", "rejected", "stale", "closed"]
Verdict = Literal["warming_up", "ok", "inconclusive", "rejected"]
Severity = Literal["info", "warning", "critical"]


class Estimate(HasDicts, frozen=True, tag="estimate"):
    """One hedge's session so far. `error` and `total` are in squared price units.

    Each `_low` and `_high` pair of the error, R² and risk holds however often it is read. Each
    `_interval` is narrower, and holds when read once, as at the close.

    Attributes:
        hedge, target, instrument: The hedge's name, its target and its first instrument.
        account, parts: Whose fills size it, and the symbols of a target that has several.
        time: Tick time; null before the hedge's first tick.
        session, final: The session's date, as 2026-01-05, and whether this is its last estimate.
        health, health_note: The word to lead with, and why it is not known to be good. A final
            estimate has the worst of its session.
        status: The finding on the best hedge, or the state of its feed.
        verdict: That finding, which stays when the feed is stale or the session is closed.
        waiting_for: What is missing, in words.
        money: Null without a `quantity` or an `account`.
        delta: Null without a `delta` or an `account`.
        target_price, instrument_price: The latest prices.
        rho, rho_low, rho_high: The ratio that the market has shown lately, and its interval.
        ratios, ratios_low, ratios_high: The same by instrument; `rho` is the first.
        removes: By instrument, the share of `total` that it removes after those before it.
        collinear: The single ratios are poorly known, though together they may be sound.
        pace_leg: The leg whose changes the bars wait for.
        lag: Seconds by which the target trails; null until one is shown. The figures are net of it.
        error, error_low, error_high: The variation that the best ratios leave, and its bounds.
        total: The target's variation.
        r2, r2_low, r2_high: 1 − `error` / `total`, and its bounds.
        error_interval, r2_interval: The narrower pairs: show them for a closed session.
        recent_r2: R² over the latest blocks.
        tolerance, p_value: The share that may go unhedged, and the p-value of the test that no more
            does.
        blocks, bar_seconds: Blocks scored, and the mean length of a bar.
        gaps: Silences whose moves are in the P&L, but in no other figure.
        candidates: What each would remove, best first.
        horizons: The error on longer bars.
        anova: The paper's estimators.
        usual: The hedge's last sessions, from a service's archive.

    >>> from streamanova import analyze, simulate
    >>> day = simulate("linear", ratio=0.8, r2=0.9)
    >>> last = analyze(day.time, day.target, day.instrument).estimates[-1]
    >>> last.final, round(last.rho, 1), round(last.r2, 1)
    (True, 0.8, 0.9)
    """

    hedge: str
    time: datetime | None
    status: Status
    verdict: Verdict = "warming_up"
    final: bool = False
    session: str | None = None
    target: str = ""
    instrument: str = ""
    waiting_for: str | None = None
    blocks: int = 0
    gaps: int = 0
    target_price: Figure = None
    instrument_price: Figure = None
    rho: Figure = None
    rho_low: Figure = None
    rho_high: Figure = None
    error: Figure = None
    error_low: Figure = None
    error_high: Figure = None
    r2: Figure = None
    r2_low: Figure = None
    r2_high: Figure = None
    total: Figure = None
    recent_r2: Figure = None
    p_value: Figure = None
    bar_seconds: Figure = None
    tolerance: Figure = None
    anova: Anova = Anova()
    horizons: tuple[Horizon, ...] = ()
    delta: Delta | None = None
    money: Money | None = None
    health: Health = "unknown"
    health_note: str | None = None
    account: str | None = None
    parts: tuple[str, ...] = ()
    ratios: ByInstrument = {}
    ratios_low: ByInstrument = {}
    ratios_high: ByInstrument = {}
    removes: ByInstrument = {}
    collinear: bool = False
    pace_leg: str | None = None
    candidates: tuple[Candidate, ...] = ()
    lag: Figure = None
    error_interval: Interval = None
    r2_interval: Interval = None
    usual: Usual | None = None

    @property
    def type(self) -> str:
        """`"estimate"`, as on the wire."""
        return "estimate"


class Alert(Struct, frozen=True, tag="alert"):
    """A condition that began (`firing`) or ended (`resolved`). Both carry the same `id`.

    Attributes:
        hedge: The hedge's name; empty for an alert about the service or an account.
        id: Made from the hedge, the kind and the firing time, so a restart or a replay gives the
            same.
        time, since: When this state began, and when the alert fired.
        kind, severity: What it is about, and how much it matters.
        state, reason: Whether it begins or ends, and why it ends.
        message: What has happened, and what to do. It names no trade: see `full_text`.
        evidence: The figures when it fired, which differ by kind. Some have that moment's `trade`.
        group: Shared by alerts with one cause, such as `silent:ETF`.
        muted: A mute kept this message from the outlets.
        account: The account or group that it is about, or that of its hedge.

    >>> from streamanova import analyze, simulate
    >>> day = simulate("linear", r2=0.5)
    >>> alert = analyze(day.time, day.target, day.instrument, tolerance=0.1).alerts[0]
    >>> alert.kind, alert.severity, alert.state
    ('imperfect_hedge', 'warning', 'firing')
    """

    hedge: str
    time: datetime
    id: str
    kind: str
    severity: Severity
    state: Literal["firing", "resolved"]
    reason: Literal["recovered", "session_end"] | None
    message: str
    since: datetime
    evidence: dict[str, Any] = {}
    group: str | None = None
    muted: bool = False
    account: str | None = None

    @property
    def type(self) -> str:
        """`"alert"`, as on the wire."""
        return "alert"

    @property
    def full_text(self) -> str:
        """`message`, and the trade advised when it fired, for readers who see no later advice."""
        trade = trade_in(self.evidence) if self.state == "firing" else ""
        return f"{self.message} Advised: {trade}." if trade else self.message

    @property
    def subject(self) -> str:
        """What it is about: its hedge, or else its account, or else `"service"`."""
        return self.hedge or self.account or "service"


class Action(Struct, frozen=True):
    """An ack names `alerts`. A mute covers those that match all of `hedge`, `kind` and `group`.

    Attributes:
        what, time: What was done, and when by the wall clock.
        by, note: Who did it, and why.
        alerts: The ids that an ack names.
        hedge, kind, group: What a mute covers; null matches all. `hedge` also matches an alert
            about the account of that name.
        until: The end of a mute. An ack ends with its alerts.
    """

    what: Literal["ack", "mute", "unmute"]
    time: datetime
    by: str = ""
    note: str = ""
    alerts: tuple[str, ...] = ()
    hedge: str | None = None
    kind: str | None = None
    group: str | None = None
    until: datetime | None = None

    @property
    def scope(self) -> tuple[str | None, str | None, str | None]:
        return self.hedge, self.kind, self.group

    @property
    def subject(self) -> str:
        """What it is about, in words that are safe to print."""
        if self.what == "ack":
            return listing(self.alerts, 3)
        named = zip(("hedge", "kind", "group"), self.scope, strict=True)
        return ", ".join(f"{key} {printable(name)}" for key, name in named if name is not None)

    def covers(self, alert: Alert) -> bool:
        if self.what == "ack":
            return alert.id in self.alerts
        pairs = zip(
            self.scope, (alert.hedge or alert.account, alert.kind, alert.group), strict=True
        )
        return all(wanted is None or wanted == found for wanted, found in pairs)

    def describe(self) -> str:
        """Such as `muted until 2026-01-05T16:00:00Z by desk: rolling the future`."""
        verb = {"ack": "acknowledged", "mute": "muted", "unmute": "unmuted"}[self.what]
        until = f" until {self.until:%Y-%m-%dT%H:%M:%SZ}" if self.until else ""
        by, note = self.by and f" by {self.by}", self.note and f": {self.note}"
        return printable(verb + until + by + note)


class FeedHealth(Struct, frozen=True):
    """One feed's counts since the service started.

    Attributes:
        name, connected: The feed, and whether it has a peer.
        messages, ticks, malformed: Messages received, the ticks in them, and those that could not
            be read.
        last_error: Why the last of those could not.
        trades: Fills, payments and positions received.
        trades_only: It has carried trades and never a tick, so it may be silent while connected.
        silent_seconds: Since its last message; null before the first.
        quiet_seconds: Since its last usable tick of the book, or the service's start. With
            `trades_only`, since its last trade.
        unreadable: Most of what it has sent of late cannot be read.
        lost: Messages lost, by their sequence numbers.
        overflows: Times that its queue may have been full, with no numbers to tell a loss.
    """

    name: str
    connected: bool = False
    messages: int = 0
    ticks: int = 0
    malformed: int = 0
    last_error: str | None = None
    silent_seconds: Figure = None
    quiet_seconds: Figure = None
    unreadable: bool = False
    trades: int = 0
    lost: int = 0
    overflows: int = 0
    trades_only: bool = False


class Heartbeat(Struct, frozen=True, tag="heartbeat"):
    """The service is alive, and this is what it has seen. A `Subscriber` gets one every second.

    Attributes:
        time: The wall clock.
        snapshot: Where to ask for a snapshot. If its host is `0.0.0.0` or `[::]`, use the host that
            you subscribed to.
        pages: Whether the book's snapshot can come in pages, as from a sharded service.
        hedges, in_session: Hedges in the book, and those within their hours by the wall clock.
        accounts: Accounts and groups that have a statement.
        ticks, malformed: Ticks received, and messages that could not be read.
        alerts: Alert messages sent in this run, so that a lost last one is noticed.
        feed_time, lag_seconds: The latest tick's time, and the wall clock less that when it was
            applied.
        backlog_seconds: How long ticks have been waiting without a break.
        dropped: Ticks not used, by symbol and then by reason.
        missing, arrived: Symbols of the book that have never ticked and, while there are any, those
            that have; 100 of each at most.
        feeds: Each feed's counts.
        actions: The acks of firing alerts, and the mutes in force.

    >>> Heartbeat(datetime(2026, 1, 5), hedges=3).type
    'heartbeat'
    """

    time: datetime
    snapshot: str | None = None
    hedges: int = 0
    ticks: int = 0
    malformed: int = 0
    alerts: int = 0
    feed_time: datetime | None = None
    lag_seconds: Figure = None
    backlog_seconds: float = 0.0
    dropped: dict[str, dict[str, int]] = {}
    missing: list[str] = []
    arrived: list[str] = []
    feeds: list[FeedHealth] = []
    in_session: int = 0
    actions: list[Action] = []
    pages: bool = False
    accounts: int = 0

    @property
    def type(self) -> str:
        """`"heartbeat"`, as on the wire."""
        return "heartbeat"


class Snapshot(Struct, frozen=True, tag="snapshot"):
    """The answer to a late joiner: the whole book now, or one hedge's session so far.

    Attributes:
        hedge: As asked; null for the book.
        estimates: The latest of each hedge, or that one hedge's session so far in time order.
        alerts: Those that are firing.
        history: Recent alert messages, firing and resolved, oldest first.
        sequences: The last `seq` of each topic. A message at or below it is older than the
            snapshot.
        error: What was wrong with the request.
        dates: Those of the archive, if they were asked for.
        more: It is a page of the book, and not the last.
        statements: Those that were asked for, oldest first.
        accounts: With the latest statements, all who have one now, groups first.
        book: The names of the hedges on the date `until`, if they were asked for.
        acks: The latest acknowledgements, if they were asked for.
    """

    hedge: str | None = None
    estimates: list[Estimate] = []
    alerts: list[Alert] = []
    history: list[Alert] = []
    sequences: dict[str, int] = {}
    error: str | None = None
    dates: list[str] = []
    more: bool = False
    statements: list[Statement] = []
    accounts: list[str] = []
    book: list[str] = []
    acks: list[Action] = []

    @property
    def type(self) -> str:
        """`"snapshot"`, as on the wire."""
        return "snapshot"


class Selection(Struct, frozen=True, forbid_unknown_fields=True):
    """A choice of closed sessions. Dates are as 2026-01-05, and both ends are included."""

    hedges: tuple[str, ...] = ()  # or, of statements, accounts; none means all
    since: str | None = None
    until: str | None = None
    last: int | None = None  # only each hedge's last so many dates


class ArchiveRequest(Struct, frozen=True, forbid_unknown_fields=True):
    """A request for closed sessions. The reply is a `Snapshot`."""

    what: Literal["dates", "finals", "estimates", "alerts", "statements", "book", "acks"]
    selection: Selection = Selection()
    usual: bool = False


Message = Estimate | Alert | Statement


class Owner(NamedTuple):
    """What a message is about: a hedge, or else an account or group, or else neither."""

    hedge: str = ""
    account: str = ""


def owner_of(message: Message) -> Owner:
    if isinstance(message, Statement) or not message.hedge:
        return Owner(account=message.account or "")
    return Owner(message.hedge)
