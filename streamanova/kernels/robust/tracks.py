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
    priced_bars="i8",  # of a netted part: those since its first price
    mean_square="f8",  # and of their changes
    first_time="i8",
    refreshes_before="i8",  # those of the session before its first price
    span=SPAN,
    # Longer bars are means of shorter ones. `level` is relative to the last longer bar's mean.
    longer=(record(level="f8", area="f8"), SCALES),
    candidate=(CANDIDATE_SUMS, SCALES),
)
track_at = rows_of(TRACK)


@hot
def track_of(book: Row, hedge: Row, offset: int) -> Row:
    return track_at(book.tracks, hedge.rules.first_track + offset)


@hot
def target_track(book: Row, hedge: Row) -> Row:
    return track_of(book, hedge, hedge.rules.instruments)


@hot
def pnl_track(book: Row, hedge: Row) -> Row:
    return track_of(book, hedge, hedge.rules.price_tracks)


@hot
def history(book: Row, track: Row, scale: Row) -> Floats:
    return part_of(book, track.span, scale.rules.history_start, scale.rules.capacity)


@hot
def ratios_in(book: Row, hedge: Row, track: Row, scale: Row, slot: int) -> Floats:
    """Ratios that were fitted to the track. For a netted part, the first cell is its weight."""
    k = hedge.rules.instruments
    return part_of(book, track.span, scale.rules.history_start + scale.rules.capacity + slot * k, k)


@hot
def set_price(track: Row, bar: Row, time: int, price: float) -> bool:
    """Take a price into the open bar. True if it is a change."""
    if not track.priced:
        _take_first(track, bar, time, price)
    moved = price != track.price
    track.area += (track.price - track.opening) * (bar.samples - track.summed_samples)
    track.price, track.summed_samples = price, bar.samples
    track.changes += moved
    track.changed_at += (time - track.changed_at) * moved  # a branch could not be predicted
    return moved


@kernel
def _take_first(track: Row, bar: Row, time: int, price: float) -> None:
    """Start a track at its first price, without counting a move to it."""
    track.opening = track.opening - track.price + price
    track.previous = track.previous - track.price + price
    track.price, track.priced, track.changed_at = price, True, time
    bar.next_review = min(bar.next_review, time)  # it is no longer quiet for want of a price
    if track.changes == 0:
        track.first_time, track.refreshes_before = time, bar.all_refreshes


@hot
def open_mean(track: Row) -> None:
    track.opening, track.area, track.summed_samples = track.price, 0.0, 0


@hot
def close_mean(track: Row, samples: int) -> None:
    area = track.area + (track.price - track.opening) * (samples - track.summed_samples)
    mean = track.opening + area / samples
    track.change, track.previous = mean - track.previous, mean
