"""Gives each column of a sheet of fills its role."""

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
from streamanova.model.trade_words import plain

SIZES = ("last_quantity", "filled", "running_total", "quantity")
PRICES = ("last_price", "average_price", "price")
BLANK = MISSING | {"--"}
_SCALE = re.compile(
    r"(?i)%|000|\b(bps?|pct|percent|thousands?|millions?|mm|k)\b"
)  # as in `Fee (%)`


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

    def has_executions(self) -> bool:
        """Whether its ids are those of executions, and not of rows or orders."""
        return any(self.keys[column] != "id" for column in self.of["id"])

    def free(self) -> list[int]:
        """The columns that have no role."""
        return self._columns.free()

    def unread(self) -> list[int]:
        """The columns that have no role, and that neither the source nor an option accounts for."""
        kept = {column_names.key(re.split("!?=", pair)[0]) for pair in self.options.fills_keep}
        free = [] if self.broker.has_other_columns else self._columns.free()
        return [column for column in free if self.keys[column] not in kept]

    def give(self, role: str, column: int) -> None:
        self.of[role].append(column)
        self._columns.take(column)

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
        for column in filter(self._says_if_done, self._columns.free()):
            self.give("status", column)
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
                self.give(role, column)
                if pattern.startswith("-"):
                    self.fee_signs[column] = -1

    def _says_if_done(self, column: int) -> bool:
        """A plain `filled` of 1 or 0 is taken for a quantity, which `unread` checks."""
        key = self.keys[column]
        truths = "true|false|yes|no|y|n" + ("|1|0" if re.search("^is|flag|ind", key) else "")
        return bool(brokers.DONE_FLAG.fullmatch(key)) and all(
            re.fullmatch(truths, plain(text)) for text in set(self.sheet.columns[column])
        )

    def _is_unfit(self, role: str, column: int) -> bool:
        if role in ("fee", *SIZES) and _SCALE.search(column_names.note(self.sheet.names[column])):
            return True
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
