"""The entry point of the options' kernels. `ledger.option_calls` lists its commands."""

import math
from functools import cache

from streamanova.kernels.arena import OPTION_NEWS
from streamanova.kernels.compiler import compile_callback, kernel, showing_progress
from streamanova.kernels.ledger import option_calls as calls
from streamanova.kernels.ledger.lines import exposure_of, worth_of
from streamanova.kernels.ledger.tables import account_at, line_at, quote_at
from streamanova.kernels.memory import Row, clear
from streamanova.kernels.options import accounts, best_hedge, hedges, marks, quotes
from streamanova.kernels.state import book_at, hedge_at, leg_at, leg_of


@kernel
def _is_explained(hedge: Row) -> bool:
    return hedge.options.rules.underlyings > 0 and hedge.session.is_open


@kernel
def _sample(book: Row, time: int, is_forced: bool) -> None:
    """A stamp that leaps ahead expires nothing until the ledger has believed it."""
    ledger = book.ledger
    if ledger.ticks == ledger.ticks_at_valuation and not is_forced:
        return
    ledger.ticks_at_valuation, ledger.valued_at = ledger.ticks, ledger.clock
    now = time if is_forced or time - ledger.clock <= ledger.rules.leap else ledger.clock
    for index in range(ledger.rules.quotes):
        quotes.revalue(book, quote_at(book.quotes, index), now)
    for index in range(ledger.rules.accounts):
        account = account_at(book.accounts, index)
        if account.options.rules.has_options and account.is_open:
            accounts.sample_account(book, account)
    for index in range(book.hedge_count):
        hedge = hedge_at(book.hedges, index)
        if _is_explained(hedge) and hedges.sample_hedge(book, hedge):
            best_hedge.learn_skew(hedge)
    has_news = False
    for index in range(ledger.rules.quotes):
        has_news |= marks.keep_valuation(book, quote_at(book.quotes, index))
    if has_news:  # only now, since the ledger takes no mark while it is paused
        book.pause |= OPTION_NEWS
    for index in range(book.hedge_count):
        hedge = hedge_at(book.hedges, index)
        if _is_explained(hedge):
            hedges.offer_model_deltas(book, hedge)
            best_hedge.update_model(book, hedge)
            _price_expired_parts(book, hedge)


@kernel
def _price_expired_parts(book: Row, hedge: Row) -> None:
    """A basket needs a price of every part in every session."""
    if hedge.rules.has_account:
        return
    for offset in range(hedge.rules.instruments, hedge.rules.price_legs):
        leg = leg_of(book, hedge, offset)
        quote = hedges.quote_of(book, leg)
        if quote.model.has_expired and math.isnan(leg.price):
            marks.mark_leg(book, hedge, hedge.rules.first_leg + offset, quote.price)


@kernel
def _follow_entry(book: Row, line: Row) -> None:
    """Explain an entry to the line's account and hedges. `before_entry` is from just before it."""
    before, account = book.options.before_entry, account_at(book.accounts, line.rules.account)
    gain = worth_of(book, line) - line.balance.payments - before.worth
    bought = line.balance.exposure - before.exposure
    if line.rules.quote >= 0:
        quotes.revalue(book, quote_at(book.quotes, line.rules.quote), book.ledger.clock)
    if account.options.rules.has_options:
        _add_entry(book, account.session.explanation, line, gain, bought)
    index = line.rules.first_leg
    while index >= 0:
        leg = leg_at(book.legs, index)
        hedge = hedge_at(book.hedges, leg.rules.hedge)
        if _is_explained(hedge):
            _add_entry(book, hedge.session.explanation, line, gain, bought)
            if hedge.position.has_model and exposure_of(line) != before.held:
                offset = index - hedge.rules.first_leg
                best_hedge.follow_fill(book, hedge, offset, exposure_of(line) - before.held)
        index = leg.rules.next_of_line


@kernel
def _add_entry(book: Row, explanation: Row, line: Row, gain: float, bought: float) -> None:
    if line.is_open and math.isfinite(gain):
        explanation.pnl.trading += gain
        accounts.add_line_step(book, explanation.unsampled, line, -bought)


@kernel
def _rewire(book: Row) -> None:
    """The quotes may have moved in their table, and their terms may have changed."""
    for index in range(book.ledger.rules.quotes):
        quote_at(book.quotes, index).model.first_unpaired = -1
    for index in range(book.ledger.rules.quotes):
        quote = quote_at(book.quotes, index)
        if quotes.is_option(quote):
            quotes.apply_terms(quote)
            if quote.model.is_unpaired:
                quotes.await_pairing(book, quote)
        elif quote.model.expiry:  # it is an option no longer
            clear(quote.model.sampled)
            quote.model.has_expired, quote.model.expiry = False, 0


def _run(address: int, command: int, a: int, b: int, price: float) -> None:
    book = book_at(address, 0)
    if command == calls.NOTE_TICK:
        quotes.note_tick(book, quote_at(book.quotes, a), b, price)
    elif command == calls.SAMPLE:
        _sample(book, a, b != 0)
    elif command == calls.BEFORE_ENTRY:
        line, before = line_at(book.lines, a), book.options.before_entry
        before.worth = worth_of(book, line) - line.balance.payments
        before.exposure, before.held = line.balance.exposure, exposure_of(line)
    elif command == calls.AFTER_ENTRY:
        _follow_entry(book, line_at(book.lines, a))
    elif command == calls.WRITE_FIGURES:
        hedges.write_figures(book, hedge_at(book.hedges, a), b)
    elif command == calls.READ_ACCOUNT:
        accounts.read_account(book, account_at(book.accounts, a))
    else:
        _rewire(book)


@cache
def entry_point() -> int:
    """Its address, for `book.options`."""
    with showing_progress("the options' kernels, which takes about ten seconds"):
        return compile_callback(_run, "void(int64, int64, int64, int64, float64)")
