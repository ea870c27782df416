"""Gives each column of a sheet of fills its role, and refuses one that may matter and has none."""

import re
from collections import defaultdict
from dataclasses import replace

from streamanova.config.files import FILL_ROLES, FileOptions
from streamanova.config.options import show
from streamanova.files.containers.sources import Source
from streamanova.files.fills import brokers
from streamanova.files.fills.sheets import Sheet
from streamanova.files.layouts import column_names, vendors
from streamanova.files.layouts.columns import Columns
from streamanova.files.layouts.layout import TimeColumns
from streamanova.files.layouts.time_columns import find_timing
from streamanova.files.prices.numbers import MISSING
from streamanova.files.problems import UnclearFile, Warnings
from streamanova.model.trade_words import Meaning, meaning_of, plain, sign_of

SIZES = ("last_quantity", "filled", "running_total", "quantity")
PRICES = ("last_price", "average_price", "price")
BLANK = MISSING | {"--"}
# In a column with no role, these show that it has one.
_TELLING_WORDS = re.compile(
    "cancell?ed|rejected|invalid|failed|void|voided|reversed|dividend|funding|expired|closedlot"
)
_TELLING_MEANINGS = (Meaning.BUST, Meaning.CORRECTION, Meaning.EXPIRY, Meaning.DELIVERY)


