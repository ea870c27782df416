"""Messages as the flat columns of `model.table`, and back whole.

A column that a file lacks gives the field's default, and one that this release does not know is
passed over, so files stay readable as messages gain fields.
"""

from collections.abc import Iterator, Sequence
from typing import Any, TypeVar

import msgspec
import pyarrow as pa

from streamanova.model.fields import Form, fields_of
from streamanova.model.messages import HORIZONS
from streamanova.model.table import flat_columns
from streamanova.model.times import to_datetime

T = TypeVar("T")

_ADDED_ON_THE_WAY_OUT = ("usual_", "muted")
_PLAIN = (Form.NUMBER, Form.COUNT, Form.FLAG, Form.CHOICE, Form.TEXT)


def to_table(rows: Sequence[Any], struct: type, **texts: Sequence[str]) -> Any:
    """`texts` are further columns."""
    own = {n: c for n, c in flat_columns(rows, struct) if not n.startswith(_ADDED_ON_THE_WAY_OUT)}
    return pa.table(own | {name: pa.array(values, pa.string()) for name, values in texts.items()})


def from_table(table: Any, struct: type[T]) -> list[T]:
    columns = dict(zip(table.column_names, table.columns, strict=True))
    return msgspec.convert(_rows(columns, struct, ""), list[struct])  # type: ignore[valid-type]


def _rows(columns: dict[str, Any], struct: type, prefix: str) -> list[Any]:
    """Each row's known fields, or None if it has none. Empty if no column is of this struct."""
    fields = {name: values for name, values in _fields(columns, struct, prefix) if values}
    rows = zip(*fields.values(), strict=True)
    return [
        None if row.count(None) == len(row) else dict(zip(fields, row, strict=True)) for row in rows
    ]


def _fields(columns: dict[str, Any], struct: type, prefix: str) -> Iterator[tuple[str, list[Any]]]:
    for name, form, inner in fields_of(struct):
        column = prefix + name
        if form in (Form.GROUP, Form.OPTIONAL_GROUP):
            yield name, _rows(columns, inner, f"{column}_")
        elif form is Form.HORIZONS:
            each = (
                [row and row | {"multiple": n} for row in _rows(columns, inner, f"horizon_{n}_")]
                for n in HORIZONS
            )
            yield name, [list(filter(None, row)) for row in zip(*filter(None, each), strict=True)]
        elif form is Form.INTERVAL and f"{column}_low" in columns:
            ends = (columns[f"{column}_{end}"].to_pylist() for end in ("low", "high"))
            yield name, [None if None in pair else pair for pair in zip(*ends, strict=True)]
        elif column in columns:
            yield name, _values(columns[column], form)


def _values(column: Any, form: Form) -> list[Any]:
    if form in _PLAIN:
        return list(column.to_pylist())
    if form is Form.TIME:  # Arrow would import pandas for the time zone
        micros = column.cast(pa.int64()).to_pylist()
        return [None if each is None else to_datetime(1000 * each) for each in micros]
    return [text and msgspec.json.decode(text) for text in column.to_pylist()]
