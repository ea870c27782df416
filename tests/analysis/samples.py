"""Invented messages, from bare to full."""

from datetime import UTC, datetime

from streamanova.model.messages import Alert, Anova, Delta, Estimate, Horizon, Money

NOON = datetime(2026, 1, 5, 12, 0, 0, 250_000, tzinfo=UTC)
BARE = Estimate("AAA", None, "warming_up")
FULL = Estimate(
    "BBB",
    NOON,
    "ok",
    rho=-0.25,
    error=1.2345678901234567e-19,
    blocks=40,
    anova=Anova(samples=900, zz=0.5),
    horizons=(Horizon(1, 40, error=0.75), Horizon(4, 10, error=0.125)),
    delta=Delta(paused=True, blocks=3, avoidable=2.0),
    money=Money(pnl=-1500.0),
)


def alert(hedge="AAA", message="It jumped.", **evidence):
    return Alert(hedge, NOON, "id-1", "jump", "warning", "firing", None, message, NOON, evidence)
