"""The one compiled entry point. Each command runs until it is done or needs Python."""

from collections.abc import Callable
from functools import cache
from typing import Any

from streamanova.kernels.arena import BAD_SYMBOL
from streamanova.kernels.arithmetic import NEVER
from streamanova.kernels.clean.channel import TICK, note_timer
from streamanova.kernels.clean.filters import admit
from streamanova.kernels.compiler import compile_cached, kernel, showing_progress, without_dispatch
from streamanova.kernels.flow import prefetch
from streamanova.kernels.flow.liveness import check_silence, check_stalled_clock
from streamanova.kernels.flow.positions import follow_entry
from streamanova.kernels.flow.rewiring import apply_rules
from streamanova.kernels.flow.routing import deliver
from streamanova.kernels.flow.session import end_session, ensure_session
from streamanova.kernels.flow.step import step_if_pending
from streamanova.kernels.flow.waiting import read_wall_clock, stop_waiting
from streamanova.kernels.ledger import marks, option_calls
from streamanova.kernels.ledger.accounts import check_limits, value_with_members
from streamanova.kernels.ledger.entries import apply_terms, enter
from streamanova.kernels.ledger.option_calls import call_options
from streamanova.kernels.ledger.risk import read_risk
from streamanova.kernels.ledger.tables import ADJUSTMENT, account_at, line_at
from streamanova.kernels.memory import Row, integers
from streamanova.kernels.outbox.events import ESTIMATE, post_with_figures
from streamanova.kernels.outbox.health import prices_are_usable
from streamanova.kernels.state import book_at, channel_at, hedge_at, leg_at
from streamanova.model.times import SECOND

# The commands, with the meaning of their arguments `a` and `b`.
ONE_TICK = 0  # of channel `a` at time `b`; with `a` = −1, the rest of the last tick
BATCH = 1  # the ticks in the book's `batch`
FLUSH, END_SESSION, REWIRE = 2, 3, 4  # for the hedges from the cursor up to `a`
SILENCE = 5  # `a` more nanoseconds have passed, at wall time `b`
READ_FIGURES = 6  # of the `a` hedges whose indices are at address `b`
ENTER = 7  # the book's `entry`, in the ledger and in the hedges that hold its line
VALUE_ACCOUNT = 8  # write the totals of account `a`, and of its members
END_LEDGER, REWIRE_LEDGER = 9, 10  # as END_SESSION and REWIRE do for hedges
CLOSING_GRACE = 5 * SECOND  # the timer leaves this long for a session's last ticks


@kernel
def _run_ticks(book: Row, has_batch: bool) -> None:
    """Finish the current tick, then take the rest of the batch if there is one.

    A tick goes to each channel of its symbol, and from there to each leg. The place in that walk
    is held in locals, for speed, and goes back into the book at a pause.
    """
    batch, queue, unfinished = book.batch, book.queue, book.delivery
    row, rows = book.cursor, batch.rows if has_batch else 0
    next_channel, time, bid, ask = book.next_channel, book.time, book.bid, book.ask
    next_leg = unfinished.leg
    kind = unfinished.kind
    stamp = unfinished.time
    price = unfinished.price
    upcoming = prefetch.channel_of(batch, row) if has_batch else -1  # read a row early, for speed
    while True:
        while next_leg >= 0 and not book.pause:
            leg = leg_at(book.legs, next_leg)
            if leg.rules.ahead.leg >= 0:
                prefetch.look_along(book, leg.rules.ahead)
            if deliver(book, next_leg, leg, kind, stamp, price):
                next_leg = leg.rules.next_leg
        is_for_ledger = next_leg < -1 and not book.pause  # it is last, once the hedges have stepped
        if is_for_ledger and marks.take_tick(book, -2 - next_leg, kind, stamp, price):
            next_leg = -1
        if book.pause:
            break
        if queue.done < queue.count:
            item = queue.items[queue.done & 3]
            next_leg, kind, stamp, price = item.leg, item.kind, item.time, item.price
            queue.done += 1
            continue
        if next_channel < 0:
            if row >= rows:
                break
            if book.channel_count > prefetch.CACHED_CHANNELS:
                prefetch.look_ahead(book, batch, row)
            symbol = prefetch.int32_at(batch.symbol, row).value
            if not 0 <= symbol < batch.lookup_size:
                book.pause |= BAD_SYMBOL
                break
            next_channel, upcoming = upcoming, prefetch.channel_of(batch, row + 1)
            time = prefetch.int64_at(batch.time, row).value
            bid = prefetch.float_at(batch.bid, row).value
            ask = prefetch.float_at(batch.ask, row).value
            row += 1
        if next_channel >= 0:
            if book.options.entry_point and time >= book.ledger.next_sample:
                call_options(book, option_calls.SAMPLE, time, 0, 0.0)
                if book.pause:
                    break
            channel = channel_at(book.channels, next_channel)
            next_channel = channel.rules.next_channel
            if book.options.entry_point and marks.has_expired(book, channel, time):
                continue
            if admit(queue, channel, time, bid, ask):
                next_leg, kind, stamp, price = channel.rules.first_leg, TICK, time, channel.price
    book.cursor = row
    book.next_channel = next_channel
    book.time = time
    book.bid = bid
    book.ask = ask
    unfinished.leg = next_leg
    unfinished.kind = kind
    unfinished.time = stamp
    unfinished.price = price


@kernel
def _count_silence(book: Row, elapsed: int, wall: int) -> None:
    passed = max(wall - book.ledger.wall, elapsed) if book.ledger.wall > 0 else elapsed
    for index in range(book.channel_count):
        note_timer(channel_at(book.channels, index), elapsed, passed, wall)


