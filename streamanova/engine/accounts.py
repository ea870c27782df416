"""What is remembered of accounts beside the ledger: ids, last stated positions, and doubts."""

import math
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, NamedTuple

from msgspec import Struct, convert
from msgspec.structs import astuple

from streamanova.model.times import DAY, SECOND
from streamanova.model.trades import Fill

_IDS_KEPT = 100_000
ID_LASTS = DAY // 2  # venues use an id again on another day
ROUNDING = 1e-9  # of an amount: less is a float's error
_CLOCKS_DIFFER = 60 * SECOND  # at most, between the stamps of positions and of fills

Key = tuple[str, str, str]  # an account, a symbol and an id


class Entered(Struct, frozen=True, gc=False, array_like=True):
    """A fill as the ledger valued it, which is what a correction takes back."""

    quantity: float = 0.0
    price: float = math.nan  # NaN if it awaited one, and so is `rate`
    rate: float = math.nan
    fee: float = 0.0
    fee_currency: str | None = None
    adjusted_until: int = 0  # it is in the terms of the rolls and splits up to then


class Seen(Struct, frozen=True, gc=False):
    """A fill or a payment that had an id, as it was sent."""

    time: int
    quantity: float  # or a payment's amount
    price: float | None
    fee: float | None = None  # None if the release that saw it kept no fees
    entered: Entered | None = None  # it, or its latest correction
    corrects: str | None = None  # the id of the first fill of its chain, which has `entered`

    def saved(self) -> tuple[Any, ...]:
        entered = self.entered and astuple(self.entered)
        return self.time, self.quantity, self.price, self.fee, entered, self.corrects


class Stated(NamedTuple):
    """The last position that came for a symbol."""

    time: int
    surplus: float | None  # over the sum of the fills; None if there was no sum
    price: float | None  # at which the surplus was entered
    surplus_until: int = -1  # the time of the position that showed it; later ones may have agreed
    unsure_before: int = -1  # nobody can tell whether it held a fill from before this time


class Delivery(NamedTuple):
    """What an option that expired in the money is expected to bring of its underlying."""

    time: int
    quantity: float
    strike: float
    spot: float  # at which the option was settled


@dataclass
class Doubt:
    """An account's positions may be wrong, until those of `awaited` have come again."""

    problem: str
    awaited: set[str] = field(default_factory=set)


