"""Messages as flat Arrow columns, whose names and types never depend on the rows.

A nested figure takes its parent's name as a prefix: `anova_zz`, `money_pnl`, `horizon_4_error`.
An interval is two columns, `_low` and `_high`. What has keys of its own is one column of JSON.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import msgspec
import pyarrow as pa

from streamanova.model.fields import Form, fields_of
from streamanova.model.messages import HORIZONS, Candidate, Estimate, Statement
from streamanova.model.text import to_builtin, without_surrogates

_TYPES = {
    Form.FLAG: pa.bool_(),
    Form.COUNT: pa.int64(),
    Form.NUMBER: pa.float64(),
    Form.TIME: pa.timestamp("us", "UTC"),
    Form.TEXT: pa.string(),
    Form.CHOICE: pa.string(),
}
Columns = Iterator[tuple[str, Any]]


def flat_columns(rows: Sequence[Any], struct: type, prefix: str = "") -> Columns:
    """Each column of `rows`, which are of type `struct` or None."""
    for name, form, inner in fields_of(struct):
        values, column = _values(rows, name), prefix + name
        if form in (Form.GROUP, Form.OPTIONAL_GROUP):
            yield from flat_columns(values, inner, f"{column}_")
        elif form is Form.HORIZONS:
            by_multiple = [{horizon.multiple: horizon for horizon in row or ()} for row in values]
            for multiple in HORIZONS:
                horizons = [row.get(multiple) for row in by_multiple]
                yield from flat_columns(horizons, inner, f"horizon_{multiple}_")
        elif form is Form.INTERVAL:
            for end, suffix in enumerate(["low", "high"]):
                yield f"{column}_{suffix}", pa.array([v and v[end] for v in values], pa.float64())
        elif form not in _TYPES:
            yield column, pa.array([None if v is None else _json(v) for v in values], pa.string())
        elif name != "multiple":
            yield column, _array(values, _TYPES[form])


def symbol_columns(estimates: Sequence[Estimate]) -> Columns:
    """The figures that go by symbol, with a row for each symbol of each estimate."""
    maps = dict(_maps(estimates, Estimate))
    offered = [{each.symbol: each for each in estimate.candidates} for estimate in estimates]
    rows = [
        (row, symbol)
        for row, of_row in enumerate(zip(*maps.values(), offered, strict=True))
        for symbol in dict.fromkeys(symbol for by_symbol in of_row for symbol in by_symbol)
    ]
    yield "hedge", _array([estimates[row].hedge for row, _ in rows], pa.string())
    yield "time", _array([estimates[row].time for row, _ in rows], _TYPES[Form.TIME])
    yield "symbol", _array([symbol for _, symbol in rows], pa.string())
    for name, column in maps.items():
        yield name, pa.array([column[row].get(symbol) for row, symbol in rows], pa.float64())
    candidates = [offered[row].get(symbol) for row, symbol in rows]
    for name, column in flat_columns(candidates, Candidate, "candidate_"):
        if name != "candidate_symbol":
            yield name, column
    yield "session", _array([estimates[row].session for row, _ in rows], pa.string())
    yield "final", pa.array([estimates[row].final for row, _ in rows], pa.bool_())


def position_columns(statements: Sequence[Statement]) -> Columns:
    """The position and the P&L, with a row for each symbol of each statement."""
    rows = [(each, symbol) for each in statements for symbol in each.positions | each.pnl_by_symbol]
    yield "account", _array([each.account for each, _ in rows], pa.string())
    yield "time", _array([each.time for each, _ in rows], _TYPES[Form.TIME])
    yield "session", _array([each.session for each, _ in rows], pa.string())
    yield "final", pa.array([each.final for each, _ in rows], pa.bool_())
    yield "symbol", _array([symbol for _, symbol in rows], pa.string())
    yield "position", pa.array([each.positions.get(s, 0.0) for each, s in rows], pa.float64())
    yield "pnl", pa.array([each.pnl_by_symbol.get(s) for each, s in rows], pa.float64())


def _maps(rows: Sequence[Any], struct: type, prefix: str = "") -> Columns:
    for name, form, inner in fields_of(struct):
        if form in (Form.GROUP, Form.OPTIONAL_GROUP):
            yield from _maps(_values(rows, name), inner, f"{name}_")
        elif form in (Form.BY_INSTRUMENT, Form.BY_SYMBOL):
            yield prefix + name, [value or {} for value in _values(rows, name)]


def _values(rows: Sequence[Any], name: str) -> list[Any]:
    return [None if row is None else getattr(row, name) for row in rows]


def _json(value: Any) -> bytes:
    try:
        return msgspec.json.encode(value, enc_hook=to_builtin)
    except UnicodeEncodeError:
        return msgspec.json.encode(
            without_surrogates(msgspec.to_builtins(value, enc_hook=to_builtin))
        )


def _array(values: list[Any], arrow_type: Any) -> Any:
    try:
        return pa.array(values, arrow_type)
    except UnicodeEncodeError:  # a name from a file name or a command line that is not UTF-8
        return pa.array([text and text.encode(errors="replace") for text in values], arrow_type)
