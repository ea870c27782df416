"""A batch of ticks, and fetching the state of those that come next.

In a big book each tick finds its channel, leg, hedge and window far from the cache, and each says
where the next one is. So each is asked for a few rows before the one that it leads to.
"""

from streamanova.kernels.arena import entry_start
from streamanova.kernels.clean.channel import CHANNEL
from streamanova.kernels.compiler import hot, kernel
from streamanova.kernels.lag.sides import SIDE
from streamanova.kernels.ledger.tables import QUOTE
from streamanova.kernels.memory import Row, offset_of, prefetch, record, rows_of
from streamanova.kernels.paper import GRID
from streamanova.kernels.position.pnl import HOLDING
from streamanova.kernels.robust.tracks import TRACK
from streamanova.kernels.state import HEDGE, LEG, RULES, SESSION, channel_at, hedge_at, leg_at

LEGS_AHEAD = 6
CACHED_HEDGES, CACHED_CHANNELS = 200, 100  # a book this small stays in the cache by itself

int32_at, int64_at, float_at = (rows_of(record(value=kind)) for kind in ("i4", "i8", "f8"))

_LINE, _STAGE = 64, 4
_CHANNEL_SIZE, _LEG_SIZE, _HEDGE_SIZE = CHANNEL.itemsize, LEG.itemsize, HEDGE.itemsize
_TRACK_SIZE, _HOLDING_SIZE, _SIDE_SIZE = TRACK.itemsize, HOLDING.itemsize, SIDE.itemsize
# What a tick uses of each record ends where these fields begin.
_CHANNEL_USED, _LEG_USED = offset_of(CHANNEL, "time_before_leap"), offset_of(LEG, "outside_session")
_HEDGE_USED, _TRACK_USED = offset_of(HEDGE, "hours"), offset_of(TRACK, "previous")
_GRID_USED, _RULES_USED = offset_of(GRID, "y"), offset_of(RULES, "index")
_QUOTE_SIZE, _QUOTE_USED = QUOTE.itemsize, offset_of(QUOTE, "has_no_bid")
_HEDGE_START = offset_of(HEDGE, "session") + offset_of(SESSION, "y")
_PAPER_START, _RULES_START = offset_of(HEDGE, "paper"), offset_of(HEDGE, "rules")


@hot
def _fetch(address: int, size: int) -> None:
    for offset in range(0, size - 1, _LINE):
        prefetch(address + offset)
    prefetch(address + size - 1)


@hot
def channel_of(batch: Row, row: int) -> int:
    symbol = int32_at(batch.symbol, row).value if row < batch.rows else -1
    return int64_at(batch.lookup, symbol).value if 0 <= symbol < batch.lookup_size else -1


@hot
def _hedge_of(book: Row, channel: int) -> int:
    first = max(channel_at(book.channels, channel).rules.first_leg, 0)  # it may have only a quote
    return leg_at(book.legs, first).rules.hedge


@kernel
def look_ahead(book: Row, batch: Row, row: int) -> None:
    channel = channel_of(batch, row + 4 * _STAGE)
    if channel >= 0:
        _fetch(book.channels + channel * _CHANNEL_SIZE, _CHANNEL_USED)
    channel = channel_of(batch, row + 3 * _STAGE)
    if channel >= 0:
        rules = channel_at(book.channels, channel).rules
        _fetch(book.legs + rules.first_leg * _LEG_SIZE, _LEG_USED)
        if rules.end < -1:
            _fetch(book.quotes + (-2 - rules.end) * _QUOTE_SIZE, _QUOTE_USED)
            prefetch(book.holdings + rules.first_leg * _HOLDING_SIZE)
    if book.hedge_count > CACHED_HEDGES:
        _look_ahead_to_hedges(book, batch, row)


@hot
def _look_ahead_to_hedges(book: Row, batch: Row, row: int) -> None:
    channel = channel_of(batch, row + 3 * _STAGE)
    if channel >= 0:
        leg = channel_at(book.channels, channel).rules.first_leg
        for near in leg - 1, leg + 1:
            _fetch(book.legs + near * _LEG_SIZE, _LEG_USED)
    channel = channel_of(batch, row + 2 * _STAGE)
    if channel >= 0:
        row_start = book.hedges + _hedge_of(book, channel) * _HEDGE_SIZE
        _fetch(row_start + _HEDGE_START, _HEDGE_USED - _HEDGE_START)
    channel = channel_of(batch, row + _STAGE)
    if channel >= 0:
        hedge = hedge_at(book.hedges, _hedge_of(book, channel))
        # The step that this tick sets off is that of the tick before, which may be of either side.
        for track in hedge.rules.first_track, hedge.rules.target_route.track:
            _fetch(book.tracks + track * _TRACK_SIZE, _TRACK_USED + _LINE)
        if hedge.rules.tracks_pnl:
            _fetch(book.holdings + hedge.rules.first_leg * _HOLDING_SIZE, _HOLDING_SIZE + _LINE)
        if hedge.lag.awake:
            _fetch(book.sides + hedge.rules.first_side * _SIDE_SIZE, 2 * _SIDE_SIZE)
        _fetch(book.arena + 8 * hedge.paper.vectors.start, _LINE)
        ring = hedge.paper.window.ring
        prefetch(book.arena + 8 * entry_start(ring, ring.count))
        _fetch(book.arena + 8 * entry_start(ring, 0), _LINE)


@hot
def look_along(book: Row, ahead: Row) -> None:
    """For an instrument that many hedges share: fetch what a later one's step will use."""
    hedge = book.hedges + ahead.hedge * _HEDGE_SIZE
    _fetch(hedge + _HEDGE_START, _PAPER_START + _GRID_USED - _HEDGE_START)
    _fetch(hedge + _RULES_START, _RULES_USED)
    _fetch(book.legs + ahead.leg * _LEG_SIZE, _LEG_USED)
    _fetch(book.tracks + ahead.track * _TRACK_SIZE, _TRACK_USED)
