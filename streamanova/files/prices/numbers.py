"""Parses columns of prices, with any decimal mark, thousands mark, currency or scale."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from streamanova.config.files import FileOptions
from streamanova.config.options import show
from streamanova.files import arrays
from streamanova.files.containers.table import Table, scan_columns
from streamanova.files.problems import UnclearFile, Warnings

# The ways to write that there is no value.
_NO_VALUE = ("", "-", ".", "NA", "N/A", "#N/A", "<NA>", "\\N", "None", "NULL", "NaN")
MISSING = frozenset(form for word in _NO_VALUE for form in (word, word.lower(), word.upper()))

_CURRENCY = "(?:(?:US|[ACR])?[$€£¥₹₩₿]|USD|EUR|GBP|JPY|CHF|CAD|AUD|CNY|HKD|INR|USDT)"
_WITH_CURRENCY = re.compile(
    rf"([+-]?) ?{_CURRENCY}? ?([+-]?[\d.,' ]*\d[.,]?(?:[eE][+-]?\d+)?) ?{_CURRENCY}?"
)
_GROUPED = {
    mark: re.compile(
        rf"[+-]?(?:\d*|[1-9]\d{{0,2}}(?:[{group}' ]\d{{3}})+"
        rf"|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}})"  # 12,34,567, as in India
        rf"(?:{re.escape(mark)}\d*)?(?:[eE][+-]?\d+)?"
    )
    for mark, group in ((".", ","), (",", r"\."))
}
_LONGEST = 400
_SAMPLED_COLUMNS = 20

_BILLIONTHS = 1e9
_LEAST_RAW = 1e7  # no price is so high, and as billionths it is a cent
_NO_PRICE = 9.2e18  # the largest int64, also as a spreadsheet rounds it


def to_float(text: str, mark: str) -> float | None:
    """The number in `text`, whose decimal mark is `mark`, or None."""
    if len(text) > _LONGEST or "_" in text:
        return None
    if mark == "." or "." not in text:
        try:
            return float(text.replace(mark, "."))
        except ValueError:
            pass
    plain = unicodedata.normalize("NFKC", text).replace("−", "-").replace("’", "'")
    match = _WITH_CURRENCY.fullmatch(plain.strip(" \t\"'\0"))
    if not match or not _GROUPED[mark].fullmatch(number := match[1] + match[2]):
        return None
    return float(re.sub(r"[,' ]" if mark == "." else r"[.' ]", "", number).replace(",", "."))


def _detect_mark(texts: Iterable[str]) -> str | None:
    """Return the decimal mark that most texts require, or None. `1,234` and `12` allow both."""
    votes: Counter[str] = Counter()
    for text in texts:
        marks = [mark for mark in ".," if to_float(text, mark) is not None]
        if len(marks) == 1:
            votes[marks[0]] += 1
    return votes.most_common(1)[0][0] if votes else None


@dataclass(frozen=True, slots=True)
class PriceColumn:
    values: NDArray[np.float64]  # NaN where there is no number
    unreadable: NDArray[np.bool_] | None = None  # where something else is written

    def __getitem__(self, rows: NDArray[np.bool_]) -> "PriceColumn":
        unreadable = None if self.unreadable is None else self.unreadable[rows]
        return PriceColumn(self.values[rows], unreadable)

    def missing(self) -> NDArray[np.bool_]:
        missing = np.isnan(self.values)
        return missing if self.unreadable is None else missing & ~self.unreadable


class PriceReader:
    """Reads the price columns of one file, which share a decimal mark."""

    def __init__(
        self, sample: list[str], given: str | None, scan_columns: Callable[[], Iterator[pa.Array]]
    ) -> None:
        texts = set(sample) - MISSING
        self._scan_columns = scan_columns
        self._mark = {"point": ".", "comma": ","}[given] if given else _detect_mark(texts)
        self.ambiguous = None if self._mark else min((t for t in texts if "." in t), default=None)
        if self.ambiguous:
            # 151.234 is an ordinary price. Beside 1,234 it is not clear which has thousands.
            self._mark = None if any("," in text for text in texts) else "."

    @property
    def mark(self) -> str:
        return self._mark or "."

    def read(self, column: pa.Array) -> PriceColumn:
        if pa.types.is_floating(column.type) or pa.types.is_integer(column.type):
            if column.type != pa.float64():
                column = column.cast(pa.float64(), safe=False)
            return PriceColumn(arrays.values(column, np.float64, np.nan))
        texts, positions = arrays.distinct_strings(column)
        if self._mark is None:
            self._find_mark(texts)
        numbers = [np.nan if text in MISSING else to_float(text, self.mark) for text in texts]
        unreadable = np.array([number is None for number in numbers], bool)
        values = np.array(numbers, np.float64)[positions]
        return PriceColumn(values, unreadable[positions] if unreadable.any() else None)

    def _find_mark(self, texts: list[str]) -> None:
        self._mark = _detect_mark(texts)
        unclear = next((t for t in texts if "," in t and to_float(t, ",") is not None), None)
        if self._mark or unclear is None:
            return
        for column in self._scan_columns():
            self._mark = _detect_mark(arrays.distinct_strings(column)[0])
            if self._mark:
                return
        raise UnclearFile(
            f"in prices such as {unclear!r} the comma may mark decimals or thousands: "
            "give --decimal comma or --decimal point"
        )


def price_reader(
    table: Table, columns: list[int], options: FileOptions, label: str, warnings: Warnings
) -> PriceReader:
    """The reader of a table's columns of numbers."""
    sample = [text for column in columns[:_SAMPLED_COLUMNS] for text in table.sample[column]]
    prices = PriceReader(sample, options.decimal, lambda: scan_columns(table, *columns))
    if prices.ambiguous and table.separator == ";":
        warnings.warn(
            f"{label}: the point in numbers such as {show(prices.ambiguous)} is taken as "
            "decimal; if it marks thousands, give --decimal comma",
            "decimal",
        )
    return prices


def databento_divisor(columns: Iterator[PriceColumn], raw_times: bool) -> float:
    """Return 1e9 for raw prices and 1 for dollars, judging by the first unambiguous price."""
    for column in columns:
        prices = np.abs(column.values[np.isfinite(column.values)])
        if (prices % 1).any():
            return 1.0
        if (prices >= _LEAST_RAW).any():
            return _BILLIONTHS
    return _BILLIONTHS if raw_times else 1.0


def scaled(column: PriceColumn, divisor: float) -> PriceColumn:
    if divisor == 1:
        return column
    with np.errstate(over="ignore"):
        values = np.where(column.values >= _NO_PRICE, np.nan, column.values / divisor)
    return PriceColumn(values, column.unreadable)
