"""A hedge's estimate as rows of numbers. Reading one changes no result."""

import math

from streamanova.kernels.arithmetic import NAN, NEVER
from streamanova.kernels.compiler import kernel
from streamanova.kernels.lag.sides import side_of
from streamanova.kernels.ledger.option_calls import WRITE_FIGURES, call_options
from streamanova.kernels.memory import Row, copy_row
from streamanova.kernels.outbox.health import keep_closing_limits, write_witnesses
from streamanova.kernels.outbox.money import write_delta, write_money
from streamanova.kernels.outbox.records import figures_at, leg_figures, leg_figures_at
from streamanova.kernels.outbox.status import IMPERFECT_HEDGE, write_status
from streamanova.kernels.paper import latest_rho, report_anova
from streamanova.kernels.robust import headline
from streamanova.kernels.robust.bands import read_band, stretch_over
from streamanova.kernels.robust.blocks import measured_total, unscored_error
from streamanova.kernels.robust.candidates import candidate_count, measure_candidate
from streamanova.kernels.robust.recent import recent_r2
from streamanova.kernels.robust.tracks import SCALES, track_of
from streamanova.kernels.state import is_or_was_firing, leg_of, quoted_price

_CLEARLY_FEWER = 0.9  # of the target's changes, for an instrument to be the one that sets the pace
_ROUNDING = 1e-14  # of the total: an error this small is only the floats'


@kernel
def write_figures(book: Row, hedge: Row) -> None:
    """Fill the outbox's next row of figures, and the rows of its legs."""
    out, rules = figures_at(book.figures, book.figure_count), hedge.rules
    held = rules.price_legs if rules.in_money else rules.instruments
    candidates = candidate_count(hedge)
    copy_row(out, figures_at(book.blank_figures, 0))
    about = out.about
    about.hedge, about.time, about.day = rules.index, hedge.settled, hedge.session.day
    about.first_leg = book.leg_figure_count
    for offset in range(held + candidates):
        copy_row(leg_figures(book, out, offset), leg_figures_at(book.blank_leg_figures, 0))
    book.figure_count += 1
    book.leg_figure_count += held + candidates
    out.final = hedge.settled != NEVER and not hedge.session.is_open
    out.target_price = _market_value(book, hedge) if rules.is_netted else hedge.session.y
    if not rules.has_parts and leg_of(book, hedge, rules.instruments).rules.is_converted:
        target = leg_of(book, hedge, rules.instruments)
        out.target_price = target.rules.weight * quoted_price(target)
    out.instrument_price = quoted_price(leg_of(book, hedge, 0))
    out.tolerance, out.gaps = rules.tolerance, hedge.session.gaps.count
    unscored_money = _write_error(book, hedge, out)
    _write_ratios(book, hedge, out)
    report_anova(book, hedge, out.anova)
    if rules.is_held:
        write_delta(book, hedge, out)
    if rules.in_money:
        write_money(book, hedge, out, unscored_money)
        if hedge.options.rules.underlyings:
            call_options(book, WRITE_FIGURES, rules.index, book.figure_count - 1, 0.0)
    if out.error_low > 0 or is_or_was_firing(hedge, IMPERFECT_HEDGE):
        for i in range(candidates):
            candidate = leg_figures(book, out, held + i).candidate
            candidate.gain, candidate.gain_low, candidate.ratio, candidate.understated = (
                measure_candidate(book, hedge, i)
            )
            candidate.saving = out.money.error_sd * (1 - math.sqrt(1 - candidate.gain))
    write_status(book, hedge, out)
    write_witnesses(book, hedge, out)
    if out.final:
        keep_closing_limits(hedge, out)


@kernel
def _market_value(book: Row, hedge: Row) -> float:
    value, rules = 0.0, hedge.rules
    for i in range(rules.price_legs - rules.instruments):
        weight = track_of(book, hedge, rules.first_part_track + i).weight
        value += weight * leg_of(book, hedge, rules.instruments + i).settled if weight else 0.0
    return value


