"""What the columns and words of a file of fills mean: in general, and for each known source.

A column is named by a pattern for its `column_names.key`. A source states only where it departs
from the general names and from the vocabulary of `model/trade_words.py`.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from streamanova.files.layouts import column_names

_DONE = "(last|fill|filled|exec|executed|execution|trade|traded|dealt?)"
_AVERAGE = f"({_DONE}?(avg|average){_DONE}?(price|px)|price(avg|filled|executed)|average)"
_SIZE = "(qty|quantity|size|sz|shares|volume)"
_CHARGED_BY = "(trade|trading|transaction|broker|exchange|clearing|reg|sec|misc|other|ecn)"

# By role, best first. A column has the first role that it fits.
NAMES = {
    "time": "(fill|exec|execution)(date)?time (executed|filled)at filledtime",
    "zone": "timezone tz utcoffset",
    "account": """account accountid acct acctid (account|acct)(number|no|name) clientaccountid
        book portfolio""",
    "symbol": " ".join([*column_names.SYMBOL, "instrumentid localsymbol market coin"]),
    "local_symbol": "localsymbol optionsymbol",
    "underlying": "underlying underlyingsymbol root rootsymbol",
    "last_quantity": f"(last|fill|exec|execution){_SIZE}",
    "filled": f"""(filled|executed|traded)({_SIZE}|amount)?
        {_SIZE}(filled|executed|done|matched) (dealt|done|matched){_SIZE} done 成交数量""",
    "filled_value": "cumm?ulativequote(qty)? cumquote cumexecvalue (filled|executed)value",
    "running_total": f"(cum|cumulative|total(?=filled))(filled|exec)?{_SIZE}?",
    "quantity": f"""quantity qty signed{_SIZE} (trade|deal){_SIZE} size sz shares
        (no|number)ofshares contracts units lots volume vol amount menge anzahl 数量 成交量""",
    "ordered": f"(order|total|orig|original){_SIZE}",
    "remaining": f"(leaves|remaining|unfilled){_SIZE}? {_SIZE}remaining cancell?ed{_SIZE}",
    "position": "position pos netposition holding holdings positionamt",
    "last_price": f"{_DONE}(price|px) tprice 成交价 成交价格",
    "average_price": f"{_AVERAGE} 成交均价",
    "price": """priceper(share|unit|contract) (unit|share)price priceshare price px rate kurs
        preis 价格""",
    "id": """execid executionid ibexecid fillid tradeid dealid deal id 成交编号""",
    "replaces": """replaces (exec|trade)refid (orig|original|ref)(exec|trade|fill)id corrects""",
    "order": "orderid order order(no|number|ref) clordid clientorderid",
    "side": """side buysell buyorsell bs (order|trade)side (order|trade)?action dir(ection)? way
        transcode isbuy isbuyer 买卖 方向 买卖方向""",
    "position_side": "pos(ition)?side longshort",
    "type": """(record|row|event|exec|execution|trans|transaction|tx|activity|trade|sub)?type
        kind event activity transaction operation exectranstype""",
    "status": "(order|ord|trade|exec|fill)?(status|state)",
    "level": "level levelofdetail datadiscriminator",
    "instrument": "(sec|security|asset|inst|instrument|product|contract)(type|class|category)",
    "description": "description",
    "expiry": " ".join([*column_names.EXPIRY, "exp maturitymonthyear"]),
    "strike": " ".join([*column_names.STRIKE, "exerciseprice"]),
    "right": " ".join([*column_names.RIGHT[:-1], "callorput pc"]),
    "fee_basis": "commtype",
    "multiplier": "multiplier mult contract(multiplier|size) pointvalue ctval lotsize",
    "fee_currency": "(fee|fees|comm|commission|ibcommission)(currency|ccy|asset|coin|token|unit)",
    "total_fee": "total(fees?|commissions?|charges)",
    "fee": f"""{_CHARGED_BY}?(fees?|comm|commissions?|brokerage)(paid|charged|amount|amt|cost)?
        execfee fees(and)?comm comm(issions?)?(and)?fees? tax(es)? stampduty
        charges (trade|trading|transaction)costs? taf nscc gebühr(en)? 手续费""",
    "amount": "amount (net|cash|total)amount netcash proceeds cash value total notional",
    "currency": "currency ccy currencyprimary (price|quote)currency",
}
# Roles that every fitting column has.
REPEATED = ("side", "type", "status", "fee", "ignore")

# A column that may change what a row means, and so cannot be left unread.
TELLING = re.compile(
    r".*(type|status|side|direction|level|strike|multiplier|fees?|commission|rebate)"
    r"|(is|has)?(buy|sell|bought|sold|cancel|bust|correct|revers|void|delet|amend|inverse).*"
    r"|(fee(?!d)|commission|strike|multiplier).*|execcomm|sizeinquote|(exit|closing)(price|time)"
    r"|closetime|bs(flag|ind|code).*|sign|dc|drcr|debitcredit|price|.+charges?|costs|sec|vat|gst"
)
# The same, if it differs from row to row.
FLAGS = re.compile(
    r"(is)?(valid|active|filled|executed|summary|total|parent|cxl|short|simulated|paper|test"
    r"|duplicate|latest|superseded)(flag|ind)?"
)
DONE_FLAG = re.compile("(is)?(filled|executed|traded|done)(flag|ind)?")
# A column that may tell apart the contracts of one root.
CONTRACT = re.compile(
    ".*(month|monthcode|year)|mmy|expires|prompt(date)?|tenor|delivery(date|period)?"
    "|contract(date|code|name)?"
)
NOTES = re.compile(
    "note(?!ional)|comment|text|memo|remark|reason|desc|detail|info|narrat|message|msg|flag|^tags?$"
)
# A column whose words are names, and neither sides nor types.
NAMING = re.compile(
    "exch|venue|market|mic$|route|dest|broker|trader|desk|user|source|algo|cur|ccy|country|sector"
    "|class|name|liq|maker|taker|tif|timeinforce|capacity|client|customer|fund|group|sleeve|team"
    "|manager|owner|custod|hedge|settled|session|region"
)
HARMLESS = re.compile(
    r"(ord|order|stoporder|account|acct|liquidity|price|margin|settle|settlement|venue|id)type"
    r"|(fee|commission)(rate|tier|bps|pct|perc|percent)|(settle|settlement|clearing)status"
    r"|(cancel|cancell?ed)(at|time|qty|quantity|reason)|(buy|sell)er(id|name)|buyingpower"
    r"|liquidityside"
    r"|pos(ition)?effect|openclose|notes?|comments?|text|strategy|tag|reason"
)

_TRUTH = "true=buy false=sell 1=buy 0=sell yes=buy no=sell"
_FIX_ORDER = " ".join(f"{code}=unfilled" for code in "03456789abcde")
# Codes that mean the same wherever a column has that name. `done` is for any DONE_FLAG.
CODES = {
    "buysell": "buyca=buy+bust sellca=sell+bust",  # BUY (Ca.), as Interactive Brokers writes
    "isbuy": _TRUTH,
    "isbuyer": _TRUTH,
    "done": "true=fill false=unfilled 1=fill 0=unfilled yes=fill no=unfilled y=fill n=unfilled",
    "exectype": f"{_FIX_ORDER} 1=fill 2=fill f=fill g=correction h=bust i=skip expired=unfilled",
    "exectranstype": "0=nothing 1=bust 2=correction 3=skip new=nothing cancel=bust status=skip",
    "multilegreportingtype": "1=fill 2=fill 3=order+spread",
    "ordstatus": f"{_FIX_ORDER} 1=partial 2=fill",
}


@dataclass(frozen=True)
class Broker:
    name: str
    marks: tuple[str, ...] = ()  # its header has all the columns of one of these
    columns: Mapping[str, str] = field(default_factory=dict)  # before NAMES; a cost of -fee is < 0
    words: str = ""  # `word=meaning`, as for --fills-words; `=meaning` is for any other
    zone: str | None = None
    date_order: str | None = None
    inverse: str = ""  # a pattern for the symbols of inverse contracts
    has_other_columns: bool = True  # that look telling, and are known not to be
    is_derivatives: bool = False  # so a fee in the coin leaves the position as it is
    has_local_epochs: bool = False  # counted from 1970 on the broker's wall clock
    has_cash_prices: bool = False  # what one contract paid or cost, in place of its price
    has_legs_below: bool = False  # a spread's later legs have no time of their own
    has_fees_apart: bool = False  # in rows of cash, at the times of their fills
    has_coin_fees: bool = False  # that need not state their currency
    has_lots: bool = False  # as its quantities, and does not say how large they are
    has_two_sides: bool = False  # a long and a short position, each stated when it last changed
    has_round_trips: bool = False  # a row also has the time and price at which it was closed
    has_revised_ids: bool = False  # an id that ends in .02 corrects the one that ends in .01


UNKNOWN = Broker("no known source", has_other_columns=False)

_METATRADER_DEALS = (
    "0=buy 1=sell 2=deposit 3=deposit 4=payment 5=payment 6=deposit 7=payment 8=payment 9=payment "
    "10=payment 11=payment 12=payment 13=skip 14=skip 15=payment 16=payment 17=payment "
    "credit=deposit bonus=deposit charge=payment correction=payment dailycommission=payment "
    "monthlycommission=payment"
)

_OKX_INVERSE = r".*-USD-(SWAP|\d{6})"
_IB_PAYMENTS = "dividends paymentinlieuofdividends withholdingtax fees interest"

BROKERS = (
    Broker(
        "Interactive Brokers statement",
        ("datadiscriminator tprice",),
        {"type": "header", "fee": "-commfee -commin[a-z]{3}", "amount": "proceeds notionalvalue"},
        "data=nothing",
    ),
    Broker(
        "Interactive Brokers statement",
        tuple(f"{section} header amount" for section in _IB_PAYMENTS.split()),
        {"type": f"header {_IB_PAYMENTS}", "symbol": "description", "amount": "amount"},
        "data=nothing paymentinlieuofdividends=dividend",
    ),
    Broker(
        "Interactive Brokers statement",
        ("transfers header symbol qty", "corporateactions header description quantity"),
        {"type": "header transfers corporateactions", "ignore": "type direction"}
        | {"symbol": "symbol description"},
        "data=nothing transfers=transfer corporateactions=split",
    ),
    Broker(
        "Interactive Brokers Flex",
        (
            "ibexecid",
            "ibcommission",
            "clientaccountid buysell",
            "levelofdetail buysell",
            "tradeprice buysell transactiontype",
        ),
        {"id": "tradeid ibexecid", "fee": "-ibcommission -taxes", "amount": "proceeds"}
        | {"ignore": "(broker|thirdparty|other).*commission", "order": "iborderid"},
        "exchtrade=fill fracshare=fill booktrade=fill dvptrade=fill fracsharecancel=bust",
        has_revised_ids=True,
    ),
    Broker(
        "Interactive Brokers API",
        ("execid shares side price",),
        {"last_quantity": "shares", "last_price": "price"},
        has_revised_ids=True,
    ),
    Broker(
        "Bybit",
        ("execid execqty execprice exectime",),
        {"fee_rate": "feerate", "instrument": "category"},
        "adltrade=fill busttrade=fill delivery=fill settle=fill futurespread=fill "
        "moveposition=fill",
        inverse=r"[A-Z0-9]+USD([FGHJKMNQUVXZ]\d\d)?",
        has_coin_fees=True,
    ),
    Broker(
        "FIX",
        ("exectype lastqty", "exectype lastshares", "exectranstype"),
        {"ignore": "ordstatus msgtype", "time": "transacttime sendingtime"}
        | {"level": "multilegreportingtype"},
        has_other_columns=False,
    ),
    Broker(
        "Kraken",
        ("txid ordertxid pair vol",),
        {"id": "txid", "order": "ordertxid", "ignore": "subclass"},
        zone="UTC",
    ),
    Broker(
        "Binance futures",
        ("realizedpnl positionside commissionasset",),
        inverse=r".*USD_(PERP|\d{6})",
        is_derivatives=True,
    ),
    Broker(
        "Binance futures",
        ("positionamt positionside updatetime",),
        has_two_sides=True,
    ),
    Broker("Binance", ("isbuyer commissionasset", "pair side executed amount fee")),
    Broker(
        "Coinbase",
        ("tradeid product sizeunit",),
        {"time": "createdat", "currency": "pricefeetotalunit"},
    ),
    Broker(
        "Coinbase transactions",
        ("transactiontype asset quantitytransacted",),
        {"quantity": "quantitytransacted", "price": "(spot)?priceattransaction"}
        | {"currency": "(spot)?pricecurrency", "fee": "feesandorspread"},
        "send=transferout receive=transferin rewardsincome=transferin stakingincome=transferin "
        "rewardincome=transferin",
    ),
    Broker(
        "OKX",  # its orders, whose fillSz is only the last fill's
        ("instid accfillsz avgpx",),
        {"filled": "accfillsz", "fee": "-fee", "ignore": "fillsz fillpx tradeid"},
        inverse=_OKX_INVERSE,
    ),
    Broker(
        "OKX",
        ("instid fillsz fillpx",),
        {"fee": "-fee", "ignore": "exectype subtype"},
        inverse=_OKX_INVERSE,
    ),
    Broker(
        "Deribit",
        ("instrumentname direction amount tradeid",),
        {"quantity": "amount", "ignore": "contracts state"},
        inverse=r"[A-Z]+-(PERPETUAL|\d\d?[A-Z]{3}\d\d)",
    ),
    Broker(
        "MetaTrader 5",
        ("ticket type entry volume", "deal type direction volume"),
        {"time": "timemsc", "id": "deal ticket", "amount": "profit"}
        | {"fee": "-commission -fee -swap", "ignore": "direction position"},
        _METATRADER_DEALS,
        has_local_epochs=True,
        has_lots=True,
        is_derivatives=True,
    ),
    Broker(
        "MetaTrader 4",
        ("ticket opentime item size",),
        {"time": "opentime", "symbol": "item", "amount": "profit"}
        | {"fee": "-commission -taxes -swap"},
        "buylimit=skip selllimit=skip buystop=skip sellstop=skip credit=deposit",
        is_derivatives=True,
        has_lots=True,
        has_round_trips=True,
    ),
    Broker(
        "tastytrade",
        ("type action instrumenttype averageprice multiplier",),
        {"fee": "-commissions -fees", "amount": "value"},
        "moneymovement=nothing receivedeliver=nothing balanceadjustment=payment "
        "marktomarket=skip cashsettledassignment=payment cashsettledexercise=payment",
        date_order="mdy",
        has_cash_prices=True,
    ),
    Broker(
        "thinkorswim",
        ("exectime spread side poseffect",),
        {"right": "type"},
        date_order="mdy",
        has_legs_below=True,
    ),
    Broker(
        "thinkorswim",
        ("type ref description commissionsfees amount",),
        {"date": "execdate", "symbol": "description", "fee": "-miscfees -commissionsfees"},
        "trd=commission doi=payment =skip",
        date_order="mdy",
        has_fees_apart=True,
    ),
)


def identify(keys: set[str]) -> Broker:
    for broker in BROKERS:
        if any(keys.issuperset(marks.split()) for marks in broker.marks):
            return broker
    return UNKNOWN