class Accounts:
    def __init__(self) -> None:
        self.doubts: dict[str, Doubt] = {}
        self.stated: dict[tuple[str, str], Stated] = {}
        self.seen: dict[Key, Seen] = {}
        self.deliveries: dict[tuple[str, str], list[Delivery]] = {}
        self.settled: dict[tuple[str, str], Entered] = {}  # the fills that closed expired options
        self.worst: dict[str, int] = {}  # the worst alert of each one's session, or its last
        self.misvalued: dict[str, int] = {}  # the day on which a reload changed a contract's terms
        self.lasted: dict[str, dict[str, int]] = {}  # for how long the timer has seen each fault
        self.refusal: str | None = None  # why the last reload was refused

    def earlier(self, key: Key, now: Seen) -> Seen | None:
        """What was sent under this id before, unless the id has since come free."""
        seen = self.seen.get(key)
        if seen is None:
            return None
        is_same = now.price is not None and (seen.quantity, seen.price) == (now.quantity, now.price)
        return seen if is_same or now.time - seen.time < ID_LASTS else None

    def note_position(self, account: str, symbol: str, stated: Stated) -> None:
        """Keep what will tell whether this position held a fill that comes after it."""
        before = self.stated.get((account, symbol), Stated(0, 0.0, None))
        # The one before may have been stamped in the future.
        unsure_before = min(before.unsure_before, stated.time)
        surplus_until = min(before.surplus_until, stated.time)
        doubt = self.doubts.get(account)
        if stated.surplus is None or (not stated.surplus and doubt and symbol in doubt.awaited):
            unsure_before = stated.time  # it agrees with no sum that can be trusted
        if before.surplus and stated.surplus:  # only the later difference is kept
            unsure_before = max(unsure_before, surplus_until + 1)
        elif before.surplus:  # the fills that it stands for may yet come
            stated = before._replace(time=stated.time, surplus_until=surplus_until)
        self.stated[account, symbol] = stated._replace(unsure_before=unsure_before)

    def already_held(self, fill: Fill, now: int) -> Entered | None:
        """What the last position had entered of a fill from before it. None if nobody can tell."""
        stated = self.stated.get(fill[:2])
        if stated is None or fill.time > stated.time or not fill.quantity:
            return Entered()
        # Its stamp is wrong, or the ticks have yet to reach it, as before an open.
        if stated.time > max(now, fill.time) + _CLOCKS_DIFFER:
            return None if stated.surplus else Entered()
        if fill.time < stated.unsure_before:
            return None
        if stated.surplus and fill.time <= stated.surplus_until:
            if stated.surplus / fill.quantity <= 1 - ROUNDING:
                return None
            left = stated.surplus - fill.quantity
            left = 0.0 if abs(left) <= ROUNDING * abs(fill.quantity) else left
            self.stated[fill[:2]] = stated._replace(surplus=left)
            return Entered(fill.quantity, math.nan if stated.price is None else stated.price)
        # A position that agreed with the sum did not hold a fill that was just then on its way.
        return Entered() if stated.time - fill.time <= _CLOCKS_DIFFER else None

    def is_misvalued(self, account: str | None, day: int, loss_from: float | str) -> bool:
        """Whether that session's loss reaches back to P&L in terms that have since changed."""
        days = 0 if isinstance(loss_from, str) else math.ceil(loss_from * SECOND / DAY)
        return account in self.misvalued and 0 <= day - self.misvalued[account] <= days

    def remember(self, key: Key, seen: Seen) -> None:
        self.seen.pop(key, None)
        self.seen[key] = seen
        if len(self.seen) > _IDS_KEPT:
            for old in list(islice(self.seen, _IDS_KEPT // 10)):
                del self.seen[old]

    def saved(self) -> dict[str, Any]:
        """Values that suit JSON, which writes NaN as None. Every row begins with its account."""
        return {
            "doubts": [[name, d.problem, sorted(d.awaited)] for name, d in self.doubts.items()],
            "stated": [[*key, *stated] for key, stated in self.stated.items()],
            "seen": [(*key, *seen.saved()) for key, seen in self.seen.items()],
            "deliveries": [[*key, *due] for key, own in self.deliveries.items() for due in own],
            "settled": [[*key, fill.quantity, fill.price] for key, fill in self.settled.items()],
            "worst": [list(item) for item in self.worst.items()],
            "misvalued": [list(item) for item in self.misvalued.items()],
            "lasted": [[name, dict(own)] for name, own in self.lasted.items()],
            "refusal": self.refusal,
        }

    def restore(self, saved: dict[str, Any]) -> None:
        """Take over what `saved` gave, for the accounts that it has."""
        for name, problem, awaited in saved["doubts"]:
            self.doubts[name] = Doubt(problem, set(awaited))
        for account, symbol, *stated in saved["stated"]:
            self.stated[account, symbol] = Stated(*stated)
        for account, symbol, id, time, quantity, price, fee, entered, corrects in saved["seen"]:
            if entered is not None:
                numbers = [math.nan if value is None else value for value in entered[:4]]
                entered = convert([*numbers, *entered[4:]], Entered)
            self.seen[account, symbol, id] = Seen(time, quantity, price, fee, entered, corrects)
        deliveries: dict[tuple[str, str], list[Delivery]] = {}
        for account, symbol, *due in saved.get("deliveries", ()):
            deliveries.setdefault((account, symbol), []).append(Delivery(*due))
        self.deliveries |= deliveries
        for account, symbol, quantity, price in saved.get("settled", ()):
            self.settled[account, symbol] = Entered(quantity, math.nan if price is None else price)
        self.worst |= dict(saved["worst"])
        self.misvalued |= dict(saved.get("misvalued", ()))
        self.lasted |= dict(saved.get("lasted", ()))
        self.refusal = saved["refusal"]
