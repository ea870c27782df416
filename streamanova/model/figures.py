"""The groups of figures within an estimate."""

from typing import Literal, TypedDict

from msgspec import Struct
from msgspec.structs import astuple

Basis = Literal["best_hedge", "delta", "account"]
Health = Literal["unknown", "good", "warning", "critical"]
Figure = float | None
Interval = tuple[float, float] | None
ByInstrument = dict[str, Figure]  # every instrument has a key
BySymbol = dict[str, float]  # only the symbols for which the figure is known

HORIZONS = (1, 4, 16)  # the lengths of bars, as multiples of the shortest


class HasDicts(Struct, frozen=True, gc=False):
    def __hash__(self) -> int:
        return hash(tuple(value for value in astuple(self) if not isinstance(value, dict)))


class Anova(HasDicts, frozen=True):
    """The paper's estimators on the sampling grid. Variations are in squared price units.

    Attributes:
        samples: Increments summed.
        rho, ratios: The latest ρ̂ of the first instrument, and of each.
        total: [Ξ,Ξ].
        zz_hat, zz_tilde, zz_alpha: [Ẑ,Ẑ], ⟨Z,Z⟩~, and the member of their family at `anova_alpha`.
        quarticity: The sum of fourth powers of ΔẐ.
        bias, zz: How far `zz_hat` is thought to run high, and the corrected value.
        low, high, band: A pointwise interval for `zz`, and the half-width of the band for its whole
            path.
        r2, r2_low, r2_high: R² from `zz`, and its interval.
        best_window: The `window` of least bias, in seconds; null while ρ shows no drift.
    """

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
    best_window: Figure = None
    ratios: ByInstrument = {}


class Horizon(Struct, frozen=True, gc=False):
    """The headline error on bars `multiple` times as long.

    Attributes:
        multiple: 1, 4 or 16.
        blocks, bar_seconds, error, error_low, error_high, r2, r2_low, r2_high: As in an estimate.
    """

    multiple: int
    blocks: int = 0
    bar_seconds: Figure = None
    error: Figure = None
    error_low: Figure = None
    error_high: Figure = None
    r2: Figure = None
    r2_low: Figure = None
    r2_high: Figure = None


class Delta(HasDicts, frozen=True):
    """How the desk's own delta does: `variation` = `avoidable` + `unavoidable`.

    Attributes:
        paused: Whether a delta is missing or not finite just now.
        value, values: The held ratio of the first instrument, and of each.
        blocks, variation: Blocks scored, and the variation of the P&L of one unit under those
            ratios.
        avoidable, avoidable_low: The part that the best ratios would remove, and its lower bound.
        unavoidable: The rest.
        u: The paper's U, with time in seconds.
    """

    paused: bool
    blocks: int = 0
    value: Figure = None
    variation: Figure = None
    avoidable: Figure = None
    avoidable_low: Figure = None
    unavoidable: Figure = None
    u: Figure = None
    values: ByInstrument = {}


class Greeks(Struct, frozen=True, gc=False):
    """The Greeks of all that is held on one underlying, by Black's model.

    They are null while an option that is held cannot be valued.

    Attributes:
        underlying: Its symbol.
        delta, gamma: In shares or contracts of the underlying, and the change of that for a point.
        vega, theta: Money for one point of volatility, and for one calendar day.
    """

    underlying: str
    delta: Figure = None
    gamma: Figure = None
    vega: Figure = None
    theta: Figure = None


class PnlFrom(TypedDict):
    delta: float
    gamma: float
    vega: float
    theta: float
    trading: float
    cash: float
    other: float


class RiskFrom(TypedDict):
    delta: float
    vega: float
    other: float


