"""State whose size depends on the hedge lives in one table of numbers, the arena.

A row owns a span of it. Python lays the spans out, and grows a ring when a kernel asks.
"""

from streamanova.kernels.compiler import hot
from streamanova.kernels.memory import Floats, Row, fields, floats, integers, record, singles

# Why a kernel has returned to Python: the bits of the book's `pause`.
OUTBOX_FULL, RING_FULL, NEEDS_SESSION, BAD_SYMBOL, OUTBOX_OVERRUN = 1, 2, 4, 8, 16
NEEDS_ADJUSTMENT = 32
NEEDS_HOURS, NEEDS_RESTATING, LEDGER_NEWS, STATEMENTS_DUE = 64, 128, 256, 512  # from the ledger
OPTION_NEWS = 1024

SPAN = record(start="i8", size="i8")
# Entries of `width` numbers. Once fewer than `spare` are free it is `short`, and is grown before
# the next tick, even if entries have left by then: else it might pause at every tick.
RING = record(span=SPAN, **fields("i8", "width capacity spare head count short"))


@hot
def part_of(book: Row, span: Row, offset: int, count: int) -> Floats:
    return floats(book.arena, span.start + offset, min(count, span.size - offset))


@hot
def singles_of(book: Row, span: Row, offset: int, count: int) -> Floats:
    """`part_of` a span that holds numbers of single precision, two to a cell."""
    return singles(book.arena, 2 * span.start + offset, min(count, 2 * span.size - offset))


@hot
def entry_start(ring: Row, offset: int) -> int:
    index = ring.head + offset
    index = index - ring.capacity if index >= ring.capacity else index
    return ring.span.start + index * ring.width


@hot
def entry(book: Row, ring: Row, offset: int) -> Floats:
    return floats(book.arena, entry_start(ring, offset), ring.width)


@hot
def entry_integers(book: Row, ring: Row, offset: int) -> Floats:
    """The same entry, for those of its cells that hold times and counts."""
    return integers(book.arena, entry_start(ring, offset), ring.width)


@hot
def push(book: Row, hedge: Row, ring: Row) -> int:
    """Add an entry for the caller to fill, and return its position."""
    ring.count += 1
    if ring.capacity - ring.count < ring.spare:
        book.pause |= RING_FULL
        book.paused_hedge, ring.short = hedge.rules.index, 1
    return ring.count - 1


@hot
def drop_oldest(ring: Row) -> None:
    ring.head = ring.head + 1 if ring.head + 1 < ring.capacity else 0
    ring.count -= 1
