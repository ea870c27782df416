"""What an analysis found."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from streamanova.config.hedge import Hedge
from streamanova.engine.recorder import Estimates
from streamanova.model.messages import Alert, Estimate, Message


@dataclass(frozen=True, repr=False)
class Result:
    """`estimates` has one for each `estimate_every` and each session's final one."""

    estimates: Sequence[Estimate]
    alerts: list[Alert]
    hedges: tuple[Hedge, ...] = ()
    dropped: dict[str, dict[str, int]] = field(default_factory=dict)  # by symbol, then by reason
    cautions: tuple[str, ...] = ()  # faults of the input that put the figures in doubt

    @classmethod
    def of(
        cls,
        messages: Iterable[Message],
        hedges: Sequence[Hedge],
        dropped: dict[str, dict[str, int]],
        cautions: Iterable[str] = (),
    ) -> "Result":
        estimates: list[Any] = []
        alerts: list[Any] = []
        for message in messages:
            (estimates if isinstance(message, Estimate) else alerts).append(message)
        return cls(estimates, alerts, tuple(hedges), dropped, tuple(cautions))

    @property
    def finals(self) -> list[Estimate]:
        """The last estimate of each hedge's each session."""
        if isinstance(self.estimates, Estimates):
            return self.estimates.finals()
        return [e for e in self.estimates if e.final or e.time is None]

    def to_pandas(self, kind: Literal["estimates", "alerts", "symbols"] = "estimates") -> Any:
        """One row a message, with nested figures as columns such as `anova_zz`."""
        from streamanova.analysis import frames

        return frames.to_pandas(self.alerts if kind == "alerts" else self.estimates, kind=kind)

    def to_polars(self, kind: Literal["estimates", "alerts", "symbols"] = "estimates") -> Any:
        from streamanova.analysis import frames

        return frames.to_polars(self.alerts if kind == "alerts" else self.estimates, kind=kind)

    def plot(self, hedge: str | None = None) -> Any:
        """The dashboard's charts of one hedge."""
        from streamanova.views.web.notebook import plot

        return plot(self, hedge)

    def _repr_html_(self) -> str:
        from streamanova.views.web.notebook import table_html

        return table_html(self)

    def __repr__(self) -> str:
        firing = sum(alert.state == "firing" for alert in self.alerts)
        return f"<Result: {len(self.estimates)} estimates, {firing} alerts fired>"
