"""Reads entries in the light of each other, so that whatever happened counts once."""

import bisect
import itertools
import math
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable

from streamanova.config.accounts import LedgerConfig
from streamanova.config.option_symbols import read_option_symbol
from streamanova.config.options import show
from streamanova.files.fills.columns import Roles
from streamanova.files.fills.entries import REPEATS, SUMMARIES, UNFILLED, Entry, of_meaning
from streamanova.files.fills.unread import OPTION_IN_NAME
from streamanova.files.problems import UnclearFile
from streamanova.model.times import DAY, SECOND
from streamanova.model.trade_words import Meaning, meaning_of

_REVISED_ID = re.compile(r"(.+)\.(\d\d)")
_NUMBERED = re.compile(r"#\d+$")  # as `drop_repeats` tells apart the fills of one id
_IB_ID = re.compile(r"[0-9a-f]+\.[0-9a-f]+(\.\d\d){2,3}")
_ID_LASTS = DAY // 2  # venues use an id again on another day
_MOST_TWINS = 100  # of the latest fills of one size and price, that a bust with no id may be of
_LEGS_WITHIN = 5  # seconds of their spread's report
_SHARES_OF_OPTION = 100
_TRADES = (Meaning.FILL, Meaning.EXPIRY, Meaning.DELIVERY)


def grouped(entries: Iterable[Entry], key: Callable[[Entry], Hashable]) -> list[list[Entry]]:
    groups = defaultdict(list)
    for entry in entries:
        groups[key(entry)].append(entry)
    return list(groups.values())


