"""Reads a symbol, a contract and a date from a file's name."""

import datetime
import re
from pathlib import PurePath

from streamanova.config.files import FileOptions
from streamanova.files.containers.sources import PACKED_SUFFIXES, TABLE_SUFFIXES, Source
from streamanova.files.layouts.contracts import contract_name
from streamanova.files.layouts.symbols import Symbols
from streamanova.files.layouts.vendors import lean_name

_SUFFIXES = TABLE_SUFFIXES | PACKED_SUFFIXES | {".txt", ".dat"}
_WORDS = (
    "ticks?|trades?|aggtrades|quotes?|klines|candles|bookticker|prices?|bars?|data|part|day"
    "|c?mbp|t?c?bbo|ohlcv?"
)
_ENDING = re.compile(rf"[-_. ]+(\d+|\d+(s|m|min|h|d)|m1|(?:{_WORDS})\d*|\(\d+\))$", re.IGNORECASE)
_BEGINNING = re.compile(rf"(\d{{4}}-?\d\d-?\d\d|{_WORDS})[-_. ]+(?=.)", re.IGNORECASE)
_HISTDATA = re.compile(r"(?:DAT|HISTDATA_COM)_[A-Z]+_([A-Z0-9]+)_", re.IGNORECASE)
_DATE = re.compile(r"(?<!\d)((?:19|20)\d\d)[-_.]?(\d\d)[-_.]?(\d\d)(?!\d)")
_RANGE = re.compile(rf"{_DATE.pattern}(?:[-_T ]\d{{4,6}}Z?)?[-_ ]+(?:to[-_ ])?{_DATE.pattern}")
_CLOCK = re.compile(r"^[-_T ]\d{4,6}")
_EXPIRY = re.compile(r"(?:(?<!part)[-_. ]|^(?=\d{6}))([1-9]\d(?:\d\d){1,3})(?![^\W_]|-\d\d(?!\d))")


def file_symbol(source: Source, options: FileOptions, symbols: Symbols) -> tuple[str | None, bool]:
    """The symbol of a file that has only one, and whether the user has named it."""
    if given := source.symbol or options.file_symbol:
        return given, True
    if source.name is None:
        return None, False
    readings, likeliest = _readings(source.name)
    if lean := lean_name(source):
        readings, likeliest = [r for r in readings if len(r) > len(lean.symbol)], lean.symbol
        readings.append(lean.symbol)
    asked = next(filter(None, map(symbols.match, readings)), None)
    return asked or likeliest, asked is not None


def file_contract(source: Source, symbol: str) -> str:
    """Return the part of the file's name that may be an expiry of `symbol`, or empty text."""
    if lean := lean_name(source):
        whole = source.symbol or symbol.casefold() == lean.symbol.casefold()
        return contract_name(lean.contract) if whole else ""
    if source.name is None or source.symbol:
        return ""
    name = _RANGE.sub("", _stem(source.name))
    if dates := list(_DATE.finditer(name)):
        day = min(dates, key=lambda date: date.groups())  # nothing trades after its expiry
        name = name[: day.start()] + _CLOCK.sub("", name[day.end() :], 1)
    return "_".join(digits for digits in _EXPIRY.findall(name) if digits not in symbol)


def _stem(path: PurePath) -> str:
    while path.suffix.lower() in _SUFFIXES:
        path = path.with_suffix("")
    return path.name


def _readings(path: PurePath) -> tuple[list[str], str]:
    """Return the symbols that a name may stand for, most literal first, and the likeliest."""
    name = _stem(path)
    readings = [name]
    if vendor := _HISTDATA.match(name):
        return [name, vendor[1]], vendor[1]
    while found := _BEGINNING.match(name) or _ENDING.search(name, 1):
        name = name[: found.start()] + name[found.end() :]
        readings.append(name)
    folders = [part.rpartition("=")[2] for part in reversed(path.parent.parts[-3:])]
    keyed = [
        p.partition("=")[2] for p in path.parts if p.lower().startswith(("symbol=", "ticker="))
    ]
    # A name such as 2026-03-02.csv or quotes.csv leaves the symbol to its folder.
    if keyed or (folders and re.fullmatch(rf"\d+|{_WORDS}", name, re.IGNORECASE)):
        return readings + keyed + folders, keyed[-1] if keyed else readings[0]
    return readings, name


def date_in(path: PurePath) -> datetime.date | None:
    """Return the date in a name, unless it is a range. A separate later date is an expiry."""
    found = set(_DATE.findall(path.name))
    try:
        of_one_day = len(found) == 1 or (found and not _RANGE.search(path.name))
        return datetime.date(*map(int, min(found))) if of_one_day else None
    except ValueError:
        return None
