"""Ticks as the ledger takes them.

Most only set their quote. Lines are visited when a session opens or closes, or when they wait for
a price. A line goes by the stamps of its own symbol. The ledger's clock paces the samples, and
makes stamps that leap ahead wait for a witness; a price whose stamp is behind is simply used.
"""

import math

from streamanova.kernels.arena import NEEDS_RESTATING, STATEMENTS_DUE
from streamanova.kernels.arithmetic import FAR, NAN, NEVER
from streamanova.kernels.clean.channel import CORRECTION, NO_BID, RELEASE, TICK, WITHDRAW
from streamanova.kernels.compiler import hot, kernel
from streamanova.kernels.ledger.accounts import (
    end_account,
    end_if_past,
    follow_account,
    review_accounts,
)
from streamanova.kernels.ledger.lines import (
    book_change,
    close_line,
    correct_first_price,
    follow_line,
    note_last_tick,
    worth_of,
)
from streamanova.kernels.ledger.option_calls import NOTE_TICK, SAMPLE, call_options
from streamanova.kernels.ledger.periods import contains, knows_hours
from streamanova.kernels.ledger.risk import SETTLING_SECONDS, hold_level
from streamanova.kernels.ledger.tables import account_at, channel_at, line_at, quote_at
from streamanova.kernels.memory import Row
from streamanova.model.times import LONGEST_CLOSURE, SECOND

_CHANGES_REMEMBERED = 32
_TICKS_TO_DOUBT, _TIME_TO_DOUBT = 8, 10 * SECOND  # of stamps that disagree with the clock
_REFUSALS_TO_USE = 3


@hot
def take_tick(book: Row, index: int, kind: int, time: int, price: float) -> bool:
    """Apply a tick to a quote. False if it must come again once Python has answered."""
    quote, ledger = quote_at(book.quotes, index), book.ledger
    if (
        kind == TICK
        and quote.fast_from <= time < min(quote.fast_until, ledger.next_sample)
        and time >= ledger.clock - ledger.rules.leap
        and not ledger.waiting | ledger.behind.count
    ):
        ledger.clock = max(ledger.clock, time)
        _set_price(book, quote, time, price)
        return True
    return _take_slowly(book, index, kind, time, price)


@hot
def _set_price(book: Row, quote: Row, time: int, price: float) -> None:
    ledger = book.ledger
    if book.options.entry_point and quote.model.rules.is_paired:
        call_options(book, NOTE_TICK, quote.model.rules.index, time, price)
    move, wait = price - quote.price, time - quote.changed_at
    if move != 0:
        if 0 <= wait <= ledger.rules.leap:
            weight = 1.0 if quote.mean_wait == 0 else 1 / _CHANGES_REMEMBERED
            quote.mean_square += (move * move - quote.mean_square) * weight
            quote.mean_wait += (wait * 1e-9 - quote.mean_wait) * weight
        quote.changed_at = time
    ledger.ticks += 1
    quote.price, quote.time, quote.heard = price, time, ledger.ticks


@kernel
def _take_slowly(book: Row, index: int, kind: int, time: int, price: float) -> bool:
    quote, ledger = quote_at(book.quotes, index), book.ledger
    if kind == NO_BID:
        price = _price_without_bid(book, quote, price)
        if math.isnan(price):
            return True
    elif kind == WITHDRAW or (kind == CORRECTION and _has_one_price(book, quote)):
        quote.corrects, quote.fast_until = True, NEVER
    if kind not in (TICK, RELEASE, CORRECTION, NO_BID):
        return True
    if _is_far_ahead(ledger, time):
        _seek_witness(ledger, quote, time)
    if not catch_up(book):
        return False
    if _is_far_ahead(ledger, time):
        _wait(book, index, time, price)
        return True
    if ledger.waiting and time >= ledger.clock - ledger.rules.leap and not refuse_waiting(book):
        return False
    quote.corrects |= quote.never_had_bid and kind != NO_BID
    is_first = math.isnan(quote.price)
    if not _apply(book, quote, time, price):
        return False
    quote.refused = 0
    quote.never_had_bid = kind == NO_BID and (is_first or quote.never_had_bid)
    quote.has_no_bid = quote.lost_bid = kind == NO_BID
    if quote.has_no_bid:  # so that the next tick says whether the bid is back
        quote.fast_until = NEVER
    return True


