"""The tables of a book. A hedge's row holds the fields of every tick first, for the cache."""

from streamanova.kernels.clean.channel import CHANNEL, DELIVERY, QUEUE
from streamanova.kernels.memory import fields, record, rows_of
from streamanova.kernels.paper.anova import GRID, SUMS
from streamanova.kernels.paper.window import WINDOW
from streamanova.kernels.robust.bars import BAR, LONG_BAR
from streamanova.kernels.robust.blocks import SERIES
from streamanova.kernels.robust.desk import DESK, SPLIT
from streamanova.kernels.robust.recent import RECENT
from streamanova.kernels.robust.rejection import RECENT_BLOCKS, REJECTION
from streamanova.model.kinds import KINDS
from streamanova.model.messages import HORIZONS

INSTRUMENT, TARGET, DELTA_LEG = range(3)
HORIZON_STEP = HORIZONS[1]

# Those that kernels raise, in the order of a hedge's `firing`. Saved states keep these names.
ALERT_KINDS = tuple(name for name, kind in KINDS.items() if kind.wording)

# Written from the settings whenever a book is built. Durations are in nanoseconds.
RULES = record(
    leap="i8",
    sample_every="i8",
    window="i8",
    horizon="i8",
    index="i8",
    has_delta="?",
    is_basket="?",
    tracks_pnl="?",
    anova_alpha="f8",
    first_leg="i8",
    price_legs="i8",  # the instrument, then the target's parts; a delta's leg comes after them
    max_gap="i8",
    stale_after="i8",
    delta_max_age="i8",
    estimate_every="i8",
    level="f8",
    normal_quantile="f8",
    band_quantile="f8",
    tolerance="f8",
    delta_tolerance="f8",
    money_per_point="f8",  # signed; NaN without a quantity
    instrument_multiplier="f8",
    budget="f8",
    loss_limit="f8",
)
LEG_RULES = record(hedge="i8", next_leg="i8", role="i8", weight="f8", channel="i8")
LEG = record(
    rules=LEG_RULES,
    price="f8",  # NaN until it ticks in this session
    time="i8",
    silent="?",
    leap_price="f8",  # of a tick far ahead that is waiting; NaN if there is none
    leap_time="i8",
    beta_at_hold="f8",
    outside_session="i8",
)
# Everything here starts each session at zero.
SCORES = record(
    series=(SERIES, len(HORIZONS)),
    long_bars=(LONG_BAR, len(HORIZONS) - 1),
    test=REJECTION,
    recent=RECENT,
    split=SPLIT,
    gaps="i8",
    gaps_pnl="f8",  # in money
    bars_at_gap="i8",
    told_gap_size="f8",
    untold_gaps=record(count="i8", **fields("f8", "seconds x y unhedged")),
    jump_block="i8",
    early_x="f8",  # the moves before there was a ratio to hedge them with
    early_y="f8",
)
HEDGE = record(
    clock="i8",  # the latest time, whose ticks may still be coming in
    settled="i8",  # the latest time whose ticks have been applied
    x="f8",
    y="f8",
    settled_x="f8",
    settled_y="f8",
    plain_until="i8",  # up to this time, a tick needs no check but of its own leap
    next_estimate="i8",
    pending="?",
    running="?",  # both legs have a live price, and moves count
    changed="?",  # since its estimate was last collected
    stale="?",
    frozen="?",
    in_session="?",
    in_gap="?",
    bar=BAR,
    desk=DESK,
    grid=GRID,
    rules=RULES,
    window=WINDOW,
    sums=SUMS,
    opens="i8",  # the current session or, outside one, the next
    closes="i8",
    next_day="i8",
    day="i8",
    first_time="i8",
    leap_time="i8",  # of the first tick that is waiting far ahead
    resume_after="i8",
    lull_end="i8",  # of the last long silence of all legs together
    fired_at=("i8", len(ALERT_KINDS)),
    basket_updates="i8",
    firing=("u1", len(ALERT_KINDS)),
    scores=SCORES,
)

BOOK = record(
    # Addresses of the tables.
    hedges="i8",
    legs="i8",
    channels="i8",
    pool="i8",
    events="i8",
    figures="i8",
    leg_figures="i8",
    blank_figures="i8",
    blank_leg_figures="i8",
    hedge_count="i8",
    channel_count="i8",
    event_count="i8",
    figure_count="i8",
    leg_figure_count="i8",
    # At a limit the kernel pauses. The room beyond it is for all that one tick can cause.
    **fields("i8", "event_limit figure_limit leg_figure_limit event_room figure_room"),
    # A kernel that needs Python sets `pause` and returns. These let it go on where it was.
    pause="i8",
    paused_hedge="i8",
    paused_time="i8",
    cursor="i8",
    next_channel="i8",
    time="i8",
    bid="f8",
    ask="f8",
    # The addresses of its columns, and of the first channel of each symbol.
    batch=record(**fields("i8", "rows symbol time bid ask lookup lookup_size")),
    delivery=DELIVERY,
    queue=QUEUE,
    scratch=("f8", RECENT_BLOCKS),
)
OUTBOX_FULL, WINDOW_FULL, NEEDS_SESSION, BAD_SYMBOL, OUTBOX_OVERRUN = (
    1,
    2,
    4,
    8,
    16,
)  # bits of `pause`

book_at = rows_of(BOOK)
hedge_at = rows_of(HEDGE)
leg_at = rows_of(LEG)
channel_at = rows_of(CHANNEL)
