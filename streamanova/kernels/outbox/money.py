"""The figures of the position that is held."""

import math
from typing import get_args

from streamanova.kernels import scratch
from streamanova.kernels.advice.outlook import foresee
from streamanova.kernels.advice.tables import adviser_of
from streamanova.kernels.advice.trade import can_trade, plan_trade
from streamanova.kernels.arithmetic import NAN, NEVER, clip
from streamanova.kernels.compiler import kernel
from streamanova.kernels.forecast import is_rough
from streamanova.kernels.ledger.valuation import per_point
from streamanova.kernels.memory import Row
from streamanova.kernels.outbox.pnl import loss_now, read_pnl
from streamanova.kernels.outbox.records import leg_figures
from streamanova.kernels.paper import desk_statistic
from streamanova.kernels.position.pnl import holding_of
from streamanova.kernels.robust.bands import lower_bound, read_band, standard_error, stretch_over
from streamanova.kernels.robust.blocks import measured_total
from streamanova.kernels.robust.scales import wait_of
from streamanova.kernels.state import leg_of, quoted_price
from streamanova.model.messages import Basis

BEST_HEDGE, FROM_DELTA, FROM_ACCOUNT = range(len(get_args(Basis)))
_LEAST_ERRORS = 0.5  # noise can take the sum below zero, but risk is never surely nil


@kernel
def _stretch(hedge: Row) -> float:
    return stretch_over(measured_total(hedge.risk.sums), hedge.risk.sums.unmeasured)


@kernel
def write_delta(book: Row, hedge: Row, out: Row) -> None:
    position, sums, delta = hedge.position, hedge.risk.sums, out.delta
    delta.present, delta.paused, delta.blocks = True, position.paused, sums.avoidable.scores.count
    for i in range(hedge.rules.instruments):
        holding = holding_of(book, hedge, i)
        value = -holding.held / position.size if hedge.rules.has_account else holding.delta.value
        leg_figures(book, out, i).delta.values = NAN if holding.delta.paused else value + 0.0
    delta.value, delta.u = leg_figures(book, out, 0).delta.values, desk_statistic(hedge.paper.sums)
    if delta.blocks:
        # The blocks that await their scores are taken to be like the others.
        stretch = _stretch(hedge) * _all_blocks_over_scored(hedge)
        delta.avoidable = max(sums.unit_avoidable, 0.0) * stretch
        delta.unavoidable = max(sums.unit_unavoidable, 0.0) * stretch
        delta.variation = delta.avoidable + delta.unavoidable
        surely = lower_bound(sums.avoidable, hedge.rules.level) / sums.avoidable.scores.total
        delta.avoidable_low = delta.avoidable * clip(surely, 0.0, 1.0) if delta.avoidable else 0.0


@kernel
def _all_blocks_over_scored(hedge: Row) -> float:
    return 1 + wait_of(hedge) / hedge.risk.sums.avoidable.scores.count


@kernel
def read_risk(hedge: Row, unscored: float) -> tuple[float, float, float, float]:
    """The risk as `read_band` gives it, in money squared; the best hedge's if nothing is held."""
    band = hedge.risk.sums.risk if hedge.rules.is_held else hedge.risk.sums.error
    if band.scores.count == 0 and band.set_aside == 0:
        return NAN, NAN, NAN, NAN
    value = band.scores.total + (0.0 if hedge.rules.is_held else unscored)
    value = max(value, _LEAST_ERRORS * standard_error(band.scores))
    risk, low, high, half = read_band(band, value, _stretch(hedge), hedge.rules)
    # A tight hedge's P&L is mostly noise and shows no bound, but it holds at least the error.
    least_error = _stretch(hedge) * lower_bound(hedge.risk.sums.error, hedge.rules.level)
    return risk, max(low, min(least_error, risk)), high, half


