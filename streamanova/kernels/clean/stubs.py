"""Stub quotes: spreads far wider than the symbol's usual one."""

from streamanova.kernels.arithmetic import NAN
from streamanova.kernels.clean.channel import POSITIVE, STUB, WITHDRAW, send
from streamanova.kernels.compiler import hot, kernel
from streamanova.kernels.memory import Row

_STUBS_TO_DOUBT = 16  # with no narrow quote between them
_NARROW_SPREAD = 1e-3  # of the price: never a stub, however tight the market usually is
FIRST_QUOTES = 64  # within which the usual spread may itself have been learnt from stubs
_ABSURD_SPREAD = 1.6  # of the mid: an ask nine times the bid


@hot
def is_too_wide(channel: Row, spread: float, mid: float, sides_moved: int) -> bool:
    """Compare with the lowest tenth of recent spreads, which holds when most quotes are stubs.

    That level learns slowly from dropped quotes too, so a market that really widens is let in.
    """
    most = channel.rules.stub_spreads
    if most == 0:
        return False
    absurd = channel.rules.kind == POSITIVE and spread > _ABSURD_SPREAD * mid
    if channel.usual_spread == 0:
        channel.usual_spread = 0.0 if absurd else spread
        return absurd
    too_wide = spread > max(most * channel.usual_spread, _NARROW_SPREAD * mid)
    if not too_wide:
        learn_spread(channel, spread, sides_moved > 0)
        return False
    channel.sides_moved |= sides_moved
    if channel.sides_moved == 3 and not absurd:  # a stub has a side that is parked
        channel.stubs_in_a_row, channel.sides_moved = channel.stubs_in_a_row + 1, 0
        channel.usual_spread *= 1.1 if channel.stubs_in_a_row > _STUBS_TO_DOUBT else 1.005
    return True


@kernel
def review_first_quotes(queue: Row, channel: Row, time: int, bid: float, ask: float) -> bool:
    """True if this quote is inside those before it, and so much narrower that they are withdrawn.

    It may be one order inside a market that is really wide, so the usual spread does not jump.
    """
    seen, spread, most = channel.first_quotes, abs(ask - bid), channel.rules.stub_spreads
    mid = 0.5 * (bid + ask)
    were_stubs = (
        most > 0
        and spread > 0
        and seen.narrowest > max(0.5 * most * spread, _NARROW_SPREAD * abs(mid))
        and abs(mid - channel.price) <= 0.6 * seen.widest  # its live side may have moved a little
        and time - channel.time_after_leap <= channel.rules.leap
    )
    if were_stubs:
        send(queue, channel, WITHDRAW, time, seen.widest)
        channel.dropped[STUB] += seen.count
        channel.held, channel.held_before = NAN, 0
        channel.mean_move, channel.moves = 0.0, 0
    if were_stubs or seen.count == 0:
        seen.count, seen.narrowest, seen.widest = 0, spread, spread
    seen.count += 1
    seen.narrowest, seen.widest = min(seen.narrowest, spread), max(seen.widest, spread)
    return were_stubs


@hot
def learn_spread(channel: Row, spread: float, changed: bool) -> None:
    channel.stubs_in_a_row = channel.sides_moved = 0
    if changed:
        channel.usual_spread *= 0.85 if spread < channel.usual_spread else 1.02
