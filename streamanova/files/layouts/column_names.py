"""What people and vendors call each column. Case, spaces and punctuation do not count."""

import re
import unicodedata

_NOTE = re.compile(r"(?<=\S)\s*[(\[]([^()\[\]]*)[)\]]\s*$")


def key(name: str) -> str:
    """`<BID>`, `Bid (USD)` and `bid` all give `bid`."""
    return re.sub(r"[\W_]", "", _NOTE.sub("", unicodedata.normalize("NFKC", name))).casefold()


def note(name: str) -> str:
    """What stands in brackets after a name."""
    found = _NOTE.search(name)
    return found[1].strip() if found else ""


def _names(text: str) -> tuple[str, ...]:
    return tuple(text.split())


# Best first: the time of the event before the time at which someone received it.
TIME = _names(
    """closetime time timestamp datetime ts tsevent hdtsevent
    transactiontime transacttime tradetime quotetime
    ticktime exchangetime exchangetimestamp exchts eventtime timem timemsc gmttime utctime timeutc
    timestamputc datetimeutc utc siptimestamp participanttimestamp timems timeus timens timestampms
    timestampus timestampns tsms tsus tsns epoch epochms unix unixtime unixtimestamp msofday
    localtime tsrecv localtimestamp receipttimestamp opentime zeit uhrzeit zeitstempel heure hora"""
)
DATE = _names("date tradedate quotedate day datum fecha")
SYMBOL = _names(
    """symbol sym ticker symroot instrument ric pair currencypair contract security asset product
    productid instid instrumentname tradingsymbol isin underlying code stock name symbole"""
)
EXCHANGE = _names("exchange venue ex")
PRICE = _names(
    "price px last lastprice lastpx tradeprice close closeprice mid midprice kurs preis prix precio"
)
BID = _names(
    """bid bidprice bidpx bestbid bestbidprice bidpx00 bid1 bidprice1 bid1price bids0price
    bidclose closebid nbb geld"""
)
ASK = _names(
    """ask askprice askpx bestask bestaskprice askpx00 ask1 askprice1 ask1price asks0price
    askclose closeask offer offerprice ofr bestoffer nbo brief"""
)
# Columns that are neither a price nor a symbol.
OTHER = _names(
    """size qty quantity volume vol amount id tradeid seq sequence index unnamed0 count side type
    action flags cond condition conditions trscond currency source comment comments note notes
    remarks status isbuyermaker isbestmatch"""
)
KNOWN = frozenset(TIME + DATE + SYMBOL + EXCHANGE + PRICE + BID + ASK)
