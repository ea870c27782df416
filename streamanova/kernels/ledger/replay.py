"""An account's forecast follows a trade by replaying the last hour's moves at the new position.

The new position's P&L is regressed on the old one's. The part that they share keeps the level that
has been measured, so a position that is only resized loses nothing. The rest is the replay's own.
"""

import math

from streamanova.kernels import forecast
from streamanova.kernels.compiler import kernel
from streamanova.kernels.ledger.lines import exposure_of, rate_of
from streamanova.kernels.ledger.tables import (
    REPLAYED_BARS,
    account_at,
    line_at,
    member_at,
    quote_at,
)
from streamanova.kernels.memory import Floats, Row

_LEAST_BARS = 8
_WORTH = 0.5  # of a replayed second, beside one that is measured on short bars
_NOISY, _LEAST_SIGNAL = -0.25, 0.125  # an autocorrelation that shows noise; and what K may leave


@kernel
def _push(ring: Floats, newest: float) -> None:
    for j in range(REPLAYED_BARS - 1, 0, -1):
        ring[j] = ring[j - 1]
    ring[0] = newest


@kernel
def keep_moves(book: Row, seconds: int) -> None:
    """End a bar of that length."""
    for index in range(book.ledger.rules.quotes):
        quote = quote_at(book.quotes, index)
        past, move = quote.past, quote.price - quote.past.price
        _push(past.moves, move if past.prices > 0 and math.isfinite(move) else 0.0)
        past.price, past.prices = quote.price, 0 if math.isnan(quote.price) else past.prices + 1
    for index in range(book.ledger.rules.accounts):
        account = account_at(book.accounts, index)
        pace = forecast.pace_at(account.forecast, book.ledger.clock)
        _push(account.replay.seconds, seconds * pace if account.is_open else 0.0)


@kernel
def add_trade(account: Row, quote: Row, amount: float) -> bool:
    """Note a trade of so much money per point. False if too few of its moves are known."""
    replay, bars, seen = account.replay, min(quote.past.prices - 1, REPLAYED_BARS), 0
    for j in range(bars):
        seen += replay.seconds[j] > 0
    if seen < _LEAST_BARS or math.isnan(amount):
        return False
    for j in range(REPLAYED_BARS):
        replay.traded[j] = (replay.traded[j] if replay.bars else 0.0) + amount * quote.past.moves[j]
    replay.bars = min(replay.bars, bars) if replay.bars else bars
    return True


@kernel
def _add_lines(book: Row, account: Row, pnl: Floats) -> None:
    index = account.rules.first_line
    while index >= 0:
        line = line_at(book.lines, index)
        amount = exposure_of(line) * rate_of(book, line)
        if line.rules.quote >= 0 and abs(amount) > 0:
            moves = quote_at(book.quotes, line.rules.quote).past.moves
            for j in range(REPLAYED_BARS):
                pnl[j] += amount * moves[j]
        index = line.rules.next_in_account


@kernel
def _replay(book: Row, account: Row) -> None:
    """Write the P&L that what is held now would have made."""
    held, index = account.replay.held, account.rules.first_member
    for j in range(REPLAYED_BARS):
        held[j] = 0.0
    _add_lines(book, account, held)
    while index >= 0:
        member = member_at(book.members, index)
        _add_lines(book, account_at(book.accounts, member.rules.account), held)
        index = member.rules.next_member


@kernel
def follow_trades(book: Row, account: Row) -> float:
    """Give the level the trades that have been noted. Returns by how many times it has grown."""
    _replay(book, account)
    replay, level = account.replay, account.forecast.level
    bars, replay.bars = replay.bars, 0
    seconds = squares = cross = 0.0
    for j in range(bars):
        if replay.seconds[j] > 0:
            before = replay.held[j] - replay.traded[j]
            seconds += replay.seconds[j]
            squares, cross = squares + before**2, cross + before * replay.held[j]
    is_measured = not math.isnan(forecast.read_level(account.forecast)[0])
    slope = cross / squares if is_measured and level.variation > 0 and squares > 0 else 0.0
    own = across = fourths = previous = 0.0
    for j in range(bars):
        before = replay.held[j] - replay.traded[j]
        rest = replay.held[j] - slope * before if replay.seconds[j] > 0 else 0.0
        own, across, fourths = own + rest**2, across + rest * previous, fourths + rest**4
        previous = rest
    if across < _NOISY * own:
        own = max(own + 2 * across, _LEAST_SIGNAL * own)
    doubt = math.sqrt(2 / 3 * fourths) / seconds
    return forecast.restate_level(
        account.forecast, slope**2, own / seconds, doubt, _WORTH * seconds
    )
