"""Invented messages, so that the views can be tested without the engine."""

import math
from datetime import UTC, datetime, timedelta

from msgspec.structs import replace

from streamanova.analysis.result import Result
from streamanova.config.hedge import Hedge
from streamanova.model.messages import (
    Alert,
    Anova,
    Candidate,
    Delta,
    Estimate,
    Horizon,
    Money,
    Statement,
    Usual,
)

OPEN = datetime(2026, 1, 5, 14, 30, tzinfo=UTC)
HOSTILE = (
    '</script><img src=x onerror="window.attacked=1"><a href="#x">$a$ %{y}</a> &amp;\x1b[31m<!--'
)


def at(minute, day=0):
    return OPEN + timedelta(days=day, minutes=minute)


def estimate(hedge="AAA", minute=60, day=0, r2=0.9, held=None, **changes):
    """A hedge with every figure known. `held` changes its money. Its total is 0.01 a minute."""
    total = 0.01 * (minute + 1)
    error = (1 - r2) * total
    size = 1000 * math.sqrt(error)
    bounds = {"r2": r2, "r2_low": 1 - 1.21 * (1 - r2), "r2_high": 1 - 0.81 * (1 - r2)}
    bounds |= {"error": error, "error_low": 0.81 * error, "error_high": 1.21 * error}
    risk = math.sqrt(1.5) * size
    money = Money(size, 0.9 * size, 1.1 * size, 2 * size, pnl=-12.0, budget=900.0, basis="delta")
    money = replace(money, risk=risk, risk_low=0.9 * risk, risk_high=1.1 * risk)
    money = replace(money, risk_at_close=2 * risk, positions={hedge: 1000.0, "ETF": -600.0})
    whole = Estimate(
        hedge,
        at(minute, day),
        "ok",
        "ok",
        session=at(0, day).date().isoformat(),
        target=hedge,
        instrument="ETF",
        blocks=2 * minute,
        target_price=100 + math.sin(minute / 20),
        instrument_price=50 + math.sin(minute / 20 + 0.2),
        rho=0.5,
        rho_low=0.45,
        rho_high=0.55,
        total=total,
        recent_r2=r2 - 0.01 * (1 + math.sin(minute / 9)),
        bar_seconds=4.0,
        tolerance=0.2,
        anova=Anova(
            rho=0.5 + 0.05 * math.sin(minute),
            zz_hat=4 * error,
            zz_tilde=-error,
            zz_alpha=1.5 * error,
            zz=3 * error,
            low=2 * error,
            high=4 * error,
        ),
        horizons=(Horizon(1, 80, 4.0, **bounds), Horizon(4, 20, 17.0, **bounds), Horizon(16)),
        delta=Delta(False, 20, 0.6, 1.5 * error, 0.5 * error, 0.1 * error, error),
        money=replace(money, **held or {}),
        health="good",
        ratios={"ETF": 0.5},
        ratios_low={"ETF": 0.45},
        ratios_high={"ETF": 0.55},
        removes={"ETF": r2},
        **bounds,
    )
    return replace(whole, **changes)


