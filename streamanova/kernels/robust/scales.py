"""A scale: the bars of one length, gathered into blocks of terms.

With k instruments a block is scored k + 1 blocks after it closes, its *wait*. Until then it has a
note, and a slot in each track for the ratios that were fitted before it.
"""

from streamanova.kernels import scratch
from streamanova.kernels.compiler import hot, kernel
from streamanova.kernels.linear import fill
from streamanova.kernels.memory import Floats, Row, clear, fields, record
from streamanova.kernels.robust.bands import BAND
from streamanova.kernels.robust.tracks import SCALES, history, ratios_in, target_track, track_of
from streamanova.kernels.sizes import HEADLINE_BLOCKS, HISTORY_SLACK, TERMS, history_size
from streamanova.model.limits import MOST_INSTRUMENTS
from streamanova.model.messages import HORIZONS

DRIFT_WAITS = 3
_SPARE_SLOTS = 3  # beyond the wait: the open block, the one being scored, and the one before it
_MOST_SLOTS = 1 << (MOST_INSTRUMENTS + _SPARE_SLOTS).bit_length()
_MOST_WAIT = MOST_INSTRUMENTS + 1
_BARS_IN_A_LONGER = HORIZONS[1]

NOTE = record(
    seconds="f8",
    size_squared="f8",  # the mean over its bars, of money per point of the target
    # What moved in bars that a gap cut short. It is in no score, but it may hold a jump.
    cut_move="f4",
    cut_surely="f4",
    ready="?",  # its earlier ratios rest on enough terms
    doubtful="?",  # an instrument was silent, so that its moves may be missing
    delta_lapsed="?",
)
SCALE_SUMS = record(error=BAND, blocks="i8", **fields("f8", "kyy ayy unmeasured"))
SCALE = record(
    rules=record(**fields("i8", "number history_start kept capacity")),
    # These start again when the legs are put in step.
    run=record(
        **fields("i8", "length terms closed pools shorter_bars reweighted"),
        has_previous="?",
        shorter_seconds="f8",
        notes=(NOTE, _MOST_SLOTS),
        left_by_pools=("f8", DRIFT_WAITS * _MOST_WAIT + 1),
    ),
    scored="i8",
    bars="i8",
    seconds="f8",
    sums=SCALE_SUMS,
    sums_in_step=SCALE_SUMS,  # as they were when the legs were last seen to be in step
)


def slot_count(k: int) -> int:
    """The slots that a hedge of k instruments needs, as a power of two to spare a division."""
    return 1 << (k + _SPARE_SLOTS).bit_length()


def scale_rules(k: int) -> tuple[list[tuple[int, int, int, int]], int]:
    """`SCALE.rules` for each scale, and the size of a track's span."""
    rules, start = [], 0
    for number in range(SCALES):
        size = history_size(k, HEADLINE_BLOCKS if number == 0 else 0)
        rules.append((number, start, size - HISTORY_SLACK, size))
        start += size + (slot_count(k) + 1) * k
    return rules, start


@hot
def wait_of(hedge: Row) -> int:
    return hedge.rules.instruments + 1


@hot
def slot_of(hedge: Row, block: int) -> int:
    return block & (hedge.rules.slots - 1)


@hot
def latest_pool_slot(hedge: Row) -> int:
    return hedge.rules.slots


@hot
def note_of(hedge: Row, scale: Row, block: int) -> Row:
    return scale.run.notes[slot_of(hedge, block)]


@hot
def last_term(scale: Row, block: int) -> int:
    """Where a closed block ends in the history."""
    run = scale.run
    return run.length - 1 - run.terms - TERMS * (run.closed - 1 - block)


@hot
def tracks_in(hedge: Row, scale: Row) -> int:
    return hedge.rules.tracks if scale.rules.number == 0 else hedge.rules.price_tracks


