"""Accounts and groups: their totals, their limits and their sessions, which follow their lines'."""

import math

from streamanova.kernels.arena import LEDGER_NEWS
from streamanova.kernels.arithmetic import FAR, NAN
from streamanova.kernels.clean.channel import is_stale, silence_by_timer
from streamanova.kernels.compiler import hot, kernel
from streamanova.kernels.forecast import is_overrun
from streamanova.kernels.ledger.entries import check_earlier_fills
from streamanova.kernels.ledger.lines import (
    close_line,
    exposure_of,
    fresh_rate,
    is_abroad,
    is_held,
    price_of,
    rate_of,
)
from streamanova.kernels.ledger.periods import begin_period, contains, returns_to, set_hours
from streamanova.kernels.ledger.risk import read_risk
from streamanova.kernels.ledger.rolling import loss_of, note_total
from streamanova.kernels.ledger.tables import (
    RISK_SCALES,
    account_at,
    channel_at,
    hours_at,
    line_at,
    member_at,
    quote_at,
)
from streamanova.kernels.ledger.valuation import worth
from streamanova.kernels.memory import Row, clear, copy_row, swap_rows
from streamanova.model.times import SECOND

RECOVERS_AT = 0.5  # of a loss limit
_STAMPS_TO_DOUBT = 3  # in a row
# One symbol ticking before another can fake a loss. So it must last until all have ticked again,
# and for the first of these times; or else for the second.
_LEAST_BREACH, _MOST_BREACH = 4 * SECOND, 60 * SECOND
_GRACE = 60 * SECOND  # for the other legs of a trade to fill
_MOST_UNSEEN_MOVE = 0.25  # of a price that has not come since its close


@hot
def silence_of(book: Row, quote: Row) -> int:
    """How long it has had no usable tick, by the other symbols' stamps or by the timer."""
    by_timer = silence_by_timer(channel_at(book.channels, quote.rules.channel))
    return max(book.ledger.clock - quote.time, 0 if quote.has_no_bid else by_timer)


@kernel
def is_excused(book: Row, explanation: Row, quote: Row) -> bool:
    """Whether it is an option whose silence is no fault.

    It has expired; or it is quoted with no bid; or the model can stand in for it, since its
    underlying is alive and little of the position's vega is stale.
    """
    model = quote.model
    if model.rules.side == 0 or model.has_expired:
        return model.has_expired
    underlying = quote_at(book.quotes, model.rules.underlying)
    silence = silence_of(book, underlying)
    if not model.sampled.time or is_stale(
        channel_at(book.channels, underlying.rules.channel), silence
    ):
        return False
    if quote.has_no_bid and not model.sampled.is_modelled:
        return True
    return explanation.excuses and model.sampled.volatility > 0 and not model.sampled.is_wrong


@hot
def is_counted(session: Row, is_open: bool, period: Row) -> bool:
    """Whether the session of a line, or of a member, is part of an account's."""
    return is_open or period.closes > max(session.counts_from, 0)


@kernel
def value_account(book: Row, account: Row) -> None:
    """Write its totals, but for the risk. A group's members must have been valued."""
    totals = account.totals
    clear(totals)
    totals.unpriced_line = totals.stale_line = totals.misdated_line = totals.no_rate_line = -1
    totals.stale_rate_line, totals.oldest_heard = -1, FAR
    index = account.rules.first_line
    while index >= 0:
        line = line_at(book.lines, index)
        _add_line(book, account, line, index)
        index = line.rules.next_in_account
    index = account.rules.first_member
    while index >= 0:
        member = member_at(book.members, index)
        _add_member(account, account_at(book.accounts, member.rules.account))
        index = member.rules.next_member
    totals.loss = loss_of(
        account.history, account.rules.loss_from, totals.worth, totals.pnl, totals.overnight
    )


