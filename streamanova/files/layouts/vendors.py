"""Data vendors' layouts, and the conventions that their files do not state.

Most are recognised by their header. QuantConnect Lean's have none, and go by names and folders.
"""

import re
from dataclasses import dataclass, replace
from pathlib import Path

from streamanova.files import cells
from streamanova.files.containers.sources import Source
from streamanova.files.prices.numbers import to_float
from streamanova.files.problems import NotTicks, UnclearFile, Warnings

_KIND = "(?P<kind>trade|quote|openinterest)"
_CONTRACT = (
    r"(?:_(?:american|european)_(?P<right>call|put)_(?P<strike>\d+))?"
    r"(?:_(?P<expiry>\d{6}|\d{8})|_perp)?"
)
_NAMES = [
    re.compile(pattern + r"\.csv", re.IGNORECASE)
    for pattern in (
        rf"\d{{8}}_(?P<symbol>.+)_(?P<step>tick|second|minute)_{_KIND}{_CONTRACT}",
        rf"\d{{8}}_(?P<symbol>.+)_{_KIND}_(?P<step>tick)",
    )
]
_SLOW_NAME = re.compile(rf"(?P<symbol>.+?)(?:_{_KIND}{_CONTRACT})?\.csv", re.IGNORECASE)
_SECONDS = {"second": 1, "minute": 60, "hour": 3600, "daily": 86_400}
_SCALED = ("equity", "option", "indexoption")
_ASSETS = (*_SCALED, "index", "future", "futureoption", "forex", "cfd", "crypto", "cryptofuture")
_ZONES = {"usa": "America/New_York", "india": "Asia/Kolkata", "fxcm": "UTC-5"}
_SCALE = 10_000
# By the kind of row, whether it is a tick, and the number of columns.
_COLUMNS = {
    ("trade", True, 2): "price",
    ("trade", True, 3): "price,size",
    ("trade", True, 4): "price,size,suspicious",
    ("trade", True, 6): "price,size,-,-,suspicious",
    ("quote", True, 3): "bid,ask",
    ("quote", True, 5): "bid,-,ask,-",
    ("quote", True, 6): "bid,-,ask,-,suspicious",
    ("quote", True, 7): "bid,-,ask,-,-,suspicious",
    ("quote", True, 8): "bid,-,ask,-,-,-,suspicious",
    ("trade", False, 5): "open,high,low,close",
    ("trade", False, 6): "open,high,low,close,volume",
    ("quote", False, 9): "-,-,-,bid_close,-,-,-,ask_close",
    ("quote", False, 11): "-,-,-,bid_close,-,-,-,-,ask_close,-",
}


@dataclass(frozen=True, slots=True)
class Vendor:
    name: str = ""
    keys: str = ""  # the columns by which its header is known
    zone: str | None = None
    date_order: str | None = None
    changes_only: bool = False  # an empty side has not changed
    quotes_only: bool = False  # the price beside the quote is no fallback
    separate_exchanges: bool = False  # one symbol on two exchanges is two instruments
    tape: bool = False  # all exchanges are one market
    divisor: float | None = 1  # None if the prices must show it
    bars_at_open: bool = False
    bar_seconds: int | None = None
    night_from: str | None = None  # when its trading day begins, on the evening before


