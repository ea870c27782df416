"""Changes of what is held: fills, positions, and the amounts that follow from the settings."""

import math

from streamanova.kernels import scratch
from streamanova.kernels.advice.following import note_change
from streamanova.kernels.advice.mixture import follow_size
from streamanova.kernels.advice.outlook import survey
from streamanova.kernels.advice.trade import note_fee
from streamanova.kernels.arithmetic import NAN, NEVER
from streamanova.kernels.compiler import kernel
from streamanova.kernels.ledger.lines import exposure_of
from streamanova.kernels.ledger.tables import FILL, line_at
from streamanova.kernels.linear import copy
from streamanova.kernels.memory import Row
from streamanova.kernels.position import pnl
from streamanova.kernels.position.deltas import hold_from, review_deltas
from streamanova.kernels.robust.headline import RATIOS, fit_headline, headline_vector
from streamanova.kernels.robust.recent import forget_if_outgrown
from streamanova.kernels.robust.scales import reweigh
from streamanova.kernels.rules.hedging import recover_ratios
from streamanova.kernels.state import PART, hedge_at, leg_at, leg_of, track_of_leg


@kernel
def follow_entry(book: Row, index: int, entry: Row) -> None:
    """Give the leg at `index` what its line holds after an entry."""
    leg = leg_at(book.legs, index)
    hedge = hedge_at(book.hedges, leg.rules.hedge)
    if entry.kind == FILL and entry.trade.quantity != 0:
        in_session = hedge.session.is_open and entry.time < hedge.hours.closes
        hedge.position.fills += in_session
        hedge.position.early_fills += not in_session
        note_fee(pnl.holding_at(book.holdings, index).fees, entry.trade)
    if leg.rules.role == PART and pnl.holding_at(book.holdings, index).quantity == 0:
        leg.time = max(leg.time, hedge.clock) if math.isnan(leg.price) else leg.time
    hedge.changed, hedge.fast_until = True, NEVER
    resize(book, hedge, max(min(entry.time, hedge.clock + hedge.bar.horizon), hedge.clock))


@kernel
def follow_coins(book: Row, hedge: Row, time: int) -> None:
    """An inverse contract's exposure also changes at its first price, and when it is settled."""
    for offset in range(hedge.rules.price_legs):
        index = leg_of(book, hedge, offset).rules.line
        held = pnl.holding_of(book, hedge, offset).held
        if index >= 0 and exposure_of(line_at(book.lines, index)) != held:
            resize(book, hedge, time)


@kernel
def resize(book: Row, hedge: Row, time: int) -> None:
    """Work out the held amounts afresh, and note how far that moves them from the best."""
    k, old_size = hedge.rules.instruments, hedge.position.size
    was_known, old_gap = survey(book, hedge).is_known, scratch.claim(book, scratch.MOVES)
    if was_known:
        copy(old_gap, scratch.read(book, scratch.MARKET_GAP), k)
    if hedge.rules.has_account:
        _size_by_account(book, hedge)
    else:
        _size_by_settings(book, hedge, time)
    hedge.position.flat = hedge.knows_position and hedge.position.size == 0
    for i in range(k):
        hedge.position.flat &= pnl.holding_of(book, hedge, i).held == 0
    if hedge.position.flat:
        recover_ratios(book, hedge, time)
    elif hedge.rules.is_netted and fit_headline(book, hedge).known:
        fitted = hedge.method.headline.fitted
        forget_if_outgrown(hedge.method.recent, fitted.ayy / max(fitted.blocks, 1))
    if not hedge.rules.is_held:
        return
    is_new_target, has_changed = follow_size(book, hedge, old_size), True
    if was_known and survey(book, hedge).is_known:
        has_changed = note_change(book, hedge, old_gap, is_new_target)
    if has_changed and hedge.lift.changed_at == NEVER:
        hedge.lift.changed_at = time


@kernel
def _size_by_account(book: Row, hedge: Row) -> None:
    rules, position, holds_target = hedge.rules, hedge.position, False
    hedge.knows_position = False
    for offset in range(rules.price_legs):
        holding, index = pnl.holding_of(book, hedge, offset), leg_of(book, hedge, offset).rules.line
        if index >= 0:
            line = line_at(book.lines, index)
            holding.quantity, holding.held = line.quantity, exposure_of(line)
            hedge.knows_position |= line.is_known
        holding.delta.paused = False
        holds_target |= offset >= rules.instruments and holding.held != 0
    position.size = 1.0 if holds_target else 0.0
    if not rules.is_netted:
        position.size = pnl.holding_of(book, hedge, rules.instruments).held
    position.counts, position.paused = hedge.knows_position, False
    for offset in range(rules.instruments, rules.price_legs):
        leg, held = leg_of(book, hedge, offset), pnl.holding_of(book, hedge, offset).held
        if leg.rules.role == PART and track_of_leg(book, leg).weight != held:
            reweigh(book, hedge, track_of_leg(book, leg), held, not holds_target)
            hedge.method.headline.fitted.is_current = False


@kernel
def _size_by_settings(book: Row, hedge: Row, time: int) -> None:
    rules, position = hedge.rules, hedge.position
    position.size, hedge.knows_position = rules.size, True
    for offset in range(rules.price_legs):
        holding, leg = pnl.holding_of(book, hedge, offset), leg_of(book, hedge, offset)
        if offset >= rules.instruments:
            _hold_from_now(hedge, holding, leg, rules.size * leg.rules.weight, time)
            continue
        if not math.isnan(leg.rules.set_delta):
            holding.delta.value = leg.rules.set_delta
            holding.delta.time = NEVER
            holding.delta.paused = False
        held = 0.0 if math.isnan(holding.delta.value) else -rules.size * holding.delta.value
        _hold_from_now(hedge, holding, leg, held, time)
    review_deltas(book, hedge, NEVER)


@kernel
def _hold_from_now(hedge: Row, holding: Row, leg: Row, held: float, time: int) -> None:
    """Change what is held of a leg. If its quote is behind, its next move is at the old amount."""
    if held != holding.held and hedge.position.counts and leg.time < hedge.clock:
        pnl.trade_at_next_price(holding, held - holding.held)
        holding.held = held
    else:
        hold_from(hedge, holding, held, time)


@kernel
def suppose_best_hedge(book: Row, hedge: Row) -> None:
    """For a hedge with no delta or account, hold the headline ratios from now on."""
    if fit_headline(book, hedge).known:
        ratios = headline_vector(book, hedge, RATIOS)
        for i in range(hedge.rules.instruments):
            holding = pnl.holding_of(book, hedge, i)
            holding.delta.value, holding.held = ratios[i], -hedge.position.size * ratios[i]
        hedge.position.counts = True


@kernel
def forget_best_hedge(book: Row, hedge: Row) -> None:
    """Drop supposed ratios at a new session. A desk's own delta carries over."""
    if not hedge.rules.is_held:
        hedge.position.counts = False
        for i in range(hedge.rules.instruments):
            holding = pnl.holding_of(book, hedge, i)
            holding.delta.value, holding.held = NAN, 0.0