@hot
def _add_line(book: Row, account: Row, line: Row, index: int) -> None:
    totals, session, rate = account.totals, line.session, rate_of(book, line)
    value = worth(line.balance, price_of(book, line), rate)
    totals.worth += value
    if line.is_open:  # for a reload that takes its rate's quote away
        line.rate = rate
    elif is_held(line) or line.has_lots:
        _add_closed_line(book, totals, line, value)
    line.lacks_price = line.lacks_rate = False
    counts = is_counted(account.session, line.is_open, session.period)
    line.pnl = value - session.at_open if counts else NAN
    if counts:
        totals.pnl += value - session.at_open
        totals.overnight += session.at_open - session.at_close
        totals.has_overnight |= session.has_overnight
    if line.rules.rate_quote >= 0 and is_abroad(line):
        _check_rate(book, account, line, index, counts)
    if not is_held(line):
        return
    totals.holds = True
    if not counts or session.is_provisional:
        totals.unpriced_line, line.lacks_price = index, True
        totals.awaits_open |= line.balance.exposure != 0 and not counts
    elif line.is_open:
        quote = quote_at(book.quotes, line.rules.quote)
        line.lacks_price = _check_quote(book, account, quote, index)
        is_behind = quote.time < session.period.last_tick - book.ledger.rules.leap
        if line.follows and (is_behind or quote.refused + quote.waiting.count >= _STAMPS_TO_DOUBT):
            totals.misdated_line, line.lacks_price = index, True
        totals.gross += abs(line.balance.exposure * quote.price * rate)
        if quote.mean_wait > 0:
            moves = (line.balance.exposure * rate) ** 2 * quote.mean_square
            totals.pace_moves += moves
            totals.pace_rate += moves / quote.mean_wait


@kernel
def _add_closed_line(book: Row, totals: Row, line: Row, at_close: float) -> None:
    price, rate = line.mark, fresh_rate(book, line, book.ledger.clock)
    rate = rate_of(book, line) if math.isnan(rate) else rate
    if line.rules.quote >= 0:
        quote = quote_at(book.quotes, line.rules.quote)
        has_ticked = quote.heard > line.closed_tick and quote.time >= line.adjusted_until
        price = quote.price if has_ticked else price
        if is_held(line) and (not has_ticked or _is_silent(book, quote)):
            gross = abs(exposure_of(line) * price * rate)
            if quote.model.rules.side != 0:  # an option's price can multiply
                totals.may_offset = math.inf
            elif not math.isnan(gross):
                totals.may_offset += _MOST_UNSEEN_MOVE * gross
    pnl = worth(line.balance, price, rate) - at_close
    for lot in line.earlier, line.latest:
        pnl += worth(lot.balance, price, rate)
    totals.since_close += 0.0 if math.isnan(pnl) else pnl


@hot
def _is_silent(book: Row, quote: Row) -> bool:
    return is_stale(channel_at(book.channels, quote.rules.channel), silence_of(book, quote))


@hot
def _check_quote(book: Row, account: Row, quote: Row, index: int) -> bool:
    """Whether it is stale."""
    totals, silence = account.totals, silence_of(book, quote)
    totals.oldest_heard = min(totals.oldest_heard, quote.heard)
    if not _is_silent(book, quote) or is_excused(book, account.session.explanation, quote):
        return False
    if silence > totals.silence:
        totals.stale_line, totals.silence = index, silence
    return True


@kernel
def _check_rate(book: Row, account: Row, line: Row, index: int, counts: bool) -> None:
    has_closed = not account.is_open and account.session.period.closes != 0
    if has_closed or (counts and not line.is_open):
        return
    quote = quote_at(book.quotes, line.rules.rate_quote)
    if math.isnan(quote.price) or silence_of(book, quote) > line.rules.max_gap:
        account.totals.no_rate_line, line.lacks_rate = index, True
    elif _is_silent(book, quote):
        account.totals.stale_rate_line, line.lacks_rate = index, True


