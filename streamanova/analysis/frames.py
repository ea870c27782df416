"""Estimates and alerts as flat tables. The columns and their types never depend on the rows.

A nested figure takes its parent's name as a prefix: `anova_zz`, `money_pnl`, `horizon_4_error`.
"""

import functools
import importlib
import json
import typing
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from typing import Any, Literal

import numpy as np
import pyarrow as pa

from streamanova.engine.estimates import labels
from streamanova.engine.recorder import Estimates
from streamanova.kernels.state import HORIZONS
from streamanova.model.errors import InputError, StreamanovaError
from streamanova.model.messages import Alert, Anova, Delta, Estimate, Horizon, Message, Money
from streamanova.wire import codec

Kind = Literal["estimates", "alerts"]

_KINDS: dict[str, type] = {"estimates": Estimate, "alerts": Alert}
_NESTED = {"anova": Anova, "delta": Delta, "money": Money}
_TYPES = {
    bool: pa.bool_(),
    int: pa.int64(),
    float: pa.float64(),
    datetime: pa.timestamp("us", "UTC"),
}


def to_arrow(messages: Iterable[Message], kind: Kind | None = None) -> Any:
    """A `pyarrow.Table` with a row for each estimate, or for each alert.

    `kind` picks one of the two from a mixture, and settles the columns of an empty table.
    """
    if isinstance(messages, Estimates) and kind in (None, "estimates"):
        return _from_figures(messages)
    rows = list(messages)
    kind = _only_kind(rows) if kind is None else kind
    if kind not in _KINDS:
        raise InputError(f"kind = {kind!r} must be 'estimates' or 'alerts'")
    rows = [row for row in rows if isinstance(row, _KINDS[kind])]
    columns = dict(_columns(rows, _KINDS[kind]))
    return pa.table(columns, metadata={"streamanova.schema": str(codec.SCHEMA)})


def to_pandas(messages: Iterable[Message], kind: Kind | None = None) -> Any:
    """`to_arrow` as a pandas frame. An unknown figure is NaN; counts and flags are nullable."""
    pandas = _library("pandas")
    nullable = {pa.int64(): pandas.Int64Dtype(), pa.bool_(): pandas.BooleanDtype()}
    return to_arrow(messages, kind).to_pandas(types_mapper=nullable.get)


def to_polars(messages: Iterable[Message], kind: Kind | None = None) -> Any:
    """`to_arrow` as a polars frame."""
    return _library("polars").from_arrow(to_arrow(messages, kind))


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
    if types <= {Estimate}:
        return "estimates"
    names = " and ".join(sorted(kind.__name__ for kind in types))
    raise InputError(f"one table cannot hold {names}: pass kind='estimates' or kind='alerts'")


def _from_figures(estimates: Estimates) -> Any:
    """The same table straight from the kernels' rows, with no `Estimate` in between."""
    legend, figures, schema = estimates.legend, estimates.figures, to_arrow([]).schema
    numbers = {name: figures[name] for name in figures.dtype.names or ()}
    groups = {name: figures[name] for name in _NESTED}
    for position, multiple in enumerate(HORIZONS):
        groups[f"horizon_{multiple}"] = figures["horizons"][:, position]
        numbers[f"horizon_{multiple}_blocks"] = figures["blocks"][:, position]
    for prefix, group in groups.items():
        numbers |= {f"{prefix}_{name}": group[name] for name in group.dtype.names or ()}
    numbers |= {"anova_samples": figures["samples"], "delta_paused": figures["delta_paused"] != 0}
    no_delta = np.array([hedge.delta is None for hedge in legend.hedges])[figures["hedge"]]
    leading = labels(legend, figures)

    def column(name: str, arrow_type: Any) -> Any:
        if name in leading:
            return _array(list(leading[name]), arrow_type)
        values = np.ascontiguousarray(numbers[name])
        unknown = ~np.isfinite(values) | (no_delta & name.startswith("delta_"))
        return pa.array(values, arrow_type, mask=unknown)

    return pa.table([column(field.name, field.type) for field in schema], schema=schema)


def _columns(rows: Sequence[Any], struct: type, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each column of `rows`, which are of type `struct` or None."""
    for name, arrow_type in _fields(struct).items():
        values = [None if row is None else getattr(row, name) for row in rows]
        if name in _NESTED:
            yield from _columns(values, _NESTED[name], f"{name}_")
        elif name == "horizons":
            by_multiple = [{horizon.multiple: horizon for horizon in row or ()} for row in values]
            for multiple in HORIZONS:
                horizons = [row.get(multiple) for row in by_multiple]
                yield from _columns(horizons, Horizon, f"horizon_{multiple}_")
        elif name == "evidence":
            # Its keys differ by kind of alert, so it stays one column of JSON.
            evidence = [json.dumps(json.loads(codec.encode(row))[name]) for row in rows]
            yield name, pa.array(evidence, pa.string())
        elif name != "multiple":
            yield prefix + name, _array(values, arrow_type)


def _array(values: list[Any], arrow_type: Any) -> Any:
    try:
        return pa.array(values, arrow_type)
    except UnicodeEncodeError:  # a name from a file name or a command line that is not UTF-8
        return pa.array([text and text.encode(errors="replace") for text in values], arrow_type)


@functools.cache
def _fields(struct: type) -> dict[str, Any]:
    """The Arrow type of each field, from its annotation. What is not in `_TYPES` is text."""
    return {
        name: next((_TYPES[t] for t in (hint, *typing.get_args(hint)) if t in _TYPES), pa.string())
        for name, hint in typing.get_type_hints(struct).items()
        if name in struct.__struct_fields__  # type: ignore[attr-defined]
    }
