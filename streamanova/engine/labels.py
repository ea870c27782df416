"""The fields of an estimate that are text or times."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any, NamedTuple

from streamanova.config.hedge import Hedge
from streamanova.config.sessions import session_label
from streamanova.config.settings import Settings
from streamanova.engine.reasons import Progress, health_note, waiting_for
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


class Labels(NamedTuple):
    """The order of what `labels` returns, as a plain tuple for speed."""

    hedge: str
    time: datetime | None
    session: str | None
    target: str
    instrument: str
    parts: tuple[str, ...]
    account: str | None
    waiting_for: str | None
    health_note: str | None
    pace_leg: str | None


def labels(
    legend: Legend,
    about_hedge: int,
    about_time: int,
    about_day: int,
    about_waiting: int,
    about_waiting_leg: int,
    about_doubt: int,
    about_pace_leg: int,
    health: int,
    blocks: int,
    gaps: int,
    bar_seconds: float,
    r2_high: float,
) -> tuple[Any, ...]:
    """Each parameter is given the cell of a row of figures that it is named after."""
    hedge, reason, has_time = legend.hedges[about_hedge], None, about_time >= 0
    if about_waiting:
        so_far = Progress(about_waiting, blocks, gaps, bar_seconds, r2_high)
        symbol = legend.leg_symbols[about_waiting_leg]
        reason = waiting_for(hedge, legend.settings[about_hedge], symbol, so_far)
    return (
        hedge.name,
        EPOCH + _MICROSECOND * (about_time // 1000) if has_time else None,
        session_label(about_day) if has_time else None,
        hedge.target,
        hedge.instrument,
        tuple(hedge.weights) if len(hedge.weights) > 1 else (),
        hedge.settings.get("account"),
        reason,
        health_note(about_doubt) if health == UNKNOWN else None,
        (*hedge.instruments, hedge.target, None)[about_pace_leg],
    )
