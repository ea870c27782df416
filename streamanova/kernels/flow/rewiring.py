"""A hedge under new rules: after a reload, a migration, or when it is first made."""

import math

from streamanova.kernels.advice.tables import adviser_of
from streamanova.kernels.arithmetic import NEVER
from streamanova.kernels.compiler import kernel
from streamanova.kernels.flow import restarts
from streamanova.kernels.flow.positions import resize
from streamanova.kernels.flow.step import sum_basket
from streamanova.kernels.forecast import follow_hours
from streamanova.kernels.lag.delays import set_delays
from streamanova.kernels.lag.finder import wake
from streamanova.kernels.memory import Row
from streamanova.kernels.outbox.events import withdraw_alert
from streamanova.kernels.outbox.status import IMPERFECT_HEDGE
from streamanova.kernels.paper import place_sample, restart_paper
from streamanova.kernels.robust.bars import observe
from streamanova.kernels.robust.bet import start_bet
from streamanova.kernels.robust.tracks import pnl_track, target_track
from streamanova.kernels.rules.data import DELTA_MISSING, LAGGING_LEG
from streamanova.kernels.rules.hedging import DELTA_OFF, JUMP
from streamanova.kernels.rules.money import (
    BUDGET_AHEAD,
    LOSS_LIMIT,
    OVER_BUDGET,
    check_budget,
    check_budget_ahead,
    follow_limit,
)
from streamanova.kernels.state import PART, leg_of, track_of_leg

# The bits of `rewired`.
NEW_SETTINGS = 1
NEW_TOLERANCE = 2
NEW_TARGET = 4
NEW_PAPER = 8
NEW_METHOD = 16  # the bars and all their sums start again
NEW_BARS = 32  # the bars start again under sums that go on
NEW_MONEY = 64


@kernel
def apply_rules(book: Row, hedge: Row) -> None:
    rewired, time, k = hedge.rewired, hedge.clock, hedge.rules.instruments
    if not rewired:
        return
    hedge.rewired, hedge.fast_until = 0, NEVER
    if rewired & NEW_TARGET and not hedge.rules.is_netted:
        sum_basket(book, hedge)
        hedge.session.running &= not math.isnan(hedge.session.y)
    if rewired & (NEW_METHOD | NEW_TOLERANCE):
        withdraw_alert(book, hedge, IMPERFECT_HEDGE, time)
        start_bet(hedge.method.imperfect)
        hedge.method.bound_has_fired = False
    if rewired & NEW_METHOD:
        withdraw_alert(book, hedge, JUMP, time)
        withdraw_alert(book, hedge, LAGGING_LEG, time)
        restarts.restart_method(book, hedge, time)
    if rewired & NEW_MONEY:
        for kind in DELTA_OFF, DELTA_MISSING, LOSS_LIMIT, OVER_BUDGET, BUDGET_AHEAD:
            withdraw_alert(book, hedge, kind, time)
        start_bet(hedge.method.delta_off)
    follow_limit(book, hedge, time)
    for offset in range(hedge.rules.price_legs):
        leg = leg_of(book, hedge, offset)
        if hedge.session.is_open and leg.time == 0:  # it is new, so has been silent only since now
            leg.time = time
    if hedge.rules.tracks_pnl and hedge.session.is_open:
        follow_hours(adviser_of(book, hedge).forecast, hedge.hours.opens, hedge.hours.closes)
    hedge.position.has_model &= hedge.options.rules.underlyings > 0
    resize(book, hedge, time)
    if hedge.session.running and hedge.rules.tracks_pnl:
        restarts.start_pnl(book, hedge)
    if hedge.rules.is_held:
        pnl_track(book, hedge).priced = True
    if rewired & NEW_PAPER:
        restart_paper(book, hedge)
        place_sample(book, hedge, k, time, restarts.instrument_prices(book, hedge, k))
    if rewired & NEW_BARS:
        set_delays(book, hedge, time)
        wake(book, hedge, time)
    if rewired & (NEW_METHOD | NEW_BARS):
        seed_bars(book, hedge)
        restarts.open_bars(book, hedge, time)
    if rewired & NEW_SETTINGS and hedge.session.is_open:
        check_budget(book, hedge, time)
        check_budget_ahead(book, hedge, time)


@kernel
def seed_bars(book: Row, hedge: Row) -> None:
    """Give fresh tracks the prices that the legs already have."""
    for offset in range(hedge.rules.price_legs):
        leg = leg_of(book, hedge, offset)
        is_netted_part = leg.rules.role == PART and hedge.rules.is_netted
        has_track = offset < hedge.rules.instruments or is_netted_part
        if has_track and not math.isnan(leg.settled):
            observe(hedge.bar, track_of_leg(book, leg), 0, hedge.clock, leg.settled)
    if not math.isnan(hedge.session.y):
        observe(hedge.bar, target_track(book, hedge), 0, hedge.clock, hedge.session.y)
