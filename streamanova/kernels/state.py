"""The tables of a book. What every tick reads of a hedge lies together, for the cache."""

from streamanova.kernels.clean.channel import CHANNEL, DELIVERY, QUEUE
from streamanova.kernels.compiler import hot
from streamanova.kernels.lag.sides import LAG
from streamanova.kernels.ledger.option_tables import EXPLANATION, OF_HEDGE, OF_LEG, OPTIONS
from streamanova.kernels.ledger.rolling import HISTORY
from streamanova.kernels.ledger.tables import ENTRY, LEDGER
from streamanova.kernels.ledger.valuation import CONTRACT
from streamanova.kernels.memory import Row, fields, record, rows_of
from streamanova.kernels.paper import PAPER, SUMS
from streamanova.kernels.position.distance import LIFT
from streamanova.kernels.position.pnl import POSITION
from streamanova.kernels.position.risk import RISK, RISK_SUMS
from streamanova.kernels.robust.bars import BAR
from streamanova.kernels.robust.bet import BET
from streamanova.kernels.robust.blocks import CLOSING
from streamanova.kernels.robust.headline import HEADLINE
from streamanova.kernels.robust.recent import RECENT
from streamanova.kernels.robust.scales import SCALE, SCALE_SUMS
from streamanova.kernels.robust.tracks import SCALES, track_at
from streamanova.model.kinds import KINDS

# A hedge's legs come in this order. PART is one of a target that has several, and RATE converts
# the prices of those in another currency.
INSTRUMENT, TARGET, PART, DELTA_LEG, CANDIDATE, RATE = range(6)

# Those that kernels raise, in the order of a hedge's `firing`. Saved states keep these names.
ALERT_KINDS = tuple(name for name, kind in KINDS.items() if kind.wording)

