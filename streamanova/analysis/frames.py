"""Messages as flat tables in Arrow, pandas or polars. `model.table` has the columns."""

import importlib
from collections.abc import Iterable, Sequence
from typing import Any, Literal

import pyarrow as pa

from streamanova.model.errors import InputError, StreamanovaError
from streamanova.model.messages import Alert, Estimate, Message, Money, Statement
from streamanova.model.table import flat_columns, position_columns, symbol_columns
from streamanova.model.text import without_surrogates
from streamanova.views import accounts, explain
from streamanova.views.hedge_state import HedgeState
from streamanova.views.results import Outcome, ResultLike
from streamanova.wire import codec

Kind = Literal["estimates", "alerts", "symbols", "statements", "positions"]

KINDS: dict[Kind, type] = {
    "estimates": Estimate,
    "alerts": Alert,
    "statements": Statement,
    "symbols": Estimate,
    "positions": Statement,
}
_SUMMARY = pa.schema(
    dict.fromkeys(["name", "level", "session"], pa.string())
    | {"time": pa.timestamp("us", "UTC"), "health": pa.string(), "reason": pa.string()}
    | dict.fromkeys(["pnl", "risk", "budget", "r2"], pa.float64())
    | {"trade": pa.string(), "trade_cost": pa.float64()}
)


def to_arrow(messages: Iterable[Message], kind: Kind | None = None) -> Any:
    """A `pyarrow.Table` with a row for each estimate, for each alert, or for each statement.

    `kind` picks one of the three from a mixture, and settles the columns of an empty table.
    "symbols" gives a row for each symbol of each estimate, with its ratio, position and so on,
    and "positions" one for each symbol of each statement.
    """
    rows: list[Any] = list(messages)
    kind = _only_kind(rows) if kind is None else kind
    if kind not in KINDS:
        raise InputError(
            f"kind = {kind!r} must be 'estimates' or 'alerts', or else 'symbols', "
            "'statements' or 'positions'"
        )
    rows = [row for row in rows if isinstance(row, KINDS[kind])]
    if kind == "symbols":
        columns = symbol_columns(rows)
    elif kind == "positions":
        columns = position_columns(rows)
    else:
        columns = flat_columns(rows, KINDS[kind])
    return pa.table(dict(columns), metadata={"streamanova.schema": str(codec.SCHEMA)})


def to_pandas(messages: Iterable[Message], kind: Kind | None = None) -> Any:
    """`to_arrow` as a pandas frame. An unknown figure is NaN; counts and flags are nullable."""
    return as_pandas(to_arrow(messages, kind))


def as_pandas(table: Any) -> Any:
    pandas = _library("pandas")
    nullable = {pa.int64(): pandas.Int64Dtype(), pa.bool_(): pandas.BooleanDtype()}
    return table.to_pandas(types_mapper=nullable.get)


def to_polars(messages: Iterable[Message], kind: Kind | None = None) -> Any:
    """`to_arrow` as a polars frame."""
    return as_polars(to_arrow(messages, kind))


def as_polars(table: Any) -> Any:
    return _library("polars").from_arrow(table)


def summary(result: ResultLike) -> Any:
    """A `pyarrow.Table` of each session's main figures, with the health and reason of the views."""
    outcome = Outcome(result)
    rows = [_account_row(state) for account in outcome.accounts for state in account.sessions]
    rows += map(_hedge_row, outcome.sessions)
    rows.sort(key=lambda row: row["session"] or "")
    return pa.Table.from_pylist(without_surrogates(rows), _SUMMARY)


def _account_row(state: accounts.AccountState) -> dict[str, Any]:
    s = state.statement
    return {
        "name": state.name,
        "level": "group" if s.members else "account",
        "session": s.session,
        "time": s.time,
        "health": state.label,
        "reason": accounts.brief_reason(state) or None,
        "pnl": s.pnl,
        "risk": s.risk,
        "budget": s.budget,
    }


def _hedge_row(state: HedgeState) -> dict[str, Any]:
    e, money = state.estimate, state.estimate.money or Money()
    return {
        "name": state.name,
        "level": "hedge",
        "session": e.session,
        "time": e.time,
        "health": state.label,
        "reason": explain.brief_reason(state) or None,
        "pnl": money.pnl,
        "risk": money.risk,
        "budget": money.budget,
        "r2": e.r2,
        "trade": explain.trade(e) or None,
        "trade_cost": money.trade_cost,
    }


def _library(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise _MissingLibrary(f"to_{name} needs {name}: pip install {name}") from error


class _MissingLibrary(StreamanovaError, ImportError):
    pass


def _only_kind(rows: Sequence[Any]) -> Kind:
    types = {type(row) for row in rows}
    if types == {Alert}:
        return "alerts"
    if types == {Statement}:
        return "statements"
    if types <= {Estimate}:
        return "estimates"
    names = " and ".join(sorted(kind.__name__ for kind in types))
    raise InputError(f"one table cannot hold {names}: pass kind='estimates' or kind='alerts'")
