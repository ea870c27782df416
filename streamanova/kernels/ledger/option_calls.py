"""The way into the options' kernels. A book with no options never compiles or calls them."""

from streamanova.kernels.compiler import hot
from streamanova.kernels.memory import Row, call_at

# The commands, with the meaning of their arguments `a` and `b`.
NOTE_TICK = 0  # quote `a` is about to take a price, of time `b`
SAMPLE = 1  # value the options. Time `a` has come; with `b`, even if nothing has ticked.
BEFORE_ENTRY, AFTER_ENTRY = 2, 3  # in line `a`
WRITE_FIGURES = 4  # of hedge `a`, in row `b` of the outbox
READ_ACCOUNT = 5  # account `a`, which has just been valued
REWIRE = 6


@hot
def call_options(book: Row, command: int, a: int, b: int, price: float) -> None:
    if book.options.entry_point:
        call_at(book.options.entry_point, book.options.book, command, a, b, price)
