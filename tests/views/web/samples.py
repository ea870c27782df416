"""Invented messages, so that the views can be tested without the engine."""

import math
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

from msgspec.structs import replace

from streamanova.config.hedge import Hedge
from streamanova.model.messages import Alert, Anova, Delta, Estimate, Horizon, Money

OPEN = datetime(2026, 1, 5, 14, 30, tzinfo=UTC)
HOSTILE = (
    '</script><img src=x onerror="window.attacked=1"><a href="#x">$a$ %{y}</a> &amp;\x1b[31m<!--'
)


def at(minute, day=0):
    return OPEN + timedelta(days=day, minutes=minute)


def estimate(hedge="AAA", minute=60, day=0, r2=0.9, **changes):
    """A hedge with every figure known. Its total is 0.01 a minute."""
    total = 0.01 * (minute + 1)
    error = (1 - r2) * total
    size = 1000 * math.sqrt(error)
    bounds = {"r2": r2, "r2_low": 1 - 1.21 * (1 - r2), "r2_high": 1 - 0.81 * (1 - r2)}
    bounds |= {"error": error, "error_low": 0.81 * error, "error_high": 1.21 * error}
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
        horizons=(Horizon(1, 20, 4.0, **bounds), Horizon(4, 5, 17.0, **bounds), Horizon(16)),
        delta=Delta(False, 20, 0.6, 1.5 * error, 0.5 * error, 0.1 * error, error),
        money=Money(size, 0.9 * size, 1.1 * size, 2 * size, pnl=-12.0, budget=500.0),
        **bounds,
    )
    return replace(whole, **changes)


def warming(hedge="NEW", waiting_for="a first tick of ETF"):
    return Estimate(
        hedge, None, "warming_up", target=hedge, instrument="ETF", waiting_for=waiting_for
    )


def session(hedge="AAA", minutes=60, day=0, **changes):
    return [estimate(hedge, minute, day, **changes) for minute in range(minutes + 1)]


def closed_session(hedge="AAA", minutes=60, day=0, **changes):
    *earlier, last = session(hedge, minutes, day, **changes)
    return [*earlier, replace(last, status="closed", final=True)]


def alert(hedge="AAA", minute=30, day=0, kind="over_budget", severity="critical", message=None):
    time = at(minute, day)
    message = message or f"{hedge} has passed its limit."
    return Alert(
        hedge, time, f"{hedge}/{kind}/{time}", kind, severity, "firing", None, message, time
    )


def recovery(fired, minutes_later=5):
    time = fired.time + timedelta(minutes=minutes_later)
    return replace(fired, time=time, state="resolved", reason="recovered", message="It is over.")


def result(estimates, alerts=(), dropped=None, **settings):
    targets = {e.hedge: e.target for e in estimates}
    hedges = [Hedge(target, "ETF", name=name, **settings) for name, target in targets.items()]
    return SimpleNamespace(
        estimates=estimates, alerts=list(alerts), dropped=dropped or {}, hedges=hedges
    )
