"""A file of fills as sheets of text. A statement in sections has a sheet for each."""

import functools
import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import pyarrow as pa

from streamanova.config.files import FileOptions
from streamanova.files import arrays, cells, limits
from streamanova.files.containers.blocks import BlockError
from streamanova.files.containers.delimited import declared_separator, record_at, split
from streamanova.files.containers.formats import open_table
from streamanova.files.containers.json_tables import JsonLines
from streamanova.files.containers.sources import Source
from streamanova.files.containers.table import SAMPLE_ROWS, Chunk, ParserPool, Table, Text, Types
from streamanova.files.fills import brokers, fix
from streamanova.files.layouts import column_names
from streamanova.files.layouts.symbols import clean
from streamanova.files.problems import UnclearFile

_SEPARATORS = "\t;|, "
_SEARCHED_LINES = 500  # for a header, to tell the separator
_MOST_COLUMNS = 1000
_LONE_TEXT = "it has only one field"
# Comments, and the lines around the accounts and sections of a Flex query.
_FILLER = re.compile(r'\s*(#[# ]|#[^,;\t|]*$|//|```|\x1a|"?(?:sep=|[BE]O[FAS]"?[,;|\t]))')
_NAME = re.compile(
    "|".join([*" ".join(brokers.NAMES.values()).split(), *column_names.TIME, *column_names.DATE])
)


