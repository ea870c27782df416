"""The records of the options' kernels, which lie inside those of quotes, hedges and accounts.

All zeros is a fresh record, and means that there is no option.
"""

from streamanova.kernels.ledger.valuation import CONTRACT
from streamanova.kernels.memory import fields, record

TERMS = record(
    is_paired="?",  # it is an option or an underlying, so that each of its ticks is noted
    in_coins="?",  # its price is in units of the underlying
    side="f8",  # 1 for a call, −1 for a put, and 0 for all else
    **fields("f8", "strike rate carry"),  # the forward grows at `carry`
    expiry="i8",
    # Quotes: its own, and others or −1. The last two are its neighbours by strike, at its expiry.
    **fields("i8", "index underlying other_side below above"),
)
GREEKS = record(**fields("f8", "delta gamma vega theta"))
# One unit of a symbol at one moment, in the currency of `spot`. `time` is 0 while it is not known.
VALUATION = record(
    **fields("i8", "time spot_time"),
    heard="i8",  # the ledger's count of ticks, at the last of its own or of its underlying
    **fields("f8", "spot volatility price delta gamma vega theta"),
    mark="f8",  # what the ledger values it at, where `price` is the model's
    used_quote="?",  # its latest one
    is_modelled="?",  # its quote is stale or missing, so that its mark is the model's price
    is_wrong="?",  # its price cannot belong to its terms
    lacks_spot="?",  # its underlying has long been silent while it has ticked
)
MODEL = record(
    rules=TERMS,
    strike="f8",  # times `side`. These two are the terms that it was last valued by.
    expiry="i8",
    valid_from="i8",  # its prices before this time were wrong
    resumed="i8",  # its first tick after a gap
    # An option that has ticked waits in its underlying's chain, for the price of the same moment.
    first_unpaired="i8",
    next_unpaired="i8",
    is_unpaired="?",
    has_new_quote="?",
    **fields("f8", "quoted_price quoted_spot"),
    has_expired="?",  # `sampled` is then its settlement, and its ticks are ignored
    has_news="?",  # for Python: `has_expired` or `is_wrong` has changed
    sampled=VALUATION,
    # Working values, which are written before each use.
    now=VALUATION,
    step=GREEKS,  # the P&L of one unit by cause, from `sampled` to `now`
    net=GREEKS,  # of an underlying, in the account that was read last
)

CAUSES = record(**fields("f8", "delta gamma vega theta trading cash"))
# What a position's symbols add up to since they were last sampled.
SUMS = record(
    pnl=CAUSES,
    whole="f8",  # the P&L of the marks
    vega_move="f8",  # net vega times the underlying's return
    **fields("f8", "gross_vega modelled_vega"),
    **fields("i8", "time live_options dormant_options"),
)
SERIES = record(**fields("f8", "level area mean change previous_change"))  # averaged into bars
# With the whole P&L: products of the same bar's changes, and of neighbouring ones.
COVARIATION = record(same="f8", across="f8")
# The session so far of a hedge or an account that has options.
EXPLANATION = record(
    excuses="?",  # so little of its vega is marked from the model that the silences do not matter
    is_dormant="?",  # each of its options has expired or has no bid
    pnl=CAUSES,
    unsampled=SUMS,
    **fields("i8", "time samples bars"),
    **dict.fromkeys(("delta", "vega", "whole", "vega_move"), SERIES),
    risk=record(delta=COVARIATION, vega=COVARIATION, whole=COVARIATION),
)
# A slow fit of the vega P&L on `vega_move`, which carries over from session to session.
SKEW = record(**fields("f8", "cross squares cross_squares"))

OF_ACCOUNT = record(rules=record(has_options="?"))
OF_HEDGE = record(rules=record(underlyings="i8", takes_model_delta="?"), skew=SKEW)
# `row` is the place of its underlying, or of itself, among its hedge's underlyings; −1 if none.
# `unit` is that underlying's contract, in which the net delta is counted.
OF_LEG = record(rules=record(quote="i8", row="i8", unit=CONTRACT, takes_model_delta="?"))
OF_LINE = record(rules=record(unit=CONTRACT))

# The figures by cause, in the order of the messages' fields.
BY_CAUSE = record(
    pnl=record(**fields("f8", "delta gamma vega theta trading cash other")),
    risk=record(**fields("f8", "delta vega other")),
)
OPTIONS = record(
    **fields("i8", "entry_point book"),  # addresses; the first is 0 in a book with no options
    before_entry=record(**fields("f8", "worth exposure held")),
    sums=SUMS,
    by_cause=BY_CAUSE,  # of the account that was read last
)
