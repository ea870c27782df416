"""What the words of a row say, taken together: its side, and what kind of record it is."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from streamanova.config.options import show
from streamanova.files.fills import brokers
from streamanova.files.fills.columns import BLANK, Roles
from streamanova.files.layouts.columns import Columns
from streamanova.files.problems import UnclearFile
from streamanova.model.trade_words import Meaning, meaning_of, plain, sign_of

# If a row's words differ, the first of these counts.
_PRECEDENCE = [
    *(Meaning.SUMMARY, Meaning.BUST, Meaning.CORRECTION, Meaning.NOT_FILLED, Meaning.POSITION),
    *(Meaning.EXPIRY, Meaning.DELIVERY, Meaning.SPLIT, Meaning.HOLDING_MOVED, Meaning.CASH_MOVED),
    *(Meaning.PAYMENT, Meaning.FILL),
]
_DIRECTED = {"transferin": 1, "deposit": 1, "transferout": -1, "withdrawal": -1, "withdraw": -1}
_EFFECTS = ("open", "close", "in", "out", "inout", "entry", "exit", "toopen", "toclose")
_UNSETTLED = ("new", "open", "pending")
_SETTLED = {"settled", "confirmed", "booked", "cleared", "allocated", "closed"}
_TAKEN_BACK = re.compile(
    r"(?i)(?<![a-z])(cancel(l?ed|s|l?ation)?|cxl(e?d)?|bust(ed|s)?|void(ed)?|storno)(?![a-z])"
    r"|^\W*((trade|fill|order)\W+)?"
    r"(revers(ed|es|al of)|rejected|correct(ed|s|ion)|amended)\b"
)
# These leave what was filled as it is.
_OF_THE_REST = re.compile(
    r"(?i)(?<![a-z])(till?|until|or|one|rest|remain(der|ing)|balance)[\W_]*cancel"
)
_GIST = 60  # characters of a note, so that a message has them all
_RIGHTS = ("c", "p", "ce", "pe", "call", "put")


@dataclass(frozen=True, eq=False)
class Said:
    meaning: Meaning
    sign: int | None  # 0 if its columns disagree
    words: dict[str, str]  # each in the shared vocabulary, with the role of its column
    _answers: dict[tuple[str, str | None], bool] = field(default_factory=dict)

    def has(self, pattern: str, role: str | None = None) -> bool:
        if (pattern, role) not in self._answers:
            words = (word for word, own in self.words.items() if role in (None, own))
            self._answers[pattern, role] = any(re.fullmatch(pattern, word) for word in words)
        return self._answers[pattern, role]


class Words:
    """Reads the columns of words in one sheet."""

    def __init__(self, roles: Roles) -> None:
        self._roles, options = roles, roles.options
        self._columns = [
            (role, column)
            for role in ("side", "type", "status", "level")
            for column in roles.of[role]
        ]
        self._notes = [
            column
            for column in [*roles.free(), *roles.of["description"]]
            if brokers.NOTES.search(roles.keys[column])
            and any(map(_takes_back, set(roles.sheet.columns[column])))
        ]
        self._filters: list[tuple[int, bool, set[str]]] = []
        for pair in options.fills_keep:
            name, mark, words = re.split("(!?=)", pair, maxsplit=1)
            columns = Columns(roles.sheet.names, roles.sheet.sample)
            column = columns.from_option(name.strip(), "--fills-keep")
            assert column is not None
            self._filters.append((column, mark == "=", {plain(word) for word in words.split("|")}))
        own = _table(roles.broker.words.split()) | _table(options.fills_words)
        self._others = _table(roles.broker.words.split()).get("")
        self._tables = {column: _codes(roles.keys[column]) | own for _, column in self._columns}
        self._of_notes = _table(options.fills_words)
        self._said: dict[tuple[str, ...], Said] = {}

    def is_kept(self, row: list[str]) -> bool:
        return not self._filters or all(
            (plain(row[column]) in words) == wanted for column, wanted, words in self._filters
        )

    def read(self, row: list[str]) -> Said:
        """Raises UnclearFile at a word that is not known."""
        texts = tuple([row[column] for _, column in self._columns])
        if texts not in self._said:
            self._said[texts] = self._read(texts)
        said = self._said[texts]
        for column in self._notes:
            if said.meaning is Meaning.FILL and _takes_back(row[column]) and not said.has("part.*"):
                said = self._noted(said, column, row[column])
        return said

    def _noted(self, said: Said, column: int, note: str) -> Said:
        """Only the user can say what a note that speaks of a cancel or a bust means."""
        gist = re.sub("[,=']", "", note[:_GIST])
        if plain(gist) not in self._of_notes:
            raise self._unknown(column, note, gist)
        word = self._of_notes[plain(gist)][0]
        meaning = Meaning.SUMMARY if word == "skip" else meaning_of(word) or Meaning.FILL
        return Said(meaning, said.sign, said.words | {word: "status"})

    def _read(self, texts: tuple[str, ...]) -> Said:
        words: dict[str, str] = {}
        signs: set[int] = set()
        weak_signs: set[int] = set()  # long and short, which may be the position's side
        meanings, effects = set(), []
        for (role, column), text in zip(self._columns, texts, strict=True):
            if text in BLANK and (role, text) != ("side", "-"):
                continue
            translated = self._tables[column].get(plain(text), self._others)
            for word in translated or [plain(text)]:
                words.setdefault(word, role)
                # Only a column of sides can be trusted to have FIX's digits.
                sign = sign_of(word) if role == "side" or word.isalpha() else None
                if sign and (translated or role in ("side", "type")):
                    (weak_signs if word in ("long", "short") else signs).add(sign)
                elif role == "side" and word in _EFFECTS:
                    effects.append((column, text))
                elif meaning := self._meaning(word, role, column, bool(translated)):
                    meanings.add(meaning)
                else:
                    raise self._unknown(column, text)
        if effects and not signs:  # closing a long position is a sale
            raise self._unknown(*effects[0])
        signs = signs or weak_signs or {_DIRECTED[word] for word in words if word in _DIRECTED}
        paid = {word for word in words if meaning_of(word) is Meaning.PAYMENT}
        if signs and paid <= {"cash", "swap"}:  # the kind of account or of instrument
            meanings.discard(Meaning.PAYMENT)
        meaning = next((each for each in _PRECEDENCE if each in meanings), Meaning.FILL)
        return Said(meaning, 0 if len(signs) > 1 else next(iter(signs), None), words)

    def _meaning(self, word: str, role: str, column: int, is_translated: bool) -> Meaning | None:
        if word == "skip" or (role == "level" and re.fullmatch(".*(lot|summary)|washsale", word)):
            return Meaning.SUMMARY
        if word in ("order", "spread", "nothing") or (word in _RIGHTS and self._roles.of["strike"]):
            return Meaning.NOTHING
        meaning = meaning_of(word)
        if meaning is Meaning.NOT_FILLED and role != "status" and not is_translated:
            if word == "expired":  # an order or an option, which its price tells
                return Meaning.EXPIRY
            if role == "side" or (word == "new" and not self._has_fills(column)):
                meaning = None  # such as the NEW and CANCEL of trades, and not of orders
        if word in _UNSETTLED and not is_translated and self._has_settled_trades(column):
            meaning = None  # an order that is not filled, or a trade that is not yet settled
        is_kept = any(c == column and wanted for c, wanted, _ in self._filters)
        return meaning or (Meaning.NOTHING if is_kept and role != "side" else None)

    def _has_settled_trades(self, column: int) -> bool:
        is_of_orders = self._roles.first("filled", "running_total") is not None
        words = map(plain, set(self._roles.sheet.columns[column]))
        return not is_of_orders and not _SETTLED.isdisjoint(words)

    def _has_fills(self, column: int) -> bool:
        words = set(self._roles.sheet.columns[column])
        return any(meaning_of(word) is Meaning.FILL or sign_of(word) for word in words)

    def _unknown(self, column: int, text: str, gist: str = "") -> UnclearFile:
        sheet, name = self._roles.sheet, self._roles.name(column)
        line = sheet.lines[sheet.columns[column].index(text)]
        return UnclearFile(
            f"{sheet.unit} {line}: the word {show(text)} in the column {show(name)} is not known. "
            f"Give --fills-words {show(f'{gist or text}=MEANING')}, where MEANING is buy, sell, "
            f"fill, payment, bust, correction or skip; or {self._roles.option('ignore', column)}"
        )


def _takes_back(note: str) -> bool:
    return bool(_TAKEN_BACK.search(_OF_THE_REST.sub("", note)))


def _codes(key: str) -> dict[str, list[str]]:
    return _table(
        brokers.CODES.get("done" if brokers.DONE_FLAG.fullmatch(key) else key, "").split()
    )


def _table(pairs: Iterable[str]) -> dict[str, list[str]]:
    return {
        plain(word): meanings.lower().split("+")
        for word, _, meanings in (pair.rpartition("=") for pair in pairs)
    }
