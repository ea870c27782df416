"""The ledger's tables. A *line* is one symbol of one account, and a *quote* its latest price.

Rows are chained by index, and −1 ends a chain. Python writes only `rules` and the hours.
"""

from streamanova.kernels.clean.channel import CHANNEL
from streamanova.kernels.forecast import FORECAST
from streamanova.kernels.ledger.option_tables import EXPLANATION, MODEL, OF_ACCOUNT, OF_LINE
from streamanova.kernels.ledger.rolling import HISTORY
from streamanova.kernels.ledger.valuation import BALANCE, CONTRACT
from streamanova.kernels.memory import fields, record, rows_of
from streamanova.kernels.robust.bands import BAND

RISK_SCALES = 4  # lengths of bars
REPLAYED_BARS = 64

# The session of one schedule that holds the time that was last asked for, or else the next.
HOURS = record(**fields("i8", "opens closes day"))
# A session of a line or an account, and how much of it was seen.
PERIOD = record(**fields("i8", "opens closes day began resumed last_tick"))

QUOTE = record(
    price="f8",  # NaN until it has one
    time="i8",
    heard="i8",  # the ledger's count of ticks, at its last
    **fields("i8", "fast_from fast_until"),  # ticks of these times concern none of its lines
    changed_at="i8",
    **fields("f8", "mean_square mean_wait"),  # of its recent changes, and the seconds between
    has_no_bid="?",
    never_had_bid="?",
    lost_bid="?",  # its last tick had none, whether or not that was believed
    crosses_gap="?",  # its next move is in the P&L, but is no risk
    corrects="?",  # its next price takes the place of its first ones
    went_back_to="i8",  # when its stamps last went far back, plus their leaps ahead since
    refused="i8",  # ticks in a row, for their stamps
    # Ticks far ahead of the ledger's clock, which await a witness.
    waiting=record(**fields("i8", "count first last next"), **fields("f8", "first_price price")),
    rules=record(**fields("i8", "channel first_line first_converted")),
    model=MODEL,
    # Its latest moves from bar to bar, newest first, and the count of prices that they are from.
    past=record(price="f8", prices="i8", moves=("f4", REPLAYED_BARS)),
)

# Trades that a line cannot value yet. `unpriced` is the quantity that is at its next price.
LOT = record(balance=BALANCE, quantity="f8", unpriced="f8", time="i8")
LINE_SESSION = record(
    **fields("f8", "at_open at_close at_end"),  # its worth at its first price, before it, and after
    has_overnight="?",
    is_provisional="?",  # it began with no price, since the line was flat
    period=PERIOD,
    # What it takes to put another first price in the place of a wrong one.
    opening=BALANCE,
    assumed=LOT,  # what was entered at the line's own price
    open_rate="f8",
    open_tick="i8",
)
LINE = record(
    quantity="f8",
    pnl="f8",  # as last valued; NaN if it is not in its account's session
    balance=BALANCE,
    lacks_price="?",  # as last valued: it is held, and its price is missing, stale or misdated
    lacks_rate="?",
    is_open="?",
    follows="?",  # it is valued at its quote, and not at `mark`
    has_lots="?",
    is_known="?",  # it has had a position or a fill
    has_entries="?",  # of any kind
    is_dated="?",  # one of them had a time
    rules=record(
        **fields("i8", "quote next_in_account rate_quote"),  # −1 for cash, and for a fixed rate
        fixed_rate="f8",
        inverts_rate="?",
        **fields("i8", "max_gap account hours next_of_quote next_of_rate first_leg"),
        contract=CONTRACT,
        next_adjustment="i8",
    ),
    session=LINE_SESSION,
    **fields("f8", "mark rate"),  # as they were last fixed; NaN if there never were any
    contract=CONTRACT,  # in whose terms the balance is
    closed_tick="i8",
    adjusted_until="i8",
    fill_price="f8",  # the latest
    priced_at="f8",  # what the last trades without a price were given
    unchecked=record(low="f8", high="f8", time="i8"),  # fills that had no market to compare with
    far_fill=record(price="f8", market="f8"),  # one of those that proved absurd; news for Python
    latest=LOT,
    earlier=LOT,  # before the last pause, such as a closing auction's
    last=LINE_SESSION,  # the one before
    options=OF_LINE,
)

