"""Columns of prices, in whatever way the numbers are written."""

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
from streamanova.files.containers.table import Table, whole_columns
from streamanova.files.problems import Notices, Unclear

# The ways to write that there is no value.
_NO_VALUE = ("", "-", ".", "NA", "N/A", "#N/A", "<NA>", "\\N", "None", "NULL", "NaN")
ABSENT = frozenset(form for word in _NO_VALUE for form in (word, word.lower(), word.upper()))

_CURRENCY = "(?:(?:US|[ACR])?[$€£¥₹₩₿]|USD|EUR|GBP|JPY|CHF|CAD|AUD|CNY|HKD|INR|USDT)"
_DRESSED = re.compile(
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
    dressed = _DRESSED.fullmatch(plain.strip(" \t\"'\0"))
    if not dressed or not _GROUPED[mark].fullmatch(number := dressed[1] + dressed[2]):
        return None
    return float(re.sub(r"[,' ]" if mark == "." else r"[.' ]", "", number).replace(",", "."))


def _proven_mark(texts: Iterable[str]) -> str | None:
    """The decimal mark that most texts need. `1,234` and `12` need neither."""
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

    def absent(self) -> NDArray[np.bool_]:
        missing = np.isnan(self.values)
        return missing if self.unreadable is None else missing & ~self.unreadable


class Prices:
    """Reads the price columns of one file, which share a decimal mark."""

    def __init__(
        self, sample: list[str], given: str | None, whole_columns: Callable[[], Iterator[pa.Array]]
    ) -> None:
        texts = set(sample) - ABSENT
        self._whole_columns = whole_columns
        self._mark = {"point": ".", "comma": ","}[given] if given else _proven_mark(texts)
        self.doubtful = None if self._mark else min((t for t in texts if "." in t), default=None)
        if self.doubtful:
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
            self._settle_mark(texts)
        numbers = [np.nan if text in ABSENT else to_float(text, self.mark) for text in texts]
        unreadable = np.array([number is None for number in numbers], bool)
        values = np.array(numbers, np.float64)[positions]
        return PriceColumn(values, unreadable[positions] if unreadable.any() else None)

    def _settle_mark(self, texts: list[str]) -> None:
        self._mark = _proven_mark(texts)
        unclear = next((t for t in texts if "," in t and to_float(t, ",") is not None), None)
        if self._mark or unclear is None:
            return
        for column in self._whole_columns():
            self._mark = _proven_mark(arrays.distinct_strings(column)[0])
            if self._mark:
                return
        raise Unclear(
            f"in prices such as {unclear!r} the comma may mark decimals or thousands: "
            "give --decimal comma or --decimal point"
        )


def prices_of(
    table: Table, columns: list[int], options: FileOptions, label: str, notices: Notices
) -> Prices:
    """The reader of a table's columns of numbers."""
    sample = [text for column in columns[:_SAMPLED_COLUMNS] for text in table.sample[column]]
    prices = Prices(sample, options.decimal, lambda: whole_columns(table, *columns))
    if prices.doubtful and table.separator == ";":
        notices.warn(
            f"{label}: the point in numbers such as {show(prices.doubtful)} is taken as "
            "decimal; if it marks thousands, give --decimal comma",
            "decimal",
        )
    return prices