@dataclass
class Sheet:
    """A table in memory. It is a `Table`, so that times and numbers are read as those of ticks."""

    names: list[str]
    unit: str = "line"
    separator: str = ""
    title: str = ""
    start: int = 1  # the line of its header
    zone: str | None = None  # that its format prescribes
    rows: list[list[str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    broken: list[tuple[int, str]] = field(default_factory=list)  # a line, and what is wrong
    columns: list[Sequence[str]] = field(default_factory=list)
    sample: list[list[str]] = field(default_factory=list)

    def add(self, line: int, row: list[str]) -> None:
        self.rows.append(row)
        self.lines.append(line)

    def set_columns(self, columns: list[Sequence[str]] | None = None) -> None:
        """By default those of its rows."""
        self.columns = columns or [*zip(*self.rows, strict=True)] or [()] * len(self.names)
        self.sample = [[*itertools.islice(filter(None, c), SAMPLE_ROWS)] for c in self.columns]

    def chunks(self, types: Types, decimal: str) -> Iterator[Chunk]:
        texts = {c: [text.encode(errors="replace") for text in self.columns[c]] for c in types}
        columns = {number: arrays.from_texts(column) for number, column in texts.items()}
        yield Chunk(columns, self.lines, len(self.lines))

    def is_filler(self, line: bytes, number: int) -> bool:
        return False


def read_sheets(source: Source, options: FileOptions, scratch: str) -> list[Sheet]:
    """The sheets of a file. It has none if it is empty."""
    found = open_table(source, options, ParserPool(), lambda: scratch, lambda size: None)
    if found is None:
        return []
    if isinstance(found, JsonLines):
        return [_of_records(found.records(), found.unit)]
    if not isinstance(found, Text):
        return [_of_table(found)]
    lines = _lines(found)
    if fix.is_log(lines):
        sheet = _of_records(fix.execution_reports(lines), "line", fix.COLUMNS)
        sheet.zone = "UTC"
        return [sheet]
    named = {column_names.key(pair.partition("=")[2]) for pair in options.fills_columns}
    return _sections(lines, lambda key: key in named or _is_name(key))


def _lines(text: Text) -> list[str]:
    lines: list[str] = []
    try:
        for block in text.blocks():
            lines += (line.decode(errors="replace").lstrip("\ufeff") for line in block.splitlines())
    except BlockError as error:
        raise UnclearFile(f"{text.unit} {len(lines) + 1}: {error}") from None
    return lines


def _of_table(table: Table) -> Sheet:
    _check_width(table.names)
    sheet, numbers = Sheet(table.names, table.unit), range(len(table.names))
    for chunk in table.chunks(dict.fromkeys(numbers, arrays.TEXT), "."):
        columns = [_texts(chunk.columns[number]) for number in numbers]
        for line, row in enumerate(zip(*columns, strict=True), chunk.first):
            sheet.add(line, list(row))
    return sheet


def _texts(column: pa.Array) -> list[str]:
    if pa.types.is_duration(column.type):  # since midnight, which as a count would have no unit
        spans = column.cast(pa.duration("us"), safe=False).cast(pa.int64())
        column = spans.cast(pa.time64("us"), safe=False)
    texts = arrays.as_text(column).to_pylist()
    return [clean((text or b"").decode(errors="replace")) for text in texts]


def _of_records(
    records: Iterator[tuple[int, dict[str, str] | str]], unit: str, names: tuple[str, ...] = ()
) -> Sheet:
    """`records` gives each line's values by name, or what is wrong with it."""
    found = list(records)
    keys = (key for _, record in found if isinstance(record, dict) for key in record)
    sheet = Sheet(list(names or dict.fromkeys(keys)), unit)
    _check_width(sheet.names)
    for line, record in found:
        if isinstance(record, str):
            sheet.broken.append((line, record))
        else:
            sheet.add(line, [clean(record.get(name, "")) for name in sheet.names])
    return sheet


def _check_width(names: list[str]) -> None:
    if len(names) > _MOST_COLUMNS or any(len(name) > limits.SYMBOL_LENGTH for name in names):
        raise UnclearFile(
            f"its header is over the limit of {_MOST_COLUMNS:,} columns, or of "
            f"{limits.SYMBOL_LENGTH} characters a name"
        )


@functools.lru_cache(maxsize=4096)
def _is_name(key: str) -> bool:
    return bool(_NAME.fullmatch(key))


def _names_in(row: list[str], is_name: Callable[[str], bool]) -> int:
    """How many known columns a row names. A row with a number or a time is no header."""
    if any(map(str.isdecimal, row)) or any(
        cell[:1].isdigit() and (cells.is_number(cell) or cells.is_time(cell)) for cell in row
    ):
        return 0
    return sum(map(is_name, set(map(column_names.key, row[:_MOST_COLUMNS])) - {""}))


def _separator(lines: list[str], is_name: Callable[[str], bool]) -> str:
    def most_names(mark: str) -> int:
        headers = (line for line in lines[:_SEARCHED_LINES] if mark in line)
        rows = ([clean(cell) for cell in split(line, mark) or []] for line in headers)
        return max((_names_in(row, is_name) for row in rows), default=0)

    # A title in words must not pass for a header.
    best = max(_SEPARATORS[:-1], key=most_names)
    return declared_separator(lines[0]) or (best if most_names(best) > 1 else " ")


def _records(lines: list[str], separator: str) -> Iterator[tuple[int, list[str] | None]]:
    """Each record's first line and its fields, which are None if a quote is not closed."""
    at = width = 0
    while at < len(lines):
        fields, used = record_at(lines, at, separator, width)
        width = len(fields) if fields and len(fields) > 1 else width
        if not _FILLER.match(lines[at]):
            is_plain = lines[at].isascii() and '"' not in lines[at] and "\0" not in lines[at]
            yield at + 1, fields and list(map(str.strip if is_plain else _cell, fields))
        at += used


def _cell(text: str) -> str:
    """Brokers write ="007" so that a spreadsheet keeps it as text."""
    return clean(text[1:] if text.startswith('="') else text)


def _sections(lines: list[str], is_name: Callable[[str], bool]) -> list[Sheet]:
    separator = _separator(lines, is_name)
    sheets: dict[tuple[str, ...], Sheet] = {}  # joined files repeat their header
    sheet, title, after_header = None, "", False
    for line, row in _records(lines, separator):
        filled = list(filter(None, row or ()))
        if row is None:
            if sheet:
                sheet.broken.append((line, "a quote is not closed"))
        elif not filled:
            continue
        elif row[1:2] == ["Header"] or _names_in(row, is_name) > (2 if after_header else 1):
            _check_width(row)
            names = row[: max(number for number, name in enumerate(row) if name) + 1]
            title = row[0] if row[1:2] == ["Header"] else title
            fresh = Sheet(names, "line", separator, title, line)
            if sheet and title and sheet.broken and sheet.broken[-1][1] == _LONE_TEXT:
                sheet.broken.pop()  # it was this section's title
            sheet, title, after_header = sheets.setdefault(tuple(names), fresh), "", True
            continue
        elif len(filled) == 1 and filled[0][0].isalpha() and not cells.is_time(filled[0]):
            title = filled[0]
            if sheet and not is_remark(row):
                sheet.broken.append((line, _LONE_TEXT))
        elif sheet:
            _add_row(sheet, line, row)
        after_header = False
    if not sheets:
        raise UnclearFile("it needs a header, such as time,symbol,quantity,price")
    return list(sheets.values())


def _add_row(sheet: Sheet, line: int, row: list[str]) -> None:
    width = len(sheet.names)
    if len(row) >= width and not any(row[width:]):
        sheet.add(line, row[:width])
    elif not is_remark(row):
        sheet.broken.append((line, f"expected {width} fields, found {len(row)}"))


def is_remark(row: list[str]) -> bool:
    """Whether a row that has no time is a total, a label with its figure, or only words."""
    is_total = any(re.search(r"(?i)\b((sub)?totals?|sum|summe)\b", cell) for cell in row)
    return (
        is_total or next(filter(None, row), "").endswith(":") or not re.search(r"\d", "".join(row))
    )
