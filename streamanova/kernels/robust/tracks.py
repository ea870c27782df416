"""A track: one price as the bars see it, and the history of its changes from bar to bar.

A hedge's tracks are its instruments, its target, its candidates, the parts of a netted target,
and the P&L of what is held, in that order.
"""

from streamanova.kernels.arena import SPAN, part_of
from streamanova.kernels.compiler import hot, kernel
from streamanova.kernels.memory import Floats, Row, fields, record, rows_of
from streamanova.model.messages import HORIZONS

SCALES = len(HORIZONS)

# Sums of the scores of target with target (q), target with candidate (s) and candidate with
# candidate (v), of their products, and of the raw residuals.
CANDIDATE_SUMS = record(
    bars="i8",
    blocks="i8",
    **fields("f8", "q s v qq qs qv ss sv vv raw_q raw_s raw_v own_variation"),
)
TRACK = record(
    price="f8",
    # The sum over the bar's samples is taken above the opening price, so that a price that stays
    # put has that very mean. It is brought up to date only when the price is set.
    opening="f8",
    area="f8",
    summed_samples="i8",
    changes="i8",
    changed_at="i8",
    priced="?",
    previous="f8",  # the last bar's mean
    change="f8",  # from the mean before that one
    weight="f8",  # of a netted part: money per point
    first_time="i8",
    refreshes_before="i8",  # those of the session before its first price
    span=SPAN,
    # Longer bars are means of shorter ones. `level` is relative to the last longer bar's mean.
    longer=(record(level="f8", area="f8"), SCALES),
    candidate=(CANDIDATE_SUMS, SCALES),
)
track_at = rows_of(TRACK)


@hot
def track(book: Row, hedge: Row, position: int) -> Row:
    return track_at(book.tracks, hedge.rules.first_track + position)


@hot
def target_track(book: Row, hedge: Row) -> Row:
    return track(book, hedge, hedge.rules.instruments)


@hot
def pnl_track(book: Row, hedge: Row) -> Row:
    return track(book, hedge, hedge.rules.price_tracks)


@hot
def history(book: Row, own: Row, scale: Row) -> Floats:
    return part_of(book, own.span, scale.rules.history_start, scale.rules.capacity)


@hot
def ratios_in(book: Row, hedge: Row, own: Row, scale: Row, slot: int) -> Floats:
    """Ratios that were fitted to the track. For a netted part, the first cell is its weight."""
    k = hedge.rules.instruments
    return part_of(book, own.span, scale.rules.history_start + scale.rules.capacity + slot * k, k)


@hot
def set_price(own: Row, bar: Row, time: int, price: float) -> bool:
    """Take a price into the open bar. True if it is a change."""
    if not own.priced:
        _take_first(own, bar, time, price)
    moved = price != own.price
    own.area += (own.price - own.opening) * (bar.samples - own.summed_samples)
    own.price, own.summed_samples = price, bar.samples
    own.changes += moved
    own.changed_at += (time - own.changed_at) * moved  # a branch could not be predicted
    return moved


@kernel
def _take_first(own: Row, bar: Row, time: int, price: float) -> None:
    """The way to a first price is no move."""
    own.opening, own.previous = own.opening - own.price + price, own.previous - own.price + price
    own.price, own.priced, own.changed_at = price, True, time
    bar.next_review = min(bar.next_review, time)  # it is no longer quiet for want of a price
    if own.changes == 0:
        own.first_time, own.refreshes_before = time, bar.all_refreshes


@hot
def open_mean(own: Row) -> None:
    own.opening, own.area, own.summed_samples = own.price, 0.0, 0


@hot
def close_mean(own: Row, samples: int) -> None:
    area = own.area + (own.price - own.opening) * (samples - own.summed_samples)
    mean = own.opening + area / samples
    own.change, own.previous = mean - own.previous, mean
