"""The options of an account."""

from streamanova.kernels.compiler import kernel
from streamanova.kernels.ledger.accounts import is_counted
from streamanova.kernels.ledger.lines import exposure_of, rate_of
from streamanova.kernels.ledger.tables import line_at, quote_at
from streamanova.kernels.memory import Row, clear, copy_row
from streamanova.kernels.options import causes
from streamanova.kernels.options.greeks import add_greeks
from streamanova.kernels.options.quotes import revalue


@kernel
def add_line_step(book: Row, sums: Row, line: Row, exposure: float) -> None:
    if line.is_open and line.rules.quote >= 0:
        since = max(line.session.period.began, line.adjusted_until)
        quote = quote_at(book.quotes, line.rules.quote)
        causes.add_step(book, sums, quote, exposure, rate_of(book, line), since)


@kernel
def add_line(book: Row, sums: Row, line: Row, is_in_session: bool) -> None:
    """Add a line whose quote has just been revalued."""
    add_line_step(book, sums, line, line.balance.exposure)
    if is_in_session:
        sums.pnl.cash += line.balance.payments - line.session.opening.payments
    if line.rules.quote >= 0:
        quote = quote_at(book.quotes, line.rules.quote)
        causes.add_held(sums, quote, line.balance.exposure, rate_of(book, line))


@kernel
def _add_lines(book: Row, account: Row, sums: Row) -> None:
    index = account.rules.first_line
    while index >= 0:
        line = line_at(book.lines, index)
        add_line(book, sums, line, is_counted(account.session, line.is_open, line.session.period))
        index = line.rules.next_in_account


@kernel
def sample_account(book: Row, account: Row) -> None:
    explanation = account.session.explanation
    _add_lines(book, account, explanation.unsampled)
    causes.take_sample(book, explanation)


@kernel
def read_account(book: Row, account: Row) -> None:
    """Write its figures as of its latest ticks: `by_cause`, and the `net` of each underlying."""
    for is_cleared in range(2):
        index = account.rules.first_line
        while index >= 0:
            line = line_at(book.lines, index)
            index = line.rules.next_in_account
            if line.rules.quote >= 0:
                _read_line(book, line, is_cleared != 0)
    explanation, sums, totals = account.session.explanation, book.options.sums, account.totals
    copy_row(sums, explanation.unsampled)
    _add_lines(book, account, sums)
    causes.write_causes(explanation, sums.pnl, totals.pnl, totals.risk, book.options.by_cause)


@kernel
def _read_line(book: Row, line: Row, is_cleared: bool) -> None:
    quote = quote_at(book.quotes, line.rules.quote)
    if not is_cleared:
        revalue(book, quote, book.ledger.clock)
    if not quote.model.rules.is_paired:
        return
    net = quote_at(book.quotes, quote.model.rules.underlying).model.net
    if is_cleared:
        add_greeks(
            net,
            line.options.rules.unit,
            quote,
            quote.model.now,
            exposure_of(line),
            rate_of(book, line),
        )
    else:
        clear(net)
