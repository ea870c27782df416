"""A side: an instrument, or the target with all that is delayed along with it."""

from streamanova.kernels.arena import RING, SPAN
from streamanova.kernels.compiler import hot
from streamanova.kernels.memory import Row, fields, record, rows_of
from streamanova.kernels.robust.bands import MOMENTS
from streamanova.model.limits import MOST_INSTRUMENTS

SEARCH = record(
    kept="i8",  # prices so far in its ring of changes
    price="f8",  # the last of them
    **fields("i8", "best sign"),  # the peak of the contrast, in steps from zero, and its sign
    scores=MOMENTS,
    **fields("i8", "steps_in_step claims"),
    widest="f8",  # of the lags that have been in force in this session
)
SIDE = record(
    delay="i8",
    line=RING,  # ticks on their way to the bars
    lag="f8",  # seconds by which the target trails this instrument; it outlasts the session
    alerted_lag="f8",  # as its alert has it
    search=SEARCH,
    span=SPAN,  # the ring of changes and, for an instrument, the contrasts
)
LAG = record(
    shifted="?",
    awake="?",
    wanders="?",  # the lag keeps changing, so the bars are made long instead
    alerted_wandering="?",
    promptest="i8",  # the side that waits longest. Candidates are taken to be as prompt.
    next_look="i8",  # of the finder: its next step or, while it rests, its waking
    woke_at="i8",
    last_step="i8",
    leaning_since="i8",  # NEVER unless the finder leans towards another lag
    # When each side's next price is wanted. It is kept here so that most ticks never touch a side.
    wanted_from=("i8", MOST_INSTRUMENTS + 1),
)
side_at = rows_of(SIDE)


@hot
def side_of(book: Row, hedge: Row, offset: int) -> Row:
    """A hedge's side by its offset: the instruments come first, and then the target."""
    return side_at(book.sides, hedge.rules.first_side + offset)
