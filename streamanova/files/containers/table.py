"""The interface of every table format: named columns, a sample, and chunks of rows."""

from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, Future
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import pyarrow as pa

from streamanova.files import arrays
from streamanova.files.containers.blocks import BlockError, count_lines
from streamanova.model.errors import InputError

SAMPLE_ROWS = 200
_BLANK_END = 64  # bytes

# By column position. A table gives a column in that type if it can, and otherwise as it is.
Types = Mapping[int, pa.DataType]


@dataclass
class Chunk:
    columns: dict[int, pa.Array]
    lines: Sequence[int]  # of each row, counted from 0 within the chunk
    length: int  # lines in all, with those that gave no row
    broken: list[tuple[int, str]] = field(default_factory=list)  # a line, and what is wrong
    block: bytes = b""
    first: int = 1  # the number in the file of the chunk's first line

    @cached_property
    def texts(self) -> list[bytes]:
        return self.block.splitlines()


class Table(Protocol):
    names: list[str]  # empty if there is no header
    sample: list[list[str]]  # by column: the text of the first rows
    separator: str  # empty if the format has none
    unit: str  # what messages call a row: line, row or item

    def chunks(self, types: Types, decimal: str) -> Iterator[Chunk]:
        """Yield all rows. Each call starts again from the first."""

    def is_filler(self, line: bytes, number: int) -> bool:
        """Whether an unreadable line is harmless, such as a blank line or a comment."""


def scan_columns(table: Table, *columns: int) -> Iterator[pa.Array]:
    """Yield the columns as text, chunk by chunk, for when the sample is ambiguous."""
    for chunk in table.chunks(dict.fromkeys(columns, arrays.TEXT), "."):
        yield from chunk.columns.values()


class ParserPool:
    """Shares memory and parsing threads between the files that are open at once."""

    _MEMORY, _LARGEST, _SMALLEST = 8 << 20, 2 << 20, 64 << 10  # bytes: in all, and of a block
    _AHEAD = 3  # blocks
    _MANY_FILES = 16  # from which none is parsed ahead

    def __init__(self, pool: Executor | None = None) -> None:
        self.pool = pool  # without one, files are read in the smallest steps
        self.open = 0

    def block_bytes(self) -> int:
        share = self._MEMORY // max(self.open, 1) if self.pool else 0
        return min(max(share, self._SMALLEST), self._LARGEST)

    def parsed(
        self, blocks: Iterator[bytes], parse: Callable[[bytes], Chunk], text: "Text", line: int
    ) -> Iterator[Chunk]:
        """Parse blocks, the first of which begins at `line`, several at a time."""

        def parse_filled(block: bytes) -> Chunk:
            if not block[-_BLANK_END:].isspace():
                return parse(block)
            # Blank lines take the slowest way, one by one.
            filled = block[: block.find(b"\n", len(block.rstrip())) + 1] or block
            chunk = parse(filled)
            chunk.length += count_lines(block[len(filled) :])
            return chunk

        try:
            for chunk in self._in_order(blocks, parse_filled):
                chunk.first = line
                line += chunk.length
                yield chunk
        except BlockError as error:
            raise InputError(f"{text.label}, {text.unit} {line}: {error}") from None

    def _in_order(
        self, blocks: Iterator[bytes], parse: Callable[[bytes], Chunk]
    ) -> Iterator[Chunk]:
        if self.pool is None:
            yield from map(parse, blocks)
            return
        waiting: deque[Future[Chunk]] = deque()
        try:
            for block in blocks:
                waiting.append(self.pool.submit(parse, block))
                while len(waiting) > (self._AHEAD if self.open < self._MANY_FILES else 0):
                    yield waiting.popleft().result()
        except BlockError:
            yield from (future.result() for future in waiting)  # so that its line is known
            raise
        while waiting:
            yield waiting.popleft().result()


@dataclass(frozen=True)
class Text:
    """A file of text, before it is known as a table."""

    label: str
    unit: str  # what messages call a line
    head: bytes
    blocks: Callable[[], Iterator[bytes]]  # from the start, at each call
    parsers: ParserPool