@kernel
def _write_error(book: Row, hedge: Row, out: Row) -> float:
    """Write the error and R². Returns the error, in money, of the blocks that await scores."""
    method, in_money = hedge.method, 0.0
    for number in range(SCALES):
        scale, horizon = method.scales[number], out.horizons[number]
        unscored, unscored_money = unscored_error(book, hedge, scale)
        total, half = _write_horizon(hedge, scale, unscored, horizon)
        if number == 0:
            out.total, in_money = total, unscored_money
            out.error_interval.low = max(horizon.error - half, 0.0) if half >= 0 else NAN
            out.error_interval.high = horizon.error + half
    first = out.horizons[0]
    out.blocks, out.bar_seconds = first.blocks, first.bar_seconds
    out.error, out.error_low, out.error_high = first.error, first.error_low, first.error_high
    out.r2, out.r2_low, out.r2_high = first.r2, first.r2_low, first.r2_high
    out.r2_interval.low = _r2(out.error_interval.high, out.total)
    out.r2_interval.high = _r2(out.error_interval.low, out.total)
    out.recent_r2 = recent_r2(method.recent)
    if method.warm or is_or_was_firing(hedge, IMPERFECT_HEDGE):
        out.p_value = min(1 / method.imperfect.most_wealth, 1.0)
    return in_money


@kernel
def _r2(error: float, total: float) -> float:
    return max(1 - error / total, 0.0) if total > 0 and error >= 0 else NAN


@kernel
def _write_horizon(hedge: Row, scale: Row, unscored: float, out: Row) -> tuple[float, float]:
    """Write one horizon. Returns its total, and the half-width of its error's interval."""
    sums, out.blocks = scale.sums, scale.scored
    if scale.bars:
        out.bar_seconds = scale.seconds / scale.bars
    if scale.scored == 0:
        return NAN, NAN
    measured, error = measured_total(sums), sums.error.scores.total + unscored
    error = 0.0 if abs(error) < _ROUNDING * measured else error
    stretch, total = stretch_over(measured, sums.unmeasured), measured + sums.unmeasured
    error, low, high, half = read_band(sums.error, error, stretch, hedge.rules)
    # The total is as uncertain as the error when R² is near 0, so it does not cap the upper bound.
    out.error, out.error_low, out.error_high = min(error, total), min(low, total), high
    out.r2 = _r2(out.error, total)
    out.r2_low = _r2(high, total)
    out.r2_high = _r2(out.error_low, total)
    return total, half


@kernel
def _write_ratios(book: Row, hedge: Row, out: Row) -> None:
    fitted, k = headline.fit_headline(book, hedge), hedge.rules.instruments
    ratios = headline.headline_vector(book, hedge, headline.RATIOS)
    shares = headline.headline_vector(book, hedge, headline.SHARES)
    slowest, fewest, largest_lag = k, _CLEARLY_FEWER * track_of(book, hedge, k).changes, 0.0
    for i in range(k):
        figures = leg_figures(book, out, i)
        figures.anova.ratios = latest_rho(book, hedge, i)
        if fitted.known:
            half = headline.half_width(book, hedge, i)
            figures.ratios = ratios[i]
            figures.ratios_low = ratios[i] - half
            figures.ratios_high = ratios[i] + half
            figures.removes = shares[i] * out.r2
        awaited = hedge.bar.awaited >> i & 1
        if awaited and track_of(book, hedge, i).changes < fewest:
            slowest, fewest = i, track_of(book, hedge, i).changes
        if abs(side_of(book, hedge, i).lag) > abs(largest_lag):
            largest_lag = side_of(book, hedge, i).lag
    first = leg_figures(book, out, 0)
    out.rho, out.rho_low, out.rho_high = first.ratios, first.ratios_low, first.ratios_high
    out.collinear = fitted.known and fitted.collinear
    out.about.pace_leg = slowest if hedge.method.scales[0].bars else -1
    out.lag = largest_lag if largest_lag else NAN