class Money(HasDicts, frozen=True):
    """The figures in the base currency. Each `*_sd` is a standard deviation of P&L.

    Attributes:
        basis: Where the position comes from. `best_hedge` only supposes one.
        positions: What is held, by symbol.
        trade: What to buy (+) or sell (−) now, by instrument. It is 0 when no trade is worth its
            cost, and empty when too little is known to advise.
        trade_cost, risk_after_trade: What that trade costs, and `risk_at_close` once it is made.
        pnl: The session's P&L, with slippage and the moves across gaps.
        overnight_pnl: The P&L from the last session's prices to this one's first. It is not in
            `pnl`.
        loss: The loss that `loss_limit` applies to: by default, since the last close. A gain is
            below 0.
        fills: How many the session has had.
        risk, risk_low, risk_high: The standard deviation of the P&L so far, at the position held at
            each moment, and bounds that hold all session.
        risk_interval: A narrower pair, which holds when read once.
        risk_at_close: The risk by the close, if what is held now is kept.
        forecast_is_rough: No earlier session has shown how the rest of the day usually goes.
        error_sd, error_sd_low, error_sd_high, error_sd_at_close: The same for the part of the risk
            that no ratio removes.
        avoidable_sd: The part that the best ratios would have removed.
        hedge_units: The best position in the first instrument; negative is short.
        budget, loss_limit: As set.
        hedging_cost: What the session's trades in the instruments cost, at each one's `cost`.
        risk_if_followed, cost_if_followed: `risk` and `hedging_cost`, had the desk also made the
            advised trade each minute.
        greeks, greeks_by_underlying: With options: those on the first instrument, or else on the
            first underlying; and those on each.
        pnl_from: With options, `pnl` by cause: `delta`, `gamma`, `vega`, `theta`, `trading` (fills
            against the mid), `cash` (fees and payments) and `other`. They add up to it.
        risk_from: Likewise `risk`, as `delta`, `vega` and `other`. An offsetting part is below 0.
        model_marks: The options whose quotes are stale or missing, with the model's prices.
        skew_hedge: What the best hedge holds of each underlying beyond Black's delta, since
            volatility moves with the price.
    """

    error_sd: Figure = None
    error_sd_low: Figure = None
    error_sd_high: Figure = None
    error_sd_at_close: Figure = None
    avoidable_sd: Figure = None
    pnl: Figure = None
    hedge_units: Figure = None
    budget: Figure = None
    loss_limit: Figure = None
    basis: Basis = "best_hedge"
    risk: Figure = None
    risk_low: Figure = None
    risk_high: Figure = None
    risk_interval: Interval = None
    risk_at_close: Figure = None
    overnight_pnl: Figure = None
    fills: int = 0
    positions: BySymbol = {}
    trade: BySymbol = {}
    loss: Figure = None
    trade_cost: Figure = None
    risk_after_trade: Figure = None
    forecast_is_rough: bool = False
    hedging_cost: Figure = None
    risk_if_followed: Figure = None
    cost_if_followed: Figure = None
    greeks: Greeks | None = None
    greeks_by_underlying: dict[str, Greeks] = {}
    pnl_from: PnlFrom | None = None
    risk_from: RiskFrom | None = None
    model_marks: BySymbol = {}
    skew_hedge: BySymbol = {}


class Candidate(Struct, frozen=True, gc=False):
    """What adding one more instrument would do.

    Attributes:
        symbol: The candidate.
        gain, gain_low: The share of the error that it would remove, and its lower bound.
        ratio: Its ratio, were it added.
        saving: By how much `error_sd` would fall.
        understated: It changes too seldom for all of its gain to show.
    """

    symbol: str
    gain: Figure = None
    gain_low: Figure = None
    ratio: Figure = None
    saving: Figure = None
    understated: bool = False


class Usual(Struct, frozen=True, gc=False):
    """The median and the range of a hedge's last closed sessions, before this one's date.

    Attributes:
        sessions: How many they are.
        r2, r2_least, r2_most: Of their R².
        risk, risk_least, risk_most: Of their risk.
        unusual: How a final estimate lies far outside them: `r2_low`, `r2_high`, `risk_high` or
            `risk_low`.
    """

    sessions: int
    r2: float
    r2_least: float
    r2_most: float
    risk: Figure = None
    risk_least: Figure = None
    risk_most: Figure = None
    unusual: tuple[str, ...] = ()