GENERIC = Vendor()
DATABENTO = Vendor("Databento", "tsevent rtype", quotes_only=True, divisor=None, bars_at_open=True)
METATRADER = Vendor("MetaTrader 5", changes_only=True, quotes_only=True, bars_at_open=True)
_HISTDATA = Vendor("HistData", zone="UTC-5", bars_at_open=True, bar_seconds=60)
_TAQ = Vendor("TAQ", "timem symroot", zone="America/New_York", tape=True)
_CTP = Vendor("CTP", zone="Asia/Shanghai", night_from="18:00")
_HEADED = (
    DATABENTO,
    replace(DATABENTO, keys="tsevent bidpx00"),
    replace(DATABENTO, keys="hdtsevent hdrtype"),  # its JSON
    Vendor("Tardis", "exchange symbol timestamp localtimestamp", separate_exchanges=True),
    _TAQ,
    replace(_TAQ, keys="time exchange symbol salecondition tradevolume tradeprice"),  # Daily TAQ
    replace(_TAQ, keys="time exchange symbol bidprice offerprice quotecondition"),
    replace(_CTP, keys="tradingday instrumentid updatetime"),
    replace(_CTP, keys="actionday instrumentid updatetime"),
    replace(_CTP, keys="交易日 合约代码 最后修改时间"),
    Vendor("Dukascopy", "gmttime", date_order="dmy", bars_at_open=True),
)
_WIDEST_SPREAD = 0.02  # of the price, in nearly all rows of a quote
_QUOTED_SHARE = 0.8
_KLINES = "open_time,open,high,low,close,volume,close_time,quote_volume,count,-,-,-"
# The order of a candle's prices: at ccxt and most others, at Coinbase, and at Bitfinex.
_CANDLES = ("open,high,low,close", "low,high,open,close", "open,close,high,low")
_CANDLE_STAMPS = {"E": ["open_time"], "M": ["time"], "DC": ["date", "time"]}
# By the kinds of the columns: epoch, moment, date, clock, number, boolean or symbol.
_HEADERLESS = {
    "NNNNEBB?": "id,price,qty,quote_qty,time,is_buyer_maker,is_best_match",  # Binance trades
    "NNNNNEBB?": "id,price,qty,-,-,time,is_buyer_maker,is_best_match",  # Binance aggTrades
    "ENNNNNENNNNN": _KLINES,
    "NNNNNEE": "id,bid,bid_qty,ask,ask_qty,time,event_time",  # Binance bookTicker
    "[EM]N": "time,price",
    "[EM]SN": "time,symbol,price",
    "S[EM]N": "symbol,time,price",
    "[EM]SNN": "time,symbol,bid,ask",
    "S[EM]NN": "symbol,time,bid,ask",  # TrueFX
    "DCSN": "date,time,symbol,price",
    "DCSNN": "date,time,symbol,bid,ask",
}


def vendor_of(names: list[str], keys: list[str]) -> Vendor:
    if {"<DATE>", "<TIME>"} <= {name.upper() for name in names}:
        return METATRADER
    return next((v for v in _HEADED if set(v.keys.split()) <= set(keys)), GENERIC)


def name_columns(sample: list[list[str]]) -> tuple[list[str], Vendor]:
    """Names for the columns of a file that has no header."""
    if not sample:
        raise UnclearFile("its first records have no fields")
    kinds = "".join(map(_kind, sample))
    if cells.mostly(sample[0], lambda text: bool(re.fullmatch(r"\d{8} \d{6}(\d{3})?", text))):
        if kinds == "MNNN" and (set(sample[3]) == {"0"} or _is_quote(sample[1], sample[2])):
            return ["time", "bid", "ask", "volume"], _HISTDATA
        if kinds == "MNNNNN" and cells.mostly(sample[5], lambda text: text == "0"):
            return ["time", "open", "high", "low", "close", "volume"], _HISTDATA
    for pattern, listed in _HEADERLESS.items():
        names = listed.split(",")[: len(kinds)]
        # An id or a volume may be as large as an epoch.
        if re.fullmatch(pattern.replace("N", "[NE]") if len(kinds) > 5 else pattern, kinds) and (
            "bid" not in names or _is_quote(sample[names.index("bid")], sample[names.index("ask")])
        ):
            return names, GENERIC
    if candle := re.fullmatch("(E|M|DC)NNNN[NE]{0,3}", kinds):
        for listed in _CANDLES:
            names = [*_CANDLE_STAMPS[candle[1]], *listed.split(",")]
            if _are_candles(dict(zip(names, sample, strict=False))):
                return names + ["-"] * (len(kinds) - len(names)), GENERIC
    first = ", ".join(column[0] for column in sample[:8] if column)
    raise UnclearFile(
        f"it has no header, and its columns ({first}) are in no known layout: "
        "name them, as in --columns time,symbol,price,size"
    )


