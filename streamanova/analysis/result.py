"""What an analysis found."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from streamanova.config.accounts import LedgerConfig
from streamanova.config.hedge import Hedge
from streamanova.engine.recorder import Estimates
from streamanova.model.messages import Alert, Estimate, Message, Statement
from streamanova.model.statements import last_of_each_session

Table = Literal["estimates", "alerts", "symbols", "statements", "positions"]


@dataclass(frozen=True, repr=False)
class Result:
    """What an analysis found. In a notebook it shows as a table.

    Attributes:
        estimates: One for each `estimate_every`, and each session's final one. A session that
            never left warm-up is left out, unless there is no other.
        alerts: Every alert message, firing and resolved.
        hedges: The book.
        dropped: Ticks not used, by symbol and then by reason.
        cautions: Faults of the input that put the figures in doubt.
        statements: Those of each account and group: one a minute, and each session's final one.
        ledger: The accounts, contracts and currencies that were configured.

    >>> from streamanova import analyze, simulate
    >>> day = simulate(seconds="10m")
    >>> result = analyze(day.time, day.target, day.instrument)
    >>> len(result.estimates), len(result.finals)
    (11, 1)
    """

    estimates: Sequence[Estimate]
    alerts: list[Alert]
    hedges: tuple[Hedge, ...] = ()
    dropped: dict[str, dict[str, int]] = field(default_factory=dict)
    cautions: tuple[str, ...] = ()
    statements: Sequence[Statement] = ()
    ledger: LedgerConfig = LedgerConfig()

    @classmethod
    def of(
        cls,
        messages: Iterable[Message],
        hedges: Sequence[Hedge],
        dropped: dict[str, dict[str, int]],
        cautions: Iterable[str] = (),
        ledger: LedgerConfig | None = None,
    ) -> "Result":
        """Gather what a `Monitor` has said, for its frames and its charts.

        Args:
            messages: Estimates, alerts and statements, in order.
            hedges, dropped, cautions, ledger: As in a `Result`.

        Returns:
            The result.

        >>> from streamanova import Hedge, Monitor, simulate
        >>> monitor = Monitor(Hedge("CALL", "ES"))
        >>> said = monitor.update(simulate(seconds="10m").ticks("CALL", "ES"))
        >>> len(Result.of(said + monitor.end_session(), monitor.hedges, monitor.dropped()).finals)
        1
        """
        by_type: dict[type, list[Any]] = {Estimate: [], Alert: [], Statement: []}
        for message in messages:
            by_type[type(message)].append(message)
        return cls(
            by_type[Estimate],
            by_type[Alert],
            tuple(hedges),
            dropped,
            tuple(cautions),
            by_type[Statement],
            ledger or LedgerConfig(),
        )

    @property
    def finals(self) -> list[Estimate]:
        """The last estimate of each hedge's each session."""
        if isinstance(self.estimates, Estimates):
            return self.estimates.finals()
        return [e for e in self.estimates if e.final or e.time is None]

    @property
    def final_statements(self) -> list[Statement]:
        """The last statement of each account's and group's each session."""
        return last_of_each_session(self.statements)

    def to_pandas(self, kind: Table = "estimates") -> Any:
        """A flat table, with nested figures as columns such as `money_pnl`.

        Args:
            kind: "estimates", "alerts" or "statements", a row for each; "symbols", a row for each
                symbol of each estimate, with its ratio and position; or "positions", a row for
                each symbol of each statement, with its position and P&L.

        Returns:
            A pandas frame. It needs the `frames` extra.

        >>> from streamanova import analyze, simulate
        >>> day = simulate(seconds="10m")
        >>> result = analyze(day.time, day.target, day.instrument)
        >>> result.to_pandas()[["time", "rho", "anova_zz"]].shape
        (11, 3)
        """
        from streamanova.analysis import frames

        return frames.to_pandas(self._rows(kind), kind=kind)

    def to_polars(self, kind: Table = "estimates") -> Any:
        """The table of `to_pandas`, for polars.

        Args:
            kind: As for `to_pandas`.

        Returns:
            A polars frame. It needs the `frames` extra.

        >>> from streamanova import analyze, simulate
        >>> day = simulate(seconds="10m")
        >>> result = analyze(day.time, day.target, day.instrument)
        >>> result.to_polars("symbols")["symbol"][0]
        'instrument'
        """
        from streamanova.analysis import frames

        return frames.to_polars(self._rows(kind), kind=kind)

    def plot(self, hedge: str | None = None) -> Any:
        """The dashboard's charts of one hedge.

        Args:
            hedge: Its name, which may be left out in a book of one.

        Returns:
            A plotly figure.

        >>> from streamanova import analyze, simulate
        >>> day = simulate(seconds="10m")
        >>> result = analyze(day.time, day.target, day.instrument)
        >>> type(result.plot()).__name__
        'Figure'
        """
        from streamanova.views.web.notebook import plot

        return plot(self, hedge)

    def _rows(self, kind: Table) -> Sequence[Message]:
        if kind in ("statements", "positions"):
            return self.statements
        return self.alerts if kind == "alerts" else self.estimates

    def _repr_html_(self) -> str:
        from streamanova.views.web.notebook import table_html

        return table_html(self)

    def __repr__(self) -> str:
        firing = sum(alert.state == "firing" for alert in self.alerts)
        statements = f"{len(self.statements)} statements, " if self.statements else ""
        return f"<Result: {len(self.estimates)} estimates, {statements}{firing} alerts fired>"
