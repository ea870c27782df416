"""CSV, TSV and similar text: its separator, its header under any title rows, and its rows.

Each block is read in the fastest way that fits it: by Arrow straight into numbers, by Arrow into
text, or line by line. So a bad row slows only its own block, and its line is always known.
"""

import codecs
import csv
import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.csv

from streamanova.files import arrays, cells, limits
from streamanova.files.containers.blocks import count_lines
from streamanova.files.containers.table import SAMPLE_ROWS, Chunk, Text, Types
from streamanova.files.layouts import column_names
from streamanova.files.prices.numbers import MISSING
from streamanova.files.problems import NotTicks, UnclearFile, encoding_hint
from streamanova.model.text import listing

_COMMENT = re.compile(rb"\s*(#[# ]|#[^,;\t|]*$|//|```|\x1a)")
_MAX_RECORD_LINES = 20

# In order of preference: a comma may also be a decimal mark, and a space part of a time.
_SEPARATORS = "\t;|, "
_SAMPLED_CELLS = 24
_SAMPLED_ROWS = 40
_TIME_NAMES = frozenset(column_names.TIME + column_names.DATE)


class Delimited:
    def __init__(self, text: Text, separator: str | None) -> None:
        self._text, self.unit = text, text.unit
        head = text.head.splitlines()[: SAMPLE_ROWS + 100]
        lines = [line.decode(errors="replace") for line in head]
        if text.unit == "item":  # of a JSON array of arrays
            separator = ","
        self.separator = separator or declared_separator(lines[0]) or _find_separator(lines)
        rows = _rows(lines, self.separator)
        self.names, self._width, self._skip = _find_header(lines, rows)
        rows = [row for row in rows[self._skip :] if len(row) == self._width]
        self.sample = [[row[column] for row in rows] for column in range(self._width)]
        self._keys = [key for key in map(column_names.key, self.names) if key]
        self._time_keys = set(self._keys) & _TIME_NAMES

    def is_filler(self, line: bytes, number: int) -> bool:
        """Whether the line is empty, a comment, or the header repeated by joining files."""
        line = line.removeprefix(codecs.BOM_UTF8).strip()
        if not line.strip(b' \t"\0' + self.separator.encode()) or _COMMENT.match(line):
            return True
        fields = split(line.decode(errors="replace"), self.separator) or []
        if fields[:1] == ["END"] and len(fields) > 2 and cells.is_compact_date(fields[1]):
            return True  # TAQ's trailer
        keys = [key for key in map(column_names.key, fields) if key]
        changed = keys != self._keys and len(keys) > 2 and not self._time_keys.isdisjoint(keys)
        if changed and not any(cells.is_number(field.strip()) for field in fields):
            raise UnclearFile(
                f"line {number}: a second header has other columns ({listing(fields)}): "
                "keep such tables in files of their own"
            )
        return bool(keys) and keys == self._keys

    def chunks(self, types: Types, decimal: str) -> Iterator[Chunk]:
        texts = {c: kind if kind == arrays.CODED_TEXT else arrays.TEXT for c, kind in types.items()}
        attempts = [self._conversion(types, decimal), self._conversion(texts, decimal)]

        def by_arrow(block: bytes) -> Chunk | None:
            return next(filter(None, (self._by_arrow(block, how) for how in attempts)), None)

        def parse(block: bytes) -> Chunk:
            chunk = by_arrow(block) or self._without_bad_lines(block, by_arrow)
            return chunk or self._by_line(block, list(types))

        return self._text.parsers.parsed(self._data(), parse, self._text, self._skip + 1)

    def _data(self) -> Iterator[bytes]:
        blocks = self._text.blocks()
        # A very long header may fill a block of its own.
        skip = self._skip
        for block in blocks:
            lines = block.splitlines(keepends=True)
            if len(lines) > skip:
                yield b"".join(lines[skip:])
                break
            skip -= len(lines)
        yield from blocks

    def _conversion(self, types: Types, decimal: str) -> pyarrow.csv.ConvertOptions:
        return pyarrow.csv.ConvertOptions(
            column_types={str(column): kind for column, kind in types.items()},
            include_columns=[str(column) for column in types],
            null_values=sorted(MISSING),
            decimal_point=decimal,
        )

    def _by_arrow(self, block: bytes, conversion: pyarrow.csv.ConvertOptions) -> Chunk | None:
        if self.separator == " " and (b"  " in block or b"\t" in block):
            return None
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(block),
                pyarrow.csv.ReadOptions(
                    use_threads=False,
                    block_size=len(block) + 1,
                    column_names=[str(column) for column in range(self._width)],
                ),
                pyarrow.csv.ParseOptions(delimiter=self.separator, ignore_empty_lines=False),
                conversion,
            )
        except pa.ArrowInvalid:
            return None
        rows = table.num_rows
        if b'"' in block and (rows != count_lines(block) or block.count(b'"') % 2):
            return None  # an open quote swallows the lines after it
        columns = zip(table.column_names, table.columns, strict=True)
        return Chunk({int(n): arrays.whole(c) for n, c in columns}, range(rows), rows, [], block)

    def _without_bad_lines(
        self, block: bytes, parse: Callable[[bytes], Chunk | None]
    ) -> Chunk | None:
        """Parse the lines that have the right number of fields, and report the others."""
        if b'"' in block or self.separator == " ":
            return None
        lines, mark = block.splitlines(), self.separator.encode()
        widths = np.array([line.count(mark) for line in lines]) + 1
        fitting = np.flatnonzero(widths == self._width).tolist()
        broken = []
        for number in np.flatnonzero(widths != self._width).tolist():
            if widths[number] > self._width and not lines[number].rpartition(mark)[2].strip():
                return None  # perhaps only a separator too many at the end
            broken.append((number, f"expected {self._width} fields, found {widths[number]}"))
        chunk = parse(b"\n".join([lines[number] for number in fitting]) + b"\n")
        if chunk is None or len(chunk.lines) != len(fitting):
            return None
        return Chunk(chunk.columns, fitting, len(lines), broken, block)

    def _by_line(self, block: bytes, columns: list[int]) -> Chunk:
        # Latin-1 maps bytes to characters one to one, so cells keep their own encoding.
        lines = [line.decode("latin-1") for line in block.splitlines()]
        rows, numbers, broken = [], [], []
        number = 0
        while number < len(lines):
            fields, used = record_at(lines, number, self.separator, self._width)
            if fields is None:
                broken.append((number, "a quote is not closed"))
            elif len(fields) < self._width or "".join(fields[self._width :]).strip():
                broken.append((number, f"expected {self._width} fields, found {len(fields)}"))
            else:
                rows.append(fields)
                numbers.append(number)
            number += used
        texts = {c: arrays.from_texts([row[c].encode("latin-1") for row in rows]) for c in columns}
        return Chunk(texts, numbers, len(lines), broken, block)


