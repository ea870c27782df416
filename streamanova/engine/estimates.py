"""Rows of figures as `Estimate` messages. Each field is found by its name."""

import functools
from collections.abc import Callable, Iterable, Sequence
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from streamanova.engine.labels import Legend, labels
from streamanova.engine.outbox import Figures
from streamanova.engine.wiring import Table
from streamanova.kernels.outbox.records import FIGURES, LEG_FIGURES
from streamanova.model.fields import Form, fields_of
from streamanova.model.messages import HORIZONS, Candidate, Estimate


class _Columns(NamedTuple):
    """Lists of Python's own values, by the position of their cell in a row."""

    rows: list[list[Any]]
    legs: list[list[Any]]
    labels: dict[str, Iterable[Any]]
    places: list[tuple[int, Any]]  # each row's first leg, and the symbols of its legs


Maker = Callable[[_Columns], Iterable[Any]]


def to_estimates(legend: Legend, figures: Figures) -> list[Estimate]:
    """The loop over rows runs inside `map`, which takes a column for each field."""
    if not len(figures.rows):
        return []
    rows = _lists(figures.rows)
    named = _named_columns(rows)
    symbols = map(legend.symbols.__getitem__, named["hedge"])
    places = list(zip(named["first_leg"], symbols, strict=True))
    columns = _Columns(rows, _lists(figures.legs), labels(legend, named), places)
    return list(_estimate_maker()(columns))


def _cell(dtype: np.dtype[Any], path: Sequence[str | int]) -> int:
    """The position in a row of the cell at `path`, such as ("horizons", 2, "error")."""
    offset = 0
    for step in path:
        if isinstance(step, int):
            dtype = dtype.base
            offset += step * dtype.itemsize
        else:
            dtype, start = dtype.fields[step][:2]  # type: ignore[index]
            offset += start
    return offset // 8


_LABEL_CELLS = {name: _cell(FIGURES, ("about", name)) for name in FIGURES["about"].names or ()}
_LABEL_CELLS |= {
    name: _cell(FIGURES, [name]) for name in ("blocks", "gaps", "bar_seconds", "health", "r2_high")
}


def _named_columns(rows: list[list[Any]]) -> dict[str, list[Any]]:
    return {name: rows[cell] for name, cell in _LABEL_CELLS.items()}


@functools.cache
def _integer_cells(dtype: np.dtype[Any]) -> Table:
    marks = np.ones(1, dtype).view(np.int64)
    return np.flatnonzero(marks == 1)


def _lists(table: Table) -> list[list[Any]]:
    numbers = table.view(np.float64).reshape(len(table), -1).T
    cells, whole = np.where(np.isfinite(numbers), numbers, None), _integer_cells(table.dtype)  # type: ignore[call-overload]
    cells[whole] = numbers.view(np.int64)[whole]
    lists: list[list[Any]] = cells.tolist()
    return lists


@functools.cache
def _estimate_maker() -> Maker:
    return _struct_maker(Estimate, ())


def _struct_maker(struct: Any, path: tuple[str | int, ...]) -> Maker:
    makers = [_field_maker(form, inner, (*path, name)) for name, form, inner in fields_of(struct)]
    return lambda columns: map(struct, *[make(columns) for make in makers])


def _field_maker(form: Form, inner: Any, path: tuple[Any, ...]) -> Maker:
    if form in (Form.TEXT, Form.TIME, Form.JSON):
        return lambda columns: columns.labels[path[-1]]
    if form is Form.GROUP:
        return _struct_maker(inner, path)
    if form is Form.OPTIONAL_GROUP:
        return _optional_maker(_struct_maker(inner, path), _cell(FIGURES, (*path, "present")))
    if form is Form.HORIZONS:
        each = [_struct_maker(inner, (*path, i)) for i in range(len(HORIZONS))]
        return lambda columns: zip(*[make(columns) for make in each], strict=True)
    if form is Form.CANDIDATES:
        return _candidates
    if form is Form.BY_INSTRUMENT:
        return functools.partial(_by_instrument, _cell(LEG_FIGURES, path))
    if form is Form.BY_SYMBOL:
        return functools.partial(_by_symbol, _cell(LEG_FIGURES, path))
    cell = _cell(FIGURES, path)
    if form is Form.INTERVAL:
        return functools.partial(_intervals, cell, _cell(FIGURES, (*path, "high")))
    if form is Form.CHOICE:
        return lambda columns: map(inner.__getitem__, columns.rows[cell])
    if form is Form.FLAG:
        return lambda columns: map(bool, columns.rows[cell])
    return lambda columns: columns.rows[cell]


def _optional_maker(make: Maker, present_cell: int) -> Maker:
    def make_where_present(columns: _Columns) -> Iterable[Any]:
        present = columns.rows[present_cell]
        if not any(present):
            return repeat(None)
        return [each if has else None for each, has in zip(make(columns), present, strict=True)]

    return make_where_present


def _intervals(low: int, high: int, columns: _Columns) -> Iterable[Any]:
    pairs = zip(columns.rows[low], columns.rows[high], strict=True)
    return [None if None in pair else pair for pair in pairs]


def _by_instrument(cell: int, columns: _Columns) -> Iterable[Any]:
    values = columns.legs[cell]
    return [
        {names[0]: values[first]}
        if len(names := symbols.instruments) == 1
        else dict(zip(names, values[first : first + len(names)], strict=True))
        for first, symbols in columns.places
    ]


def _by_symbol(cell: int, columns: _Columns) -> Iterable[Any]:
    values = columns.legs[cell]
    for first, symbols in columns.places:
        known: dict[str, float] = {}
        for row, symbol in enumerate(symbols.held, first):
            if values[row] is not None:  # a symbol may be an instrument and a part of the target
                known[symbol] = known.get(symbol, 0.0) + values[row]
        yield known


_CANDIDATE_CELLS = [
    (_cell(LEG_FIGURES, ("candidate", name)), form is Form.FLAG)
    for name, form, _ in fields_of(Candidate)[1:]
]


def _candidates(columns: _Columns) -> Iterable[Any]:
    def candidate(row: int, symbol: str) -> Candidate:
        cells = ((columns.legs[cell][row], flag) for cell, flag in _CANDIDATE_CELLS)
        return Candidate(symbol, *[bool(value) if flag else value for value, flag in cells])

    def ranked(first: int, symbols: Sequence[str]) -> tuple[Candidate, ...]:
        each = [candidate(row, symbol) for row, symbol in enumerate(symbols, first)]
        # One that is shown to help goes before a larger gain that may be noise.
        return tuple(sorted(each, key=lambda c: (not c.gain_low, c.gain is None, -(c.gain or 0))))

    return [
        ranked(first + len(symbols.held), symbols.candidates) if symbols.candidates else ()
        for first, symbols in columns.places
    ]
