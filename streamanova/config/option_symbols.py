"""Symbols that state an option's terms: OCC's, Deribit's, and those made from a file's columns."""

import functools
import re
from datetime import date
from typing import Any

_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_OCC = re.compile(r"(?:O:)?([A-Z]{1,6}) *(\d\d)(\d\d)(\d\d)([CP])(\d{8})", re.ASCII)
_DERIBIT = re.compile(
    rf"([A-Z]+(?:_USD[CT])?)-(\d\d?)({'|'.join(_MONTHS)})(\d\d)-(\d+(?:d\d+)?)-([CP])", re.ASCII
)
_FROM_COLUMNS = re.compile(r"(.+)_(\d{4})(\d\d)(\d\d)_([CP])(\d+(?:\.\d+)?)", re.ASCII)
_KINDS = {"C": "call", "P": "put"}
_SHARES = 100.0  # in one listed option on a US stock or index
# Roots that settle in cash, with their index; and those that also expire at the open.
_INDICES = {"SPXW": "SPX", "NDXP": "NDX", "RUTW": "RUT"} | {s: s for s in ("XSP", "OEX", "XEO")}
_MORNING_INDICES = ("SPX", "NDX", "RUT", "DJX")


def option_symbol(root: str, expiry: date, right: str, strike: float) -> str:
    """The name of an option that a file gives in columns. `right` is "call" or "put".

    >>> option_symbol("SPY", date(2026, 4, 17), "call", 502.5)
    'SPY_20260417_C502.5'
    """
    return f"{root}_{expiry:%Y%m%d}_{right[0].upper()}{strike:.10g}"


@functools.lru_cache(maxsize=65_536)
def read_option_symbol(symbol: str) -> dict[str, Any] | None:
    """The terms that a symbol states or implies, as keys of a contract; None if it is no option.

    >>> terms = read_option_symbol("SPXW  260320P05800000")
    >>> terms["kind"], terms["underlying"], terms["strike"], terms["expiry"]
    ('put', 'SPX', 5800.0, '2026-03-20')
    """
    try:
        if parts := _OCC.fullmatch(symbol):
            root, year, month, day, right, strike = parts.groups()
            expiry = date(2000 + int(year), int(month), int(day))
            return _terms(right, int(strike) / 1000, expiry) | _listed_in_the_us(root)
        if parts := _DERIBIT.fullmatch(symbol):
            root, day, month, year, strike, right = parts.groups()
            expiry = date(2000 + int(year), _MONTHS.index(month) + 1, int(day))
            return _terms(right, float(strike.replace("d", ".")), expiry) | _on_deribit(root)
        if parts := _FROM_COLUMNS.fullmatch(symbol):
            root, year, month, day, right, strike = parts.groups()
            expiry = date(int(year), int(month), int(day))
            return _terms(right, float(strike), expiry) | _listed_in_the_us(root)
    except ValueError:  # no such day, or no strike
        pass
    return None


def _terms(right: str, strike: float, expiry: date) -> dict[str, Any]:
    if strike <= 0 or not 1970 < expiry.year < 2200:
        raise ValueError
    return {"kind": _KINDS[right], "strike": strike, "expiry": expiry.isoformat()}


def _listed_in_the_us(root: str) -> dict[str, Any]:
    terms = {"underlying": root, "multiplier": _SHARES, "settlement": "delivery"}
    if root in _INDICES:
        terms |= {"underlying": _INDICES[root], "settlement": "cash"}
    elif root in _MORNING_INDICES:
        terms |= {"settlement": "cash", "expiry_time": "09:30 America/New_York"}
    return terms


def _on_deribit(root: str) -> dict[str, Any]:
    premium = "money" if "_" in root else "coins"
    return {"underlying": f"{root}-PERPETUAL", "expiry_time": "08:00 UTC", "premium": premium}
