"""QuantConnect Lean's files, which have no header: their names and folders give the layout."""

import re
from dataclasses import dataclass
from pathlib import Path

from streamanova.files.containers.sources import Source
from streamanova.files.layouts.vendors import Vendor
from streamanova.files.problems import Notices, NotTicks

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
    name: LeanName, sample: list[list[str]], notices: Notices
) -> tuple[list[str], Vendor] | None:
    """Names for the columns, and what Lean's custom is for such a file."""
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
        notices.warn(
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