# Where a price enters the bars: its track in the book, its side in the hedge, and its bit.
ROUTE = record(track="i8", side="i8", bit="i8")
# Written from the settings whenever a book is built. Durations are in nanoseconds.
RULES = record(
    **fields("i8", "instruments first_leg sample_every"),
    has_parts="?",
    tracks_pnl="?",
    is_held="?",  # a delta or an account says what is held
    is_netted="?",
    has_account="?",
    in_money="?",
    finds_lag="?",
    has_tolerance="?",
    has_hours="?",
    has_rates="?",
    has_inverse="?",
    **fields("i8", "index first_track first_side leap window"),
    anova_alpha="f8",
    target_route=ROUTE,
    **fields("i8", "price_legs legs first_part_track price_tracks tracks slots"),
    **fields("i8", "horizon max_gap stale_after delta_max_age estimate_every rehedge_grace"),
    **fields("f8", "level normal_quantile band_quantile tolerance delta_tolerance"),
    size="f8",  # money per point of the target, unless an account sets it
    **fields("f8", "budget loss_limit set_lag risk_price"),
    **fields("i8", "adviser first_part_sums"),
    loss_from="i8",
)
LEG_RULES = record(
    **fields("i8", "hedge next_leg role"),
    route=ROUTE,
    weight="f8",  # in the target's price
    # Of a leg some way further along its channel, to be fetched early; −1 if there is none.
    ahead=record(**fields("i4", "leg hedge track")),
    is_converted="?",  # its prices are in another currency
    inverts_rate="?",
    channel="i8",
    contract=CONTRACT,
    rate_leg="i8",  # −1 for a fixed rate
    fixed_rate="f8",
    line="i8",  # in the ledger; −1 without an account
    next_of_line="i8",
    set_delta="f8",  # of an instrument; NaN unless it is a constant
    instrument="i8",  # of a delta
    cost="f8",  # of trading one contract; NaN unless it is stated
    lot="f8",  # 0 for any size
)
# One leg's timestamps that its hedge doubts or has refused.
STAMPS = record(
    waiting="i8",  # ticks far ahead, from `first` to `last`, the last of them at `price`
    **fields("i8", "first last"),
    price="f8",
    behind="i8",  # ticks in a row that show the hedge's clock to be ahead
    clock="i8",  # the hedge's, at the last tick that waited or was behind
    late_before="i8",
    refused="i8",  # ticks in a row
    refused_stamp="i8",
    **fields("i8", "future late unconfirmed"),  # dropped
)
LEG = record(
    price="f8",  # in the base currency; NaN until it ticks in this session
    settled="f8",  # as of the hedge's last step
    time="i8",
    next_ticked="i8",
    is_ticked="?",  # it is in the hedge's chain of legs that the next step must apply
    silent="?",
    doubted="?",  # its last stamp was refused
    jumps_far="?",  # the move that its filter holds back is a huge one
    spread=record(slot="i8", mean="f8"),  # an instrument's, sampled once in each slot of time
    rules=LEG_RULES,
    outside_session="i8",
    abroad=record(price="f8", converted="f8", time="i8"),  # its last price in its own currency
    stamps=STAMPS,
    adjusted_until="i8",  # its prices and amounts are in the terms of this time
    next_adjustment=record(time="i8", factor="f8", amount="f8"),
    options=OF_LEG,
)
# One leg's huge `move` from the price `before`. The bars wait `until` that time; 0 if none.
LEVEL = record(
    **fields("i8", "until follow alone_from leg"),
    **fields("f8", "before move"),
    pnl="f8",  # when all legs had last ticked
    jumped_at=("i8", 2),  # the last large move of an instrument, and of the target
    alerted="?",
    is_in_bar="?",  # it is believed, and the open bar's mean is partly from before it
)
METHOD = record(
    scales=(SCALE, SCALES),
    doubtful_bars=("i8", SCALES),  # to come, that still hold the moves of a silent instrument
    recent=RECENT,
    headline=HEADLINE,
    imperfect=BET,
    delta_off=BET,
    warm="?",
    bound_has_fired="?",
    blindness="f8",  # the recent share of blocks that were mostly noise
    lapsed_bars="i8",  # in a row, with a delta missing
    spoilt_bars="i8",  # to come, whose change still holds a move that had no delta
    jump_block="i8",
    level=LEVEL,
)
GAPS = record(
    count="i8",
    bars_at_last="i8",
    alerted_size="f8",
    leg="i8",  # whose silence made the present one; −1 if all were silent
    last_leg="i8",  # and the one before, which ended at `last_time`
    last_time="i8",
    is_episode="?",  # that leg's gaps follow each other closely
    unreported=record(count="i8", **fields("f8", "seconds x y pnl")),
)
# What a hedge's clock is checked against. A time of 0 means that there is none.
CLOCKS = record(
    wall="i8",  # as the timer last gave it
    waiting_from="i8",  # the earliest price that waits
    reach="i8",  # up to which waiting ticks are being applied
    **fields("i8", "left_at landed_at"),  # the clock's last leap
    behind_from="i8",  # the first of the stamps that have been far behind it since it last moved
    at_timer="i8",  # the clock itself, when the timer last came
    stalled_for="i8",  # wall time for which ticks have come and not moved it
    breached_for="i8",  # and of that, for which the latest prices were past `loss_limit`
    fault_at_timer="i8",  # why its prices were not usable then, if they were not
)
# What a session had when it ended, in case wrong stamps ended it.
LAST_CLOSE = record(
    **fields("i8", "day began settled gaps fills"),
    **fields("?", "may_resume began_late warm has_pnl has_overnight"),
    **fields("f8", "overnight earlier_sessions"),
    explanation=EXPLANATION,
    risk=RISK_SUMS,
    paper=SUMS,
    scales=(record(scored="i8", bars="i8", seconds="f8", sums=SCALE_SUMS), SCALES),
)
# The silences of one leg that follow each other closely.
LAPSES = record(**fields("i8", "count leg ended_at"))
# All that starts afresh with a session, which clears it whole. What each tick reads comes last.
# The limits that a closed session was judged by, with the verdict and the witness that they gave.
CLOSING_LIMITS = record(
    **fields("f8", "budget loss_limit tolerance"), verdict="u1", witness="u1", are_kept="?"
)

SESSION = record(
    closing_limits=CLOSING_LIMITS,
    explanation=EXPLANATION,
    day="i8",
    began="i8",
    began_late="?",  # its ticks began well after its stated open
    resume_after="i8",  # both sides must tick after this time for moves to count again
    lull_end="i8",  # of the last long silence of all legs together
    basket_updates="i8",  # since the basket was last summed afresh
    gaps=GAPS,
    y="f8",  # the target's price, as of the hedge's last step
    next_estimate="i8",
    is_open="?",
    running="?",  # both sides have a live price, and moves count
    frozen="?",  # a leg repeats one price
    in_gap="?",
)

