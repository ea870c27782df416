"""The words for a trade's side, type and status, which feeds and files share.

Case, spaces and punctuation do not count. A word that is not listed is never guessed at.
"""

import enum
import functools
import re
import unicodedata


class Meaning(enum.Enum):
    """What a type or a status says that a record is."""

    FILL = "fill"
    POSITION = "position"
    PAYMENT = "payment"  # cash that belongs in the P&L
    BUST = "bust"
    CORRECTION = "correction"
    EXPIRY = "expiry"  # an option that ends: a fill at 0, unless it states a price
    DELIVERY = "delivery"  # an assignment or exercise: of the option at 0, of shares at the strike
    NOT_FILLED = "order"  # or not in full: only a quantity that says what was done counts
    CASH_MOVED = "deposit"  # or a withdrawal, which is no gain or loss
    HOLDING_MOVED = "transfer"  # changes a position without a trade
    SPLIT = "split"
    SUMMARY = "summary"  # of other records
    NOTHING = "nothing"  # such as the type of an order or of an instrument


def _table(text: str, value: object) -> dict:
    return dict.fromkeys(text.split(), value)


# The digits are FIX's tag 54: 3 is buy minus, 4 sell plus, 5 and 6 are short sales.
_SIGNS: dict[str, int] = {
    **_table("buy b bot bought long purchase bid cover bc bto btc 1 3 +", 1),
    **_table("sell s sld sold short sale ask ss sshort sto stc 2 4 5 6 -1 -", -1),
    **_table("openlong closeshort covershort shortcover kauf achat compra 买 买入 買 買入", 1),
    **_table("openshort closelong shortsell shortsale verkauf vente venta 卖 卖出 賣 売", -1),
    **_table("买入开仓 买入平仓 买开 买平 证券买入", 1),
    **_table("卖出开仓 卖出平仓 卖开 卖平 证券卖出", -1),
}
# Buy to open, market sell, SELL_SHORT_EXEMPT and the like.
_QUALIFIERS = (
    "(?:to|open|close|cover|long|short|exempt|market|mkt|limit|lmt|stop|trailing|order|trade|you"
    "|opening|closing|transaction|advanced|side|deal|type|plus|minus)*"
)
_ORDER_TYPE = re.compile(
    "((market|mkt|limit|lmt|stop|stp|trailing|takeprofit)(loss|on(open|close)|iftouched)?)+(order)?"
)
_DIVIDEND = re.compile("(cash|special|(non)?qualified|ordinary)?div(idends?)?(ordinary)?")
_QUALIFIED_SIDE = re.compile(f"{_QUALIFIERS}(buy|bought|sell|sold){_QUALIFIERS}")

_MEANINGS: dict[str, Meaning] = {
    **_table(
        """fill fills filled trade trades traded execution executed exec deal done complete
        completed partial partialfill partiallyfilled partfilled partialfilled fullyfilled settled
        confirmed matched success ok closed liquidation adl blocktrade 已成 全部成交""",
        Meaning.FILL,
    ),
    **_table("booked allocated cleared", Meaning.FILL),
    **_table("position pos holding sod openingposition startofday", Meaning.POSITION),
    **_table(
        """cash payment funding fundingfee fundingpayment paymentinlieu interest creditinterest
        debitinterest margininterest coupon fee fees commission rebate borrowfee custodyfee swap
        financing tax withholdingtax""",
        Meaning.PAYMENT,
    ),
    **_table("bust busted tradebust tradecancel tradecancelled tradebreak", Meaning.BUST),
    **_table(
        "correction correct corrected amended tradecorrect tradecorrection", Meaning.CORRECTION
    ),
    **_table("expiry expiration optionexpiry optionexpiration lapse lapsed", Meaning.EXPIRY),
    **_table(
        "assignment assigned exercise exercised optionassignment optionexercise", Meaning.DELIVERY
    ),
    **_table(
        """cancel cancelled canceled rejected reject expired new open pending submitted working
        accepted presubmitted pendingsubmit pendingnew pendingcancel pendingreplace replaced
        doneforday restated suspended inactive invalid failed unfilled queued apicancelled
        partiallycancelled partiallycanceled partiallyfilledcanceled 已撤 废单 未成交""",
        Meaning.NOT_FILLED,
    ),
    **_table(
        "deposit withdrawal withdraw cashtopup cashwithdrawal cashtransfer wire ach balance",
        Meaning.CASH_MOVED,
    ),
    **_table("transfer transferin transferout journal", Meaning.HOLDING_MOVED),
    **_table("split stocksplit reversesplit forwardsplit", Meaning.SPLIT),
    **_table("total totals subtotal grandtotal summary", Meaning.SUMMARY),
    **_table(
        """moc loc ioc fok maker taker regular normal stock stocks stk share shares equity equities
        etf fund bond future futures fut forex fx spot margin crypto perpetual perp option options
        opt call put""",
        Meaning.NOTHING,
    ),
}


@functools.lru_cache(maxsize=4096)
def plain(word: str) -> str:
    """`Buy to Open` and `BUY_TO_OPEN` both give `buytoopen`, and `1.0` gives `1`."""
    word = re.sub(r"^([+-]?\d+)[.,]0+$", r"\1", unicodedata.normalize("NFKC", word).strip())
    return word if word in ("+", "-", "-1") else re.sub(r"[\W_]", "", word).casefold()


@functools.lru_cache(maxsize=1024)
def sign_of(side: str) -> int | None:
    """1 for a purchase, -1 for a sale, and None for any other word.

    >>> [sign_of(side) for side in ("BOT", "Sell to Open", "5", "buyback")]
    [1, -1, -1, None]
    """
    word = plain(side)
    qualified = _QUALIFIED_SIDE.fullmatch(word)
    return _SIGNS.get(qualified[1] if qualified else word)


def signed(quantity: float, side: str) -> float:
    """The quantity with its side's sign. Raises ValueError if that is not clear."""
    sign = sign_of(side)
    if sign is None:
        raise ValueError(f"the side {side[:40]!r} is neither buy nor sell")
    if sign > 0 > quantity:
        raise ValueError(f"the side is {side[:40]!r}, but the quantity is below 0")
    return sign * abs(quantity)


@functools.lru_cache(maxsize=1024)
def meaning_of(word: str) -> Meaning | None:
    """What a type or a status says, or None if the word is not known."""
    word = plain(word)
    if _DIVIDEND.fullmatch(word):
        return Meaning.PAYMENT
    return Meaning.NOTHING if _ORDER_TYPE.fullmatch(word) else _MEANINGS.get(word)