# An account as last valued. Each `*_line` is one that is at fault, or −1.
TOTALS = record(
    **fields("f8", "worth pnl overnight loss pace_moves pace_rate gross"),
    **fields("i8", "unpriced_line stale_line misdated_line no_rate_line oldest_heard silence"),
    stale_rate_line="i8",  # its rate is silent, but not yet for so long that figures are withheld
    # Of the lines that are between sessions: their P&L at the latest prices and with the trades
    # that wait, and what those with no fresh price might plausibly have gained.
    **fields("f8", "since_close may_offset"),
    has_overnight="?",
    awaits_open="?",  # a line that was held at the last close has had no price since
    holds="?",
    **fields("f8", "risk risk_low risk_high risk_at_close"),
    **fields("f8", "to_come clearly_to_come"),  # variances, until the close
    **fields("f8", "cut seconds_to_budget"),  # as `budget_ahead` fired
    forecast_is_rough="?",
    scale="i8",
)
BAR = record(**fields("f8", "level area change previous_change"))
RISK_SUMS = record(band=BAND, terms="i8", **fields("f8", "block squares recent recent_seconds"))
ACCOUNT_SESSION = record(
    period=PERIOD,
    counts_from="i8",  # lines and members whose sessions ended by then are not in this one
    side="i8",  # which half of its members' `cross` it uses
    **fields("f8", "seconds pace_moves pace_rate"),
    risk=(RISK_SUMS, RISK_SCALES),
    explanation=EXPLANATION,
)
ACCOUNT = record(
    rules=record(
        **fields("i8", "first_line first_member first_group hours loss_from max_gap"),
        is_group="?",
        **fields("f8", "budget loss_limit level normal_quantile"),
    ),
    is_open="?",
    has_news="?",  # a limit was passed or regained, or the session ended
    has_ended="?",
    has_resumed="?",  # wrong stamps had ended its session
    has_unchecked_fills="?",
    is_past_loss="?",
    is_over_budget="?",
    is_overrun="?",  # it is on course to pass its budget
    settling_bars="i8",  # to come, whose changes are partly from before a large trade
    overrun_since="i8",  # 0 unless `budget_ahead` waits out the grace
    is_measuring="?",  # it has made a trade that could not be replayed
    forecast=FORECAST,
    replay=record(
        bars="i8",  # that are known of all that has been traded; 0 once the forecast has followed
        seconds=("f4", REPLAYED_BARS),  # usual ones, or 0 if it was closed
        **dict.fromkeys(("traded", "held"), ("f8", REPLAYED_BARS)),  # their P&L
    ),
    booked="f8",  # the changes of its worth that were no moves of the market
    totals=TOTALS,
    breach=record(is_on="?", lasted="i8", tick="i8", limit="f8"),  # a loss past its limit
    bars=(BAR, RISK_SCALES),
    session=ACCOUNT_SESSION,
    last=ACCOUNT_SESSION,
    history=HISTORY,
    options=OF_ACCOUNT,
)
# One account in one group. `cross` is its covariation with the group, at each scale.
MEMBER = record(
    rules=record(**fields("i8", "group account next_member next_group")),
    cross=("f8", 2 * RISK_SCALES),
)

# A price of NaN is the latest, and so is a rate. The kernels write back what they used.
TRADE = record(**fields("f8", "quantity price rate payment payment_abroad"))
FILL, POSITION, ADJUSTMENT = range(3)
NEAR, FAR_OFF, ABSURD = range(3)  # a fill's price, beside the market's
ENTRY = record(
    **fields("i8", "kind line time"),
    next_leg="i8",  # of those that hold the line and have yet to follow it
    trade=TRADE,
    undone=TRADE,  # the fill that this one corrects
    **fields("f8", "factor amount"),  # of an adjustment
    is_split="?",
    is_checked="?",  # against the market
    distance="i8",
    market="f8",
)

LEDGER = record(
    clock="i8",  # the latest time that is believed. It paces the samples, and ends no session.
    next_sample="i8",
    ticks="i8",
    **fields("i8", "ticks_at_valuation valued_at"),  # when the options were last valued
    first_waiting="i8",
    waiting="i8",  # quotes
    reach="i8",  # up to which waiting ticks are being applied; 0 if they are not
    priced_quotes="i8",
    sampled_for="i8",  # the time to which the clock moves once Python has read the news
    has_flat_lots="?",  # a line that needs no price has trades that wait
    behind=record(count="i8", since="i8"),  # ticks in a row, far behind the clock
    wall="i8",
    clock_at_timer="i8",
    rules=record(
        **fields("i8", "leap accounts quotes lines statement_every"),
        **fields("i8", "hours_from hours_until"),  # no session opens or closes between these
    ),
)

hours_at, quote_at, line_at = map(rows_of, (HOURS, QUOTE, LINE))
account_at, member_at, channel_at = map(rows_of, (ACCOUNT, MEMBER, CHANNEL))
