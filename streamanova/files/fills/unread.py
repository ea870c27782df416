"""Stops at a column that has no role, if its name or its content shows that it matters."""

import itertools
import math
import re
from collections.abc import Hashable

from streamanova.config.option_symbols import read_option_symbol
from streamanova.config.options import show
from streamanova.files.fills import brokers
from streamanova.files.fills.columns import BLANK, PRICES, SIZES, Roles
from streamanova.files.fills.entries import Entry
from streamanova.files.prices.numbers import to_float
from streamanova.files.problems import UnclearFile
from streamanova.model.times import DAY, to_datetime
from streamanova.model.trade_words import Meaning, meaning_of, plain, sign_of

OPTION_IN_WORDS = re.compile(
    r"(?i)(?=.*\b(call|put)\b)(?=.*(\d/\d|\d ?[a-z]{3} ?\d\d\b|\$\d|\b[a-z]{3} (\d\d? )?20\d\d))"
    r"|.*\d ?[a-z]{3} ?\d\d [\d.]+ [cp]$"
)
OPTION_IN_NAME = re.compile(r"(?i)\d[\W_]*[CP]|[CP](all|ut)?[\W_]*\d")
_TELLING_WORDS = re.compile(
    "cancell?ed|rejected|invalid|failed|void|voided|reversed|dividend|funding|expired|closedlot"
)
_TELLING_MEANINGS = (Meaning.BUST, Meaning.CORRECTION, Meaning.EXPIRY, Meaning.DELIVERY)
_DONE = {"trade", "fill", "filled", "execution", "executed"}
_NO = {"0", "false", "n", "no"}
_OF_ANOTHER = re.compile("contra(?!ct)|counter|cpty|taker|maker|aggress")  # whose side it is
_CASH = re.compile(
    "net|(?!.*(pn?l|profit|gain|reali[sz]ed))"
    ".*(amount|amt|proceeds|cash(flow)?|consideration|total|debit|credit|money)"
)
_AVERAGE = re.compile("(fill|exec|order)?(v?wap|avg|mean)(fill|exec|rate|price|px)?")
_NO_LIMIT = re.compile(r"(?i)(buy|sell|trailing)?[ _]?(market|mkt|stop|stp)(?![a-z])")
_BELOW_ZERO = re.compile(r"^\D*[-(]|(-|DR)$")
_SOLD = re.compile(r"(?i)\b(sold|sell|sale)\b")
_MOST_WORDS = 50  # in a column of sides or of types
_SAMPLED = 200  # fills, or texts of a column


def check_columns(roles: Roles) -> None:
    """Find the side and the contract by their words if need be, and stop at any other."""
    for column in roles.unread():
        words, key = set(roles.sheet.columns[column]) - BLANK, roles.keys[column]
        if not words or (key == "price" and roles.keys.count(key) == 1):  # an order's limit
            continue
        if role := _role_by_words(roles, column, words):
            if role == "side" and _OF_ANOTHER.search(key):
                raise _unread(roles, column, min(words))
            roles.give(role, column)
        elif telling := _telling_words(roles, column, words):
            raise _unread(roles, column, min(telling))


def _role_by_words(roles: Roles, column: int, words: set[str]) -> str | None:
    key = roles.keys[column]
    if len(words) <= _MOST_WORDS:
        said = {plain(word) for word in words if word[0].isalpha()}
        sides = {word for word in said if sign_of(word)} - {"btc"}
        holds_sides = 2 * len(sides) > len(words) or not sides.isdisjoint(("buy", "sell"))
        if holds_sides and not (roles.of["side"] or re.search("exch|venue|cur|ccy", key)):
            return "side"
        if not roles.of["instrument"] and any(word.startswith("inverse") for word in said):
            return "instrument" if key == "category" else None
    if not (roles.of["strike"] or brokers.HARMLESS.fullmatch(key) or "hedge" in key):
        if not roles.of["local_symbol"] and any(
            map(read_option_symbol, roles.sheet.sample[column])
        ):
            return "local_symbol"
        if not roles.of["description"] and re.search("name|desc|detail|contract|security", key):
            return "description" if any(OPTION_IN_WORDS.match(w[:200]) for w in words) else None
    return None


