"""A row of a file of fills once it is understood, and the account of what a file held."""

from collections import Counter
from dataclasses import dataclass, field
from datetime import tzinfo

from streamanova.files.fills.words import Said
from streamanova.model.text import listing
from streamanova.model.trade_words import Meaning
from streamanova.model.trades import BadFill

UNFILLED = "orders not filled"
SUMMARIES = "summaries of other rows"
REPEATS = "repeats"


@dataclass(eq=False)
class Report:
    """What was read from one file."""

    label: str
    sources: dict[str, None] = field(default_factory=dict)
    read: Counter[Meaning] = field(default_factory=Counter)
    passed_over: Counter[str] = field(default_factory=Counter)  # by reason
    unreadable: list[BadFill] = field(default_factory=list)
    doubts: list[BadFill] = field(default_factory=list)  # about rows that could be read
    assumed: dict[str, None] = field(default_factory=dict)
    local_zone: tzinfo | None = None  # of its times, if they state none

    def __str__(self) -> str:
        counts = [(self.read[Meaning.FILL], "fill"), (self.read[Meaning.CORRECTION], "correction")]
        counts.append((self.read[Meaning.PAYMENT], "payment"))
        if self.read[Meaning.POSITION]:
            counts.append((self.read[Meaning.POSITION], "position"))
        read = ", ".join(f"{n:,} {noun}{'' if n == 1 else 's'}" for n, noun in counts)
        reasons = [f"{reason} ({n:,})" for reason, n in self.passed_over.items() if n]
        said = "; ".join([read, f"passed over: {listing(reasons)}", *self.assumed])
        return f"{self.label} ({listing(self.sources)}): {said}"


@dataclass(slots=True, eq=False)
class Entry:
    report: Report
    place: str  # such as "line 7"
    number: int  # of its row in the sheet
    cells: list[str]
    said: Said
    meaning: Meaning
    account: str
    symbol: str  # empty for a payment that is for none
    time: int
    quantity: float = 0.0  # signed; of a payment, the amount
    price: float | None = None
    fee: float = 0.0
    fee_currency: str | None = None
    currency: str | None = None
    multiplier: float | None = None
    id: str | None = None
    replaces: str | None = None
    order: str | None = None
    ordered: float | None = None
    expiry: str = ""  # of a future
    is_option: bool | None = None  # None if the row does not say
    is_inverse: bool = False
    is_derivative: bool = False
    has_revised_id: bool = False
    has_time_of_day: bool = True
    has_sign: bool = True
    is_fee_of_fill: bool = False
    is_in_lots: bool = False
    own_side: int | None = None  # of a position that leaves the one on the other side as it is
    was_executed: bool = False  # of a cancelled row, whose quantity is that of a fill

    @property
    def holding(self) -> tuple[str, str]:
        return self.account, self.symbol

    def pass_over(self, reason: str) -> None:
        self.meaning = Meaning.NOTHING
        self.report.passed_over[reason] += 1

    def doubt(self, why: str) -> None:
        problem = f"{self.report.label}, {self.place}: {why}"
        self.report.doubts.append(BadFill(self.account, self.time, problem))

    def refuse(self, why: str) -> None:
        self.doubt(why)
        self.pass_over("unreadable")


def of_meaning(entries: list[Entry], *meanings: Meaning) -> list[Entry]:
    return [entry for entry in entries if entry.meaning in meanings]
