"""Rows of figures as `Estimate` messages. Each field is found by its name.

The function that reads a row is written out from the message's declaration, as `dataclasses`
writes an `__init__`: a loop over a hundred fields would cost several times what the ticks did.
"""

import functools
import inspect
import math
import struct
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from streamanova.engine import greeks
from streamanova.engine.labels import BookInfo, Labels, labels
from streamanova.engine.outbox import Figures
from streamanova.kernels.outbox.records import FIGURES, LEG_FIGURES
from streamanova.model.fields import OF_OPTIONS, Form, fields_of
from streamanova.model.messages import HORIZONS, Candidate, Estimate

Path = tuple[str | int, ...]  # to a cell of a record, such as ("horizons", 2, "error")


def to_estimates(
    info: BookInfo, figures: Figures, rows: Iterable[int] | None = None
) -> list[Estimate]:
    """Those of the given rows, or of all."""
    read, cells, legs = _reader(), figures.rows.view(np.uint8), figures.legs.view(np.uint8)
    chosen = range(len(figures.rows)) if rows is None else rows
    return [read(info, cells, legs, row) for row in chosen]


def _cells(dtype: np.dtype[Any], path: Path = ()) -> Iterator[tuple[Path, str]]:
    """Each cell of a record in order, with its code in `struct`."""
    if dtype.shape:
        for i in range(dtype.shape[0]):
            yield from _cells(dtype.base, (*path, i))
    elif dtype.names:
        for name in dtype.names:
            yield from _cells(dtype[name], (*path, name))
    else:
        yield path, "d" if dtype.kind == "f" else "q"


_ROW_CELLS, _LEG_CELLS = dict(_cells(FIGURES)), dict(_cells(LEG_FIGURES))


def _variable(path: Path) -> str:
    return "_".join(map(str, path)) + "_"


def _in_leg(path: Path, leg: str = "leg") -> str:
    return f"{leg}[{list(_LEG_CELLS).index(path)}]"


def _finite(cell: str) -> str:
    return f"{cell} < 1e999 and {cell} > -1e999"  # the form that Python runs fastest


def _number(cell: str) -> str:
    return f"({cell} if {_finite(cell)} else None)"


def _message(message: Any, path: Path, names: dict[str, Any]) -> str:
    names[message.__name__] = message
    values = (_field(form, inner, (*path, name), names) for name, form, inner in fields_of(message))
    return f"{message.__name__}({', '.join(values)})"


def _field(form: Form, inner: Any, path: Path, names: dict[str, Any]) -> str:
    """The expression for a field's value. What it refers to is added to `names`."""
    cell = _variable(path)
    if path[-1] in OF_OPTIONS:
        absent = (
            "None" if form is Form.OPTIONAL_GROUP or path[-1] in ("pnl_from", "risk_from") else "{}"
        )
        return f"(options.{path[-1]} if options else {absent})"
    match form:
        case Form.NUMBER:
            return _number(cell)
        case Form.COUNT:
            return cell
        case Form.FLAG:
            return f"{cell} != 0"
        case Form.CHOICE:
            return f"{inner}[{cell}]"
        case Form.INTERVAL:
            low, high = _variable((*path, "low")), _variable((*path, "high"))
            return f"(({low}, {high}) if {_finite(low)} and {_finite(high)} else None)"
        case Form.GROUP:
            return _message(inner, path, names)
        case Form.OPTIONAL_GROUP:
            return f"({_message(inner, path, names)} if {_variable((*path, 'present'))} else None)"
        case Form.HORIZONS:
            return (
                f"({', '.join(_message(inner, (*path, i), names) for i in range(len(HORIZONS)))})"
            )
        case Form.BY_INSTRUMENT:
            one = f"{{instruments[0]: {_number(_in_leg(path, 'first'))}}}"
            several = f"{{s: {_number(_in_leg(path))} for s, leg in zip(instruments, legs)}}"
            return f"({one} if len(instruments) == 1 else {several})"
        case Form.BY_SYMBOL:
            return f"by_symbol(held, [{_in_leg(path)} for leg in legs])"
        case Form.CANDIDATES:
            return f"(ranked([{_candidate()} for s, leg in offered]) if candidates else ())"
    return f"text[{Labels._fields.index(str(path[0]))}]" if len(path) == 1 else "None"


def _candidate() -> str:
    cells = ((_in_leg(("candidate", name)), form) for name, form, _ in fields_of(Candidate)[1:])
    values = (f"{cell} != 0" if form is Form.FLAG else _number(cell) for cell, form in cells)
    return f"Candidate(s, {', '.join(values)})"


def _by_symbol(symbols: Iterable[str], values: list[float]) -> dict[str, float]:
    known: dict[str, float] = {}
    for symbol, value in zip(symbols, values, strict=False):
        if math.isfinite(value):  # a symbol may be an instrument and a part of the target
            known[symbol] = known.get(symbol, 0.0) + value
    return known


def _ranked(candidates: list[Candidate]) -> tuple[Candidate, ...]:
    """One that is shown to help goes before a larger gain that may be noise."""
    return tuple(sorted(candidates, key=lambda c: (not c.gain_low, c.gain is None, -(c.gain or 0))))


_SOURCE = """
def read(info, row_bytes, leg_bytes, row):
    {cells} = unpack_row(row_bytes, row * {row_size})
    instruments, held, candidates = info.symbols[about_hedge_]
    text = labels(info, {label_cells})
    start = about_first_leg_ * {leg_size}
    legs = [first := unpack_leg(leg_bytes, start)]
    for leg in range(1, len(held) + len(candidates)):
        legs.append(unpack_leg(leg_bytes, start + leg * {leg_size}))
    offered = zip(candidates, legs[len(held) :]) if candidates else ()
    options = None
    if about_underlyings_:
        end = about_first_leg_ + len(legs)
        rows = slice(end, end + about_underlyings_)
        options = option_fields(info.quote_symbols, held, leg_bytes, about_first_leg_, rows)
    return {estimate}
"""


@functools.cache
def _reader() -> Callable[..., Estimate]:
    names: dict[str, Any] = {
        "labels": labels,
        "Candidate": Candidate,
        "by_symbol": _by_symbol,
        "ranked": _ranked,
        "option_fields": greeks.of_estimate,
        "unpack_row": struct.Struct("".join(_ROW_CELLS.values())).unpack_from,
        "unpack_leg": struct.Struct("".join(_LEG_CELLS.values())).unpack_from,
    }
    source = _SOURCE.format(
        cells=", ".join(map(_variable, _ROW_CELLS)),
        label_cells=", ".join(
            _variable((name,)) for name in [*inspect.signature(labels).parameters][1:]
        ),
        estimate=_message(Estimate, (), names),
        row_size=FIGURES.itemsize,
        leg_size=LEG_FIGURES.itemsize,
    )
    exec(compile(source, "<reader of estimates>", "exec"), names)
    reader: Callable[..., Estimate] = names["read"]
    return reader
