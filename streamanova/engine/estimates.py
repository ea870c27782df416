"""Rows of figures as `Estimate` messages. Each field is found by its name.

The function that reads rows is written out from the message's declaration, as `dataclasses`
writes an `__init__`: a loop over a hundred fields would cost several times what the ticks did.
Most of what is left is making and freeing floats, so it unpacks only the cells that it needs.
"""

import functools
import math
import struct
from collections.abc import Callable, Iterable, Iterator
from datetime import timedelta
from typing import Any

import numpy as np

from streamanova.config.sessions import session_label
from streamanova.engine import greeks, labels
from streamanova.engine.health import note_for
from streamanova.engine.outbox import Figures
from streamanova.kernels.outbox.records import FIGURES, LEG_FIGURES
from streamanova.model.fields import OF_OPTIONS, Form, fields_of
from streamanova.model.messages import HORIZONS, Candidate, Estimate, Horizon
from streamanova.model.times import EPOCH

Path = tuple[str | int, ...]  # to a cell of a record, such as ("horizons", 2, "error")

_MOST_ARGUMENTS = 30  # beyond which Python appends them to a list, one at a time
# Figures that an estimate gives twice, and for which one object will do.
_SAME: dict[Path, Path] = {("horizons", 0, name): (name,) for name in Horizon.__struct_fields__[1:]}
_FIRST_OF: dict[Path, Path] = {
    ("ratios",): ("rho",),
    ("ratios_low",): ("rho_low",),
    ("ratios_high",): ("rho_high",),
    ("anova", "ratios"): ("anova", "rho"),
}

# A name that ends in "_" is a cell of the row. A field of text or time takes the name that it has.
_SOURCE = """
def read(info, table, legs, rows):
    estimates = []
    for row in rows:
        {unpacking}
        own, first = info.hedges[about_hedge_], about_first_leg_ * {width}
        instruments, held, candidates, parts = info.symbols[about_hedge_]
        hedge, target, instrument, k = own.name, own.target, instruments[0], len(instruments)
        account = info.settings[about_hedge_].account
        time = session = waiting_for = health_note = pace_leg = options = None
        if about_time_ >= 0:
            time, session = EPOCH + MICROSECOND * (about_time_ // 1000), session_label(about_day_)
        if about_waiting_:
            so_far = labels.Progress(about_waiting_, blocks_, gaps_, bar_seconds_, r2_high_)
            waiting_for = labels.waiting_for(info, about_hedge_, about_waiting_leg_, so_far)
        if about_note_:
            health_note = note_for(about_note_, info.leg_symbols[about_fault_leg_])
        if about_pace_leg_ >= 0:
            pace_leg = target if about_pace_leg_ == k else instruments[about_pace_leg_]
        if about_underlyings_:
            end = about_first_leg_ + len(held) + len(candidates)
            under = slice(end, end + about_underlyings_)
            options = option_fields(info.quote_symbols, held, legs, about_first_leg_, under)
        estimates.append({estimate})
    return estimates
"""


def to_estimates(
    info: labels.BookInfo, figures: Figures, rows: Iterable[int] | None = None
) -> list[Estimate]:
    """Those of the given rows, or of all."""
    chosen = range(len(figures.rows)) if rows is None else rows
    return _reader()(info, figures.rows, np.frombuffer(figures.legs).data, chosen)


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
_WIDTH = len(_LEG_CELLS)


def _variable(path: Path) -> str:
    return "_".join(map(str, _SAME.get(path, path))) + "_"


def _unpacking(names: dict[str, Any]) -> Iterator[str]:
    """The statements that name a row's cells. Those of an optional group wait for its flag."""
    optional = [name for name, form, _ in fields_of(Estimate) if form is Form.OPTIONAL_GROUP]
    groups: dict[str | int, list[Path]] = {name: [] for name in ["row", *optional]}
    for path in _ROW_CELLS:
        if path not in _SAME and "witnesses" not in path:
            groups[path[0] if path[0] in optional and path[1] != "present" else "row"].append(path)
    for name, paths in groups.items():
        layout = (code if path in paths else "8x" for path, code in _ROW_CELLS.items())
        names[f"unpack_{name}"] = struct.Struct("".join(layout)).unpack_from
        condition = f"if {name}_present_: " if name in optional else ""
        cells = ", ".join(map(_variable, paths))
        yield f"{condition}{cells} = unpack_{name}(table, row * {FIGURES.itemsize})"


