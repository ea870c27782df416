"""What an analysis found."""

import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from streamanova.config.accounts import LedgerConfig
from streamanova.config.hedge import Hedge
from streamanova.engine.recorder import Estimates
from streamanova.model.errors import ConfigError
from streamanova.model.messages import Alert, Estimate, Message, Statement
from streamanova.model.statements import last_of_each_session

Table = Literal["summary", "estimates", "alerts", "symbols", "statements", "positions"]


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
        books: By date, the hedges that a service had then, with that day's settings.
        closed: The hedges and accounts whose last session is known to have reached its close.
        usual_table, calibrator: What `to_pandas` gives by default, and what `calibrate` calls.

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
    books: dict[str, tuple[Hedge, ...]] = field(default_factory=dict)
    closed: frozenset[str] = frozenset()
    usual_table: Table = field(default="estimates", compare=False)
    calibrator: Callable[[int], str] | None = field(default=None, compare=False)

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
            tuple(by_type[Statement]),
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

    def to_pandas(self, kind: Table | None = None) -> Any:
        """A flat table, with nested figures as columns such as `money_pnl`.

        Args:
            kind: "summary" has a dozen columns, and a row for each session of each group, account
                and hedge; it is the default after `analyze_book`. "estimates", the default
                otherwise, "alerts" and "statements" have a row for each. "symbols" has one for
                each symbol of each estimate, with its ratio, position and trade as numbers, and
                "positions" one for each symbol of each statement.

        Returns:
            A pandas frame. It needs the `frames` extra.

        >>> from streamanova import analyze, simulate
        >>> day = simulate(seconds="10m")
        >>> result = analyze(day.time, day.target, day.instrument)
        >>> result.to_pandas()[["time", "rho", "anova_zz"]].shape
        (11, 3)
        """
        from streamanova.analysis import frames

        return frames.as_pandas(self._to_arrow(kind or self.usual_table))

    def to_polars(self, kind: Table | None = None) -> Any:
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

        return frames.as_polars(self._to_arrow(kind or self.usual_table))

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

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write the self-contained page that `streamanova report` does.

        Args:
            path: The HTML file.

        >>> import tempfile
        >>> from streamanova import analyze, simulate
        >>> day = simulate(seconds="10m")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     analyze(day.time, day.target, day.instrument).report(f"{folder}/day.html")
        """
        from streamanova.views.web.report import write_report

        write_report(self, os.fspath(path))

    def calibrate(self, last: int = 20) -> str:
        """Propose limits, as `streamanova calibrate` does. It reads `analyze_book`'s input again.

        Args:
            last: Use the last so many sessions.

        Returns:
            The text of a configuration, with comments on each limit.

        >>> from streamanova import Hedge, analyze_book, simulate
        >>> day = simulate("linear", r2=0.9, seconds="1h")
        >>> ticks = {"time": day.time, "AAA": day.target, "ETF": day.instrument}
        >>> "tolerance = 0.1" in analyze_book(ticks, Hedge("AAA", "ETF")).calibrate()
        True
        """
        if self.calibrator is None:
            raise ConfigError("calibrate reads the ticks again, so give them to analyze_book")
        if last < 1:
            raise ConfigError(f"last = {last!r} must be at least 1")
        return self.calibrator(last)

    def _to_arrow(self, kind: Table) -> Any:
        from streamanova.analysis import frames

        if kind == "summary":
            return frames.summary(self)
        if kind in ("statements", "positions"):
            return frames.to_arrow(self.statements, kind)
        return frames.to_arrow(self.alerts if kind == "alerts" else self.estimates, kind)

    def _repr_html_(self) -> str:
        from streamanova.views.web.notebook import table_html

        return table_html(self)

    def __repr__(self) -> str:
        firing = sum(alert.state == "firing" for alert in self.alerts)
        statements = f"{len(self.statements)} statements, " if self.statements else ""
        return f"<Result: {len(self.estimates)} estimates, {statements}{firing} alerts fired>"