@kernel
def write_money(book: Row, hedge: Row, out: Row, unscored: float) -> None:
    rules, position, sums, money = hedge.rules, hedge.position, hedge.risk.sums, out.money
    money.present, money.fills = True, position.fills
    money.basis = FROM_ACCOUNT if rules.has_account else FROM_DELTA if rules.is_held else BEST_HEDGE
    money.budget, money.loss_limit = rules.budget, rules.loss_limit
    reading = read_pnl(book, hedge)
    if hedge.settled != NEVER and not reading.missing_rate:
        money.pnl, money.overnight_pnl = reading.pnl, reading.overnight
        money.loss = loss_now(hedge, reading)
    outlook = foresee(book, hedge)
    error_to_come = outlook.error_rate * outlook.seconds if outlook.seconds > 0 else 0.0
    if sums.error.scores.count or sums.error.set_aside:
        value = sums.error.scores.total + unscored
        error, low, high, _ = read_band(sums.error, value, _stretch(hedge), rules)
        money.error_sd, money.error_sd_at_close = math.sqrt(error), math.sqrt(error + error_to_come)
        money.error_sd_low, money.error_sd_high = math.sqrt(low), math.sqrt(high)
    if sums.avoidable.scores.count:
        stretch = _stretch(hedge) * _all_blocks_over_scored(hedge)
        money.avoidable_sd = math.sqrt(max(sums.avoidable.scores.total, 0.0) * stretch)
    _write_positions(book, hedge, out)
    risk, low, high, half = read_risk(hedge, unscored)
    so_far = 0.0 if math.isnan(risk) and outlook.to_come > 0 else risk
    money.risk, money.risk_at_close = math.sqrt(risk), math.sqrt(so_far + outlook.to_come)
    if hedge.session.is_open:
        money.forecast_is_rough = is_rough(adviser_of(book, hedge).forecast, hedge.settled)
    if outlook.is_known and not hedge.stale:
        _write_trade(book, hedge, out, so_far)
    score = adviser_of(book, hedge).score
    if score.has_begun:
        money.hedging_cost, money.cost_if_followed = score.desk_cost, score.follower_cost
        if risk >= 0:  # no ratio removes the error, whatever the noise in a difference says
            least = min(risk, money.error_sd_low**2)
            money.risk_if_followed = math.sqrt(max(risk + score.extra_variance, least))
    money.risk_low, money.risk_high = math.sqrt(low), math.sqrt(high)
    money.risk_interval.low = math.sqrt(max(risk - half, 0.0)) if half >= 0 else NAN
    money.risk_interval.high = math.sqrt(risk + half)


@kernel
def _in_contracts(leg: Row, exposure: float) -> float:
    return exposure / per_point(leg.rules.contract, quoted_price(leg)) + 0.0


@kernel
def _write_positions(book: Row, hedge: Row, out: Row) -> None:
    rules, k = hedge.rules, hedge.rules.instruments
    for offset in range(rules.price_legs if hedge.knows_position else 0):
        holding, leg = holding_of(book, hedge, offset), leg_of(book, hedge, offset)
        units = holding.quantity if rules.has_account else _in_contracts(leg, holding.held)
        if offset < k and not (rules.is_held and hedge.position.counts):
            continue
        if units != 0 or not rules.is_netted or offset < k:
            leg_figures(book, out, offset).money.positions = units
    if hedge.lag.leaning_since == NEVER:  # a late leg spoils the ratios
        amount = -hedge.position.size * out.rho
        out.money.hedge_units = _in_contracts(leg_of(book, hedge, 0), amount)


@kernel
def _write_trade(book: Row, hedge: Row, out: Row, so_far: float) -> None:
    outlook, money, is_any = book.outlook, out.money, False
    cost, left = plan_trade(book, hedge, scratch.read(book, scratch.GAP), so_far)
    for i in range(hedge.rules.instruments):
        order = scratch.read(book, scratch.ORDERS)[i]
        leg_figures(book, out, i).money.trade = order + 0.0 if can_trade(book, hedge, i) else NAN
        is_any |= order != 0
    if is_any:
        money.trade_cost = cost
        if outlook.seconds > 0:
            money.risk_after_trade = math.sqrt(
                so_far + (outlook.error_rate + left) * outlook.seconds
            )
