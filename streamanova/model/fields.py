"""Classifies each field of a message by its type, for building records and columns."""

import enum
import functools
import typing
from datetime import datetime
from typing import Any, Literal, NamedTuple

from msgspec import Struct

from streamanova.model import messages as m
from streamanova.model.figures import Greeks, PnlFrom, RiskFrom


class Form(enum.Enum):
    NUMBER = enum.auto()
    COUNT = enum.auto()
    FLAG = enum.auto()
    CHOICE = enum.auto()  # one of a few words
    INTERVAL = enum.auto()
    BY_INSTRUMENT = enum.auto()
    BY_SYMBOL = enum.auto()
    GROUP = enum.auto()  # a message within the message
    OPTIONAL_GROUP = enum.auto()
    HORIZONS = enum.auto()
    CANDIDATES = enum.auto()
    TIME = enum.auto()
    TEXT = enum.auto()
    JSON = enum.auto()


class Field(NamedTuple):
    name: str
    form: Form
    of: Any = None  # the words of a choice, or the type of a group or of a tuple's items


_FORMS: dict[Any, tuple[Form, Any]] = {
    m.Figure: (Form.NUMBER, None),
    float: (Form.NUMBER, None),
    int: (Form.COUNT, None),
    bool: (Form.FLAG, None),
    m.Interval: (Form.INTERVAL, None),
    m.ByInstrument: (Form.BY_INSTRUMENT, None),
    m.BySymbol: (Form.BY_SYMBOL, None),
    tuple[m.Horizon, ...]: (Form.HORIZONS, m.Horizon),
    tuple[m.Candidate, ...]: (Form.CANDIDATES, m.Candidate),
    tuple[str, ...]: (Form.JSON, None),
    dict[str, Any]: (Form.JSON, None),
    dict[str, Greeks]: (Form.JSON, None),
    PnlFrom | None: (Form.JSON, None),
    RiskFrom | None: (Form.JSON, None),
}
# The fields that only options fill, and which cost other hedges no cell.
OF_OPTIONS = (
    "greeks",
    "greeks_by_underlying",
    "pnl_from",
    "risk_from",
    "model_marks",
    "skew_hedge",
)


@functools.cache
def fields_of(message: Any) -> tuple[Field, ...]:
    hints = typing.get_type_hints(message)
    return tuple(Field(name, *_form(hints[name])) for name in message.__struct_fields__)


def _form(hint: Any) -> tuple[Form, Any]:
    if hint in _FORMS:
        return _FORMS[hint]
    if typing.get_origin(hint) is Literal:
        return Form.CHOICE, typing.get_args(hint)
    inner, *optional = typing.get_args(hint) or [hint]
    if isinstance(inner, type) and issubclass(inner, Struct):
        return Form.OPTIONAL_GROUP if optional else Form.GROUP, inner
    return Form.TIME if inner is datetime else Form.TEXT, None