@kernel
def _has_one_price(book: Row, quote: Row) -> bool:
    """Whether its lines' sessions began at its latest price."""
    index = quote.rules.first_line
    return index >= 0 and line_at(book.lines, index).session.open_tick >= quote.heard


@kernel
def _price_without_bid(book: Row, quote: Row, ask: float) -> float:
    """The mid if a bid of 0 makes an ordinary spread, as for a worthless option. Else NaN.

    An empty side of a liquid market says only that the price is no higher than the ask.
    """
    channel = channel_at(book.channels, quote.rules.channel)
    if math.isnan(quote.price) or quote.never_had_bid:
        return ask / 2
    is_repeated, quote.lost_bid, quote.fast_until = quote.lost_bid, True, NEVER
    if not is_repeated and quote.price - ask > channel.rules.spike_moves * channel.mean_move > 0:
        return NAN
    if ask <= max(channel.rules.stub_spreads, 1.0) * channel.usual_spread:
        return ask / 2
    return ask if ask < quote.price else NAN


@hot
def _is_far_ahead(ledger: Row, time: int) -> bool:
    return ledger.clock != NEVER and time - ledger.clock > ledger.rules.leap


@kernel
def _is_in_future(ledger: Row, time: int) -> bool:
    """No real tick is from the future, but a simulation may have run on into it."""
    latest = ledger.wall + ledger.rules.leap
    return ledger.wall > 0 and ledger.clock <= latest < time


@kernel
def _seek_witness(ledger: Row, quote: Row, time: int) -> None:
    """Believe a leap on the wall clock's word, or on a second stamp and a second symbol.

    A symbol that long goes on alone, with nothing to contradict it, is believed too.
    """
    waiting, leap = quote.waiting, ledger.rules.leap
    if ledger.reach or _is_in_future(ledger, time):
        return
    if ledger.wall > 0 and abs(time - ledger.wall) <= leap:
        ledger.reach = time
    elif waiting.count and time > waiting.last:
        is_alone = ledger.priced_quotes < 2 or time - waiting.first > leap
        if ledger.waiting > 1 or (is_alone and waiting.first - ledger.clock < LONGEST_CLOSURE):
            ledger.reach = waiting.last


@kernel
def _wait(book: Row, index: int, time: int, price: float) -> None:
    quote, ledger = quote_at(book.quotes, index), book.ledger
    waiting = quote.waiting
    if not waiting.count:
        waiting.next, ledger.first_waiting = ledger.first_waiting, index
        ledger.waiting += 1
    if not waiting.count or time <= waiting.first:
        waiting.first, waiting.first_price = time, price
    waiting.count, waiting.last, waiting.price = waiting.count + 1, time, price


@kernel
def _refuse(book: Row, quote: Row) -> bool:
    """A symbol whose stamps stay wrong still has a price, which is used at the clock's time."""
    is_lasting = quote.refused + quote.waiting.count >= _REFUSALS_TO_USE
    if is_lasting and not _apply(book, quote, book.ledger.clock, quote.waiting.price):
        return False
    quote.refused += quote.waiting.count
    quote.fast_until = NEVER  # so that a tick with a true stamp clears the count
    return True


@kernel
def refuse_waiting(book: Row) -> bool:
    """Drop the ticks that wait, as their stamps were wrong. False if Python must first answer."""
    ledger = book.ledger
    while ledger.waiting:
        quote = quote_at(book.quotes, ledger.first_waiting)
        if not _refuse(book, quote):
            return False
        quote.waiting.count, ledger.first_waiting = 0, quote.waiting.next
        ledger.waiting -= 1
    return True


