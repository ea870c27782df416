"""Keeps apart the futures and options that share a root symbol.

A root stands for its contract as long as it has one at a time, as in a rolled series. Once two run
side by side, each goes by its full name, such as `ES_202606` or `SPY_20260417_C500`.
"""

import functools
import itertools
import re
from collections.abc import Mapping

from streamanova.files import arrays, cells
from streamanova.files.layouts import column_names
from streamanova.files.layouts.columns import Columns
from streamanova.files.prices.numbers import MISSING, to_float
from streamanova.files.problems import ReadAgain, Warnings
from streamanova.files.times.dates import groups
from streamanova.model.text import listing
from streamanova.model.times import NO_TIME, to_datetime

_RIGHTS = {"c": "C", "call": "C", "ce": "C", "p": "P", "put": "P", "pe": "P"}


def find_contract_columns(columns: Columns) -> dict[str, int]:
    """Take the columns that tell one contract from another, by their roles."""

    def is_expiry(text: str) -> bool:  # and not the years that are left to it
        return not (cells.is_number(text) and re.search(r"[.,]\d*[1-9]", text))

    def is_right(text: str) -> bool:
        return text.lower() in _RIGHTS

    found = {
        "expiry": [
            column
            for column in columns.named(column_names.EXPIRY)
            if all(map(is_expiry, set(columns.sample[column]) - MISSING))
        ],
        "strike": columns.named(column_names.STRIKE),
        "right": columns.matching(is_right, columns.named(column_names.RIGHT)),
    }
    if not (found["expiry"] or found["strike"]):
        found["right"] = [c for c in found["right"] if columns.keys[c] != "type"]
    roles = {role: candidates[0] for role, candidates in found.items() if candidates}
    for column in roles.values():
        columns.take(column)
    return roles


def contract_name(parts: Mapping[str, str], date_order: str | None = None) -> str:
    """`20260417_C80` from an `expiry`, a `right` and a `strike`; empty for the underlying."""
    expiry, right, strike = (parts.get(role, "") for role in ("expiry", "right", "strike"))
    expiry = "" if expiry in MISSING else _compact(expiry, date_order)
    number = None if strike in MISSING else to_float(strike, ".") or to_float(strike, ",")
    option = _RIGHTS.get(right.lower(), "") + (f"{number:.10g}" if number else "")
    return "_".join(filter(None, (expiry, option)))


@functools.lru_cache(maxsize=4096)
def _compact(expiry: str, date_order: str | None) -> str:
    """A date as YYYYMMDD, unless it has two readings. Anything else as its letters and digits."""
    for group in groups(arrays.from_texts([expiry.encode(errors="replace")])):
        orders = [date_order] if date_order else group.orders() or ["dmy"]
        days = {int(group.midnight(order)[0]) for order in orders} - {NO_TIME}
        if group.time_format.has_date and len(days) == 1:
            return f"{to_datetime(days.pop()):%Y%m%d}"
    return re.sub(r"\.0$|\W", "", expiry).lstrip("0")


class Contracts:
    """When each contract of each root has traded, over all files."""

    def __init__(self) -> None:
        self.apart: set[str] = set()  # roots that stand for none of their contracts
        self._spans: dict[str, dict[str, tuple[int, int]]] = {}
        self._asked: set[str] = set()  # roots with a contract that is asked for by name

    def note(self, root: str, contract: str, first: int, last: int) -> None:
        """Record that a contract traded from `first` to `last`. It is empty for the root itself."""
        spans = self._spans.setdefault(root, {})
        before = spans.get(contract, (first, last))
        spans[contract] = min(first, before[0]), max(last, before[1])

    def check(self, roots: set[str]) -> None:
        """Raise ReadAgain if one of these has had two contracts at once."""
        fresh = {root for root in roots - self.apart if _overlap(self._spans.get(root, {}))}
        if fresh:
            self.apart |= fresh
            raise ReadAgain

    def asked_by_name(self, root: str) -> None:
        self._asked.add(root)
        if root not in self.apart:
            self.apart.add(root)
            if any(self._spans.get(root, ())):
                raise ReadAgain

    def explain(self, warnings: Warnings) -> None:
        for root in sorted(self.apart - self._asked):
            names = listing([f"{root}_{name}" for name in sorted(self._spans[root]) if name], 6)
            if "" in self._spans[root]:
                warnings.warn(f"{root} is read without its other contracts ({names})", "contract")
            else:
                warnings.warn(
                    f"{root} is several contracts, which are kept apart: ask for one of {names}",
                    "contract",
                )


def _overlap(spans: Mapping[str, tuple[int, int]]) -> bool:
    return any(b[0] < a[1] for a, b in itertools.pairwise(sorted(spans.values())))