@kernel
def _add_member(group: Row, member: Row) -> None:
    totals, part = group.totals, member.totals
    totals.worth += part.worth
    totals.holds |= part.holds
    totals.since_close += part.since_close
    totals.may_offset += part.may_offset
    totals.no_rate_line = max(totals.no_rate_line, part.no_rate_line)
    if not is_counted(group.session, member.is_open, member.session.period):
        totals.awaits_open |= part.holds and member.session.period.closes != 0
        return
    totals.pnl += part.pnl
    totals.overnight += part.overnight
    totals.has_overnight |= part.has_overnight
    totals.awaits_open |= part.awaits_open
    totals.oldest_heard = min(totals.oldest_heard, part.oldest_heard)
    totals.pace_moves += part.pace_moves
    totals.pace_rate += part.pace_rate
    totals.gross += part.gross


@kernel
def value_with_members(book: Row, account: Row) -> None:
    index = account.rules.first_member
    while index >= 0:
        member = member_at(book.members, index)
        value_account(book, account_at(book.accounts, member.rules.account))
        index = member.rules.next_member
    value_account(book, account)


@kernel
def review_accounts(book: Row, elapsed: int) -> None:
    """Value all accounts and check their limits. The prices have stood for `elapsed`."""
    for groups in range(2):
        for index in range(book.ledger.rules.accounts):
            account = account_at(book.accounts, index)
            if int(account.rules.is_group) == groups:
                value_account(book, account)
                if account.has_unchecked_fills:
                    _check_fills(book, account)
                if account.is_open:
                    check_limits(book, account, elapsed)


@kernel
def _check_fills(book: Row, account: Row) -> None:
    index, account.has_unchecked_fills = account.rules.first_line, False
    while index >= 0:
        line = line_at(book.lines, index)
        if line.unchecked.high != 0:
            check_earlier_fills(book, line)
            account.has_unchecked_fills |= line.unchecked.high != 0
            if line.far_fill.price != 0:
                _tell_python(book, account)
        index = line.rules.next_in_account


@kernel
def _tell_python(book: Row, account: Row) -> None:
    account.has_news = True
    book.pause |= LEDGER_NEWS


@kernel
def check_limits(book: Row, account: Row, elapsed: int) -> None:
    """For an account that has just been valued."""
    totals, rules, breach = account.totals, account.rules, account.breach
    at_close = totals.worth - totals.pnl - totals.overnight
    note_total(account.history, rules.loss_from, book.ledger.clock, totals.worth, at_close)
    was_past, was_over = account.is_past_loss, account.is_over_budget
    if was_past:
        share = RECOVERS_AT if rules.loss_limit == breach.limit else 1.0
        account.is_past_loss = breach.is_on = totals.loss > share * rules.loss_limit
    elif totals.loss > rules.loss_limit:
        if not breach.is_on:
            breach.is_on, breach.lasted, breach.tick = True, 0, book.ledger.ticks
        breach.lasted, breach.limit = breach.lasted + elapsed, rules.loss_limit
        least_loss = totals.loss - totals.since_close - totals.may_offset
        if totals.awaits_open and least_loss <= rules.loss_limit:
            account.is_past_loss = breach.lasted >= rules.max_gap
        else:
            all_ticked = totals.oldest_heard > breach.tick
            account.is_past_loss = breach.lasted >= (_LEAST_BREACH if all_ticked else _MOST_BREACH)
    else:
        breach.is_on = False
    was_overrun = account.is_overrun
    if math.isnan(rules.budget):
        account.is_over_budget = account.is_overrun = False
    else:
        read_risk(book, account)
        account.is_over_budget = (totals.risk if was_over else totals.risk_low) > rules.budget
        _check_course(book, account)
    has_changed = account.is_over_budget != was_over or account.is_overrun != was_overrun
    if has_changed or account.is_past_loss != was_past:
        _tell_python(book, account)


@kernel
def _check_course(book: Row, account: Row) -> None:
    """The rule of `budget_ahead`, which gives way to `over_budget`."""
    totals = account.totals
    room = account.rules.budget**2 - totals.risk**2
    if math.isnan(room) and not account.is_over_budget:
        return
    now, was_overrun = book.ledger.clock, account.is_overrun
    if account.is_over_budget or not is_overrun(
        was_overrun, room, totals.to_come, totals.clearly_to_come
    ):
        account.is_overrun, account.overrun_since = False, 0
    elif not was_overrun:
        account.overrun_since = min(account.overrun_since or now, now)
        account.is_overrun = room < 0 or now - account.overrun_since >= _GRACE


