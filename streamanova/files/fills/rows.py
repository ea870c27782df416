"""Reads each row of a sheet of fills as an entry, by itself."""

import math
import re
import unicodedata
from collections.abc import Collection

from streamanova.config.option_symbols import read_option_symbol
from streamanova.config.options import show
from streamanova.files import limits
from streamanova.files.bad_rows import ErrorCounter
from streamanova.files.fills import unread
from streamanova.files.fills.brokers import UNKNOWN
from streamanova.files.fills.columns import BLANK, PRICES, SIZES, Roles
from streamanova.files.fills.entries import SUMMARIES, UNFILLED, Entry, Report, of_meaning
from streamanova.files.fills.sheets import is_remark
from streamanova.files.fills.values import Numbers, Times
from streamanova.files.fills.words import Said, Words
from streamanova.files.layouts.contracts import contract_name
from streamanova.files.problems import UnclearFile
from streamanova.model.times import NO_TIME
from streamanova.model.trade_words import Meaning, meaning_of, plain, sign_of
from streamanova.model.trades import BadFill

_NO_ID = re.compile(r"\d[.,]\d+E\+\d+|0|-1")  # rounded by a spreadsheet, or a stand-in
_WHOLE = re.compile(r"\d+\.0")  # as pandas writes ids among empty cells
_DESCRIBED = re.compile(r"^[^(~]+(?=\()|(?<=~)\S+$")  # ZED(US00) Dividend, or DIVIDEND~ZED
_RIGHTS = {"0": "P", "1": "C"}  # FIX's PutOrCall
_NEVER_FILLED = "reject|rejected|invalid|failed"
_KINDS = "call|put|options?|stocks?"
_CANCELLED = "cancel|cancell?ed"
_COIN = re.compile(r"(.+?)(USD[A-Z1]?|EUR|BTC|ETH|DAI|BRL|PLN|TRY|MNT)([FGHJKMNQUVXZ]\d\d)?")
_OF_CONTRACTS = ("expiry", "right", "instrument", "description", "local_symbol")
_TEXTS = (
    *("account", "symbol", "currency", "fee_currency", "fee_basis", "position", "position_side"),
    *("underlying", *_OF_CONTRACTS),
)