@kernel
def catch_up(book: Row) -> bool:
    """Apply the ticks that have found a witness. False if Python must first answer."""
    ledger = book.ledger
    if not ledger.reach:
        return True
    earliest, index = ledger.reach, ledger.first_waiting
    for _ in range(ledger.waiting):
        waiting = quote_at(book.quotes, index).waiting
        if waiting.count and waiting.first >= ledger.reach - LONGEST_CLOSURE:
            earliest = min(earliest, waiting.first)
        index = waiting.next
    if not _move_clock(book, max(earliest, ledger.clock)):
        return False
    for are_last in range(2):
        index = ledger.first_waiting
        for _ in range(ledger.waiting):
            quote = quote_at(book.quotes, index)
            waiting = quote.waiting
            if waiting.count and waiting.last <= ledger.reach + ledger.rules.leap:
                time = waiting.last if are_last else waiting.first
                price = waiting.price if are_last else waiting.first_price
                if time != quote.time and not _apply(book, quote, time, price):
                    return False
                waiting.first, waiting.first_price, quote.refused = time, price, 0
                waiting.count = 0 if are_last else waiting.count
            index = waiting.next
    while ledger.waiting:  # any that are left lie further ahead still
        waiting = quote_at(book.quotes, ledger.first_waiting).waiting
        waiting.count, ledger.first_waiting = 0, waiting.next
        ledger.waiting -= 1
    ledger.reach = 0
    return True


@kernel
def _apply(book: Row, quote: Row, time: int, price: float) -> bool:
    """Use a price whose stamp is believed. False if Python must first answer."""
    ledger = book.ledger
    if not _move_clock(book, time):
        return False
    if not quote.corrects and quote.fast_from <= time < quote.fast_until:
        _set_price(book, quote, time, price)
        return True
    moment = ledger.clock if _clock_outweighs(ledger, time) else time
    if not knows_hours(book, moment):
        return False
    if time >= ledger.rules.hours_from:  # no open or close lies between them
        moment = time
    if not _end_sessions(book, quote, moment):
        return False
    if time < quote.time - ledger.rules.leap:
        quote.went_back_to = time
    elif not math.isnan(quote.price):  # a leap ahead is no time spent there
        quote.went_back_to += max(time - quote.time - ledger.rules.leap, 0)
    ledger.priced_quotes += math.isnan(quote.price)
    is_move = not (quote.crosses_gap or quote.corrects)
    if not is_move:
        quote.past.price += price - quote.price
        _book_lines(book, quote, -1.0)
    _set_price(book, quote, time, price)
    if not is_move:
        _book_lines(book, quote, 1.0)
    _follow_lines(book, quote, moment)
    quote.crosses_gap = quote.corrects = False
    return True


@kernel
def _clock_outweighs(ledger: Row, time: int) -> bool:
    """Whether a stamp that is behind must not take a session back from where the clock has it.

    One that is far behind may be the right one, unless the wall clock agrees with ours.
    """
    leap = ledger.rules.leap
    is_live = ledger.wall > 0 and abs(ledger.clock - ledger.wall) <= leap
    return time < ledger.clock and (is_live or ledger.clock - time <= leap)


@hot
def has_expired(book: Row, channel: Row, time: int) -> bool:
    """Whether a tick is of an option that has been settled, and from after its expiry."""
    if channel.rules.end >= -1:
        return False
    model = quote_at(book.quotes, -2 - channel.rules.end).model
    return model.has_expired and time >= model.rules.expiry


@kernel
def set_model_price(book: Row, quote: Row, price: float) -> None:
    """Value an option at a price that is no tick, and so no sign of life."""
    rules, time = book.ledger.rules, book.ledger.clock
    if quote.fast_from <= time < quote.fast_until:
        quote.price = price
    elif rules.hours_from <= time < rules.hours_until and _end_sessions(book, quote, time):
        book.ledger.priced_quotes += math.isnan(quote.price)
        if quote.crosses_gap:
            _book_lines(book, quote, -1.0)
        quote.price = price
        if quote.crosses_gap:
            _book_lines(book, quote, 1.0)
        _follow_lines(book, quote, time)
        quote.crosses_gap = False