def record_at(
    lines: list[str], at: int, separator: str, width: int
) -> tuple[list[str] | None, int]:
    """The fields of the record that begins at a line, and how many lines its quotes span."""
    if (fields := split(lines[at], separator)) is not None:
        return fields, 1
    for used, line in enumerate(lines[at + 1 : at + _MAX_RECORD_LINES], 2):
        whole_row = line.count(separator) >= width - 1
        if whole_row and ('"' not in line or lines[at].count(separator) >= width - 1):
            break  # an open quote must not swallow it
        fields = split("\n".join(lines[at : at + used]), separator)
        if fields is not None and len(fields) == width:
            return fields, used
    return None, 1


def split(line: str, separator: str) -> list[str] | None:
    """The fields of one record, or None if its quotes do not pair up."""
    if '"' not in line:
        return line.split() if separator == " " else line.split(separator)
    if separator == " ":
        line = line.strip()
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:
        # Spaces after a closing quote are untidy but clear.
        tidy = re.sub(rf'" +(?={re.escape(separator)}|$)', '"', line)
        return split(tidy, separator) if tidy != line else None


def declared_separator(line: str) -> str | None:
    """The separator that a first line such as `sep=;` states."""
    declared = re.fullmatch(r'"?sep=([^\w"])"?[,;\t]*', line, re.IGNORECASE)
    return declared[1] if declared and declared[1].isascii() else None


