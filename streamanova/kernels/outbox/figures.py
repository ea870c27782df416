"""A hedge's estimate as a row of numbers. Reading one changes nothing."""

import math
from typing import get_args

from streamanova.kernels.arithmetic import NEVER
from streamanova.kernels.compiler import kernel
from streamanova.kernels.memory import Row, copy_row
from streamanova.kernels.outbox.records import figures_at, leg_figures_at
from streamanova.kernels.paper.anova import desk_statistic, report_anova
from streamanova.kernels.robust.blocks import block_back, error_so_far, report_band, score
from streamanova.kernels.robust.bounds import WARM_UP_BLOCKS
from streamanova.kernels.robust.desk import current_delta, in_money, report_split
from streamanova.kernels.robust.recent import report_recent
from streamanova.kernels.state import leg_at
from streamanova.model.messages import HORIZONS, Status

WARMING_UP, OK, INCONCLUSIVE, REJECTED, STALE, CLOSED = range(len(get_args(Status)))
GOOD_R2 = 0.95

# What a hedge is waiting for.
NOTHING, FIRST_TICK, SESSION, SILENT_LEG, MOVING_LEG, END_OF_GAP, BLOCKS, DELTA = range(8)

_HORIZON_COUNT = len(HORIZONS)


@kernel
def write_figures(book: Row, hedge: Row) -> None:
    """Fill the outbox's next row of figures, and the rows of its legs."""
    out, scores, rules = figures_at(book.figures, book.figure_count), hedge.scores, hedge.rules
    copy_row(out, figures_at(book.blank_figures, 0))
    about, instrument = out.about, leg_figures_at(book.leg_figures, book.leg_figure_count)
    copy_row(instrument, leg_figures_at(book.blank_leg_figures, 0))
    about.hedge, about.time, about.day = rules.index, hedge.settled, hedge.day
    about.first_leg, about.size = book.leg_figure_count, rules.money_per_point
    book.figure_count += 1
    book.leg_figure_count += 1
    out.final = hedge.settled != NEVER and not hedge.in_session
    out.target_price, out.instrument_price = hedge.settled_y, hedge.settled_x
    out.tolerance, out.anova.samples, out.gaps = rules.tolerance, hedge.sums.samples, scores.gaps
    for i in range(_HORIZON_COUNT):
        total = report_band(scores.series[i], rules.level, out.horizons[i])
        out.horizons[i].blocks = scores.series[i].lower.count
        if i == 0:
            out.total, out.blocks = total, out.horizons[0].blocks
    band = out.horizons[0]
    out.error, out.error_low, out.error_high = band.error, band.error_low, band.error_high
    out.r2, out.r2_low, out.r2_high = band.r2, band.r2_low, band.r2_high
    out.bar_seconds = band.bar_seconds
    if out.blocks >= WARM_UP_BLOCKS:
        out.p_value = scores.test.p_value
    report_recent(scores.recent, rules.normal_quantile, out)
    report_anova(hedge, out.anova)
    _write_delta(hedge, out)
    _write_money(hedge, out)
    _write_status(hedge, out)
    instrument.ratios, instrument.ratios_low, instrument.ratios_high = (
        out.rho,
        out.rho_low,
        out.rho_high,
    )
    about.waiting, about.waiting_leg = _waiting_for(book, hedge, out)


@kernel
def _write_delta(hedge: Row, out: Row) -> None:
    split = hedge.scores.split
    out.delta.paused, out.delta.blocks = hedge.desk.paused, split.series.lower.count
    if not hedge.rules.has_delta:
        return
    out.delta.present = True
    out.delta.value, out.delta.u = current_delta(hedge.desk), desk_statistic(hedge.sums)
    if out.delta.blocks:
        series = split.series
        unavoidable = error_so_far(series)[0]
        if split.block_is_spoilt:
            ratios = block_back(series, 1).ratio, block_back(series, 2).ratio
            unavoidable -= score(block_back(series, 0), ratios[0], ratios[1])
        report_split(split, unavoidable, hedge.rules.level, out.delta)


@kernel
def _write_money(hedge: Row, out: Row) -> None:
    rules, money = hedge.rules, out.money
    scale = abs(rules.money_per_point)
    if math.isnan(scale):
        return
    money.present = True
    money.error_sd = scale * math.sqrt(out.error)
    money.error_sd_low = scale * math.sqrt(out.error_low)
    money.error_sd_high = scale * math.sqrt(out.error_high)
    # The rest of the session is taken to go on at its mean rate so far.
    remaining = (hedge.closes - hedge.settled) * 1e-9 if hedge.in_session else 0.0
    growth = 1 + remaining / hedge.scores.series[0].seconds
    money.error_sd_at_close = money.error_sd * math.sqrt(growth)
    money.avoidable_sd = scale * math.sqrt(out.delta.avoidable)
    if hedge.desk.has_pnl:
        money.pnl = in_money(hedge, hedge.desk.v)
    money.hedge_units = -rules.money_per_point * out.rho / rules.instrument_multiplier
    money.budget, money.loss_limit = rules.budget, rules.loss_limit


@kernel
def _write_status(hedge: Row, out: Row) -> None:
    if out.blocks < WARM_UP_BLOCKS:
        out.verdict = WARMING_UP
    elif hedge.scores.test.firing:
        out.verdict = REJECTED
    else:
        out.verdict = OK if out.r2_low >= GOOD_R2 - hedge.rules.tolerance else INCONCLUSIVE
    out.status = out.verdict
    if hedge.stale:
        out.status = STALE
    elif out.final and out.verdict != WARMING_UP:
        out.status = CLOSED
    elif hedge.in_gap and out.verdict == OK:
        out.status = INCONCLUSIVE


@kernel
def _waiting_for(book: Row, hedge: Row, out: Row) -> tuple[int, int]:
    first = hedge.rules.first_leg
    if hedge.settled == NEVER and hedge.clock != NEVER and not hedge.in_session:
        return SESSION, first
    if not hedge.running or hedge.stale:
        for index in range(first, first + hedge.rules.price_legs):
            leg = leg_at(book.legs, index)
            if math.isnan(leg.price):
                return FIRST_TICK, index
            if leg.silent and hedge.stale:
                return SILENT_LEG, index
    if hedge.frozen and hedge.stale:
        return MOVING_LEG, first + hedge.bar.x_changed
    if out.verdict == WARMING_UP:
        return BLOCKS, first
    if hedge.in_gap and not out.final:
        return END_OF_GAP, first
    if hedge.rules.has_delta and hedge.desk.paused:
        return DELTA, first
    return NOTHING, first
