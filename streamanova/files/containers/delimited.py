"""CSV, TSV and their kin.

Each block is read in the fastest way that fits it: by Arrow straight into numbers, by Arrow into
text, or line by line. So a bad row slows only its own block, and its line is always known.
"""

import codecs
import re
from collections.abc import Callable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.csv

from streamanova.files import arrays, cells
from streamanova.files.containers.blocks import count_lines
from streamanova.files.containers.header import find_header, split
from streamanova.files.containers.table import Chunk, Pace, Types
from streamanova.files.layouts import column_names
from streamanova.files.prices.numbers import ABSENT
from streamanova.files.problems import Unclear
from streamanova.model.text import listing

_COMMENT = re.compile(rb"\s*(#[# ]|#[^,;\t|]*$|//|```|\x1a)")
_MOST_LINES_IN_A_RECORD = 20


class Delimited:
    def __init__(
        self,
        label: str,
        unit: str,
        head: bytes,
        blocks: Callable[[], Iterator[bytes]],
        separator: str | None,
        pace: Pace,
    ) -> None:
        self._label, self.unit, self._blocks, self._pace = label, unit, blocks, pace
        header = find_header(head, separator)
        self.separator, self._width, self._skip = header.separator, header.width, header.skip
        self.names = header.names
        self.sample = [[row[column] for row in header.rows] for column in range(header.width)]
        self._keys = [key for key in map(column_names.key, self.names) if key]
        self._time_keys = set(self._keys) & {*column_names.TIME, *column_names.DATE}

    def is_filler(self, line: bytes, number: int) -> bool:
        """An empty row, a comment, or the header again, as joined files have it."""
        line = line.removeprefix(codecs.BOM_UTF8).strip()
        if not line.strip(b' \t"\0' + self.separator.encode()) or _COMMENT.match(line):
            return True
        fields = split(line.decode(errors="replace"), self.separator) or []
        if fields[:1] == ["END"] and len(fields) > 2 and cells.is_compact_date(fields[1]):
            return True  # TAQ's trailer
        keys = [key for key in map(column_names.key, fields) if key]
        changed = keys != self._keys and len(keys) > 2 and not self._time_keys.isdisjoint(keys)
        if changed and not any(cells.is_number(field.strip()) for field in fields):
            raise Unclear(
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
            chunk = by_arrow(block) or self._around_misfits(block, by_arrow)
            return chunk or self._by_line(block, list(types))

        return self._pace.parsed(self._data(), parse, f"{self._label}, {self.unit}", self._skip + 1)

    def _data(self) -> Iterator[bytes]:
        blocks = self._blocks()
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
            null_values=sorted(ABSENT),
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

    def _around_misfits(self, block: bytes, parse: Callable[[bytes], Chunk | None]) -> Chunk | None:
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
            fields, used = split(lines[number], self.separator), 1
            if fields is None:
                fields, used = self._across_lines(lines[number : number + _MOST_LINES_IN_A_RECORD])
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

    def _across_lines(self, lines: list[str]) -> tuple[list[str] | None, int]:
        """A record with line breaks in a quoted field, unless that would swallow a whole row."""
        for used, line in enumerate(lines[1:], 2):
            whole_row = line.count(self.separator) >= self._width - 1
            if whole_row and ('"' not in line or lines[0].count(self.separator) >= self._width - 1):
                break
            fields = split("\n".join(lines[:used]), self.separator)
            if fields is not None and len(fields) == self._width:
                return fields, used
        return None, 1
