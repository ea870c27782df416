"""What people and vendors call each column. Case, spaces and punctuation do not count."""

import re
import unicodedata

_NOTE = re.compile(r"(?<=\S)\s*[(\[]([^()\[\]]*)[)\]]\s*$")


def key(name: str) -> str:
    """`<BID>`, `Bid (USD)` and `bid` all give `bid`."""
    return re.sub(r"[\W_]", "", _NOTE.sub("", unicodedata.normalize("NFKC", name))).casefold()


def note(name: str) -> str:
    """Return the text in brackets after a name, such as `USD` of `Bid (USD)`."""
    found = _NOTE.search(name)
    return found[1].strip() if found else ""


def words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


UNIT_WORDS = {
    "s": words("s sec secs second seconds"),
    "ms": words("ms msec milli millis millisec millisecond milliseconds 毫秒"),
    "us": words("us usec micro micros microsec microsecond microseconds"),
    "ns": words("ns nsec nano nanos nanosec nanosecond nanoseconds"),
}
# The unit of each name that says that its times count from midnight.
OF_DAY = {
    f"{word}{since}": unit
    for unit, spellings in UNIT_WORDS.items()
    for word in spellings
    for since in words("ofday sincemidnight frommidnight aftermidnight pastmidnight")
}
# The unit of each name for the part of a second that the time column lacks.
FRACTION = {
    f"{prefix}{word}": unit
    for unit in ("ms", "us", "ns")
    for word in UNIT_WORDS[unit]
    for prefix in ("", "update", "time", "最后修改")
}
BAR_CLOSE = words(
    "closetime timeclose closets endtime timeend barend periodend windowend timeperiodend end"
)
BAR_OPEN = words(
    """opentime timeopen opents starttime timestart barstart periodstart windowstart
    timeperiodstart start begin"""
)
# Best first: the time of the event before the time at which someone received it.
TIME = (
    *words(
        """closetime time timestamp datetime ts tsevent hdtsevent transactiontime transacttime
        tradetime quotetime ticktime exchangetime exchangetimestamp exchts eventtime timem timemsc
        gmttime utctime timeutc timestamputc datetimeutc utc siptimestamp participanttimestamp
        updatetime timems timeus timens timestampms timestampus timestampns tsms tsus tsns epoch
        epochms unix unixtime unixtimestamp"""
    ),
    *OF_DAY,
    *words("localtime tsrecv localtimestamp receipttimestamp"),
    *BAR_CLOSE[1:],
    *BAR_OPEN,
    *words("zeit uhrzeit zeitstempel heure hora время 时间 時間 时间戳 日期时间 成交时间 交易时间"),
    *words("更新时间 最后修改时间 時刻 日時 시간"),
)
TRADING_DAY = words("tradingday tradingdate tradedate tradeday sessiondate businessdate 交易日")
# The calendar's date before the exchange's.
DATE = (
    *words("actionday calendardate 业务日期 自然日 date"),
    *TRADING_DAY,
    *words("quotedate day datum fecha дата 日期 交易日期 日付 날짜"),
)
SYMBOL = words(
    """symbol sym ticker symroot instrument ric pair currencypair contract security asset product
    productid instid instrumentname tradingsymbol isin underlying root code stock name symbole
    тикер 合约代码 证券代码 股票代码 代码 合约 合約代碼 商品代號 證券代號 代碼
    銘柄コード 銘柄 종목코드"""
)
EXCHANGE = words("exchange venue ex")
CLOSE = words("close closeprice 收盘价 收盘 收盤價 終値 종가")
PRICE = (
    *words("price px last lastprice lastpx tradeprice mid midprice kurs preis prix precio цена"),
    *words("最新价 成交价 成交价格 价格 最新價 成交價 成交價格 價格 価格 現在値 約定値 현재가"),
    *CLOSE,
)
# The best of all venues, where a file has one venue's quote beside it.
BEST_BID = words("bestbid bestbidprice nbb nbbobid nationalbestbid nationalbestbidprice natbid")
BEST_ASK = words(
    """bestask bestaskprice bestoffer bestofferprice bestofr nbo nbboask nbbooffer nationalbestask
    nationalbestaskprice nationalbestoffer nationalbestofferprice natask"""
)
BID = words(
    """bid bidprice bidpx bidpx00 bid1 bidprice1 bid1price bids0price bidclose closebid geld
    申买价一 买一价 买1价 买价 買價 買気配"""
)
ASK = words(
    """ask askprice askpx askpx00 ask1 askprice1 ask1price asks0price askclose closeask offer
    offerprice ofr brief 申卖价一 卖一价 卖1价 卖价 賣價 売気配"""
)
EXPIRY = words(
    """expiry expiration expirationdate expirydate expdate exdate expiredate maturity maturitydate
    contractmonth expirymonth deliverymonth lasttradedateorcontractmonth 到期日"""
)
STRIKE = words("strike strikeprice strikepx 行权价")
RIGHT = words("right optionright putcall callput putorcall optiontype opttype cpflag cp type")
# Columns that are neither a price nor a symbol.
OTHER = words(
    """size qty quantity volume vol amount id tradeid seq sequence index unnamed0 count side type
    action flags cond condition conditions trscond currency source comment comments note notes
    remarks status isbuyermaker isbestmatch 成交量 持仓量 成交额 数量 出来高"""
)
KNOWN = frozenset(TIME + DATE + SYMBOL + EXCHANGE + PRICE + BID + ASK + BEST_BID + BEST_ASK)
