"""The records in which kernels write messages, made from the messages' own declarations."""

from typing import Any

import numpy as np

from streamanova.kernels.compiler import hot
from streamanova.kernels.ledger.option_tables import BY_CAUSE, GREEKS
from streamanova.kernels.memory import Row, fields, record, rows_of
from streamanova.model.fields import OF_OPTIONS, Form, fields_of
from streamanova.model.kinds import KINDS
from streamanova.model.messages import HORIZONS, Candidate, Estimate

INTERVAL = record(low="f8", high="f8")
# Words are numbered in the order of their `Literal`. Every cell has 8 bytes.
_CELLS = {
    Form.NUMBER: "f8",
    Form.COUNT: "i8",
    Form.FLAG: "i8",
    Form.CHOICE: "i8",
    Form.INTERVAL: INTERVAL,
}


def _cells(message: Any) -> dict[str, Any]:
    cells: dict[str, Any] = {}
    for name, form, inner in fields_of(message):
        if name in OF_OPTIONS:
            continue
        if form in _CELLS:
            cells[name] = _CELLS[form]
        elif form is Form.GROUP:
            cells[name] = record(**_cells(inner))
        elif form is Form.OPTIONAL_GROUP:
            cells[name] = record(present="i8", **_cells(inner))
        elif form is Form.HORIZONS:
            cells[name] = record(**_cells(inner)), len(HORIZONS)
    return cells


def _cells_of_a_leg(message: Any) -> dict[str, Any]:
    cells: dict[str, Any] = {}
    for name, form, inner in fields_of(message):
        if form in (Form.BY_INSTRUMENT, Form.BY_SYMBOL):
            cells[name] = "f8"
        elif form in (Form.GROUP, Form.OPTIONAL_GROUP) and (nested := _cells_of_a_leg(inner)):
            cells[name] = record(**nested)
    return cells


def _blank(dtype: np.dtype[Any]) -> np.ndarray[Any, Any]:
    """A table of one row, in which nothing is known."""
    row = np.zeros(1, dtype)

    def blank_out(cells: Any) -> None:
        if cells.dtype == np.float64:
            cells[...] = np.nan
        for name in cells.dtype.names or ():
            blank_out(cells[name])

    blank_out(row)
    return row


# From `about`, Python makes the fields that are text or times.
FIGURES = record(
    about=record(
        **fields("i8", "hedge time day first_leg waiting waiting_leg pace_leg fault_leg note"),
        witnesses=("i8", 4),  # of its health
        underlyings="i8",  # rows of `OPTION_FIGURES`
    ),
    **_cells(Estimate),
)
# A row for each leg that has figures of its own, from `about.first_leg` on.
LEG_FIGURES = record(**_cells_of_a_leg(Estimate), candidate=record(**_cells(Candidate)))
# A hedge with options has a row of the same size for each underlying, after those of its legs.
OPTION_FIGURES = np.dtype(
    {
        "names": ["underlying", "greeks", "by_cause"],
        "formats": ["i8", GREEKS, BY_CAUSE],
        "itemsize": LEG_FIGURES.itemsize,
    }
)
BLANK_FIGURES, BLANK_LEG_FIGURES = _blank(FIGURES), _blank(LEG_FIGURES)
BLANK_FIGURES["horizons"]["multiple"] = HORIZONS

EVIDENCE = record(**{name: "f8" for kind in KINDS.values() for name in kind.evidence})
# What `regime_change` needs of a block. The earlier figures are NaN unless it is clearly worse.
BLOCK_SCORE = record(**fields("f8", "level rate earlier_rate earlier_error newest_rate"))
EVENT = record(
    **fields("i8", "what hedge time kind leg figures"), block=BLOCK_SCORE, evidence=EVIDENCE
)

figures_at, leg_figures_at, event_at = map(rows_of, (FIGURES, LEG_FIGURES, EVENT))
option_figures_at = rows_of(OPTION_FIGURES)


@hot
def leg_figures(book: Row, figures: Row, offset: int) -> Row:
    return leg_figures_at(book.leg_figures, figures.about.first_leg + offset)
