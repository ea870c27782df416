"""The fields of an estimate that are text or times."""

from collections.abc import Iterable, Sequence
from datetime import timedelta
from itertools import compress
from typing import Any, NamedTuple

from streamanova.config.hedge import Hedge
from streamanova.config.sessions import session_label
from streamanova.config.settings import Settings
from streamanova.kernels.outbox import figures as f
from streamanova.kernels.robust.blocks import BARS_PER_BLOCK
from streamanova.kernels.robust.bounds import WARM_UP_BLOCKS
from streamanova.model.text import listing, printable, span
from streamanova.model.times import EPOCH

_BARS_TO_WARM_UP = (WARM_UP_BLOCKS + 2) * BARS_PER_BLOCK
_MICROSECOND = timedelta(microseconds=1)


class LegSymbols(NamedTuple):
    """A hedge's legs that have figures: those that can be held, then the candidates."""

    instruments: tuple[str, ...]
    held: tuple[str, ...]  # the instruments, then the target's parts if there is a position
    candidates: tuple[str, ...]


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
        reasons[row] = _waiting_for(legend, {name: column[row] for name, column in cells.items()})
    days = zip(cells["day"], times, strict=True)
    unknown = [None] * len(times)
    return {
        "hedge": [hedge.name for hedge in hedges],
        "time": [EPOCH + _MICROSECOND * (time // 1000) if time >= 0 else None for time in times],
        "session": [session_label(day) if time >= 0 else None for day, time in days],
        "target": [hedge.target for hedge in hedges],
        "instrument": [hedge.instrument for hedge in hedges],
        "waiting_for": reasons,
        "health_note": unknown,
        "parts": [tuple(hedge.weights) if len(hedge.weights) > 1 else () for hedge in hedges],
        "account": unknown,
        "pace_leg": unknown,
    }


def _waiting_for(legend: Legend, row: dict[str, Any]) -> str:
    hedge, settings = legend.hedges[row["hedge"]], legend.settings[row["hedge"]]
    what, symbol = row["waiting"], printable(legend.leg_symbols[row["waiting_leg"]])
    if what == f.FIRST_TICK:
        return f"a first price of {symbol}"
    if what == f.SESSION:
        hours = settings.calendar or f"{settings.session or 'all day'} {settings.timezone or 'UTC'}"
        return f"a tick inside the session ({hours})"
    if what == f.SILENT_LEG:
        return f"{symbol} to tick again"
    if what == f.MOVING_LEG:
        return f"the price of {symbol} to move"
    if what == f.END_OF_GAP:
        return "both legs to tick after a gap"
    if what == f.DELTA:
        return f"a delta from {printable(str(hedge.delta))}; the delta's figures are paused"
    needed = f"{WARM_UP_BLOCKS} scored blocks (it has {row['blocks']})"
    if row["bar_seconds"] is not None:
        return f"{needed}: about {span(_BARS_TO_WARM_UP * row['bar_seconds'])} of ticks in all"
    if row["gaps"]:
        return f"{needed}: ticks closer together than max_gap ({span(settings.max_gap)})"
    legs = listing([hedge.target, hedge.instrument]).replace(", ", " and ", 1)
    return f"{needed}: more moves of both {legs}"
