"""A batch of ticks, and fetching the state of those that come next.

In a big book each tick finds its channel, leg, hedge and window far from the cache, and each says
where the next one is. So each is asked for a few rows before the one that it leads to.
"""

from streamanova.kernels.arena import entry_start
from streamanova.kernels.book.pnl import HOLDING
from streamanova.kernels.clean.channel import CHANNEL
from streamanova.kernels.compiler import hot, kernel
from streamanova.kernels.memory import Row, prefetch, record, rows_of
from streamanova.kernels.robust.tracks import TRACK
from streamanova.kernels.state import HEDGE, LEG, channel_at, hedge_at, leg_at

LEGS_AHEAD = 6
CACHED_HEDGES = 200  # a book this small stays in the cache by itself

int32_at, int64_at, float_at = (rows_of(record(value=kind)) for kind in ("i4", "i8", "f8"))

_LINE, _STAGE = 64, 4
_CHANNEL_SIZE, _LEG_SIZE, _HEDGE_SIZE = CHANNEL.itemsize, LEG.itemsize, HEDGE.itemsize
_TRACK_SIZE, _HOLDING_SIZE = TRACK.itemsize, HOLDING.itemsize
_CHANNEL_USED = CHANNEL.fields["time_before_leap"][1]  # type: ignore[index]
_STEP_USES, _RULES_START = (HEDGE.fields[name][1] for name in ("paper", "rules"))  # type: ignore[index]
_LEG_USED = LEG.fields["outside_session"][1]  # type: ignore[index]
_HEDGE_USED = HEDGE.fields["opens"][1]  # type: ignore[index]


@hot
def _fetch(address: int, size: int) -> None:
    for line in range(size // _LINE + 2):
        prefetch(address + line * _LINE)


@hot
def _channel_of(batch: Row, row: int) -> int:
    symbol = int32_at(batch.symbol, row).value if row < batch.rows else -1
    return int64_at(batch.lookup, symbol).value if 0 <= symbol < batch.lookup_size else -1


@hot
def _hedge_of(book: Row, channel: int) -> int:
    return leg_at(book.legs, channel_at(book.channels, channel).rules.first_leg).rules.hedge


@kernel
def look_ahead(book: Row, batch: Row, row: int) -> None:
    channel = _channel_of(batch, row + 4 * _STAGE)
    if channel >= 0:
        _fetch(book.channels + channel * _CHANNEL_SIZE, _CHANNEL_USED)
    channel = _channel_of(batch, row + 3 * _STAGE)
    if channel >= 0:
        leg = channel_at(book.channels, channel).rules.first_leg
        for near in range(max(leg - 1, 0), leg + 2):
            _fetch(book.legs + near * _LEG_SIZE, _LEG_USED)
    channel = _channel_of(batch, row + 2 * _STAGE)
    if channel >= 0:
        _fetch(book.hedges + _hedge_of(book, channel) * _HEDGE_SIZE, _HEDGE_USED)
    channel = _channel_of(batch, row + _STAGE)
    if channel >= 0:
        leg = leg_at(book.legs, channel_at(book.channels, channel).rules.first_leg)
        hedge = hedge_at(book.hedges, leg.rules.hedge)
        _fetch(book.tracks + leg.rules.route.track * _TRACK_SIZE, 0)
        _fetch(book.holdings + hedge.rules.first_leg * _HOLDING_SIZE, _HOLDING_SIZE)
        _fetch(book.arena + 8 * hedge.paper.vectors.start, 0)
        ring = hedge.paper.window.ring
        prefetch(book.arena + 8 * entry_start(ring, ring.count))
        _fetch(book.arena + 8 * entry_start(ring, 0), 0)


@hot
def look_along(book: Row, ahead: Row) -> None:
    """For an instrument that many hedges share: fetch what a later one's step will use."""
    hedge = book.hedges + ahead.hedge * _HEDGE_SIZE
    _fetch(hedge, _STEP_USES)
    _fetch(hedge + _RULES_START, 0)
    _fetch(book.legs + ahead.leg * _LEG_SIZE, _LEG_SIZE + _LINE)
    _fetch(book.tracks + ahead.track * _TRACK_SIZE, 0)