class Roles:
    """The columns of one sheet by role: as the user says, as its source has them, or by name."""

    def __init__(
        self, sheet: Sheet, source: Source, options: FileOptions, warnings: Warnings
    ) -> None:
        sheet.set_columns()
        self.sheet, self.source, self.options, self.warnings = sheet, source, options, warnings
        self._columns = Columns(sheet.names, sheet.sample)
        self.keys = self._columns.keys = _keys(sheet.names)
        self.broker = brokers.identify(set(self.keys))
        self.of: dict[str, list[int]] = defaultdict(list)
        self.fee_signs: dict[int, int] = {}  # -1 where a cost is written below 0, if that is known
        self.chosen: set[str] = set()  # the roles that the user gave

    def first(self, *roles: str) -> int | None:
        for role in roles:
            if self.of[role]:
                return self.of[role][0]
        return None

    def texts(self, role: str) -> list[str]:
        """Each row's text for a role, which is empty if it has none."""
        if not self.of[role]:
            return [""] * len(self.sheet.rows)
        blank = {text for text in BLANK if role != "symbol" or not text.isalpha()}  # NA is a ticker
        return ["" if text in blank else text for text in self.sheet.columns[self.of[role][0]]]

    def warn(self, text: str) -> None:
        self.warnings.warn(f"{self.source.label}: {text}")

    def name(self, column: int) -> str:
        return self.sheet.names[column] or str(column + 1)

    def option(self, role: str, column: int) -> str:
        """The option that gives a column a role, ready to be typed."""
        return f"--fills-columns {show(f'{role}={self.name(column)}')}"

    def assign(self) -> None:
        """Give the roles. Raises UnclearFile if the sheet cannot be one of fills."""
        for pair in self.options.fills_columns:
            self._assign_chosen(*pair.split("=", 1))
        for role, patterns in self.broker.columns.items():
            self._assign_named(role, patterns.split())
        self.fee_signs = dict.fromkeys(self.of["fee"], 1) | self.fee_signs
        for role, patterns in brokers.NAMES.items():
            self._assign_named(role, patterns.split())
        self.timing = self._timing()
        known = f"its columns ({self._columns.describe()})"
        if self.first("symbol") is None and not self.source.symbol:
            raise UnclearFile(
                f"none of {known} is a symbol: give --fills-columns symbol=NAME, or SYMBOL=FILE"
            )
        if self.first(*SIZES, "position", "amount") is None or (
            self.first(*SIZES, "position") is None and self.first("type") is None
        ):
            raise UnclearFile(
                f"none of {known} is a quantity or a position: give --fills-columns quantity=NAME"
            )

    def _assign_chosen(self, role: str, name: str) -> None:
        is_negative = role == "fee" and name.startswith("-")
        column = self._columns.from_option(name[is_negative:], f"--fills-columns {role}")
        assert column is not None
        self.of[FILL_ROLES[role]].append(column)
        self.chosen.add(FILL_ROLES[role])
        if role == "fee":
            self.fee_signs[column] = -1 if is_negative else 1

    def _assign_named(self, role: str, patterns: list[str]) -> None:
        for pattern in patterns:
            for column in self._columns.free():
                if self.of[role] and role not in brokers.REPEATED:
                    return
                key = self.keys[column]
                if not re.fullmatch(pattern.removeprefix("-"), key) or self._is_unfit(role, column):
                    continue
                self.of[role].append(column)
                self._columns.take(column)
                if pattern.startswith("-"):
                    self.fee_signs[column] = -1

    def _is_unfit(self, role: str, column: int) -> bool:
        if role == "fee":  # the same fee again, in another currency
            return any(self.keys[other] == self.keys[column] for other in self.of[role])
        if role == "quantity" and self.keys[column] == "amount":  # it is the cash, then
            return self.first(*SIZES) is not None
        if self.keys[column] == "lotsize":
            return "lots" not in self.keys
        return role in PRICES and not self.sheet.sample[column]

    def _timing(self) -> TimeColumns:
        given = {role: self.first(role) for role in ("time", "date")}
        numbers = {f"{role}_column": str(c + 1) for role, c in given.items() if c is not None}
        free = {*self._columns.free(), *given.values()}
        columns = Columns(self.sheet.names, self.sheet.sample)
        columns.keys = self.keys
        for column in set(range(len(self.keys))) - free:
            columns.take(column)
        options = replace(self.options, **numbers)  # type: ignore[arg-type]
        if zone := self.sheet.zone or self.broker.zone:
            options = replace(options, file_timezone=zone)
        options = replace(options, file_timezone=options.fills_timezone or options.file_timezone)
        try:
            timing = find_timing(columns, self.source, options, vendors.GENERIC, self.warnings)
        except UnclearFile:
            raise UnclearFile(
                f"say which of its columns ({columns.describe()}) is the time: "
                "--fills-columns time=NAME"
            ) from None
        timing.date_order = self.broker.date_order
        self._columns.take(timing.time)
        self._columns.take(timing.date)
        return timing

    def add_closing_rows(self) -> None:
        """Give the close of each round trip a row of its own."""
        prices = [column for column, key in enumerate(self.keys) if key == "price"]
        if "closetime" not in self.keys or len(prices) != 2 or not self.of["type"]:
            return
        closed, side = self.keys.index("closetime"), self.of["type"][0]
        for line, row in list(zip(self.sheet.lines, self.sheet.rows, strict=True)):
            opposite = {"buy": "sell", "sell": "buy"}.get(plain(row[side]))
            if opposite and row[closed] not in BLANK and not row[closed].startswith("1970"):
                cells = dict(enumerate(row)) | dict.fromkeys(self.of["fee"], "")
                cells |= dict.fromkeys(self.of["time"], row[closed])
                cells |= {side: opposite, prices[0]: row[prices[1]]}
                self.sheet.add(line, list(cells.values()))
        self.sheet.set_columns()

    def check_the_rest(self) -> None:
        """Find the side by its words if need be, and stop at any other column that may matter."""
        kept = {column_names.key(re.split("!?=", pair)[0]) for pair in self.options.fills_keep}
        lacks_price = self.first(*PRICES) is None and self.first(*SIZES) is not None
        for column in self._columns.free():
            words = set(self.sheet.columns[column]) - BLANK
            key = self.keys[column]
            if not words or key in kept or self.broker.has_other_columns:
                continue
            if key == "price" and self.keys.count(key) == 1:  # an order's limit
                continue
            if self._holds_sides(column, words):
                self.of["side"].append(column)
            elif brokers.HARMLESS.fullmatch(key):
                continue
            elif brokers.TELLING.fullmatch(key) and {*map(plain, words)} - {
                "0",
                "false",
                "n",
                "no",
            }:
                raise self._unread(column, min(words))
            elif telling := sorted(filter(_is_telling, words)):
                raise self._unread(column, telling[0])
            elif lacks_price and re.search("price|px$", key):
                raise self._unread(column, min(words))

    def _holds_sides(self, column: int, words: set[str]) -> bool:
        if self.of["side"] or len(words) > 50 or re.search("exch|venue|cur|ccy", self.keys[column]):
            return False
        sides = {plain(word) for word in words if word[0].isalpha() and sign_of(word)} - {"btc"}
        return 2 * len(sides) > len(words) or not sides.isdisjoint(("buy", "sell"))

    def _unread(self, column: int, word: str) -> UnclearFile:
        return UnclearFile(
            f"the column {show(self.name(column))}, with {show(word)}, may change what a row "
            f"means. Give {self.option('ROLE', column)}, where ROLE is side, type, status, price, "
            "fee, strike or multiplier; or ignore, if it changes nothing"
        )


def _is_telling(word: str) -> bool:
    is_word = word[0].isalpha()
    return is_word and (
        bool(_TELLING_WORDS.fullmatch(plain(word))) or meaning_of(word) in _TELLING_MEANINGS
    )


def _keys(names: list[str]) -> list[str]:
    """JSON's `execution.price` goes by `price`, unless another column has that name."""
    keys = [column_names.key(name) for name in names]
    for number, name in enumerate(names):
        if re.fullmatch(r"(\w{2,}\.)+\w+", name) and not name.lower().startswith(("fee", "avg")):
            last = column_names.key(name.rpartition(".")[2])
            keys[number] = "" if last in keys or name.startswith("info.") else last
        elif name.startswith("fees."):  # ccxt lists its `fee` again
            keys[number] = "" if "fee.cost" in names else keys[number].replace("s0", "")
    return keys
