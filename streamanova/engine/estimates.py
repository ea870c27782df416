"""Rows of figures as `Estimate` messages."""

import math
import struct
from collections.abc import Iterable, Iterator
from datetime import timedelta
from itertools import compress, repeat
from operator import attrgetter
from typing import Any

import numpy as np

from streamanova.config.sessions import session_label
from streamanova.engine.book import Legend
from streamanova.engine.wiring import Table
from streamanova.kernels import figures as f
from streamanova.kernels.robust.blocks import BARS_PER_BLOCK
from streamanova.kernels.robust.bounds import WARM_UP_BLOCKS
from streamanova.kernels.state import FIGURES, HORIZONS
from streamanova.model.messages import Anova, Delta, Estimate, Horizon, Money
from streamanova.model.text import listing, printable, span
from streamanova.model.times import EPOCH

_ANOVA, _BANDS, _DELTA, _MONEY = (
    FIGURES[name].itemsize // 8 for name in ("anova", "horizons", "delta", "money")
)
_WITHOUT_EXTRAS = f.COLUMNS - _DELTA - _MONEY
_HEADLINE = _WITHOUT_EXTRAS - f.COUNTS - _ANOVA - _BANDS
_ROW = struct.Struct(f"={f.COUNTS}q{f.COLUMNS - f.COUNTS}d")
_BARS_TO_WARM_UP = (WARM_UP_BLOCKS + 2) * BARS_PER_BLOCK
_MICROSECOND = timedelta(microseconds=1)
_STATUSES: tuple[Any, ...] = f.STATUSES


def to_estimates(legend: Legend, figures: Table) -> list[Estimate]:
    """The loop over rows runs inside `map`, where each field takes the next of all the numbers."""
    if not len(figures):
        return []
    counts, extras = _counts(figures), legend.has_delta_or_money
    indices, (samples, paused, delta_blocks, *every_blocks) = counts[0], counts[9:]
    number: list[Any] = [_numbers(figures, f.COLUMNS if extras else _WITHOUT_EXTRAS)]
    bands = [
        map(Horizon, repeat(multiple), blocks, *number * (_BANDS // len(HORIZONS)))
        for multiple, blocks in zip(HORIZONS, every_blocks, strict=True)
    ]
    deltas: Iterable[Delta | None] = repeat(None)
    money: Iterable[Money | None] = repeat(None)
    if extras:
        made = map(Delta, map(bool, paused), delta_blocks, *number * _DELTA)
        every_delta = zip(indices, made, strict=True)
        every_money = zip(indices, map(Money, *number * _MONEY), strict=True)
        deltas = (None if legend.hedges[i].delta is None else each for i, each in every_delta)
        money = (each if legend.settings[i].quantity else None for i, each in every_money)
    fields: list[Any] = [
        *_labels(legend, figures, counts).values(),
        *number * _HEADLINE,
        map(Anova, samples, *number * _ANOVA),
        zip(*bands, strict=True),
        deltas,
        money,
    ]
    return list(map(Estimate, *fields))


def labels(legend: Legend, figures: Table) -> dict[str, Iterable[Any]]:
    """The columns of the fields that come before an estimate's figures, in their order."""
    return _labels(legend, figures, _counts(figures))


def _labels(legend: Legend, figures: Table, counts: list[list[int]]) -> dict[str, Iterable[Any]]:
    indices, times, status, verdict, final, days, waiting, legs, gaps = counts[:9]
    hedges, blocks = [legend.hedges[index] for index in indices], counts[-len(HORIZONS)]
    reasons: list[str | None] = [None] * len(figures)
    for row in compress(range(len(figures)), waiting):
        progress = blocks[row], float(figures["bar_seconds"][row]), gaps[row]
        reasons[row] = _waiting_for(legend, indices[row], waiting[row], legs[row], *progress)
    return {
        "hedge": map(attrgetter("name"), hedges),
        "time": [EPOCH + _MICROSECOND * (time // 1000) if time >= 0 else None for time in times],
        "status": map(_STATUSES.__getitem__, status),
        "verdict": map(_STATUSES.__getitem__, verdict),
        "final": map(bool, final),
        "session": [session_label(d) if t >= 0 else None for d, t in zip(days, times, strict=True)],
        "target": map(attrgetter("target"), hedges),
        "instrument": map(attrgetter("instrument"), hedges),
        "waiting_for": reasons,
        "blocks": blocks,
        "gaps": gaps,
    }


def _counts(figures: Table) -> list[list[int]]:
    if len(figures) == 1:  # an alert is waiting for it, and numpy's cost is by the call
        return [[count] for count in _ROW.unpack(figures.tobytes())[: f.COUNTS]]
    return figures.view(np.int64).reshape(len(figures), f.COLUMNS)[:, : f.COUNTS].T.tolist()


def _numbers(figures: Table, end: int) -> Iterator[float | None]:
    """Row by row, so that the floats of one estimate lie together in memory."""
    if len(figures) == 1:
        numbers = _ROW.unpack(figures.tobytes())[f.COUNTS : end]
        return iter([number if math.isfinite(number) else None for number in numbers])
    flat = figures.view(np.float64).reshape(len(figures), -1)[:, f.COUNTS : end].ravel()
    cells: list[Any] = flat.tolist()
    for position in np.flatnonzero(~np.isfinite(flat)).tolist():
        cells[position] = None
    return iter(cells)


def _waiting_for(
    legend: Legend, index: int, what: int, leg: int, blocks: int, bar_seconds: float, gaps: int
) -> str:
    hedge, settings = legend.hedges[index], legend.settings[index]
    symbol = printable(legend.leg_symbols[leg])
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
    needed = f"{WARM_UP_BLOCKS} scored blocks (it has {blocks})"
    if math.isfinite(bar_seconds):
        return f"{needed}: about {span(_BARS_TO_WARM_UP * bar_seconds)} of ticks in all"
    if gaps:
        return f"{needed}: ticks closer together than max_gap ({span(settings.max_gap)})"
    legs = listing([hedge.target, hedge.instrument]).replace(", ", " and ", 1)
    return f"{needed}: more moves of both {legs}"
