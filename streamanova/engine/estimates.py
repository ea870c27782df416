"""Rows of figures as `Estimate` messages."""

from collections.abc import Iterable
from datetime import timedelta
from itertools import compress, repeat
from operator import attrgetter
from typing import Any

import numpy as np

from streamanova.engine.book import Book
from streamanova.engine.sessions import session_label
from streamanova.engine.wiring import Table
from streamanova.kernels import figures as f
from streamanova.kernels.blocks import BAND_FIGURES, BARS_PER_BLOCK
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
_BAND_COLUMNS = tuple(
    slice(start, start + _BAND_WIDTH) for start in range(_BANDS.start, _BANDS.stop, _BAND_WIDTH)
)
_HEADLINE_BAND = [_columns(name).start for name in BAND_FIGURES.names or ()]
_BARS_TO_WARM_UP = (WARM_UP_BLOCKS + 2) * BARS_PER_BLOCK
_MICROSECOND = timedelta(microseconds=1)
_STATUSES: tuple[Any, ...] = f.STATUSES


def to_estimates(book: Book, figures: Table) -> list[Estimate]:
    """Column by column, so that the loops over rows run inside `map`."""
    rows = len(figures)
    if not rows:
        return []
    counts = figures.view(np.int64).reshape(rows, -1)[:, : f.COUNTS].T.tolist()
    indices, times, status, verdict, final, days, waiting, legs, gaps, samples = counts[:10]
    delta_paused, delta_blocks, *blocks = counts[10:]
    hedges = [book.hedges[index] for index in indices]
    numbers = figures.view(np.float64).reshape(rows, -1)[:, f.COUNTS :].T
    extras = book.has_delta_or_money
    cells = _or_none(numbers[: _BANDS.start])
    cells += [cells[column] for column in _HEADLINE_BAND]  # the first horizon shares its floats
    cells += _or_none(numbers[len(cells) : None if extras else _DELTA.start])
    bands = [
        list(map(Horizon, repeat(multiple), count, *cells[columns]))
        for multiple, count, columns in zip(HORIZONS, blocks, _BAND_COLUMNS, strict=True)
    ]
    deltas: Iterable[Delta | None] = repeat(None)
    money: Iterable[Money | None] = repeat(None)
    if extras:
        every_delta = map(Delta, map(bool, delta_paused), delta_blocks, *cells[_DELTA])
        deltas = [None if h.delta is None else d for h, d in zip(hedges, every_delta, strict=True)]
        every_money = zip(indices, map(Money, *cells[_MONEY]), strict=True)
        money = [m if book.settings[index].quantity else None for index, m in every_money]
    reasons: list[str | None] = [None] * rows
    for row in compress(range(rows), waiting):
        reasons[row] = _waiting_for(
            book, indices[row], waiting[row], legs[row], bands[0][row], gaps[row]
        )
    columns = (
        map(attrgetter("name"), hedges),
        [EPOCH + _MICROSECOND * (time // 1000) if time >= 0 else None for time in times],
        map(_STATUSES.__getitem__, status),
        map(_STATUSES.__getitem__, verdict),
        map(bool, final),
        [session_label(day) if time >= 0 else None for day, time in zip(days, times, strict=True)],
        map(attrgetter("target"), hedges),
        map(attrgetter("instrument"), hedges),
        reasons,
        blocks[0],
        gaps,
        *cells[_HEADLINE],
        map(Anova, samples, *cells[_ANOVA]),
        zip(*bands, strict=True),
        deltas,
        money,
    )
    return list(map(Estimate, *columns))


def _or_none(numbers: Table) -> list[list[float | None]]:
    cells = numbers.astype(object, order="C")
    cells[~np.isfinite(numbers)] = None
    return cells.tolist()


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