# The calendar's entry for the open session or, outside one, for the next. Python writes it.
HOURS = record(**fields("i8", "opens closes day break_from break_to"), calendar_runs_out="?")

HEDGE = record(
    session=SESSION,
    clock="i8",  # the latest time, whose ticks may still be coming in
    settled="i8",  # the latest time whose ticks have been applied
    fast_until="i8",  # up to this time, ticks take the fast path, with no check of the clock
    first_ticked="i8",  # the chain of legs that have ticked at the clock's time; −1 ends it
    pending="?",  # those ticks await a step
    changed="?",  # since its estimate was last collected
    stale="?",  # the timer may set it before a session's first tick
    rewired="u1",  # what must be worked out again because its rules are new: see `rewiring`
    position=POSITION,
    bar=BAR,
    lag=LAG,
    paper=PAPER,
    rules=RULES,
    hours=HOURS,
    first_time="i8",
    next_adjustment="i8",  # the earliest of its prices'
    clocks=CLOCKS,
    lapses=LAPSES,
    fired_at=("i8", len(ALERT_KINDS)),
    firing=("u1", len(ALERT_KINDS)),
    fired_at_close=("u1", len(ALERT_KINDS)),  # of the last session that ended
    cut_short="?",  # that session's ticks stopped well before its stated close
    knows_position="?",
    lift=LIFT,
    method=METHOD,
    risk=RISK,
    history=HISTORY,
    last_close=LAST_CLOSE,
    options=OF_HEDGE,
)

# What `advice.outlook` last found. Costs and rates are variances of a usual second, in money.
OUTLOOK = record(
    is_known="?",
    is_lifted="?",
    is_backed="?",  # the record allows advice, or none is needed
    fits="i8",  # that have a say, and the sum of their weights
    weight="f8",
    # Of the mixture: its gap's cost, what noise adds in one direction, and all its doubt.
    **fields("f8", "gap_cost noise doubt"),
    # Of the market fits alone; of the recent changes of position; and of the gap before them.
    **fields("f8", "market_cost market_doubt moved_cost earlier_cost"),
    **fields("f8", "whole residual"),  # the target's variance, and what the mixture leaves of late
    **fields("f8", "seconds error_rate to_come clearly_to_come"),  # until the close
)

BOOK = record(
    # Addresses of the tables.
    hedges="i8",
    legs="i8",
    channels="i8",
    **fields("i8", "holdings tracks sides arena scratch"),
    **fields("i8", "advisers part_sums"),
    **fields("i8", "quotes lines accounts members ledger_hours"),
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
    paused_line="i8",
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
    closing=CLOSING,
    options=OPTIONS,
    outlook=OUTLOOK,
    ledger=LEDGER,
    entry=ENTRY,  # of the command ENTER
)

book_at = rows_of(BOOK)
hedge_at = rows_of(HEDGE)
leg_at = rows_of(LEG)
channel_at = rows_of(CHANNEL)


@hot
def leg_of(book: Row, hedge: Row, offset: int) -> Row:
    return leg_at(book.legs, hedge.rules.first_leg + offset)


@hot
def quoted_price(leg: Row) -> float:
    """Its last price that was applied, in its own currency."""
    return (
        leg.abroad.price if leg.rules.is_converted and leg.settled == leg.settled else leg.settled
    )


@hot
def track_of_leg(book: Row, leg: Row) -> Row:
    return track_at(book.tracks, leg.rules.route.track)


@hot
def is_or_was_firing(hedge: Row, kind: int) -> bool:
    """Whether the alert is firing or, between sessions, was firing at the close."""
    return (hedge.firing[kind] if hedge.session.is_open else hedge.fired_at_close[kind]) != 0


@hot
def trading_time(hedge: Row, start: int, end: int) -> int:
    """The time from `start` to `end`, less the lunch break."""
    return end - start - max(min(end, hedge.hours.break_to) - max(start, hedge.hours.break_from), 0)


def kind_number(name: str) -> int:
    return ALERT_KINDS.index(name)
