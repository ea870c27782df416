"""Events for Python to turn into messages, in the order in which they happened."""

from streamanova.kernels.arena import OUTBOX_FULL, OUTBOX_OVERRUN
from streamanova.kernels.compiler import kernel
from streamanova.kernels.memory import Row
from streamanova.kernels.outbox.figures import write_figures
from streamanova.kernels.outbox.records import event_at
from streamanova.kernels.state import ALERT_KINDS

ESTIMATE, FINAL, SESSION_END, BLOCK_SCORED, NAMED_LEG = range(5)
FIRING, RECOVERY, WITHDRAWAL, REPLACEMENT = range(5, 9)
REPEAT, CALENDAR_RUNS_OUT = 9, 10  # a firing alert's cause has come again; a session has begun
RESUMED = 11  # the session that last ended goes on
MENDING = 12  # an alert ends because of a trade

# Between two looks at `pause`, a hedge takes at most this many steps and ends one session. In each
# it can end and raise every kind twice, name every leg for three of them, and give an estimate.
MOST_STEPS = 3
MOST_FIGURES = MOST_STEPS * (2 * len(ALERT_KINDS) + 1)
_DISTINCT_NANOSECONDS = 1000  # alerts closer than this would get one time on the wire


def most_events(legs: int) -> int:
    """The room that the outbox needs beyond its limit."""
    return 2 * MOST_FIGURES + 3 * MOST_STEPS * legs


@kernel
def post(book: Row, hedge: Row, what: int, time: int) -> Row:
    if book.event_count == book.event_room:
        book.pause |= OUTBOX_OVERRUN
        book.event_count -= 1
    event = event_at(book.events, book.event_count)
    event.what, event.hedge, event.time, event.figures = what, hedge.rules.index, time, -1
    book.event_count += 1
    if book.event_count >= book.event_limit:
        book.pause |= OUTBOX_FULL
    return event


@kernel
def post_with_figures(book: Row, hedge: Row, what: int, time: int) -> Row:
    event = post(book, hedge, what, time)
    if book.figure_count == book.figure_room:
        book.pause |= OUTBOX_OVERRUN
        return event
    event.figures = book.figure_count
    write_figures(book, hedge)
    if book.figure_count >= book.figure_limit or book.leg_figure_count >= book.leg_figure_limit:
        book.pause |= OUTBOX_FULL
    return event


@kernel
def name_leg(book: Row, hedge: Row, offset: int) -> None:
    """Say that the next alert to fire is about this leg."""
    post(book, hedge, NAMED_LEG, 0).leg = hedge.rules.first_leg + offset


@kernel
def fire(book: Row, hedge: Row, kind: int, time: int) -> Row:
    """Raise an alert, and return the evidence that the caller must fill in for its kind."""
    if 0 <= hedge.fired_at[kind] - time < _DISTINCT_NANOSECONDS:  # its id is made from its time
        time = hedge.fired_at[kind] + 1
    hedge.fired_at[kind] = time
    hedge.firing[kind] = hedge.changed = True
    event = post_with_figures(book, hedge, FIRING, time)
    event.kind = kind
    return event.evidence


@kernel
def _end(book: Row, hedge: Row, kind: int, time: int, what: int) -> None:
    if hedge.firing[kind]:
        hedge.firing[kind], hedge.changed = False, True
        post(book, hedge, what, time).kind = kind


@kernel
def recover(book: Row, hedge: Row, kind: int, time: int) -> None:
    _end(book, hedge, kind, time, RECOVERY)


@kernel
def end_as_mended(book: Row, hedge: Row, kind: int, time: int) -> None:
    _end(book, hedge, kind, time, MENDING)


@kernel
def give_way(book: Row, hedge: Row, kind: int, time: int) -> None:
    """End an alert because a graver one has fired."""
    _end(book, hedge, kind, time, REPLACEMENT)


@kernel
def withdraw_alert(book: Row, hedge: Row, kind: int, time: int) -> None:
    """End an alert whose evidence no longer stands, with no claim that all is well."""
    _end(book, hedge, kind, time, WITHDRAWAL)


@kernel
def fire_again(book: Row, hedge: Row, kind: int, time: int) -> Row:
    """Fire an alert, which replaces any of its kind that is firing."""
    _end(book, hedge, kind, time, REPLACEMENT)
    return fire(book, hedge, kind, time)