def _find_header(lines: list[str], rows: list[list[str]]) -> tuple[list[str], int, int]:
    """The names, which may be none; the number of columns; and that of lines before the data."""
    if max(map(len, rows)) > limits.COLUMNS:
        raise UnclearFile(f"it has more than the limit of {limits.COLUMNS:,} columns")
    data = list(itertools.islice((n for n, row in enumerate(rows) if _is_data(row)), _SAMPLED_ROWS))
    # Times that count from the start of the data do not look like times.
    data = data or [number for number, row in enumerate(rows) if _numbers(row) > 1]
    widths = Counter(len(rows[number]) for number in data)
    width = widths.most_common(1)[0][0] if data else 0
    first = next((number for number in data if len(rows[number]) == width), len(rows))
    at = _header_row(rows[:first], width)
    if at is None and not data:
        raise NotTicks(
            f"found no header and no row with a time and a price; it begins {_start(lines)}"
            + encoding_hint(_start(lines))
        )
    names = [] if at is None else rows[at]
    if at is not None and len(set(names)) < len(names):
        names, at = _two_levels(rows[:first], at)
    # A separator may end the header and not the rows, or the rows and not the header.
    while len(names) > width > 0 and not names[-1]:
        names = names[:-1]
    if names and len(names) < width and not any(rows[first][len(names) :]):
        names = names + [""] * (width - len(names))
    if names and len(names) + 1 == width and _has_row_labels(rows, data):
        names = ["", *names]
    return names, len(names) or width, 0 if at is None else at + 1


def _two_levels(rows: list[list[str]], at: int) -> tuple[list[str], int]:
    """Join pandas' two header rows (symbols, fields). Return the names and the last row's index."""
    for top in at - 1, at:
        pair = rows[max(top, 0) : top + 2]
        if len(pair) == 2 and len(pair[0]) == len(pair[1]) and all(pair[0][1:] + pair[1][1:]):
            joined = [f"{upper}_{lower}" for upper, lower in zip(*pair, strict=True)][1:]
            if len(set(joined)) == len(joined) and len(set(pair[0][1:])) < len(joined):
                index = rows[top + 2 : top + 3]  # the index's name has a row of its own
                if index and index[0] and not any(index[0][1:]) and not cells.is_time(index[0][0]):
                    return [index[0][0], *joined], top + 2
                return [pair[1][0], *joined], top + 1
    return rows[at], at


def _has_row_labels(rows: list[list[str]], data: list[int]) -> bool:
    """Whether the first column holds row numbers, which R writes without a header."""
    return all(rows[number][0].isdigit() and len(rows[number][0]) < 8 for number in data)


def _start(lines: list[str]) -> str:
    return repr(next((line for line in lines if line.strip()), "")[:60])


def _rows(lines: list[str], separator: str) -> list[list[str]]:
    return [[cell.strip() for cell in split(line, separator) or []] for line in lines]


def _is_data(row: list[str]) -> bool:
    """Whether a row has a time, and beside it a number."""
    if len(row) > _SAMPLED_CELLS:
        row = [cell for cell in row if cell]
        row = row[:_SAMPLED_CELLS] + row[_SAMPLED_CELLS:][-2:]
    time = next((at for at, cell in enumerate(row) if cells.is_time(cell)), None)
    return time is not None and any(map(cells.is_number, row[:time] + row[time + 1 :]))


def _numbers(row: list[str]) -> int:
    return sum(map(cells.is_plain_number, row)) if not _known_names(row) else 0


def _find_separator(lines: list[str]) -> str:
    lines = lines[:25] + lines[25:][-10:]
    present = [mark for mark in _SEPARATORS if any(mark in line for line in lines)] or [","]

    def fitness(mark: str) -> tuple[bool, int, int, int, bool]:
        rows = _rows(lines, mark)
        data = sum(map(_is_data, rows))
        named = max(_known_names(row) if len(row) > 1 else 0 for row in rows)
        return data > 0 and mark != " ", data, named, max(map(_numbers, rows)), mark != " "

    return max(present, key=fitness)


def _known_names(row: list[str]) -> int:
    return sum(column_names.key(cell) in column_names.KNOWN for cell in row[:_SAMPLED_CELLS])


def _header_row(rows: list[list[str]], width: int) -> int | None:
    """The best header among the rows above the first row of data."""
    best, best_score = None, (False, False, 0, 0)
    for number, row in enumerate(rows):
        filled = [cell for cell in row if cell]
        timed = any(column_names.key(cell) in _TIME_NAMES for cell in filled)
        if len(row) < 2 or not filled or any(map(cells.is_time, filled[:_SAMPLED_CELLS])):
            continue
        fits = len(row) == width or (width == 0 and len(filled) > 1 and number == 0)
        # pandas leaves the header of its index empty.
        complete = fits and len(filled) >= len(row) - 1
        score = (timed and len(filled) > 1, fits, _known_names(row), len(filled))
        textual = not any(map(cells.is_number, filled)) or not row[0]
        if (score[0] or (complete and textual)) and score >= best_score:
            best, best_score = number, score
    return best