def several(hedge="AAA", minute=60, day=0, **changes):
    """Hedged with two instruments from an account's fills, and in want of a third."""
    ratios = {"ETF": 0.5, "OIL": -0.2 - minute / 2000}
    held = {"basis": "account", "fills": minute // 20, "trade": {"ETF": 100.0, "OIL": -40.0}}
    held |= {"positions": {hedge: 1000.0, "ETF": -600.0, "OIL": 250.0}, "pnl": -3.0 * minute}
    figures = {
        "account": "DESK",
        "ratios": ratios,
        "ratios_low": {symbol: ratio - 0.05 for symbol, ratio in ratios.items()},
        "ratios_high": {symbol: ratio + 0.05 for symbol, ratio in ratios.items()},
        "removes": {"ETF": 0.7, "OIL": 0.2},
        "collinear": True,
        "pace_leg": "OIL",
        "lag": 15.0,
        "candidates": (
            Candidate("BBB", 0.75, 0.6, 0.3, 120.0),
            Candidate("CCC", 0.04, 0.0, 0.01, 5.0, understated=True),
        ),
        "usual": Usual(12, 0.95, 0.93, 0.97, 400.0, 300.0, 520.0),
    }
    return estimate(hedge, minute, day, held=held, **figures | changes)


def released(e):
    """As the release before positions would have sent it."""
    money = e.money
    old = Money(money.error_sd, money.error_sd_low, money.error_sd_high, money.error_sd_at_close)
    old = replace(old, avoidable_sd=money.error_sd, pnl=money.pnl, budget=money.budget)
    none = {name: {} for name in ("ratios", "ratios_low", "ratios_high", "removes")}
    return replace(e, health="unknown", money=old, **none)


def closed(e):
    return replace(e, status="closed", final=True)


def warming(hedge="NEW", waiting_for="a first tick of ETF"):
    notes = {"waiting_for": waiting_for, "health_note": "it is warming up"}
    return Estimate(hedge, None, "warming_up", target=hedge, instrument="ETF", **notes)


def session(hedge="AAA", minutes=60, day=0, **changes):
    return [estimate(hedge, minute, day, **changes) for minute in range(minutes + 1)]


def closed_session(hedge="AAA", minutes=60, day=0, **changes):
    *earlier, last = session(hedge, minutes, day, **changes)
    return [*earlier, closed(last)]


def alert(hedge="AAA", minute=30, day=0, kind="over_budget", severity="critical", message=None):
    time = at(minute, day)
    message = message or f"{hedge} has passed its limit."
    return Alert(
        hedge, time, f"{hedge}/{kind}/{time}", kind, severity, "firing", None, message, time
    )


def with_old_trade(fired):
    return replace(fired, evidence={"trade": {"ETF": -8104.0}, "trade_cost": 5.0})


def recovery(fired, minutes_later=5):
    time = fired.time + timedelta(minutes=minutes_later)
    return replace(fired, time=time, state="resolved", reason="recovered", message="It is over.")


def session_end(fired, minute=60, day=0):
    ended = recovery(fired)
    return replace(ended, time=at(minute, day), reason="session_end")


def silence(hedges, symbol="ETF", minute=30):
    """One outage, as each hedge that shares the symbol reports it."""
    alerts = (alert(hedge, minute, kind="stale_feed", severity="warning") for hedge in hedges)
    return [replace(each, group=f"silent:{symbol}") for each in alerts]


def statement(account="DESK", minute=60, day=0, pnl=-1200.0, **changes):
    whole = Statement(account, at(minute, day), at(0, day).date().isoformat(), health="good")
    whole = replace(whole, pnl=pnl, loss=-pnl, risk=800.0, risk_low=700.0, risk_high=900.0)
    held = {
        "positions": {"AAA": 1000.0, "IBM": 20_000.0},
        "pnl_by_symbol": {"AAA": 0.0, "IBM": pnl},
    }
    return replace(whole, **held | changes)


def firm(**changes):
    """A firm whose account RATES is past its loss limit, in what no hedge covers."""
    lost = replace(alert("", kind="loss_limit", message="RATES has lost 46,085."), account="RATES")
    group = {"members": ("DESK", "RATES"), "contributions": {"DESK": 300.0, "RATES": 500.0}}
    group |= {"health": "critical", "health_note": "RATES is critical", "pnl_by_symbol": {}}
    statements = [
        statement("FIRM", pnl=-47_285.0, loss_limit=500_000.0, **group | changes),
        statement("DESK", **changes),
        statement("RATES", pnl=-46_085.0, loss_limit=40_000.0, health="critical", **changes),
    ]
    return statements, lost


def result(estimates, alerts=(), dropped=None, **settings):
    settings = settings or {"session": "14:30-15:30", "quantity": 1000}
    targets = {e.hedge: e.target for e in estimates}
    hedges = [Hedge(target, "ETF", name=name, **settings) for name, target in targets.items()]
    return Result(estimates, list(alerts), tuple(hedges), dropped or {})