class Rows:
    def __init__(self, roles: Roles, known_symbols: Collection[str]) -> None:
        self._roles, self._sheet, self._broker = roles, roles.sheet, roles.broker
        self._known = known_symbols
        self._words, self.times, self.numbers = Words(roles), Times(roles), Numbers(roles)
        self._texts = {role: roles.texts(role) for role in _TEXTS}
        if len(roles.of["expiry"]) > 1:  # a month and a year
            parts = (self._sheet.columns[column] for column in roles.of["expiry"])
            self._texts["expiry"] = list(map("".join, zip(*parts, strict=True)))
        self._is_described = [roles.keys[c] for c in roles.of["symbol"]] == ["description"]
        self._ids = {role: _ids(roles.texts(role)) for role in ("id", "replaces", "order")}
        self.size_role = self._size_role()
        self.price_role = self._price_role()
        self._size, self._price = roles.first(self.size_role), roles.first(self.price_role)
        self._ordered = roles.first("ordered", *{"quantity"} - {self.size_role})
        self._multiplier, self._amount = roles.first("multiplier"), roles.first("amount")
        is_limit = self.size_role in ("filled", "running_total") and self.price_role == "price"
        self._filled_value = roles.first("filled_value") if is_limit else None
        self.is_average = self.price_role == "average_price" or self._filled_value is not None
        is_signed = self.size_role == "quantity" or False in self.numbers.signs(self._size)
        self._signed = self._size if is_signed else self._ordered  # the column that shows a sale
        self._is_signed = False in self.numbers.signs(self._signed)
        self._assumed: list[str] = []
        fees = roles.of["total_fee"] or roles.of["fee"]
        self._fees = {column: self._fee_sign(column, fees) for column in fees}
        self._has_sides = bool(roles.of["side"]) or any(
            sign_of(word) for c in roles.of["type"] for word in set(self._sheet.columns[c]) - BLANK
        )
        self._has_contracts = roles.first("strike", *_OF_CONTRACTS) is not None
        self._unfilled: set[tuple[str | None, float]] = set()  # orders, with their sizes

    def _size_role(self) -> str:
        """What was done counts before what was ordered."""
        roles = self._roles
        if chosen := [role for role in SIZES if role in roles.chosen]:
            return chosen[0]
        role = next((role for role in SIZES if roles.of[role]), "quantity")
        total, plain_size = roles.first("running_total"), roles.first("quantity")
        if role == "running_total" and total is not None and plain_size is not None:
            # An order's size is never below its running total, and a fill's is never above.
            pairs = list(zip(self.numbers.of[plain_size], self.numbers.of[total], strict=True))
            if any(abs(size) < abs(done) for size, done in pairs):
                return "quantity"
        return role

    def _price_role(self) -> str:
        """Beside an average, a plain price is an order's limit, unless each row is one fill."""
        roles = self._roles
        order = ["last_price", "average_price", "price"]
        if self.size_role in ("filled", "running_total"):
            order = ["average_price", "last_price", "price"]
        elif self.size_role == "quantity" and roles.of["running_total"]:
            order = ["last_price", "price", "average_price"]
        order = [role for role in PRICES if role in roles.chosen] + order
        return next((role for role in order if roles.of[role]), "price")

    def _fee_sign(self, column: int, fees: list[int]) -> int:
        """-1 if costs are written below 0. A maker's rebate is written so too."""
        roles, name = self._roles, self._roles.name(column)
        is_rebate = roles.keys[column] in ("fee", "execfee") and self._broker is not UNKNOWN
        if column in roles.fee_signs or is_rebate or False not in self.numbers.signs(column):
            return roles.fee_signs.get(column, 1)
        is_cost = not any(True in self.numbers.signs(other) for other in fees)
        below = [number for number, fee in enumerate(self.numbers.of[column]) if fee < 0]
        if is_cost and all(map(self._is_maker, below)):
            if self._broker is UNKNOWN:
                raise UnclearFile(
                    f"{show(name)} is below 0 on a maker's fills. For rebates, give "
                    f"{roles.option('fee', column)}; for costs, "
                    f"--fills-columns {show(f'fee=-{name}')}"
                )
            is_cost = False
        is_plain = roles.keys[column] == "fee"  # so a 0 may be a taker's fee that is waived
        is_cost &= not is_plain or len(below) == len(self._sheet.rows)
        taken, other = ("costs", name) if is_cost else ("rebates", f"-{name}")
        self._assumed.append(f"fees below 0 in {show(name)} are taken as {taken}")
        is_mostly_below = 2 * len(below) > sum(abs(fee) > 0 for fee in self.numbers.of[column])
        if is_mostly_below and self._broker is UNKNOWN and (is_plain or not is_cost):
            roles.warn(
                f"the fees in {show(name)} are below 0, and are taken as "
                f"{taken}. If they are not, give --fills-columns {show(f'fee={other}')}"
            )
        return -1 if is_cost else 1

    def _is_maker(self, number: int) -> bool:
        return any(
            (re.search("maker|liq|role", key) and re.fullmatch("m|maker|a|add.*", plain(text)))
            or (key in ("maker", "ismaker") and plain(text) in ("true", "1", "y", "yes"))
            for key, text in zip(self._roles.keys, self._sheet.rows[number], strict=True)
        )

    def check(self, entries: list[Entry]) -> None:
        """Stop if the rows together show that a column is not what it was taken for."""
        fills = of_meaning(entries, Meaning.FILL)
        unread.check_contracts(self._roles, of_meaning(entries, Meaning.FILL, Meaning.POSITION))
        if not (self._has_sides or self._is_signed):
            unread.check_purchases(self._roles, fills)
        if self._roles.of["price"] and not self._roles.of["last_price"]:
            is_of_orders = self.size_role in ("filled", "running_total")
            if self.price_role == "average_price" or not self._roles.of["average_price"]:
                unread.check_average(self._roles, fills, is_of_orders)
        if self.size_role == "filled":
            unread.check_flag(self._roles, fills)
        if self.size_role == "quantity" and fills:
            unread.check_sizes(self._roles, fills)
            self._check_remaining(fills)

    def _check_remaining(self, fills: list[Entry]) -> None:
        """Beside what remains, a quantity is an order's, unless a row shows it to be a fill's."""
        roles = self._roles
        has_totals = roles.first("ordered", "running_total") is not None
        if roles.has_executions() or has_totals or not roles.of["remaining"]:
            return
        left = self.numbers.of[roles.of["remaining"][0]]
        rows = [(fill, abs(fill.quantity), left[fill.number]) for fill in fills]
        before = {(fill.order, size + rest) for fill, size, rest in rows}
        unfinished = [(fill, size, rest) for fill, size, rest in rows if rest > 0]
        goes_on = any(
            rest > size or (fill.order, rest) in before for fill, size, rest in unfinished
        )
        if unfinished and not goes_on:
            raise self._whole_size(unfinished[0][0].number, "may have")

    def entries(self, report: Report, account: str | None) -> list[Entry]:
        """A row that cannot be read is a doubt in the report."""
        sheet, entries = self._sheet, []
        faults: list[tuple[int, str | None, int, str]]
        faults = [(line, None, NO_TIME, why) for line, why in sheet.broken]
        for number, time in enumerate(self.times.of_rows):
            own = self._texts["account"][number] or account
            try:
                found = self._entry(number, report, own)
            except ValueError as error:
                if time == NO_TIME and self._is_remark(number):
                    report.passed_over[SUMMARIES] += 1
                else:
                    faults.append((sheet.lines[number], own, time, str(error)))
                continue
            if isinstance(found, str):
                report.passed_over[found] += 1
            else:
                entries.append(found)
        errors = ErrorCounter(
            report.label, sheet.unit, self._roles.options.strict, self._roles.warnings
        )
        good = len(sheet.rows) + len(sheet.broken) - len(faults)
        errors.add(good, len(faults), [(line, why) for line, _, _, why in faults])
        errors.finish()
        first = min((entry.time for entry in entries), default=0)
        for line, own, time, why in faults:
            problem = f"{report.label}, {sheet.unit} {line}: {why}"
            report.unreadable.append(
                BadFill(own or account, first if time == NO_TIME else time, problem)
            )
        report.assumed |= dict.fromkeys(self._assumed)
        report.passed_over["unreadable"] += len(faults)
        return entries

    def _is_remark(self, number: int) -> bool:
        """A line of totals may also have no label: then it has no time, symbol or size at all."""
        row = self._sheet.rows[number]
        told = [self._sheet.columns[self._roles.timing.time][number], self._texts["symbol"][number]]
        return is_remark(row) or not any([*told, self._size is not None and row[self._size]])

    def _entry(self, number: int, report: Report, account: str | None) -> Entry | str:
        """The row's entry, or why it is passed over. Raises ValueError if it cannot be read."""
        row, time = self._sheet.rows[number], self.times.of_rows[number]
        if not self._words.is_kept(row):
            return "not kept by --fills-keep"
        try:
            said = self._words.read(row)
        except UnclearFile:
            if time == NO_TIME:
                raise self._no_time(number) from None
            raise
        if said.meaning is Meaning.SUMMARY or plain(self._texts["instrument"][number]) == "bag":
            return "marked to be skipped" if "skip" in said.words else SUMMARIES
        meaning = self._meaning(number, said)
        if self._unfilled or meaning is Meaning.NOT_FILLED:
            self._check_order_size(number, said, meaning)
        if meaning is Meaning.NOT_FILLED and (time == NO_TIME or not said.has(_CANCELLED)):
            return UNFILLED
        is_total = meaning_of(self._texts["symbol"][number]) is Meaning.SUMMARY
        if is_total and self._price is not None and not row[self._price]:
            return SUMMARIES
        if time == NO_TIME:
            raise self._no_time(number)
        if not account:
            raise ValueError("it has no account")
        place = f"{self._sheet.unit} {self._sheet.lines[number]}"
        symbol = self._roles.source.symbol or unicodedata.normalize(
            "NFKC", self._texts["symbol"][number]
        )
        entry = Entry(report, place, number, row, said, meaning, account, symbol, time)
        entry.id, entry.replaces = self._ids["id"][number], self._ids["replaces"][number]
        entry.order, entry.currency = (
            self._ids["order"][number],
            self._texts["currency"][number] or None,
        )
        if max(len(account), len(symbol), len(entry.id or "")) > limits.SYMBOL_LENGTH:
            raise ValueError(f"a name or an id is over {limits.SYMBOL_LENGTH} characters")
        if self._is_described and meaning in (Meaning.PAYMENT, Meaning.SPLIT):
            entry.symbol = named[0].strip() if (named := _DESCRIBED.search(symbol)) else ""
        inverse = self._broker.inverse
        entry.is_inverse = bool(inverse and re.fullmatch(inverse, entry.symbol))
        entry.is_inverse |= "inverse" in self._texts["instrument"][number].lower()
        if meaning is Meaning.PAYMENT:
            return self._payment(number, entry)
        if meaning in (Meaning.CASH_MOVED, Meaning.HOLDING_MOVED) and not (
            symbol and self.numbers.get(number, self._size)
        ):
            return "deposits and withdrawals"
        return self._trade(number, entry)

    def _no_time(self, number: int) -> ValueError:
        return ValueError(f"it has no time{self.times.advice(number)}")

    def _meaning(self, number: int, said: Said) -> Meaning:
        roles, row = self._roles, self._sheet.rows[number]
        if said.meaning is Meaning.EXPIRY and "expired" in said.words:
            is_order = self.numbers.get(number, self._price) or self.size_role != "quantity"
            return Meaning.NOT_FILLED if is_order else Meaning.EXPIRY
        if said.meaning is Meaning.NOT_FILLED:
            if self.size_role == "quantity" or said.has(_NEVER_FILLED):
                return said.meaning
            size = self.numbers.get(number, self._size)
            if size and self.size_role == "last_quantity" and not said.has("fill|trade", "type"):
                ordered = self.numbers.get(number, roles.first("ordered", "quantity")) or 0
                is_in_part = abs(size) < abs(ordered) and "type" not in said.words.values()
                return Meaning.FILL if is_in_part else said.meaning
            return Meaning.FILL if size else said.meaning
        if said.meaning is Meaning.FILL and roles.of["position"]:
            unsized = self._size is None or row[self._size] in BLANK
            if unsized and (self._size is None or self._texts["position"][number]):
                return Meaning.POSITION
        return said.meaning

    def _check_order_size(self, number: int, said: Said, meaning: Meaning) -> None:
        """Stop if a quantity shows itself to be an order's, where only a part of it was filled."""
        if self.size_role != "quantity" or self._size is None:
            return
        size = abs(self.numbers.of[self._size][number])
        order = self._ids["order"][number] or self._ids["id"][number], size
        is_in_part = order in self._unfilled and said.has("part.*")
        if meaning is Meaning.NOT_FILLED:
            remaining = self.numbers.get(number, self._roles.first("remaining"))
            is_in_part = said.has(_CANCELLED, "status") and 0 < (remaining or 0) < size
            self._unfilled.update([order] if order[0] else [])
        if is_in_part:
            raise self._whole_size(number, "has")

    def _whole_size(self, number: int, has: str) -> UnclearFile:
        name = self._roles.name(self._roles.of["quantity"][0])
        return UnclearFile(
            f"{self._sheet.unit} {self._sheet.lines[number]}: an order is filled in part, but "
            f"{show(name)} {has} its whole size. Name what was filled, "
            "with --fills-columns quantity=NAME or total=NAME"
        )

    def _trade(self, number: int, entry: Entry) -> Entry | str:
        get, roles = self.numbers.get, self._roles
        entry.replaces = None if entry.replaces == entry.id else entry.replaces
        if entry.replaces and entry.meaning in (Meaning.FILL, Meaning.NOT_FILLED):
            takes_back = entry.meaning is Meaning.NOT_FILLED or not get(number, self._size)
            entry.meaning = Meaning.BUST if takes_back else Meaning.CORRECTION
        needs_size = entry.meaning not in (Meaning.BUST, Meaning.SPLIT, Meaning.NOT_FILLED)
        if entry.meaning is Meaning.NOT_FILLED and not (entry.symbol and self._has_numbers(number)):
            return UNFILLED
        if not entry.symbol and (needs_size or not (entry.replaces or entry.id)):
            raise ValueError("it has no symbol")
        size = get(number, self._size)
        if size is None and entry.meaning is Meaning.POSITION:
            size = get(number, roles.first("position"))
        if size is None and needs_size:
            raise ValueError("it has no quantity")
        unit = None if self._size is None else self.numbers.units[self._size][number]
        if unit and not entry.symbol.upper().startswith(unit.upper()):
            raise ValueError(f"its quantity is in {show(unit)}, and not in {show(entry.symbol)}")
        self._set_quantity(number, entry, size or 0.0)
        entry.is_derivative = self._broker.is_derivatives or entry.is_inverse
        entry.is_in_lots = self._broker.has_lots
        if self._has_contracts or entry.said.has(_KINDS):
            self._name_contract(number, entry)
        entry.multiplier = get(number, self._multiplier) or None
        if entry.meaning is Meaning.POSITION:
            if self._broker.has_two_sides:
                entry.own_side = sign_of(self._texts["position_side"][number])
            return entry
        entry.price = self._price_of(number, entry)
        if self._fees:
            self._set_fee(number, entry)
        if entry.meaning is Meaning.FILL and not size:
            entry.meaning, entry.quantity = Meaning.PAYMENT, -entry.fee
            entry.currency = entry.fee_currency
            return entry if entry.fee else UNFILLED
        entry.ordered = get(number, self._ordered)
        if entry.meaning is Meaning.NOT_FILLED and size and self.size_role == "last_quantity":
            entry.was_executed = entry.said.has(_CANCELLED, "status")
        entry.multiplier = entry.multiplier or self._implied_multiplier(number, entry)
        entry.has_revised_id = self._broker.has_revised_ids or entry.said.has("bot|sld")
        entry.has_time_of_day = self.times.has_time_of_day[number]
        return entry

    def _price_of(self, number: int, entry: Entry) -> float | None:
        price = self.numbers.get(number, self._price)
        if self._broker.has_cash_prices:
            return abs(price) / (entry.multiplier or 1) if price else None
        if self._filled_value is not None and entry.quantity and not entry.is_inverse:
            value = self.numbers.get(number, self._filled_value)
            price = abs(value / entry.quantity) / (entry.multiplier or 1) if value else price
        if price == 0 and self.price_role == "price" and entry.meaning is Meaning.FILL:
            # It is the limit of an order that has none.
            return None if {"market", "mkt"} & set(map(plain, entry.cells)) else price
        return price

    def _has_numbers(self, number: int) -> bool:
        columns = [column for column in (self._size, self._price) if column is not None]
        return all(abs(self.numbers.of[column][number]) > 0 for column in columns)

    def _set_quantity(self, number: int, entry: Entry, size: float) -> None:
        sign = entry.said.sign
        if sign is None and entry.meaning is Meaning.POSITION:
            sign = sign_of(self._texts["position_side"][number])
        if sign is None and self._signed != self._size and self._is_signed:
            size = math.copysign(size, self.numbers.get(number, self._signed) or 1)
        is_trade = entry.meaning in (Meaning.FILL, Meaning.CORRECTION)
        if sign == 0 and size:
            raise ValueError("its columns say both buy and sell")
        if sign == 1 and size < 0 and (is_trade or entry.meaning is Meaning.POSITION):
            raise ValueError("it is a purchase, but the quantity is below 0")
        if sign is None and size > 0 and self._has_sides and is_trade:
            raise ValueError("its side is neither buy nor sell")
        entry.quantity = sign * abs(size) if sign else size
        entry.has_sign = bool(sign) or self._is_signed or not self._has_sides

    def _name_contract(self, number: int, entry: Entry) -> None:
        """An option's row may have the symbol of its underlying."""
        root = entry.symbol
        strike = self.numbers.get(number, self._roles.first("strike"))
        right = self._texts["right"][number] or next(
            (word for word in entry.said.words if re.fullmatch("[cp]e?|call|put", word)), ""
        )
        parts = {"expiry": self._texts["expiry"][number], "right": _RIGHTS.get(plain(right), right)}
        parts["strike"] = f"{strike:.10g}" if strike else ""
        name = contract_name(parts, self._roles.options.date_order or self._broker.date_order)
        kind = plain(self._texts["instrument"][number])
        if kind or entry.said.has(_KINDS):
            is_option = re.search("opt|fop|call|put", kind) or entry.said.has("call|put|options?")
            entry.is_option = bool(is_option)
        names_itself = bool(unread.OPTION_IN_NAME.search(root))
        if strike and plain(parts["strike"]) not in root.replace(".", ""):
            names_itself = root in self._known and self._texts["underlying"][number] not in (
                "",
                root,
            )
        local = self._texts["local_symbol"][number]
        terms = read_option_symbol(local) or {}
        if (name and (local in self._known or terms)) or terms.get("underlying") == root:
            entry.symbol = local
        elif strike and not names_itself:
            if not re.search(r"(^|_)[CP][\d.]+$", name):
                raise ValueError("it has a strike, but is neither a call nor a put")
            entry.symbol = f"{root}_{name}"
        elif not strike and not names_itself:
            entry.expiry = name
            if unread.OPTION_IN_WORDS.match(self._texts["description"][number][:200]):
                raise ValueError(
                    f"it is of an option on {show(root)}, but has no column of strikes"
                )
        entry.is_derivative |= bool(name)

    def _set_fee(self, number: int, entry: Entry) -> None:
        stated = self._texts["fee_currency"][number]
        currencies = set()
        for column, sign in self._fees.items():
            if fee := self.numbers.get(number, column):
                if self._roles.keys[column] == "commission":
                    fee *= self._fee_basis(number, entry)
                entry.fee += sign * fee
                currencies.add(self.numbers.units[column][number] or stated or entry.currency)
        if len(currencies) > 1:
            raise ValueError("its fees are in several currencies")
        entry.fee_currency = currencies.pop() if currencies else None
        if self._broker.has_coin_fees and entry.fee and not entry.fee_currency:
            pair = _COIN.fullmatch(entry.symbol)
            entry.fee_currency = pair[1] if pair and self._is_in_coin(number, entry) else None

    def _is_in_coin(self, number: int, entry: Entry) -> bool:
        """On spot, a fee comes out of what is received, and a rebate is in what is paid."""
        if entry.is_inverse or not entry.price or (entry.fee > 0) != (entry.quantity > 0):
            return entry.is_inverse
        if category := plain(self._texts["instrument"][number]):
            return category == "spot"
        if rate := self.numbers.get(number, self._roles.first("fee_rate")):
            in_coin = entry.fee / rate / abs(entry.quantity or 1)
            return abs(in_coin - 1) < abs(in_coin / entry.price - 1)
        self._roles.warn(
            "its fees have no currency, rate or category, and are taken as cash. On spot, a "
            "purchase's fee is in the coin: give --fills-columns fee_currency=NAME"
        )
        return False

    def _fee_basis(self, number: int, entry: Entry) -> float:
        """FIX's CommType is 1 for each unit, and 3 for the whole."""
        basis = plain(self._texts["fee_basis"][number])
        if basis not in ("", "1", "3"):
            raise ValueError(f"a commission of CommType {show(basis)} cannot be worked out")
        return abs(entry.quantity) if basis == "1" else 1.0

    def _implied_multiplier(self, number: int, entry: Entry) -> float | None:
        """Proceeds, gross or net, that are a round multiple of the price times the quantity."""
        column = self._amount
        if column is None or self._roles.keys[column] == "profit":
            return None
        worth = abs(entry.quantity * (entry.price or 0))
        cash = abs(self.numbers.of[column][number])
        for gross in (cash, cash - entry.fee, cash + entry.fee) if worth else ():
            ratio = gross / worth
            rounded = 0 if 0.011 < ratio < 1.9 else float(f"{ratio:.2g}")
            if (2 <= rounded < 1e7 or rounded == 0.01) and abs(ratio / rounded - 1) < 1e-6:
                return rounded
        return None

    def _payment(self, number: int, entry: Entry) -> Entry | str:
        roles, get = self._roles, self.numbers.get
        column, price = self._amount, get(number, self._price)
        if column is None and price is None and self._size is not None:
            column = self._size if roles.keys[self._size] == "amount" else None
        amount = get(number, column)
        self._set_fee(number, entry)
        worth = (get(number, self._size) or 0) * (price or 0)
        is_worth = bool(amount) and math.isclose(abs(amount or 0), abs(worth), rel_tol=0.001)
        if self._broker.has_fees_apart and entry.said.has("commission"):
            amount, entry.symbol, entry.is_fee_of_fill = -entry.fee, "", True
        elif amount and column is not None and not (is_worth and entry.said.has("funding.*")):
            entry.currency = self.numbers.units[column][number] or entry.currency
            is_charge = entry.said.has(".*fees?|commission|.*tax|debitinterest|margininterest")
            if (
                is_charge
                and not entry.said.has("funding.*")
                and self.numbers.signs(column) == {True}
            ):
                amount = -amount
            amount -= entry.fee if is_worth else 0  # a gross dividend, and its tax
        elif entry.said.has(".*div.*|coupon") and price and (size := get(number, self._size)):
            amount = (entry.said.sign or 1) * size * price - entry.fee
        elif entry.fee or any(get(number, each) == 0 for each in [column, *self._fees]):
            amount, entry.currency = -entry.fee, entry.fee_currency
        else:
            self._roles.warn(
                "a payment with no amount is not in the P&L. If a column "
                "has it, give --fills-columns amount=NAME"
            )
            return "payments with no amount"
        entry.quantity = amount
        return entry if amount else "payments of 0"


def _ids(texts: list[str]) -> list[str | None]:
    return [
        (text[:-2] if _WHOLE.fullmatch(text) else text)
        if text and not _NO_ID.fullmatch(text)
        else None
        for text in texts
    ]