@kernel
def _apply_timer(book: Row, hedge: Row, wall_time: int) -> bool:
    """End a session or flag a stale leg by the timer, which never moves the hedge's clock."""
    now = wall_time
    if hedge.clock != NEVER:
        silence = -NEVER
        for i in range(hedge.rules.price_legs):
            leg = leg_at(book.legs, hedge.rules.first_leg + i)
            silence = min(silence, channel_at(book.channels, leg.rules.channel).silent_for)
        now = hedge.clock + silence
    if not ensure_session(book, hedge, max(now - CLOSING_GRACE, hedge.clock, 0)):
        return False
    check_stalled_clock(book, hedge, wall_time)
    read_wall_clock(book, hedge, wall_time, now)
    check_silence(book, hedge, now)
    fault, _ = prices_are_usable(book, hedge)
    hedge.changed |= fault != hedge.clocks.fault_at_timer and hedge.session.is_open
    hedge.clocks.fault_at_timer = fault
    return True


@kernel
def _visit_hedges(book: Row, command: int, end: int, time: int) -> None:
    while book.cursor < end and not book.pause:
        hedge = hedge_at(book.hedges, book.cursor)
        if command == FLUSH:
            step_if_pending(book, hedge)
        elif command == END_SESSION:
            if not stop_waiting(book, hedge):
                return
            end_session(book, hedge, hedge.clock)
        elif command == REWIRE:
            apply_rules(book, hedge)
        elif not _apply_timer(book, hedge, time):
            return
        book.cursor += 1


@kernel
def _read_figures(book: Row, indices: Any, count: int) -> None:
    while book.cursor < count and not book.pause:
        post_with_figures(book, hedge_at(book.hedges, indices[book.cursor]), ESTIMATE, 0)
        book.cursor += 1


@kernel
def _enter(book: Row) -> None:
    """The ticks so far count at what was held before. The cursor is 1 once the entry is made."""
    entry = book.entry
    line = line_at(book.lines, entry.line)
    if book.cursor == 0:
        index = line.rules.first_leg if entry.kind != ADJUSTMENT else -1
        while index >= 0:
            leg = leg_at(book.legs, index)
            step_if_pending(book, hedge_at(book.hedges, leg.rules.hedge))
            if book.pause:
                return
            index = leg.rules.next_of_line
        call_options(book, option_calls.BEFORE_ENTRY, entry.line, 0, 0.0)
        enter(book, line, entry)
        call_options(book, option_calls.AFTER_ENTRY, entry.line, 0, 0.0)
        book.cursor, entry.next_leg = 1, line.rules.first_leg
    while entry.next_leg >= 0 and not book.pause:
        follow_entry(book, entry.next_leg, entry)
        entry.next_leg = leg_at(book.legs, entry.next_leg).rules.next_of_line
    if not book.pause:
        marks.count_if_flat(book, line)


@kernel
def _value_account(book: Row, index: int) -> None:
    account = account_at(book.accounts, index)
    value_with_members(book, account)
    read_risk(book, account)
    if account.options.rules.has_options:
        call_options(book, option_calls.READ_ACCOUNT, index, 0, 0.0)


@kernel
def _prepare_options(book: Row, command: int) -> None:
    if command in (REWIRE, REWIRE_LEDGER):
        call_options(book, option_calls.REWIRE, 0, 0, 0.0)
    elif command in (FLUSH, END_SESSION):
        call_options(book, option_calls.SAMPLE, book.ledger.clock, int(command != FLUSH), 0.0)
    elif command == ENTER and book.entry.kind != ADJUSTMENT:
        ledger = book.ledger
        if ledger.clock - ledger.valued_at >= SECOND:  # as on minute bars
            call_options(book, option_calls.SAMPLE, ledger.clock, 0, 0.0)


@kernel
def _rewire_ledger(book: Row) -> None:
    for index in range(book.ledger.rules.lines):
        apply_terms(book, line_at(book.lines, index))
    for index in range(book.ledger.rules.accounts):
        account = account_at(book.accounts, index)
        if account.is_open:
            value_with_members(book, account)
            check_limits(book, account, 0)


def _run(address: int, command: int, a: int, b: int, bid: float, ask: float) -> int:
    """Run a command on the book at `address`. Nonzero if there are events, or it has paused."""
    book = book_at(address, 0)
    if command == ONE_TICK and a >= 0:
        book.next_channel, book.time, book.bid, book.ask = a, b, bid, ask
    if book.options.entry_point and command > BATCH and book.cursor == 0:
        _prepare_options(book, command)
        if book.pause:
            return book.pause
    if command <= BATCH:
        _run_ticks(book, command == BATCH)
    elif command == READ_FIGURES:
        _read_figures(book, integers(b, 0, a), a)
    elif command == ENTER:
        _enter(book)
    elif command == VALUE_ACCOUNT:
        _value_account(book, a)
    elif command == END_LEDGER:
        marks.end_all_sessions(book)
    elif command == REWIRE_LEDGER:
        _rewire_ledger(book)
    else:
        if command == SILENCE and a > 0:
            _count_silence(book, a, b)
            marks.apply_timer(book, a, b, CLOSING_GRACE)
        _visit_hedges(book, command, book.hedge_count if command == SILENCE else a, b)
    return book.pause | book.event_count


@cache
def entry_point() -> Callable[[int, int, int, int, float, float], int]:
    signature = "int64(int64, int64, int64, int64, float64, float64)"
    with showing_progress():
        return without_dispatch(compile_cached(_run, signature))
