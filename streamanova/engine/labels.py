"""The fields of an estimate that are text or times."""

from collections.abc import Iterable, Sequence
from datetime import timedelta
from itertools import compress
from typing import Any, NamedTuple

from streamanova.config.hedge import Hedge
from streamanova.config.sessions import session_label
from streamanova.config.settings import Settings
from streamanova.engine.reasons import health_note, waiting_for
from streamanova.kernels.outbox.health import UNKNOWN
from streamanova.model.times import EPOCH

_MICROSECOND = timedelta(microseconds=1)


class LegSymbols(NamedTuple):
    """A hedge's legs that have figures: those that can be held, then the candidates."""

    instruments: tuple[str, ...]
    held: tuple[str, ...]  # the instruments, then the target's parts if there is a position
    candidates: tuple[str, ...]


def leg_symbols_of(hedge: Hedge) -> LegSymbols:
    in_money = "quantity" in hedge.settings or hedge.account is not None
    held = (*hedge.instruments, *hedge.weights) if in_money else hedge.instruments
    return LegSymbols(hedge.instruments, held, hedge.candidates)


class Legend(NamedTuple):
    """What it takes to read a book's rows of figures."""

    hedges: Sequence[Hedge]
    settings: Sequence[Settings]
    symbols: Sequence[LegSymbols]
    leg_symbols: Sequence[str]


def labels(legend: Legend, cells: dict[str, list[Any]]) -> dict[str, Iterable[Any]]:
    """A column for each such field, from the columns of `FIGURES.about` and a few others."""
    hedges, times = [legend.hedges[index] for index in cells["hedge"]], cells["time"]
    reasons: list[str | None] = [None] * len(times)
    for row in compress(range(len(times)), cells["waiting"]):
        own = {name: column[row] for name, column in cells.items()}
        symbol = legend.leg_symbols[own["waiting_leg"]]
        reasons[row] = waiting_for(hedges[row], legend.settings[own["hedge"]], symbol, own)
    doubts = zip(cells["doubt"], cells["health"], strict=True)
    paces = zip(hedges, cells["pace_leg"], strict=True)
    days = zip(cells["day"], times, strict=True)
    return {
        "hedge": [hedge.name for hedge in hedges],
        "time": [EPOCH + _MICROSECOND * (time // 1000) if time >= 0 else None for time in times],
        "session": [session_label(day) if time >= 0 else None for day, time in days],
        "target": [hedge.target for hedge in hedges],
        "instrument": [hedge.instrument for hedge in hedges],
        "waiting_for": reasons,
        "health_note": [
            health_note(doubt) if health == UNKNOWN else None for doubt, health in doubts
        ],
        "parts": [tuple(hedge.weights) if len(hedge.weights) > 1 else () for hedge in hedges],
        "account": [hedge.account for hedge in hedges],
        "pace_leg": [(*hedge.instruments, hedge.target, None)[leg] for hedge, leg in paces],
    }
