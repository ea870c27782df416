"""ρ̂ (2.8) over a sliding window that forgets exactly.

Nothing is ever subtracted. The older entries of a ring hold sums from themselves up to a split
point, and the newer ones are summed as they come. When the older part runs out, the newer part is
turned into such sums, so each entry is touched twice in all.
"""

from streamanova.kernels.arithmetic import NAN
from streamanova.kernels.compiler import hot, kernel
from streamanova.kernels.memory import Row, record, rows_of

LEAST_INCREMENTS = 20
SPARE_ENTRIES = 4  # a ring with fewer free than this is grown before the next tick

ENTRY = record(time="i8", xx="f8", xy="f8", rho="f8")
WINDOW = record(
    offset="i8",  # of the ring in the book's pool of entries
    capacity="i8",
    head="i8",
    count="i8",
    older="i8",
    newer_xx="f8",
    newer_xy="f8",
    earlier_rho="f8",  # ρ̂ at the window's start, from data that the window does not hold
)
entry_at = rows_of(ENTRY)


@hot
def _entry(pool: int, window: Row, position: int) -> Row:
    index = window.head + position
    if index >= window.capacity:
        index -= window.capacity
    return entry_at(pool, window.offset + index)


@kernel
def empty_window(window: Row) -> None:
    window.head = window.count = window.older = 0
    window.newer_xx = window.newer_xy = 0.0
    window.earlier_rho = NAN


@kernel
def _make_all_older(pool: int, window: Row) -> None:
    xx = xy = 0.0
    for position in range(window.count - 1, -1, -1):
        entry = _entry(pool, window, position)
        xx += entry.xx
        xy += entry.xy
        entry.xx, entry.xy = xx, xy
    window.older = window.count
    window.newer_xx = window.newer_xy = 0.0


@hot
def slide(
    pool: int, window: Row, time: int, length: int, dx: float, dy: float, whole: bool
) -> float:
    """Add an increment, forget what has left, and return ρ̂: NaN until `whole`, or if S is still."""
    newest = _entry(pool, window, window.count)
    newest.time, newest.xx, newest.xy = time, dx * dx, dx * dy
    window.count += 1
    window.newer_xx += dx * dx
    window.newer_xy += dx * dy
    while window.count > LEAST_INCREMENTS and _entry(pool, window, 0).time <= time - length:
        if window.older == 0:
            _make_all_older(pool, window)
        window.earlier_rho = _entry(pool, window, 0).rho
        window.head = window.head + 1 if window.head + 1 < window.capacity else 0
        window.count -= 1
        window.older -= 1
    xx, xy = window.newer_xx, window.newer_xy
    if window.older:
        oldest = _entry(pool, window, 0)
        xx += oldest.xx
        xy += oldest.xy
    newest.rho = xy / xx if whole and xx > 0 else NAN
    return newest.rho