def _telling_words(roles: Roles, column: int, words: set[str]) -> set[str]:
    """Those that show that the column may change what a row means."""
    key, has_blanks = roles.keys[column], not BLANK.isdisjoint(roles.sheet.columns[column])
    said = set(map(plain, words)) if len(words) <= _MOST_WORDS else words
    # Beside long and short, a close may be of that side or on it. CTP's `offset` means the latter.
    if key != "offset" and said & {"close", "toclose", "exit"} and _has_only_long_and_short(roles):
        return words
    if brokers.HARMLESS.fullmatch(key):
        return set()
    lacks_price = roles.first(*PRICES) is None and roles.first(*SIZES) is not None
    is_flag = brokers.FLAGS.fullmatch(key) and all(w.isalpha() or len(w) < 2 for w in said)
    if "short" in key and (roles.of["side"] or _has_signs(roles)):
        is_flag = False
    differs = len(said) + (has_blanks and bool(said - _NO)) > 1
    if (
        (brokers.TELLING.fullmatch(key) and said - _NO)
        or (differs and (is_flag or key.startswith(("error", "reject"))))
        or (lacks_price and re.search("price|px$|vwap", key))
    ):
        return words
    if has_blanks and re.search("ref|orig|parent|link|relat|prev", key):
        pairs = list(zip(roles.sheet.columns[column], roles.texts("id"), strict=True))
        if of_other_rows := {text for text, own in pairs if text != own} & {i for _, i in pairs}:
            return of_other_rows & words
    if said & _DONE and not brokers.NAMING.search(key.replace("class", "")):
        return {w for w in words if meaning_of(w) not in (Meaning.FILL, Meaning.NOTHING)}
    return set(filter(_is_telling, words))


def _has_only_long_and_short(roles: Roles) -> bool:
    columns = [*roles.of["side"], *roles.of["type"]]
    words = {plain(word) for column in columns for word in set(roles.sheet.columns[column])}
    sides = set(filter(sign_of, words))
    return bool(sides) and sides <= {"long", "short"} and not _has_signs(roles)


def _has_signs(roles: Roles) -> bool:
    sizes = (text for role in (*SIZES, "position") for text in roles.texts(role))
    return any(map(_BELOW_ZERO.search, sizes))


def _is_telling(word: str) -> bool:
    is_word = word[0].isalpha()
    return is_word and (
        bool(_TELLING_WORDS.fullmatch(plain(word))) or meaning_of(word) in _TELLING_MEANINGS
    )


def _unread(roles: Roles, column: int, word: str) -> UnclearFile:
    return UnclearFile(
        f"the column {show(roles.name(column))}, with {show(word)}, may change what a row "
        f"means. Give {roles.option('ROLE', column)}, where ROLE is side, type, status, price, "
        "fee, replaces, strike or multiplier; or ignore, if it changes nothing. --fills-keep "
        "chooses rows by it"
    )


def check_purchases(roles: Roles, fills: list[Entry]) -> None:
    """Nothing that was read marks a sale among these fills. Stop if another column may."""
    others = ("amount", "position", "position_side", "description")
    for column in [column for role in others for column in roles.of[role]] + roles.unread():
        if found := _sign_of_sales(roles, column, fills):
            raise UnclearFile(
                f"no quantity is below 0, but {show(roles.name(column))} {found}: "
                f"give --fills-columns side=NAME, or {roles.option('ignore', column)}"
            )


def _sign_of_sales(roles: Roles, column: int, fills: list[Entry]) -> str | None:
    key, texts = roles.keys[column], {fill.cells[column] for fill in fills}
    if column in roles.of["position"]:
        return "falls by a quantity" if _falls(column, fills) else None
    if column in roles.of["amount"] or _CASH.fullmatch(key):
        sums = {text for text in texts if re.search("[1-9]", text)}
        if len({bool(_BELOW_ZERO.search(text)) for text in sums}) > 1:
            return "has both signs"
        if sums and key in ("credit", "creditamount"):
            return f"has {show(min(sums))}"
    if brokers.HARMLESS.fullmatch(key) or brokers.NAMING.search(key):
        return None
    if sold := [text for text in texts if _SOLD.search(text) or plain(text) == "short"]:
        return f"has {show(min(sold))}"
    if len(texts) == 2 and all(map(str.isalpha, texts)):
        by_symbol = {(fill.symbol, fill.cells[column]) for fill in fills}
        if len(by_symbol) > len(dict(by_symbol)) or max(map(len, texts)) == 1:
            return f"has {show(min(texts))} and {show(max(texts))}"
    return None


def _falls(column: int, fills: list[Entry]) -> bool:
    in_order = sorted(fills, key=lambda fill: (fill.holding, fill.time))
    return any(
        (before.holding == fill.holding and before.time < fill.time)
        and math.isclose(_number(before, column) - _number(fill, column), fill.quantity)
        for before, fill in itertools.pairwise(in_order)
    )


def _number(fill: Entry, column: int) -> float:
    return to_float(fill.cells[column], ".") or to_float(fill.cells[column], ",") or 0.0


def check_contracts(roles: Roles, entries: list[Entry]) -> None:
    """Stop if a column tells apart contracts that would go by one name."""
    named = [column for column in roles.free() if brokers.CONTRACT.fullmatch(roles.keys[column])]
    for column in [*named, *roles.of["local_symbol"]]:
        first: dict[Hashable, str] = {}
        for entry in entries:
            text = entry.cells[column]
            if text in BLANK or first.setdefault((entry.symbol, entry.expiry), text) == text:
                continue
            if all(_is_own_month(each.cells[column], each.time) for each in entries):
                break
            raise UnclearFile(
                f"{entry.place}: {show(roles.name(column))} has {show(text)} and "
                f"{show(first[entry.symbol, entry.expiry])} for {show(entry.symbol)}, which may be "
                f"two contracts: give {roles.option('expiry', column)}, or "
                f"{roles.option('ignore', column)}"
            )


