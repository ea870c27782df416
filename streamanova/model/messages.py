"""What the monitor says. Attributes here are keys on the wire; what is not known is None."""

from datetime import datetime
from typing import Any, Literal

from msgspec import Struct

Status = Literal["warming_up", "ok", "inconclusive", "rejected", "stale", "closed"]
Verdict = Literal["warming_up", "ok", "inconclusive", "rejected"]
Severity = Literal["info", "warning", "critical"]
Figure = float | None


class Anova(Struct, frozen=True, gc=False):
    """The paper's estimators on the sampling grid. Variations are in squared price units."""

    samples: int = 0
    rho: Figure = None
    total: Figure = None
    zz_hat: Figure = None
    zz_tilde: Figure = None
    quarticity: Figure = None
    zz_alpha: Figure = None
    bias: Figure = None
    zz: Figure = None
    low: Figure = None
    high: Figure = None
    band: Figure = None
    r2: Figure = None
    r2_low: Figure = None
    r2_high: Figure = None
    best_window: Figure = None  # seconds


class Horizon(Struct, frozen=True, gc=False):
    """The headline error on bars `multiple` times as long."""

    multiple: int
    blocks: int = 0
    bar_seconds: Figure = None
    error: Figure = None
    error_low: Figure = None
    error_high: Figure = None
    r2: Figure = None
    r2_low: Figure = None
    r2_high: Figure = None


class Delta(Struct, frozen=True, gc=False):
    """How the desk's own delta does: `variation` = `avoidable` + `unavoidable`."""

    paused: bool  # the delta is missing or not finite just now
    blocks: int = 0
    value: Figure = None
    variation: Figure = None
    avoidable: Figure = None
    avoidable_low: Figure = None
    unavoidable: Figure = None
    u: Figure = None  # the paper's U, with time in seconds


class Money(Struct, frozen=True, gc=False):
    """The figures in the position's currency. Each `*_sd` is a standard deviation of P&L."""

    error_sd: Figure = None
    error_sd_low: Figure = None
    error_sd_high: Figure = None
    error_sd_at_close: Figure = None
    avoidable_sd: Figure = None
    pnl: Figure = None
    hedge_units: Figure = None  # of the instrument; negative means short
    budget: Figure = None
    loss_limit: Figure = None


class Estimate(Struct, frozen=True, gc=False, tag="estimate"):
    """One hedge's session so far. `error` and `total` are in squared price units."""

    hedge: str
    time: datetime | None  # None before the hedge's first tick
    status: Status
    verdict: Verdict = "warming_up"  # what `status` would be on a live feed in an open session
    final: bool = False  # the last estimate of its session
    session: str | None = None  # the session's date, as 2026-01-05
    target: str = ""
    instrument: str = ""
    waiting_for: str | None = None  # what is missing, in words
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
    delta: Delta | None = None  # None without a `delta`
    money: Money | None = None  # None without a `quantity`

    @property
    def type(self) -> str:
        return "estimate"


class Alert(Struct, frozen=True, tag="alert"):
    """A condition that began (`firing`) or ended (`resolved`). Both carry the same `id`."""

    hedge: str  # empty for an alert about the service itself
    time: datetime
    id: str
    kind: str
    severity: Severity
    state: Literal["firing", "resolved"]
    reason: Literal["recovered", "session_end"] | None
    message: str
    since: datetime  # when it fired
    evidence: dict[str, Any] = {}

    @property
    def type(self) -> str:
        return "alert"


class FeedHealth(Struct, frozen=True):
    """One feed's counts since the service started."""

    name: str
    connected: bool = False
    messages: int = 0
    ticks: int = 0
    malformed: int = 0
    last_error: str | None = None
    silent_seconds: Figure = None  # None before its first message


class Heartbeat(Struct, frozen=True, tag="heartbeat"):
    """The service is alive, and this is what it has seen."""

    time: datetime  # the wall clock
    snapshot: str | None = None  # where to ask for a snapshot
    hedges: int = 0
    ticks: int = 0
    malformed: int = 0
    alerts: int = 0  # alert messages sent in this run, so that a lost last one is noticed
    feed_time: datetime | None = None  # the latest tick's stamp
    lag_seconds: Figure = None  # the wall clock less that stamp, when the tick was applied
    backlog_seconds: float = 0.0  # how long ticks have been waiting without a break
    dropped: dict[str, dict[str, int]] = {}  # by symbol, then by reason
    missing: list[str] = []  # symbols of the book that have never ticked (the first 100)
    arrived: list[str] = []  # symbols that have, while some are missing (the first 100)
    feeds: list[FeedHealth] = []

    @property
    def type(self) -> str:
        return "heartbeat"


class Snapshot(Struct, frozen=True, tag="snapshot"):
    """The answer to a late joiner: the whole book now, or one hedge's session so far."""

    hedge: str | None = None  # None for the whole book
    estimates: list[Estimate] = []  # the latest of every hedge, or that hedge's in time order
    alerts: list[Alert] = []  # those that are firing
    history: list[Alert] = []  # recent alert messages, firing and resolved, oldest first
    sequences: dict[str, int] = {}  # the last number sent on each topic
    error: str | None = None

    @property
    def type(self) -> str:
        return "snapshot"


Message = Estimate | Alert