def drop_summaries(entries: list[Entry]) -> None:
    """An order's row counts only where no rows give its executions. `entries` are in file order."""
    of_orders = [entry for entry in of_meaning(entries, Meaning.FILL) if entry.order]
    unnamed = {entry.order for entry in of_orders if not entry.id}
    of_orders = [entry for entry in of_orders if entry.order in unnamed]
    for rows in grouped(of_orders, lambda entry: (entry.holding, entry.order)):
        own = [entry for entry in rows if not entry.id]  # an order's row has no execution's id
        if len(own) == 1 and math.isclose(2 * own[0].quantity, sum(e.quantity for e in rows)):
            own[0].pass_over(SUMMARIES)
    fills = of_meaning(entries, Meaning.FILL)
    details = [entry for entry in fills if "order" not in entry.said.words]
    if len(details) in (0, len(fills)):
        return
    seconds = {entry.time // SECOND for entry in details}
    for rows in grouped(fills, lambda entry: entry.holding):
        orders = {entry for entry in rows if "order" in entry.said.words}
        ordered = sum(abs(entry.quantity) for entry in orders)
        is_whole = math.isclose(2 * ordered, sum(abs(entry.quantity) for entry in rows))
        above = taken = 0.0  # executed since the last order's row, and that order's part of it
        for entry, after in itertools.pairwise([*rows, rows[-1]]):
            if entry not in orders:
                above += entry.quantity
                continue
            closes = math.isclose(above - taken, entry.quantity)
            has_details = is_whole or closes or after not in orders
            above, taken = 0.0, entry.quantity if has_details and not closes else 0.0
            if "spread" in entry.said.words and seconds.isdisjoint(
                entry.time // SECOND + step for step in range(-_LEGS_WITHIN, _LEGS_WITHIN + 1)
            ):
                entry.refuse("it is of a spread, whose legs are not in the file")
            elif has_details or entry.said.has("order", "type") or "spread" in entry.said.words:
                entry.pass_over(SUMMARIES)


def drop_totals(entries: list[Entry], roles: Roles, role: str) -> None:
    """An order's total may stand before or after its fills, with no word to mark it."""
    if role == "running_total" or role in roles.chosen or roles.has_executions():
        return
    if roles.first("order", "status", "type") is None:
        return
    orders = [rows for rows in _by_order(of_meaning(entries, Meaning.FILL), False) if len(rows) > 1]
    totals = [(total, rows) for rows in orders if (total := _total(rows))]
    # Fills add up to one of them by chance, but not in most orders.
    long = [(total, rows) for total, rows in totals if len(rows) > 2]
    unclear = [total for total, _ in long if 2 * len(long) > sum(len(o) > 2 for o in orders)]
    if len(totals) == len(orders) and any(_is_average(total, rows) for total, rows in long):
        for total, _ in totals:
            total.pass_over(SUMMARIES)
        return
    sizes = [[abs(entry.quantity) for entry in rows] for rows in orders]
    if role == "filled" and all(own == sorted(own) for own in sizes):  # a running total, perhaps
        return
    for rows, own in zip(orders, sizes, strict=True):
        if own[0] < own[-1] and all(abs(entry.ordered or 0) == own[-1] for entry in rows):
            unclear.append(rows[-1])
    if unclear:
        column = roles.of[role][0]
        raise UnclearFile(
            f"{unclear[0].place}: in {show(roles.name(column))}, {show(unclear[0].cells[column])} "
            f"may be the total of its order's other rows. Give {roles.option('total', column)} if "
            f"it is, and otherwise {roles.option('quantity', column)}"
        )


def _total(rows: list[Entry]) -> Entry | None:
    total = max(reversed(rows), key=lambda entry: abs(entry.quantity))
    prices = [entry.price or 0 for entry in rows if entry is not total]
    is_between = not total.price or min(prices) <= total.price <= max(prices)
    adds_up = math.isclose(2 * total.quantity, sum(entry.quantity for entry in rows))
    is_whole = total in (rows[0], rows[-1]) and not total.said.has("part.*")
    return total if adds_up and is_between and is_whole else None


def _is_average(total: Entry, rows: list[Entry]) -> bool:
    """Whether a row's price is the mean of the others', and none of theirs."""
    parts = [(abs(entry.quantity), entry.price or 0) for entry in rows if entry is not total]
    mean = sum(size * price for size, price in parts) / abs(total.quantity)
    is_own = all(price != total.price for _, price in parts)
    return is_own and math.isclose(total.price or math.nan, mean, rel_tol=1e-4)


def add_fees(entries: list[Entry]) -> None:
    """Give each fee that has a row of its own to the fill of its moment, if there is one."""
    fees = [entry for entry in entries if entry.is_fee_of_fill]
    traded = of_meaning(entries, Meaning.FILL) if fees else []
    fills = {(fill.report, fill.time): fill for fill in reversed(traded)}
    for entry in fees:
        if fill := fills.get((entry.report, entry.time)):
            fill.fee += entry.fee
            entry.pass_over("fees, added to their fills")


def undo_running_totals(entries: list[Entry], roles: Roles, role: str, is_average: bool) -> None:
    """Turn an order's running total into what each row adds. `entries` are in time order."""
    fills = of_meaning(entries, Meaning.FILL)
    orders = [rows for rows in _by_order(fills, role == "running_total") if len(rows) > 1]
    if not orders:
        return
    sizes = [[abs(entry.quantity) for entry in rows] for rows in orders]
    if role != "running_total" or not fills[0].order:
        if role != "running_total" and any(own != sorted(own) for own in sizes):
            return
        ordered = [abs(rows[-1].ordered or math.inf) for rows in orders]
        pairs = list(zip(sizes, ordered, strict=True))
        is_total = role == "running_total" or any(sum(own) > 1.000001 * n for own, n in pairs)
        if not is_total and any(math.isclose(sum(own), n) for own, n in pairs):
            return
        if not is_total and all(rows[0].id != rows[1].id for rows in orders):
            return
        first, second = orders[0][:2]
        is_one_order = first.order or first.ordered or (first.id and first.id == second.id)
        if not (is_total and (is_one_order or (role in roles.chosen and first.said.has("part.*")))):
            column = roles.of[role][0]
            raise UnclearFile(
                f"{second.place}: {show(roles.name(column))} may be a running total of an "
                f"order. Give {roles.option('total', column)} with order=NAME if it is, and "
                f"otherwise {roles.option('quantity', column)}"
            )
    for rows in orders:
        rows.sort(key=lambda entry: abs(entry.quantity))
        for before, entry in reversed(list(itertools.pairwise(rows))):
            added = entry.quantity - before.quantity
            if not added:
                entry.pass_over(REPEATS)
                continue
            if is_average and entry.price is not None and before.price is not None:
                entry.price = (
                    entry.price * entry.quantity - before.price * before.quantity
                ) / added
            entry.quantity, entry.fee = added, entry.fee - before.fee
            entry.id = None if entry.id == before.id else entry.id


def _by_order(fills: list[Entry], is_total: bool) -> list[list[Entry]]:
    """With no id to go by, an order's rows run until one of them may be its last."""
    ids = [(entry.holding, entry.id) for entry in fills if entry.id]
    by_id = len(set(ids)) < len(ids)  # so they are the ids of orders
    orders = []
    for rows in grouped(fills, lambda e: (e.holding, e.quantity > 0, e.order or (by_id and e.id))):
        if rows[0].order or (by_id and rows[0].id):
            orders.append(rows)
            continue
        for alike in grouped(rows, lambda entry: entry.ordered):
            is_open = False
            for entry in alike:
                if not is_open:
                    orders.append([])
                orders[-1].append(entry)
                is_open = entry.said.has("part.*") and not entry.said.has(".*cancel.*")
                if is_total and not entry.said.has(".*", "status"):
                    is_open = abs(entry.quantity) < abs(entry.ordered or math.inf)
    return orders


def name_contracts(entries: list[Entry], known: Collection[str]) -> None:
    """A future goes by its root while the root has only that one. An option never does."""
    for rows in grouped(entries, lambda entry: entry.symbol):
        are_several = len({entry.expiry for entry in rows if entry.expiry}) > 1
        has_underlying = any(entry.is_option is False and not entry.expiry for entry in rows)
        for entry in rows:
            full = f"{entry.symbol}_{entry.expiry}"
            if entry.is_option and has_underlying and entry.meaning in _TRADES:
                entry.refuse(f"it is of an option on {show(entry.symbol)}, but has no strike")
            elif entry.expiry and (are_several or has_underlying or full in known):
                entry.symbol = full


def drop_repeats(entries: list[Entry]) -> None:
    """Leave each id to one entry: a repeat goes, and another entry with that id gets its own."""
    with_ids = [e for e in entries if e.id and e.meaning not in (Meaning.NOTHING, Meaning.POSITION)]
    for rows in grouped(with_ids, lambda entry: (entry.holding, entry.id, entry.meaning)):
        if len(rows) == 1:
            continue
        differ = len({(abs(entry.quantity), entry.price) for entry in rows}) > 1
        has_orders = all(entry.order for entry in rows)  # some count their fills from 1
        seen: dict[Hashable, Entry] = {}
        for entry in rows:
            is_timed = differ or entry.price is None or entry.meaning is Meaning.PAYMENT
            moment = entry.time if differ else entry.time // _ID_LASTS if is_timed else 0
            key = entry.quantity, entry.price, moment, has_orders and entry.order
            if seen.setdefault(key, entry) is not entry:
                entry.pass_over(REPEATS)
        kept = list(seen.values())
        for number, (before, entry) in enumerate(itertools.pairwise(kept), 2):
            if differ and entry.meaning is Meaning.FILL and entry.time - before.time < _ID_LASTS:
                entry.doubt(
                    f"fills that differ share the id {show(entry.id)}, and all are counted. If "
                    "that is an order's id, give --fills-columns order=NAME"
                )
            if entry.meaning in (Meaning.FILL, Meaning.PAYMENT):
                entry.id = f"{entry.id}#{number}"


def apply_corrections(entries: list[Entry]) -> None:
    """Correct or remove the fill that a row is about, so that it is right from its own time on."""
    _mark_revisions(entries)
    changes = of_meaning(entries, Meaning.BUST, Meaning.CORRECTION, Meaning.NOT_FILLED)
    by_id: dict[str | None, list[Entry]] = defaultdict(list)
    by_terms: dict[Hashable, list[Entry]] = defaultdict(list)
    for fill in of_meaning(entries, *_TRADES) if changes else ():
        for name in {fill.id, _NUMBERED.sub("", fill.id or "")}:
            by_id[name].append(fill)
        by_terms[fill.holding, abs(fill.quantity), fill.price].append(fill)
    busted: set[tuple[str, str]] = set()
    for entry in changes:
        named = _named(entry, by_id)
        twins = by_terms.get((entry.holding, abs(entry.quantity), entry.price), [])
        end = bisect.bisect_right(twins, entry.time, key=lambda fill: fill.time)
        twins = [f for f in twins[max(end - _MOST_TWINS, 0) : end] if f.meaning in _TRADES]
        twins.sort(key=lambda fill: (fill.quantity == entry.quantity, fill.time))
        if entry.meaning is Meaning.NOT_FILLED:
            _cancel(entry, named, twins)
        elif entry.meaning is Meaning.BUST:
            busted.add(entry.holding)
            _bust(entry, named or ([] if entry.replaces else twins))
        elif named and named[-1].meaning in _TRADES:
            fill = named[-1]
            fill.account, fill.symbol = entry.account, entry.symbol
            fill.quantity, fill.price = entry.quantity, entry.price
            if entry.fee:
                fill.fee, fill.fee_currency = entry.fee, entry.fee_currency
            by_id[entry.id].append(fill)  # a later row may name either
            _count_as_correction(entry)
        elif named or (entry.holding in busted and not entry.replaces):  # booked again
            entry.meaning, entry.replaces = Meaning.FILL, None
            by_id[entry.id].append(entry)
        elif not entry.replaces:
            entry.refuse("it corrects a fill, but not which: give --fills-columns replaces=NAME")


def _named(entry: Entry, by_id: dict[str | None, list[Entry]]) -> list[Entry]:
    """The fills that a row is about, the likeliest last. It may change an account or a symbol."""
    name = entry.replaces or entry.id
    fills = by_id.get(name, []) if name else []
    own = [f for f in fills if f.account == entry.account and entry.symbol in ("", f.symbol)]
    if own or not entry.replaces or len(fills) != 1:
        return sorted(own, key=lambda f: (f.time <= entry.time, f.quantity * entry.quantity > 0))
    is_alike = abs(fills[0].quantity) == abs(entry.quantity) and fills[0].price == entry.price
    return fills if is_alike else []


def _mark_revisions(entries: list[Entry]) -> None:
    revised = (e for e in of_meaning(entries, Meaning.FILL) if _REVISED_ID.fullmatch(e.id or ""))
    for rows in grouped(revised, lambda entry: (entry.holding, str(entry.id)[:-3])):
        first, *later = sorted(rows, key=lambda entry: str(entry.id))
        for entry in later:
            if entry.has_revised_id or _IB_ID.fullmatch(str(entry.id)):
                entry.meaning, entry.replaces = Meaning.CORRECTION, first.id
                if entry is not later[-1]:
                    _count_as_correction(entry)
            elif entry.time == first.time and entry.quantity == first.quantity:
                entry.doubt(f"the fill {show(entry.id)} is counted, but may correct {first.id}")


def _cancel(entry: Entry, named: list[Entry], twins: list[Entry]) -> None:
    """A cancelled row is an order's, unless it repeats a fill."""
    terms = abs(entry.quantity), entry.price
    if same := [f for f in named if f.meaning in _TRADES and (abs(f.quantity), f.price) == terms]:
        _bust(entry, same)
        return
    is_twin = any(fill.order == entry.order for fill in twins) and not entry.said.has(
        ".*", "status"
    )
    if is_twin or entry.was_executed:
        entry.doubt(
            "it may cancel an order or a fill, and is passed over. With --fills-words, say that "
            "its word means skip, bust or fill"
        )
    entry.pass_over(UNFILLED)


def _bust(entry: Entry, fills: list[Entry]) -> None:
    if fills:
        fills[-1].meaning = Meaning.NOTHING
        _count_as_correction(entry)
    elif entry.replaces and entry.symbol:  # of a fill that came in some other way
        entry.meaning, entry.quantity, entry.price, entry.fee = Meaning.CORRECTION, 0.0, None, 0.0
    elif entry.said.has("bust.*|trade(cancel|b).*", "status"):  # the fill's own row, marked since
        _count_as_correction(entry)
    else:
        entry.refuse("it takes back a fill that is not in the file")


def _count_as_correction(entry: Entry) -> None:
    entry.meaning = Meaning.NOTHING
    entry.report.read[Meaning.CORRECTION] += 1


def follow_holdings(entries: list[Entry], ledger: LedgerConfig) -> None:
    """Add up lots, and make fills of expiries and transfers, by what is held at their time."""
    ended = of_meaning(entries, Meaning.DELIVERY)
    delivered = {(read_option_symbol(entry.symbol) or {}).get("underlying") for entry in ended}
    for rows in grouped(entries, lambda entry: entry.holding):
        held, stated, lots = 0.0, None, set()
        sides: dict[int, float] = {}
        is_traded = bool(of_meaning(rows, Meaning.FILL, Meaning.POSITION))
        for entry in rows:
            if entry.meaning is Meaning.POSITION:
                own = entry.quantity
                if not (stated and stated.time == entry.time and stated.report is entry.report):
                    stated, lots = entry, {tuple(entry.cells)}
                elif tuple(entry.cells) in lots:
                    if entry.quantity:
                        entry.doubt("it repeats a position, and counts once: give lots an id")
                    entry.pass_over(REPEATS)
                else:
                    lots.add(tuple(entry.cells))
                    stated.quantity += entry.quantity
                    entry.pass_over("lots, added to their position")
                if entry.own_side:
                    sides[entry.own_side] = own
                    stated.quantity = sum(sides.values())
                held = stated.quantity
                continue
            if entry.meaning in (Meaning.EXPIRY, Meaning.DELIVERY):
                _close_out(entry, held, entry.symbol in delivered or _may_be_shares(entry, ledger))
            elif entry.meaning is Meaning.CASH_MOVED and not (is_traded and entry.said.sign):
                entry.pass_over("deposits and withdrawals")
            elif entry.meaning in (Meaning.CASH_MOVED, Meaning.HOLDING_MOVED):
                entry.meaning, entry.price = Meaning.HOLDING_MOVED, None
                if not entry.has_sign:
                    entry.refuse("it does not say whether the transfer is in or out")
            if entry.meaning in (Meaning.FILL, Meaning.HOLDING_MOVED):
                held, stated = held + entry.quantity, None


def _may_be_shares(entry: Entry, ledger: LedgerConfig) -> bool:
    """Whether an assignment may be of the underlying. At a stated 0, only whole lots may."""
    if (
        entry.meaning is not Meaning.DELIVERY
        or entry.is_option
        or OPTION_IN_NAME.search(entry.symbol)
    ):
        return False
    is_lots = entry.is_option is False or entry.quantity % _SHARES_OF_OPTION == 0
    return ledger.contract(entry.symbol).strike is None and (entry.price is None or is_lots)


def _close_out(entry: Entry, held: float, is_delivered: bool) -> None:
    """An option leaves at 0, and on the side that ends it. What is delivered has a price."""
    if entry.price == (read_option_symbol(entry.symbol) or {}).get("strike", math.nan):
        entry.price = None  # that of the shares
    if is_delivered and not entry.price:
        word = next((w for w in entry.said.words if meaning_of(w) is entry.meaning), "expired")
        entry.refuse(
            f"its {show(word)} delivers {show(entry.symbol)}, but has no price: write the strike "
            f"there, or if that is an option, give --fills-words {word}=expiry"
        )
        return
    if not entry.price and held:
        entry.quantity, entry.price = -math.copysign(entry.quantity, held), 0.0
    elif not entry.price and (entry.price is None or not entry.has_sign):
        entry.refuse(f"it ends a position in {show(entry.symbol)} that the file does not have")
        return
    elif not entry.has_sign:
        entry.refuse("its side is neither buy nor sell")
        return
    entry.meaning = Meaning.FILL