@hot
def _first_line(quote: Row, converted: int) -> int:
    """Of those that it is the price of or, with `converted`, the rate of."""
    return quote.rules.first_converted if converted else quote.rules.first_line


@hot
def _next_line(line: Row, converted: int) -> int:
    return line.rules.next_of_rate if converted else line.rules.next_of_quote


@kernel
def _end_sessions(book: Row, quote: Row, time: int) -> bool:
    """End those that lie before a tick, at the prices before it. False if Python must answer."""
    for converted in range(2):
        index = _first_line(quote, converted)
        while index >= 0:
            line = line_at(book.lines, index)
            note_last_tick(book, line)
            if line.is_open and time >= line.session.period.closes:
                close_line(book, line)
            end_if_past(book, account_at(book.accounts, line.rules.account), time)
            if time >= line.rules.next_adjustment and not converted:
                book.pause |= NEEDS_RESTATING
                book.paused_line, book.paused_time = index, time
            index = _next_line(line, converted)
    return not book.pause


@kernel
def _book_lines(book: Row, quote: Row, sign: float) -> None:
    for converted in range(2):
        index = _first_line(quote, converted)
        while index >= 0:
            line = line_at(book.lines, index)
            account_at(book.accounts, line.rules.account).booked += sign * worth_of(book, line)
            index = _next_line(line, converted)


@kernel
def _follow_lines(book: Row, quote: Row, time: int) -> None:
    """Give its lines the new price, and say until when its ticks will concern none of them."""
    rules = book.ledger.rules
    quote.fast_from, quote.fast_until = rules.hours_from, rules.hours_until
    for converted in range(2):
        index = _first_line(quote, converted)
        while index >= 0:
            line = line_at(book.lines, index)
            period = line.session.period
            is_corrected = quote.corrects and line.follows and not converted
            if is_corrected and time - period.began <= rules.leap:
                before = worth_of(book, line)
                correct_first_price(line, quote.price)
                book_change(book, line, before)
            follow_line(book, line, time, not converted)
            follow_account(book, line, time)
            if line.is_open and not converted:
                quote.fast_from = max(quote.fast_from, period.began + 1, line.adjusted_until)
                quote.fast_until = min(quote.fast_until, period.closes)
            if not converted:
                quote.fast_until = min(quote.fast_until, line.rules.next_adjustment)
            index = _next_line(line, converted)