def _is_own_month(text: str, time: int) -> bool:
    """Whether a text is the month or the year of a time, in some zone."""
    days = (to_datetime(time + shift) for shift in (-DAY // 2, DAY // 2))
    own = " ".join(f"{day:%Y %y %m %b %B %Y%m} {day.month}" for day in days)
    return set(re.findall(r"\d+|[a-z]+", text.lower())) <= set(own.lower().split())


def check_flag(roles: Roles, fills: list[Entry]) -> None:
    """Stop if what was filled is always 1, of orders that nothing shows to be filled in part."""
    column = roles.of["filled"][0]
    if (
        brokers.DONE_FLAG.fullmatch(roles.keys[column])
        and all(abs(fill.quantity) == 1 for fill in fills)
        and any(abs(f.ordered or 1) != 1 and not f.said.has("part.*|cancel.*") for f in fills)
    ):
        raise UnclearFile(
            f"{show(roles.name(column))}, with '1', may say only that a row was filled: give "
            f"{roles.option('status', column)}, or {roles.option('quantity', column)}"
        )


def check_average(roles: Roles, fills: list[Entry], is_of_orders: bool) -> None:
    """An average is what was paid only if the plain price beside it is an order's limit.

    Otherwise it may be the position's or the market's. A VWAP may be the market's in any case.
    """
    price, stated = roles.of["price"][0], roles.of["average_price"]
    for column in stated or [c for c in roles.unread() if _AVERAGE.fullmatch(roles.keys[c])]:
        rows = [(fill, _number(fill, price), _number(fill, column)) for fill in fills]
        differ = [row for row in rows if row[2] and not math.isclose(*row[1:], rel_tol=1e-4)]
        worse = [fill for fill, own, mean in differ if own and (own - mean) * fill.quantity < 0]
        if stated:
            is_limit = all(any(map(_NO_LIMIT.match, fill.cells)) for fill in worse)
            is_clear = is_of_orders or (is_limit and not _is_running_average(rows))
        else:
            is_clear = bool(worse) and not is_of_orders
        if differ and not is_clear:
            fill = differ[0][0]
            raise UnclearFile(
                f"{fill.place}: {show(roles.name(price))} has {show(fill.cells[price])} and "
                f"{show(roles.name(column))} has {show(fill.cells[column])}. Say which was paid: "
                f"{roles.option('price', price)}, or {roles.option('price', column)}"
            )


def _is_running_average(rows: list[tuple[Entry, float, float]]) -> bool:
    """Such an average starts at the first fill's price, and then moves towards each fill's."""
    last: dict[Hashable, float] = {}
    for fill, own, mean in sorted(rows, key=lambda row: row[0].time):
        before = last.get(fill.holding, own)
        if not (own and min(before, own) <= mean <= max(before, own)):
            return False
        last[fill.holding] = mean
    return True


def check_sizes(roles: Roles, fills: list[Entry]) -> None:
    """Stop if what a plain quantity's column holds shows itself to be cash, or a position."""
    size = roles.of["quantity"][0]
    priced = [fill for fill in fills[:_SAMPLED] if fill.price and abs(fill.price - 1) > 0.02]

    def is_real_size(column: int, fill: Entry) -> bool:
        worth = _number(fill, column) * (fill.price or 0)
        return math.isclose(abs(worth), abs(fill.quantity), rel_tol=0.005)

    may_be_cash = priced and roles.keys[size] in ("amount", "volume", "vol")
    for column in [] if roles.broker.has_other_columns else [*roles.of["amount"], *roles.unread()]:
        if may_be_cash and all(is_real_size(column, fill) for fill in priced):
            raise UnclearFile(
                f"{show(roles.name(size))} is the price times {show(roles.name(column))}, so it "
                f"may be cash: give {roles.option('quantity', column)}, or else "
                f"{roles.option('quantity', size)}"
            )
        if re.match("unreali[sz]ed|(market|mkt)value", roles.keys[column]) and _may_be_held(
            roles, fills
        ):
            raise UnclearFile(
                f"with {show(roles.name(column))}, its rows may be what was held at each time: "
                f"give {roles.option('position', size)}, or {roles.option('quantity', size)}"
            )


def _may_be_held(roles: Roles, fills: list[Entry]) -> bool:
    """Whether nothing shows them to be trades, and as positions they would add up otherwise."""
    is_priced = roles.first("last_price", "price") is not None
    if roles.of["id"] or any(
        f.said.has("trade|fill.*") or (is_priced and f.said.sign) for f in fills
    ):
        return False
    return len({fill.holding for fill in fills}) < len({(f.holding, f.time) for f in fills})