def _kind(column: list[str]) -> str:
    tests = {
        "E": cells.is_epoch,
        "M": lambda text: cells.is_datetime(text) and not (text.isdigit() and len(text) < 14),
        "D": lambda text: cells.is_date(text) and not text.isdigit(),
        "C": cells.is_time_of_day,
        "N": cells.is_number,
        "B": lambda text: text.lower() in ("true", "false"),
    }
    return next((kind for kind, test in tests.items() if cells.mostly(column, test)), "S")


def _are_candles(sample: dict[str, list[str]]) -> bool:
    texts = zip(*(sample[name] for name in ("low", "open", "close", "high")), strict=True)
    rows = [[to_float(text.replace(",", "."), ".") or 0.0 for text in row] for row in texts]
    fits = sum(0 < low <= min(a, b) <= max(a, b) <= high < 2 * low for low, a, b, high in rows)
    return fits > _QUOTED_SHARE * len(rows) and fits >= len(rows) - 2


def _is_quote(bids: list[str], asks: list[str]) -> bool:
    """Whether two columns are a bid and an ask, and not a price and a size."""
    pairs = [
        (float(bid), float(ask))
        for bid, ask in zip(bids, asks, strict=True)
        if cells.is_plain_number(bid) and cells.is_plain_number(ask)
    ]
    near = sum(abs(ask - bid) <= _WIDEST_SPREAD * abs(bid) for bid, ask in pairs)
    return near > _QUOTED_SHARE * len(pairs)


@dataclass(frozen=True, slots=True)
class LeanName:
    symbol: str
    step: str  # tick, second, minute, hour or daily
    kind: str  # trade, quote or openinterest; empty if the name does not say
    contract: dict[str, str]  # expiry, right and strike
    asset: str  # empty outside Lean's folders
    market: str


def lean_name(source: Source) -> LeanName | None:
    if source.name is None:
        return None
    folders = [part.lower() for part in Path(source.path).absolute().parent.parts]
    places = zip(folders, folders[1:], folders[2:], strict=False)
    asset, market, step = next(
        (place for place in places if place[0] in _ASSETS and place[2] in (*_SECONDS, "tick")),
        ("", "", ""),
    )
    patterns = [_SLOW_NAME] if step in ("hour", "daily") else _NAMES
    found = next(filter(None, (pattern.fullmatch(source.name.name) for pattern in patterns)), None)
    if found is None:
        return None
    parts = {role: text for role, text in found.groupdict().items() if text}
    if "strike" in parts:
        parts["strike"] = repr(int(parts["strike"]) / _SCALE)
    step, kind = parts.pop("step", step).lower(), parts.pop("kind", "").lower()
    return LeanName(parts.pop("symbol").upper(), step, kind, parts, asset, market)


def lean_columns(
    name: LeanName, sample: list[list[str]], warnings: Warnings
) -> tuple[list[str], Vendor] | None:
    """Return the column names and conventions of a Lean file, or None if it is not one."""
    if name.kind == "openinterest":
        raise NotTicks("it holds open interest, not trades or quotes")
    kind = name.kind or ("quote" if len(sample) > 6 else "trade")
    listed = _COLUMNS.get((kind, name.step == "tick", len(sample)))
    slow = name.step in ("hour", "daily")
    if listed is None or not (slow or all(re.fullmatch(r"\d{1,8}(\.\d+)?", t) for t in sample[0])):
        return None
    names = ["time" if slow else "ms_of_day", *listed.split(",")]
    asset, market = name.asset, name.market
    prices = [
        text
        for title, column in zip(names, sample, strict=True)
        if title.endswith(("price", "bid", "ask", "close"))
        for text in column
    ]
    future = "expiry" in name.contract and "strike" not in name.contract
    if not asset and not future and all(text.isdigit() for text in prices if text):
        asset, market = "equity", "usa"
        warnings.warn(
            "Lean files with whole prices are taken for US shares or options, in New York time and "
            "ten-thousandths of a dollar: keep Lean's folders, or give --file-timezone and "
            "--price-divisor, if they are something else"
        )
    return names, Vendor(
        "Lean",
        zone=_ZONES.get(market) if asset in (*_SCALED, "index", "forex", "cfd") else None,
        divisor=_SCALE if asset in _SCALED else 1,
        bars_at_open=True,
        bar_seconds=_SECONDS.get(name.step),
    )
