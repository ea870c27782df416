"""The options of a hedge: its causes, its Greeks, and the model's delta."""

import math

from streamanova.kernels.arithmetic import NAN
from streamanova.kernels.compiler import hot, kernel
from streamanova.kernels.flow.currencies import last_rate
from streamanova.kernels.ledger.tables import line_at, quote_at
from streamanova.kernels.ledger.valuation import per_point
from streamanova.kernels.memory import Row, clear
from streamanova.kernels.options import causes
from streamanova.kernels.options.accounts import add_line
from streamanova.kernels.options.greeks import add_greeks, is_known
from streamanova.kernels.outbox.records import figures_at, leg_figures, option_figures_at
from streamanova.kernels.position.deltas import offer_delta, review_deltas
from streamanova.kernels.position.pnl import holding_of
from streamanova.kernels.state import leg_of


@hot
def quote_of(book: Row, leg: Row) -> Row:
    return quote_at(book.quotes, leg.options.rules.quote)


@kernel
def sample_hedge(book: Row, hedge: Row) -> bool:
    """For a hedge whose quotes have just been revalued. True if that closed a bar."""
    explanation, began = hedge.session.explanation, hedge.session.began
    sums = explanation.unsampled
    for offset in range(hedge.rules.price_legs):
        leg, holding = leg_of(book, hedge, offset), holding_of(book, hedge, offset)
        if leg.rules.line >= 0:
            line = line_at(book.lines, leg.rules.line)
            add_line(book, sums, line, line.session.period.closes > began)
        elif not hedge.rules.has_account:
            quote, rate = quote_of(book, leg), last_rate(book, leg)
            is_unit = offset >= hedge.rules.instruments and not hedge.rules.tracks_pnl
            causes.add_held(sums, quote, leg.rules.weight if is_unit else holding.held, rate)
            if hedge.position.counts:
                causes.add_step(book, sums, quote, holding.held, rate, began)
    hedge.changed |= sums.time != explanation.time
    return causes.take_sample(book, explanation)


@kernel
def offer_model_deltas(book: Row, hedge: Row) -> None:
    """For `delta = "model"`, which applies to the moves after now, as one from the feed does."""
    rules = hedge.rules
    for i in range(rules.instruments):
        instrument = leg_of(book, hedge, i).options.rules
        if not instrument.takes_model_delta:
            continue
        delta = 0.0
        for offset in range(rules.instruments, rules.price_legs):
            leg = leg_of(book, hedge, offset)
            model = quote_of(book, leg).model
            if leg.options.rules.row == instrument.row and not model.has_expired:
                delta += leg.rules.weight * model.sampled.delta if is_known(model.sampled) else NAN
        if hedge.position.next_review < hedge.clock:
            review_deltas(book, hedge, hedge.clock)
        offer_delta(hedge, holding_of(book, hedge, i), hedge.clock, delta)


@kernel
def _withhold_trade(book: Row, hedge: Row, out: Row) -> None:
    """A price that is in the wrong unit makes a trade that is as many times too large."""
    out.money.trade_cost = out.money.risk_after_trade = NAN
    for i in range(hedge.rules.instruments):
        leg_figures(book, out, i).money.trade = NAN


@kernel
def write_figures(book: Row, hedge: Row, row: int) -> None:
    """Add a row for each underlying to an estimate's legs. The first also has the causes."""
    out, first = figures_at(book.figures, row), book.leg_figure_count
    out.about.underlyings = hedge.options.rules.underlyings
    book.leg_figure_count += out.about.underlyings
    for index in range(first, book.leg_figure_count):
        clear(option_figures_at(book.leg_figures, index))
    for offset in range(hedge.rules.price_legs):
        leg, held = leg_of(book, hedge, offset), holding_of(book, hedge, offset).held
        if leg.options.rules.row < 0:
            continue
        quote, money = quote_of(book, leg), leg_figures(book, out, offset).money
        own = option_figures_at(book.leg_figures, first + leg.options.rules.row)
        own.underlying, rate = quote.model.rules.underlying, last_rate(book, leg)
        add_greeks(own.greeks, leg.options.rules.unit, quote, quote.model.sampled, held, rate)
        if quote.model.sampled.is_wrong and held != 0:
            _withhold_trade(book, hedge, out)
        if quote.model.sampled.is_modelled and held != 0:
            money.model_marks = quote.price
        if offset < hedge.rules.instruments and hedge.position.has_model:
            skew = holding_of(book, hedge, offset).model.skew
            money.skew_hedge = skew / per_point(leg.rules.contract, quote.price) if skew else NAN
        if quote.model.has_expired and not math.isnan(money.positions):
            money.positions = 0.0
    explanation, none = hedge.session.explanation, book.options.sums.pnl
    clear(none)
    none.cash = explanation.pnl.cash
    by_cause = option_figures_at(book.leg_figures, first).by_cause
    causes.write_causes(explanation, none, out.money.pnl, out.money.risk, by_cause)
