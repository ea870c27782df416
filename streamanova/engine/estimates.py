"""Rows of figures as `Estimate` messages."""

from datetime import timedelta
from typing import Any

import numpy as np

from streamanova.engine.book import Book
from streamanova.engine.sessions import session_label
from streamanova.engine.wiring import Table
from streamanova.kernels import figures as f
from streamanova.kernels.blocks import BARS_PER_BLOCK
from streamanova.kernels.bounds import WARM_UP_BLOCKS
from streamanova.kernels.state import FIGURES, HORIZONS
from streamanova.messages import Anova, Delta, Estimate, Horizon, Money
from streamanova.text import listing, printable, span
from streamanova.times import EPOCH


def _columns(name: str) -> slice:
    kind, offset = FIGURES.fields[name][:2]  # type: ignore[index]
    return slice(offset // 8 - f.COUNTS, (offset + kind.itemsize) // 8 - f.COUNTS)


_ANOVA, _BANDS, _DELTA, _MONEY = map(_columns, ["anova", "horizons", "delta", "money"])
_HEADLINE = slice(0, _ANOVA.start)
_BAND_WIDTH = (_BANDS.stop - _BANDS.start) // len(HORIZONS)
_SHORT, _MIDDLE, _LONG = (
    slice(start, start + _BAND_WIDTH) for start in range(_BANDS.start, _BANDS.stop, _BAND_WIDTH)
)
_BARS_TO_WARM_UP = (WARM_UP_BLOCKS + 2) * BARS_PER_BLOCK
_STATUSES: tuple[Any, ...] = f.STATUSES


def to_estimates(book: Book, figures: Table) -> list[Estimate]:
    if not len(figures):
        return []
    counts = figures.view(np.int64).reshape(len(figures), -1)[:, : f.COUNTS].tolist()
    numbers = figures.view(np.float64).reshape(len(figures), -1)[:, f.COUNTS :]
    cells = numbers.astype(object)
    cells[~np.isfinite(numbers)] = None
    estimates = []
    for whole, row in zip(counts, cells.tolist(), strict=True):
        index, time, status, verdict, final, day, waiting, leg, gaps, samples = whole[:10]
        delta_paused, delta_blocks, blocks, middle_blocks, long_blocks = whole[10:]
        hedge, started = book.hedges[index], time >= 0
        short = Horizon(HORIZONS[0], blocks, *row[_SHORT])
        estimates.append(
            Estimate(
                hedge.name,
                EPOCH + timedelta(0, 0, time // 1000) if started else None,
                _STATUSES[status],
                _STATUSES[verdict],
                final == 1,
                session_label(day) if started else None,
                hedge.target,
                hedge.instrument,
                _waiting_for(book, index, waiting, leg, short, gaps) if waiting else None,
                blocks,
                gaps,
                *row[_HEADLINE],
                Anova(samples, *row[_ANOVA]),  # type: ignore[call-arg]
                (
                    short,
                    Horizon(HORIZONS[1], middle_blocks, *row[_MIDDLE]),
                    Horizon(HORIZONS[2], long_blocks, *row[_LONG]),
                ),
                None
                if hedge.delta is None
                else Delta(delta_paused == 1, delta_blocks, *row[_DELTA]),
                None if book.settings[index].quantity is None else Money(*row[_MONEY]),
            )
        )
    return estimates


def _waiting_for(book: Book, index: int, what: int, leg: int, bars: Horizon, gaps: int) -> str:
    hedge, settings = book.hedges[index], book.settings[index]
    symbol = printable(book.leg_symbols[leg])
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
    needed = f"{WARM_UP_BLOCKS} scored blocks (it has {bars.blocks})"
    if bars.bar_seconds is not None:
        return f"{needed}: about {span(_BARS_TO_WARM_UP * bars.bar_seconds)} of ticks in all"
    if gaps:
        return f"{needed}: ticks closer together than max_gap ({span(settings.max_gap)})"
    legs = listing([hedge.target, hedge.instrument]).replace(", ", " and ", 1)
    return f"{needed}: more moves of both {legs}"