def _finite(cell: str) -> str:
    return f"{cell} < 1e999 and {cell} > -1e999"  # the form that Python runs fastest


def _number(cell: str) -> str:
    return f"({cell} if {_finite(cell)} else None)"


def _message(message: Any, path: Path, names: dict[str, Any]) -> str:
    names[message.__name__] = message
    values = [_field(form, inner, (*path, name), names) for name, form, inner in fields_of(message)]
    if len(values) <= _MOST_ARGUMENTS:
        return f"{message.__name__}({', '.join(values)})"
    runs = (values[at : at + _MOST_ARGUMENTS] for at in range(0, len(values), _MOST_ARGUMENTS))
    tuples = (f"({', '.join(run)},)" for run in runs)
    return f"{message.__name__}(*{' + '.join(tuples)})"


def _field(form: Form, inner: Any, path: Path, names: dict[str, Any]) -> str:
    """The expression for a field's value. What it refers to is added to `names`."""
    cell = _variable(path)
    if path[-1] in OF_OPTIONS:
        absent = "None" if path[-1] in ("greeks", "pnl_from", "risk_from") else "{}"
        return f"(options[{path[-1]!r}] if options else {absent})"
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
            horizons = (_message(inner, (*path, i), names) for i in range(len(HORIZONS)))
            return f"({', '.join(horizons)})"
        case Form.BY_INSTRUMENT:
            at = f"first + {list(_LEG_CELLS).index(path)}"
            one = f"(cell if (cell := legs[{at}]) < 1e999 and cell > -1e999 else None)"
            one = _number(_variable(_FIRST_OF[path])) if path in _FIRST_OF else one
            return f"({{instrument: {one}}} if k == 1 else by_instrument(instruments, legs, {at}))"
        case Form.BY_SYMBOL:
            return f"by_symbol(held, legs, first + {list(_LEG_CELLS).index(path)})"
        case Form.CANDIDATES:
            start = "about_first_leg_ + len(held)"
            return f"(ranked(candidates, legs, {start}) if candidates else ())"
    return str(path[0]) if len(path) == 1 else "None"


def _by_instrument(symbols: Iterable[str], legs: memoryview, at: int) -> dict[str, float | None]:
    figures: dict[str, float | None] = {}
    for symbol in symbols:
        figures[symbol] = value if math.isfinite(value := legs[at]) else None
        at += _WIDTH
    return figures


def _by_symbol(symbols: Iterable[str], legs: memoryview, at: int) -> dict[str, float]:
    known: dict[str, float] = {}
    for symbol in symbols:
        if math.isfinite(value := legs[at]):  # it may be an instrument and a part of the target
            known[symbol] = known.get(symbol, 0.0) + value
        at += _WIDTH
    return known


_CANDIDATE = struct.Struct(
    "".join(code if path[0] == "candidate" else "8x" for path, code in _LEG_CELLS.items())
)


def _ranked(symbols: Iterable[str], legs: memoryview, first: int) -> tuple[Candidate, ...]:
    """One that is shown to help goes before a larger gain that may be noise."""
    candidates = []
    for leg, symbol in enumerate(symbols, first):
        *cells, understated = _CANDIDATE.unpack_from(legs, leg * _CANDIDATE.size)
        gain, low, ratio, saving = [cell if math.isfinite(cell) else None for cell in cells]
        candidates.append(Candidate(symbol, gain, low, ratio, saving, understated != 0))
    return tuple(sorted(candidates, key=lambda c: (not c.gain_low, c.gain is None, -(c.gain or 0))))


@functools.cache
def _reader() -> Callable[..., list[Estimate]]:
    names: dict[str, Any] = {
        "EPOCH": EPOCH,
        "MICROSECOND": timedelta(microseconds=1),
        "session_label": session_label,
        "labels": labels,
        "note_for": note_for,
        "by_instrument": _by_instrument,
        "by_symbol": _by_symbol,
        "ranked": _ranked,
        "option_fields": greeks.of_estimate,
    }
    source = _SOURCE.format(
        unpacking="\n        ".join(_unpacking(names)),
        width=_WIDTH,
        estimate=_message(Estimate, (), names),
    )
    exec(compile(source, "<reader of estimates>", "exec"), names)
    reader: Callable[..., list[Estimate]] = names["read"]
    return reader
