"""JSON Lines and JSON arrays. A nested field is a column such as `data.price`.

An array is first rewritten with one item on each line: objects become JSON Lines, and inner arrays
become comma-separated rows.
"""

import json
import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.json

from streamanova.files import arrays, limits
from streamanova.files.containers.blocks import BlockError
from streamanova.files.containers.table import SAMPLE_ROWS, Chunk, Text, Types
from streamanova.files.problems import NotTicks, UnclearFile

_MAX_LIST_ITEMS = 16  # of a list, that become columns
_FILLER = re.compile(rb"\s*($|#|//|```|[\[\]]\s*$)")
_STRING = re.compile(r'"(?:[^"\\]|\\.)*+"?')

_OF_ARRAYS = re.compile(rb"\s*\[\s*\[")
_OF_OBJECTS = re.compile(rb"\s*\[\s*\{")
_ARRAY_A_LINE = re.compile(rb"\s*\[[^\[\]\n]*,[^\[\]\n]*\]\s*?\n\s*(\[|$)")
# This is JSON Lines but for its first and last line, and a bad line then costs no other.
_OBJECT_A_LINE = re.compile(rb"\s*\[ *\r?\n\s*\{.*\},? *\r?\n")
_REPLY = re.compile(
    rb'\s*\{[^\[]{0,1000}?"(?:data|results?|list|rows|candles|bars|ticks|trades|quotes|fills)"'
    rb"\s*:\s*(?=\[\s*[\[{])"
)
_NEXT_OBJECT = re.compile(rb"[\r\n]\{")  # at the start of a line, as in JSON Lines
_ESCAPE = re.compile(rb"\\.", re.DOTALL)


class _Number(str):
    """A number, kept as it was written."""


_DECODER = json.JSONDecoder(parse_float=_Number, parse_int=_Number, parse_constant=_Number)


def looks_like_json(head: bytes) -> bool:
    lines = (line.lstrip() for line in head.splitlines()[:20] if not _FILLER.match(line))
    return any(re.match(rb'\[?\s*\{\s*("|$)', line) for line in lines if line[:1] in b"[{")


class JsonLines:
    separator = ""

    def __init__(self, text: Text) -> None:
        self._text, self.unit = text, text.unit
        records, _, broken = _records(text.head)
        if not records:
            lines = text.head.splitlines()
            number, why = next(fault for fault in broken if not _FILLER.match(lines[fault[0]]))
            raise NotTicks(
                f"{text.unit} {number + 1}: {why}. JSON must be one array of ticks, or one object "
                "a line; jq -c '.data[]' takes them out of an object's field data"
            )
        kinds = {name: type(value) for r in records for name, value in r.items() if value != ""}
        self.names = list(dict.fromkeys(name for record in records for name in record))
        if len(self.names) > limits.COLUMNS // 10:
            raise UnclearFile(f"it has more than the limit of {limits.COLUMNS // 10:,} keys")
        self._quoted = {name for name, kind in kinds.items() if kind is str}
        # The first rows, and any row in which a key first has a value.
        firsts = {name: n for n, r in reversed(list(enumerate(records))) for name in r if r[name]}
        shown = sorted({*range(min(len(records), SAMPLE_ROWS)), *firsts.values()})
        self.sample = [[records[n].get(name, "").strip() for n in shown] for name in self.names]

    def expect(self, names: Iterable[str]) -> None:
        """Add keys that the first lines lack, but later ones may have."""
        for name in names:
            if name not in self.names:
                self.names.append(name)
                self.sample.append([""] * len(self.sample[0]))

    def records(self) -> Iterator[tuple[int, dict[str, str] | str]]:
        """Each line's number, with all its values or with what is wrong there."""
        first = 1
        try:
            for block in self._text.blocks():
                records, numbers, broken = _records(block)
                lines = block.splitlines()
                yield from zip((first + number for number in numbers), records, strict=True)
                yield from ((first + n, why) for n, why in broken if not _FILLER.match(lines[n]))
                first += len(lines)
        except BlockError as error:
            raise UnclearFile(f"{self.unit} {first}: {error}") from None

    def is_filler(self, line: bytes, number: int) -> bool:
        return bool(_FILLER.match(line))

    def chunks(self, types: Types, decimal: str) -> Iterator[Chunk]:
        names = {column: self.names[column] for column in types}
        fields = {
            name: pa.string() if name in self._quoted else _number_type(types[column])
            for column, name in names.items()
        }
        for column, name in names.items():
            if name in self._quoted and pa.types.is_timestamp(types[column]):
                fields[name] = types[column]
        flat = all("." not in name and name.isprintable() for name in fields)

        def parse(block: bytes) -> Chunk:
            table = _by_arrow(block, pa.schema(fields)) if flat else None
            if table is not None:
                columns = {column: arrays.whole(table[name]) for column, name in names.items()}
                return Chunk(columns, range(len(table)), len(table), [], block)
            records, numbers, broken = _records(block)
            columns = {
                column: arrays.from_texts(
                    [r.get(name, "").encode(errors="replace") for r in records]
                )
                for column, name in names.items()
            }
            return Chunk(columns, numbers, len(numbers) + len(broken), broken, block)

        return self._text.parsers.parsed(self._text.blocks(), parse, self._text, 1)


