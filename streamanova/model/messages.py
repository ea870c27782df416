"""What the monitor says. Attributes here are keys on the wire; what is not known is None.

An estimate's fields are declared here alone. The kernels' record, the frames' columns and the
export follow from their types: see `model.fields`.
"""

from datetime import datetime
from typing import Any, Literal

from msgspec import Struct
from msgspec.structs import astuple

from streamanova.model.actions import Action

Status = Literal["warming_up", "ok", "inconclusive", "rejected", "stale", "closed"]
Verdict = Literal["warming_up", "ok", "inconclusive", "rejected"]
Severity = Literal["info", "warning", "critical"]
Health = Literal["unknown", "good", "warning", "critical"]
Basis = Literal["best_hedge", "delta", "account"]
Figure = float | None
Interval = tuple[float, float] | None
ByInstrument = dict[str, Figure]  # every instrument has a key
BySymbol = dict[str, float]  # only the symbols for which the figure is known

HORIZONS = (1, 4, 16)  # the lengths of bars, as multiples of the shortest


class _Figures(Struct, frozen=True, gc=False):
    def __hash__(self) -> int:
        return hash(tuple(value for value in astuple(self) if not isinstance(value, dict)))


class Anova(_Figures, frozen=True):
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
    ratios: ByInstrument = {}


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


class Delta(_Figures, frozen=True):
    """How the desk's own delta does: `variation` = `avoidable` + `unavoidable`."""

    paused: bool  # the delta is missing or not finite just now
    blocks: int = 0
    value: Figure = None
    variation: Figure = None
    avoidable: Figure = None
    avoidable_low: Figure = None
    unavoidable: Figure = None
    u: Figure = None  # the paper's U, with time in seconds
    values: ByInstrument = {}  # `value` is the first instrument's


class Money(_Figures, frozen=True):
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
    basis: Basis = "best_hedge"  # where the position comes from; "best_hedge" only supposes one
    risk: Figure = None  # of the position that was held at each moment
    risk_low: Figure = None
    risk_high: Figure = None
    risk_interval: Interval = None
    risk_at_close: Figure = None
    overnight_pnl: Figure = None  # from the last session's prices to this one's first
    fills: int = 0  # in this session
    positions: BySymbol = {}
    trade: BySymbol = {}  # to buy now, or to sell if negative; empty when there is no advice


class Candidate(Struct, frozen=True, gc=False):
    """What adding one more instrument would do."""

    symbol: str
    gain: Figure = None  # the share of the error that it would remove
    gain_low: Figure = None
    ratio: Figure = None
    saving: Figure = None  # by how much `error_sd` would fall
    understated: bool = False  # it changes too seldom for all of its gain to show


class Usual(Struct, frozen=True, gc=False):
    """The median and the range of a hedge's last closed sessions, before this one's date."""

    sessions: int
    r2: float
    r2_least: float
    r2_most: float
    risk: Figure = None
    risk_least: Figure = None
    risk_most: Figure = None
    # How a final estimate lies far outside them: r2_low, r2_high, risk_high, risk_low.
    unusual: tuple[str, ...] = ()


class Estimate(_Figures, frozen=True, tag="estimate"):
    """One hedge's session so far. `error` and `total` are in squared price units.

    Each `_low` and `_high` pair of the error, R² and risk holds however often it is read. Each
    `_interval` is narrower, and holds when read once, as at the close.

    >>> from streamanova import analyze, simulate
    >>> day = simulate("linear", ratio=0.8, r2=0.9)
    >>> last = analyze(day.time, day.target, day.instrument).estimates[-1]
    >>> last.final, round(last.rho, 1), round(last.r2, 1)
    (True, 0.8, 0.9)
    """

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
    money: Money | None = None  # None without a `quantity` or an `account`
    health: Health = "unknown"  # in a final estimate, the worst of its session
    health_note: str | None = None  # why it is not known to be good
    account: str | None = None
    parts: tuple[str, ...] = ()  # the symbols of a target that has several
    ratios: ByInstrument = {}  # `rho` is the first
    ratios_low: ByInstrument = {}
    ratios_high: ByInstrument = {}
    removes: ByInstrument = {}  # the share of `total` that each removes after those before it
    collinear: bool = False  # the single ratios are poorly known, though their sum may be sound
    pace_leg: str | None = None  # the leg whose changes the bars wait for
    candidates: tuple[Candidate, ...] = ()  # best first
    lag: Figure = None  # seconds by which the target trails; the figures are net of it
    error_interval: Interval = None
    r2_interval: Interval = None
    usual: Usual | None = None  # from a service's archive

    @property
    def type(self) -> str:
        return "estimate"


class Alert(Struct, frozen=True, tag="alert"):
    """A condition that began (`firing`) or ended (`resolved`). Both carry the same `id`.

    >>> from streamanova import analyze, simulate
    >>> day = simulate("linear", r2=0.5)
    >>> alert = analyze(day.time, day.target, day.instrument, tolerance=0.1).alerts[0]
    >>> alert.kind, alert.severity, alert.state
    ('imperfect_hedge', 'warning', 'firing')
    """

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
    group: str | None = None  # shared by alerts with one cause
    muted: bool = False  # a mute kept this message from the outlets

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
    quiet_seconds: Figure = None  # since its last readable tick or trade, or the service's start
    unreadable: bool = False  # most of what it has sent of late cannot be read
    trades: int = 0  # fills and positions
    lost: int = 0  # messages, by their sequence numbers
    overflows: int = 0  # times that its queue may have been full, with no numbers to tell a loss


class Heartbeat(Struct, frozen=True, tag="heartbeat"):
    """The service is alive, and this is what it has seen. A `Subscriber` gets one every second.

    >>> Heartbeat(datetime(2026, 1, 5), hedges=3).type
    'heartbeat'
    """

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
    in_session: int = 0  # hedges whose hours say that they are open, by the wall clock
    actions: list[Action] = []  # the acks of firing alerts, and the mutes in force
    pages: bool = False  # a snapshot of the book can be asked for in pages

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
    dates: list[str] = []  # those of the archive, if they were asked for
    more: bool = False  # it is a page of the book, and not the last

    @property
    def type(self) -> str:
        return "snapshot"


class Selection(Struct, frozen=True, forbid_unknown_fields=True):
    """Which closed sessions. Dates are as 2026-01-05, and both ends count."""

    hedges: tuple[str, ...] = ()  # none means all
    since: str | None = None
    until: str | None = None
    last: int | None = None  # only each hedge's last so many dates


class Recall(Struct, frozen=True, forbid_unknown_fields=True):
    """A request for closed sessions, which a snapshot answers."""

    what: Literal["dates", "finals", "estimates", "alerts"]
    selection: Selection = Selection()
    usual: bool = False


Message = Estimate | Alert
