"""Published messages and snapshots, as a subscriber reads them and `watch` shows them."""

from datetime import UTC, datetime

from streamanova.model.errors import InputError
from streamanova.model.messages import Alert, Delta, Estimate, Heartbeat, Horizon, Money, Snapshot
from streamanova.views.terminal.screen import View, frame
from streamanova.wire import codec
from streamanova.wire.mirror import Mirror

_NOON = datetime(2026, 1, 5, 12, tzinfo=UTC)
_ESTIMATE = Estimate(
    "AAA",
    _NOON,
    "ok",
    rho=0.5,
    error=0.04,
    horizons=(Horizon(4, error=0.01),),
    delta=Delta(False, variation=0.1, avoidable=0.02),
    money=Money(250.0, pnl=-30.0),
)
_ALERT = Alert("AAA", _NOON, "a1", "jump", "warning", "firing", None, "It moved.", _NOON, {"x": 1})
_BEAT = Heartbeat(_NOON, hedges=1, lag_seconds=0.5, dropped={"AAA": {"late": 2}}, missing=["B"])
_SNAPSHOT = Snapshot(None, [_ESTIMATE], [_ALERT], [_ALERT], {"alert|AAA|": 1})

SEEDS = [codec.encode(message, "r", 2) for message in (_ESTIMATE, _ALERT, _BEAT, _SNAPSHOT)]
SEEDS.append(b"\n".join(SEEDS))


def one_input(data: bytes) -> None:
    mirror = Mirror()
    for line in data.split(b"\n"):
        try:
            envelope, message = codec.unwrap(line)
        except InputError:
            continue
        if isinstance(message, Snapshot):
            mirror.repair(envelope.run, message)
        elif message is not None:
            mirror.accept(envelope, message)
    if mirror.run is not None:
        alerts = list(mirror.open_alerts.values())
        frame(View("tcp://127.0.0.1:1", mirror.estimates, alerts, mirror.heartbeat, True), 80, 24)
