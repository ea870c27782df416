"""Events for Python to turn into messages, in the order in which they happened."""

from streamanova.kernels.compiler import Record, kernel
from streamanova.kernels.figures import write_figures
from streamanova.kernels.state import OUTBOX_FULL, event_at

ESTIMATE, FIRING, RECOVERED, SESSION_END, BLOCK_SCORED, STALE_LEG = range(6)


@kernel
def post(book: Record, hedge: Record, what: int, time: int, kind: int) -> Record:
    event = event_at(book.events, book.event_count)
    event.what, event.hedge, event.time, event.kind = what, hedge.rules.index, time, kind
    event.figures = -1
    book.event_count += 1
    if book.event_count >= book.event_limit:
        book.pause |= OUTBOX_FULL
    return event


@kernel
def post_with_figures(book: Record, hedge: Record, what: int, time: int, kind: int) -> Record:
    event = post(book, hedge, what, time, kind)
    event.figures = book.figure_count
    write_figures(book, hedge, book.figures, book.figure_count)
    book.figure_count += 1
    return event


@kernel
def fire(book: Record, hedge: Record, kind: int, time: int) -> Record:
    """Raise an alert. The caller adds to `values` what the figures do not show."""
    if 0 <= hedge.fired_at[kind] - time < 1000:  # its id is made from its time
        time = hedge.fired_at[kind] + 1
    hedge.fired_at[kind] = time
    hedge.firing[kind] = hedge.changed = True
    return post_with_figures(book, hedge, FIRING, time, kind)


@kernel
def recover(book: Record, hedge: Record, kind: int, time: int) -> None:
    if hedge.firing[kind]:
        hedge.firing[kind], hedge.changed = False, True
        post(book, hedge, RECOVERED, time, kind)