@kernel
def _move_clock(book: Row, time: int) -> bool:
    """Sample the accounts as a second ends. False if Python must first answer."""
    ledger, behind = book.ledger, book.ledger.behind
    if time >= ledger.clock - ledger.rules.leap:
        behind.count = 0
        if time < ledger.next_sample:
            ledger.clock = max(ledger.clock, time)
            return True
    else:
        if not behind.count:
            behind.since = time
        behind.count += 1
        if behind.count < _TICKS_TO_DOUBT or time - behind.since < _TIME_TO_DOUBT:
            return True
    if ledger.clock != NEVER and not _sample(book, time):
        return False
    behind.count = 0
    ledger.clock, ledger.next_sample = time, (time // SECOND + 1) * SECOND
    return True


@kernel
def _sample(book: Row, time: int) -> bool:
    """The clock is about to move to `time`. Python reads any news while it has not yet."""
    ledger = book.ledger
    if ledger.sampled_for == time:
        ledger.sampled_for = NEVER
        return True
    if ledger.has_flat_lots and not _open_flat_lines(book):
        return False
    if abs(time - ledger.clock) > ledger.rules.leap:
        splice(book, max(time - ledger.clock, 0))
    else:
        review_accounts(book, (time // SECOND - ledger.clock // SECOND) * SECOND)
        hold_level(book, ledger.clock // SECOND, time // SECOND, True)
    every = ledger.rules.statement_every
    if every and time // every != ledger.clock // every:
        book.pause |= STATEMENTS_DUE
    ledger.sampled_for = time if book.pause else NEVER
    return not book.pause


@kernel
def splice(book: Row, elapsed: int) -> None:
    """Let the bars run out, so that the moves across a gap are in the P&L but are no risk."""
    ledger = book.ledger
    review_accounts(book, elapsed)
    hold_level(book, ledger.clock // SECOND, ledger.clock // SECOND + SETTLING_SECONDS, False)
    for index in range(ledger.rules.quotes):
        quote = quote_at(book.quotes, index)
        quote.crosses_gap, quote.fast_until = True, NEVER


@kernel
def _open_flat_lines(book: Row) -> bool:
    """Count payments, and round trips in symbols with no price. False if Python must answer."""
    ledger = book.ledger
    if not knows_hours(book, ledger.clock):
        return False
    ledger.has_flat_lots = False
    for index in range(ledger.rules.lines):
        line = line_at(book.lines, index)
        if line.has_lots and line.quantity == 0:
            if not _bring_in_flat_line(book, line, ledger.clock):
                ledger.has_flat_lots = True
                return False
            ledger.has_flat_lots |= line.has_lots
    return True


@kernel
def count_if_flat(book: Row, line: Row) -> None:
    """After an entry, so that a payment shows at once. It may pause, and is then called again."""
    clock = book.ledger.clock
    if line.has_lots and line.quantity == 0 and clock != NEVER and knows_hours(book, clock):
        _bring_in_flat_line(book, line, clock)


@kernel
def _bring_in_flat_line(book: Row, line: Row, time: int) -> bool:
    """Give a line that needs no price the session of that time. False if Python must answer."""
    if line.is_open and time >= line.session.period.closes:
        close_line(book, line)
    end_if_past(book, account_at(book.accounts, line.rules.account), time)
    if book.pause:
        return False
    if max(line.latest.time, line.earlier.time) <= time + book.ledger.rules.leap:
        follow_line(book, line, time, False)
        follow_account(book, line, time)
    return True


@kernel
def apply_timer(book: Row, elapsed: int, wall: int, grace: int) -> None:
    """Check the limits although the stamps stand still, and end sessions that silence outlasts."""
    ledger = book.ledger
    ledger.wall = wall
    if ledger.waiting and not ledger.reach:
        first = quote_at(book.quotes, ledger.first_waiting).waiting.first
        if _is_in_future(ledger, first):
            refuse_waiting(book)
    if ledger.clock == ledger.clock_at_timer != NEVER:
        review_accounts(book, elapsed)
    ledger.clock_at_timer = ledger.clock
    silence = -NEVER
    for index in range(ledger.rules.quotes):
        channel = channel_at(book.channels, quote_at(book.quotes, index).rules.channel)
        silence = min(silence, channel.silent_for)
    now = ledger.clock + silence - grace
    if silence > 0 and ledger.clock != NEVER:
        call_options(book, SAMPLE, max(now, ledger.clock), 1, 0.0)
    if ledger.behind.count and silence < _TIME_TO_DOUBT:
        return  # the stamps may be coming back, and so the clock be wrong
    for index in range(ledger.rules.accounts if ledger.rules.quotes else 0):
        account = account_at(book.accounts, index)
        if not account.rules.is_group:
            end_if_past(book, account, now)


@kernel
def end_all_sessions(book: Row) -> None:
    """The input has ended. A later tick begins a new session, even within the same hours."""
    ledger = book.ledger
    if ledger.clock == NEVER or not refuse_waiting(book):
        return
    if ledger.has_flat_lots and not _open_flat_lines(book):
        return
    splice(book, 0)
    for groups in range(2):
        for index in range(ledger.rules.accounts):
            account = account_at(book.accounts, index)
            if int(account.rules.is_group) == groups:
                end_account(book, account, FAR)
                _cut_short(account.session.period)
    for index in range(ledger.rules.lines):
        _cut_short(line_at(book.lines, index).session.period)


@kernel
def _cut_short(period: Row) -> None:
    if contains(period, period.last_tick):
        period.closes = period.last_tick
