"""The text of an estimate: its symbols, and what its hedge is waiting for."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from typing import NamedTuple

from streamanova.config.hedge import Hedge
from streamanova.config.settings import Settings
from streamanova.engine.rest import is_symbol
from streamanova.engine.wiring import is_in_money
from streamanova.kernels.outbox import status
from streamanova.kernels.robust.bands import WARM_UP_BLOCKS
from streamanova.model.text import listing, printable, span


class LegSymbols(NamedTuple):
    """A hedge's legs that have figures: those that can be held, then the candidates."""

    instruments: tuple[str, ...]
    held: tuple[str, ...]  # the instruments, then the target's parts if there is a position
    candidates: tuple[str, ...]
    parts: tuple[str, ...]  # of a target that has several, less the spare ones


def leg_symbols_of(hedge: Hedge) -> LegSymbols:
    parts = tuple(hedge.weights)
    held = hedge.instruments + parts if is_in_money(hedge) else hedge.instruments
    named = bisect_left(parts, True, key=lambda part: not is_symbol(part)) if len(parts) > 1 else 0
    return LegSymbols(hedge.instruments, held, hedge.candidates, parts[:named])


class BookInfo(NamedTuple):
    """The names and settings that are needed to turn a book's rows of figures into messages."""

    hedges: Sequence[Hedge]
    settings: Sequence[Settings]
    symbols: Sequence[LegSymbols]
    leg_symbols: Sequence[str]
    quote_symbols: Sequence[str]


class Progress(NamedTuple):
    waiting: int  # what for
    blocks: int
    gaps: int
    bar_seconds: float
    r2_high: float


def waiting_for(info: BookInfo, index: int, leg: int, row: Progress) -> str:
    """The text of a hedge's `waiting_for`. `leg` is the one that it waits for, if any."""
    hedge, settings, symbol = info.hedges[index], info.settings[index], info.leg_symbols[leg]
    what, shown = row.waiting, printable(symbol)
    if what == status.FIRST_TICK:
        return f"a first price of {shown}"
    if what == status.LIVE_RATE:
        return f"a live rate from {shown}"
    if what == status.SESSION:
        hours = settings.calendar or f"{settings.session or 'all day'} {settings.timezone or 'UTC'}"
        return f"a tick inside the session ({hours})"
    if what == status.SILENT_LEG:
        return f"{shown} to tick again"
    if what == status.MOVING_LEG:
        return f"the price of {shown} to move"
    if what == status.END_OF_GAP:
        return "both legs to tick after a gap"
    if what == status.LASTING_LEVEL:
        return f"the new level of {shown} to last"
    if what == status.DELTA:
        return (
            f"a delta from {printable(str(hedge.deltas[symbol]))}; the delta's figures are paused"
        )
    if what == status.LAG_FINDER:
        return "a check of whether a leg is late; until then no trade is advised"
    if what == status.LESS_NOISE:
        return (
            "bars that are not mostly noise, without which no verdict can come: use quotes in "
            f"place of trades, or a horizon longer than {span(settings.horizon)}"
        )
    if what == status.HIGHER_R2:
        required = 1 - (settings.tolerance or 0)
        return (
            f"a better hedge: over the session R² is at most {row.r2_high:.4g}, below the "
            f"{required:.4g} required, though the latest blocks do not reject it"
        )
    return _warm_up(hedge, settings, row)


def _warm_up(hedge: Hedge, settings: Settings, row: Progress) -> str:
    legs = " and ".join(listing([hedge.target, *hedge.instruments]).rsplit(", ", 1))
    if row.blocks > 2 * WARM_UP_BLOCKS:  # there has been time enough, but little to test
        return f"more moves of {legs}"
    if math.isfinite(length := row.bar_seconds):
        minutes = math.ceil(status.bars_to_warm_up(len(hedge.instruments)) * length / 60)
        in_all = f"about {span(60 * minutes)} of ticks in all"
        if row.waiting != status.TOO_FEW_BARS:
            return in_all
        cure = (
            "a shorter horizon"
            if length < 2 * settings.horizon
            else "quotes in place of trades, or faster legs"
        )
        return f"{in_all}, too many for a verdict in this session; {cure} would help"
    if row.gaps:
        return f"ticks closer together than max_gap ({span(settings.max_gap)})"
    return f"more moves of {legs}"