@kernel
def gather(book: Row, hedge: Row, scale: Row, seconds: float) -> float:
    """Add a shorter bar to this scale's open bar. Returns its seconds if that ends it; else 0."""
    run = scale.run
    run.shorter_bars += 1
    run.shorter_seconds += seconds
    ends = run.shorter_bars == _BARS_IN_A_LONGER
    for offset in range(hedge.rules.price_tracks):
        track = track_of(book, hedge, offset)
        longer = track.longer[scale.rules.number]
        longer.level += track.change
        longer.area += longer.level
        if ends:
            track.change, longer.area = longer.area / _BARS_IN_A_LONGER, 0.0
            longer.level -= track.change
    if not ends:
        return 0.0
    seconds, had_previous = run.shorter_seconds, run.has_previous
    run.shorter_bars, run.shorter_seconds, run.has_previous = 0, 0.0, True
    return seconds if had_previous else 0.0


@kernel
def add_bar(book: Row, hedge: Row, scale: Row, seconds: float) -> bool:
    """Append each track's change. True if that closes a block."""
    run, rules = scale.run, scale.rules
    if hedge.rules.is_netted:
        _net_changes(book, hedge, scale)
    surplus = HISTORY_SLACK if run.length == rules.capacity else 0
    run.length += 1 - surplus
    for offset in range(tracks_in(hedge, scale)):
        track = track_of(book, hedge, offset)
        changes = history(book, track, scale)
        for j in range(rules.kept if surplus else 0):
            changes[j] = changes[j + HISTORY_SLACK]
        changes[run.length - 1] = track.change
    scale.bars += 1
    scale.seconds += seconds
    if run.length == 1:
        return False
    note = note_of(hedge, scale, run.closed)
    note.seconds += seconds
    note.size_squared += hedge.position.size**2 / TERMS
    note.doubtful |= hedge.method.doubtful_bars[rules.number] > 0
    run.terms += 1
    if run.terms < TERMS:
        return False
    run.terms, run.closed = 0, run.closed + 1
    clear(note_of(hedge, scale, run.closed))
    return True


@kernel
def _net_changes(book: Row, hedge: Row, scale: Row) -> None:
    """Sum a netted target's change at today's weights, and store each block's first weights."""
    target, slot = target_track(book, hedge), slot_of(hedge, scale.run.closed)
    target.change = 0.0
    for offset in range(hedge.rules.first_part_track, hedge.rules.price_tracks):
        part = track_of(book, hedge, offset)
        target.change += part.weight * part.change
        if scale.rules.number == 0:
            part.priced_bars = part.priced_bars + 1 if part.priced or part.changes else 0
            weight = 1 / max(min(part.priced_bars, HEADLINE_BLOCKS), 1)
            part.mean_square += (part.change**2 - part.mean_square) * weight
        if scale.run.terms == 0:
            ratios_in(book, hedge, part, scale, slot)[0] = part.weight


@kernel
def reweigh(book: Row, hedge: Row, part: Row, weight: float, all_flat: bool) -> None:
    """Give a netted part another weight, so that the next fit already reflects it."""
    extra, part.weight = weight - part.weight, weight
    for number in range(SCALES):
        scale = hedge.method.scales[number]
        y, changes = history(book, target_track(book, hedge), scale), history(book, part, scale)
        for j in range(scale.run.length):
            y[j] = 0.0 if all_flat else y[j] + extra * changes[j]
        scale.run.reweighted = scale.run.closed + 1


@kernel
def target_as_held(book: Row, hedge: Row, scale: Row, block: int) -> Floats:
    """The target's changes from that block on, at the weights with which it began."""
    if scale.run.reweighted <= block:
        return history(book, target_track(book, hedge), scale)
    y, length = scratch.claim(book, scratch.AS_HELD), scale.run.length
    fill(y, 0.0, length)
    for offset in range(hedge.rules.first_part_track, hedge.rules.price_tracks):
        part = track_of(book, hedge, offset)
        weight = ratios_in(book, hedge, part, scale, slot_of(hedge, block))[0]
        changes = history(book, part, scale)
        for j in range(last_term(scale, block) - TERMS, length if weight else 0):
            y[j] += weight * changes[j]
    return y
