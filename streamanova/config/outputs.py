"""The `[publish]`, `[metrics]` and `[[outlet]]` tables."""

from dataclasses import dataclass

from streamanova.config import options as o


@dataclass(frozen=True, slots=True)
class PublishConfig:
    bind: str = o.option(o.REQUIRED, o.zmq_address, "where estimates and alerts go out")
    snapshot: str | None = o.option(None, o.zmq_address, "where snapshots are served (any port)")
    every: float = o.option(1.0, o.duration(0.01, 3600), "least time between a hedge's estimates")


@dataclass(frozen=True, slots=True)
class MetricsConfig:
    bind: tuple[str, int] = o.option(o.REQUIRED, o.http_address, "where /metrics is served")


@dataclass(frozen=True, slots=True)
class OutletConfig:
    kind: str = o.option(o.REQUIRED, o.choice("webhook", "alertmanager"), "what receives alerts")