def _number_type(wanted: pa.DataType) -> pa.DataType:
    return wanted if wanted == pa.float64() else pa.int64()


def _by_arrow(block: bytes, schema: pa.Schema) -> pa.Table | None:
    """The block as a table, if each line is plainly one shallow object of the expected types."""
    data = np.frombuffer(block, np.uint8)
    ends = np.flatnonzero(data == ord("\n"))
    if not len(ends) or ends[-1] != len(data) - 1 or block[:1] != b"{":
        return None
    opens = np.flatnonzero(data | 32 == ord("{"))  # "[" differs from "{" in that bit only
    most_opens = np.diff(np.searchsorted(opens, ends), prepend=0).max()
    if most_opens > limits.NESTING or (data[ends[:-1] + 1] != ord("{")).any():
        return None
    try:
        table = pyarrow.json.read_json(
            pa.BufferReader(block),
            pyarrow.json.ReadOptions(use_threads=False, block_size=len(block) + 1),
            pyarrow.json.ParseOptions(explicit_schema=schema, unexpected_field_behavior="ignore"),
        )
    except pa.ArrowException:
        return None
    return table if len(table) == len(ends) else None


def _records(block: bytes) -> tuple[list[dict[str, str]], list[int], list[tuple[int, str]]]:
    """The objects in a block, their lines, and the other lines with what is wrong there."""
    records, numbers, broken = [], [], []
    for number, line in enumerate(block.splitlines()):
        try:
            text = line.decode(errors="replace").strip().lstrip("\ufeff")
            records.append(_record(text.removesuffix(",")))
            numbers.append(number)
        except json.JSONDecodeError as error:
            broken.append((number, f"not JSON at character {error.pos + 1} ({error.msg})"))
        except ValueError as error:
            broken.append((number, str(error)))
    return records, numbers, broken


def _record(line: str) -> dict[str, str]:
    if line.count("{") + line.count("[") > limits.NESTING:
        depth = 0
        for bracket in re.findall(r"[\[\]{}]", _STRING.sub("", line)):
            depth += 1 if bracket in "[{" else -1
            if depth > limits.NESTING:
                raise ValueError(f"nested deeper than the limit of {limits.NESTING} levels")
    found = _DECODER.decode(line)
    if not isinstance(found, dict):
        raise ValueError("not a JSON object")
    return dict(_flatten(found.items(), ""))


def _flatten(items: Iterable[tuple[Any, Any]], prefix: str) -> Iterator[tuple[str, str]]:
    for name, value in items:
        if isinstance(value, str):
            yield f"{prefix}{name}", value
        elif isinstance(value, dict | list):
            inner = value.items() if isinstance(value, dict) else enumerate(value[:_MAX_LIST_ITEMS])
            yield from _flatten(inner, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", "" if value is None else str(value)


class Items(NamedTuple):
    skip: int  # bytes before the array, in a reply such as {"status": "ok", "data": [...]}
    around: int  # brackets around each item: 0 if each has a line and there is no array


def find_items(start: bytes) -> Items | None:
    if _OF_ARRAYS.match(start) or (_OF_OBJECTS.match(start) and not _OBJECT_A_LINE.match(start)):
        return Items(0, 1)
    if not _NEXT_OBJECT.search(start) and (reply := _REPLY.match(start)):
        return Items(reply.end(), 1)
    return Items(0, 0) if _ARRAY_A_LINE.match(start) else None


def as_lines(pieces: Iterator[bytes], items: Items) -> Iterator[bytes]:
    (skip, around), depth, in_text, rest = items, 0, False, b""
    for piece in pieces:
        piece, skip = rest + piece[skip:], max(skip - len(piece), 0)
        masked = _ESCAPE.sub(b"__", piece)
        whole = len(masked) - masked.endswith(b"\\")
        rest = piece[whole:]
        if not whole:
            continue
        data = np.frombuffer(masked, np.uint8, whole)
        quoted = np.logical_xor.accumulate(data == ord('"')) ^ in_text
        opens = (data | 32 == ord("{")) & ~quoted  # "[" differs from "{" in that bit only
        closes = (data | 32 == ord("}")) & ~quoted
        depths = depth + np.cumsum(opens.astype(np.int8) - closes, dtype=np.int32)
        depth, in_text = int(depths[-1]), bool(quoted[-1])
        ends = closes & (depths == around)
        kept = (depths > around) & (quoted | (data > ord(" ")))
        kept &= ~(opens & (depths == around + 1) & (data == ord("[")))
        kept |= ends & (data == ord("}"))
        closed = np.flatnonzero(closes & (depths == 0))[:1] if items.skip else ()
        for end in closed:  # the rest of the reply is not the array's
            kept[end:] = ends[end:] = False
        text = np.frombuffer(piece, np.uint8, whole)[kept]
        yield np.insert(text, np.cumsum(kept, dtype=np.int32)[ends], ord("\n")).tobytes()
        if len(closed):
            return
    if depth:
        raise BlockError("the JSON array is cut short")