@kernel
def end_account(book: Row, account: Row, closes: int) -> None:
    """End its session, and those of its lines that end by `closes`."""
    index, period = account.rules.first_line, account.session.period
    while index >= 0:
        line = line_at(book.lines, index)
        if line.is_open and line.session.period.closes <= closes:
            close_line(book, line)
        if line.session.period.last_tick < period.closes:
            period.last_tick = max(period.last_tick, line.session.period.last_tick)
        index = line.rules.next_in_account
    if contains(period, book.ledger.clock):
        period.last_tick = max(period.last_tick, book.ledger.clock)
    if account.is_open:
        value_with_members(book, account)
        check_limits(book, account, FAR // 2)
        account.is_open, account.has_ended = False, True
        _tell_python(book, account)


@kernel
def end_if_past(book: Row, account: Row, time: int) -> None:
    """End the sessions of an account and of its groups, if that time lies after them."""
    if account.is_open and time >= account.session.period.closes:
        end_account(book, account, account.session.period.closes)
    index = account.rules.first_group
    while index >= 0:
        member = member_at(book.members, index)
        group = account_at(book.accounts, member.rules.group)
        if group.is_open and time >= group.session.period.closes:
            end_group(book, group, group.session.period.closes)
        index = member.rules.next_group


@kernel
def end_group(book: Row, group: Row, closes: int) -> None:
    """End its session, after those of its members that end by `closes`."""
    index, period = group.rules.first_member, group.session.period
    while index >= 0:
        member = member_at(book.members, index)
        account = account_at(book.accounts, member.rules.account)
        if account.is_open and account.session.period.closes <= closes:
            end_account(book, account, account.session.period.closes)
        if contains(period, account.session.period.last_tick):
            period.last_tick = max(period.last_tick, account.session.period.last_tick)
        index = member.rules.next_member
    end_account(book, group, closes)


@kernel
def follow_account(book: Row, line: Row, time: int) -> None:
    """A line is open at that time, so its account and the account's groups may be too."""
    account = account_at(book.accounts, line.rules.account)
    if not (line.is_open and contains(line.session.period, time)):
        return
    _follow(book, account, time)
    index = account.rules.first_group
    while index >= 0:
        member = member_at(book.members, index)
        _follow(book, account_at(book.accounts, member.rules.group), time)
        index = member.rules.next_group


@kernel
def _follow(book: Row, account: Row, time: int) -> None:
    session, hours = account.session, hours_at(book.ledger_hours, account.rules.hours)
    if not account.is_open:  # its alerts ended with its session, so any must fire anew
        account.is_past_loss = account.is_over_budget = False
    if contains(session.period, time):
        if not account.is_open:
            _resume(book, account, time)
        if hours.opens <= time:
            set_hours(session.period, hours)
    elif returns_to(account.last.period, session.period, time, book.ledger.rules.leap):
        swap_rows(session, account.last)
        _resume(book, account, time)
    elif hours.opens <= time and not account.is_open:
        _begin(book, account, hours, time)
    elif hours.opens <= time < session.period.opens:
        begin_period(session.period, hours, time)  # the line has found its first stamps wrong


@kernel
def _resume(book: Row, account: Row, time: int) -> None:
    account.session.period.resumed = time
    account.is_open = account.has_resumed = True
    _tell_python(book, account)


@kernel
def _begin(book: Row, account: Row, hours: Row, time: int) -> None:
    session = account.session
    copy_row(account.last, session)
    clear(session)
    begin_period(session.period, hours, time)
    session.counts_from = min(account.last.period.closes, time)
    session.side = 1 - account.last.side
    account.is_open = True
    account.is_past_loss = account.is_over_budget = account.breach.is_on = False
    account.is_overrun, account.overrun_since = False, 0
    index = account.rules.first_member
    while index >= 0:
        member = member_at(book.members, index)
        for scale in range(RISK_SCALES):
            member.cross[session.side * RISK_SCALES + scale] = 0.0
        index = member.rules.next_member
