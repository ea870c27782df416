"""Detects a file's format and encoding from its content, and opens it as a table."""

from collections.abc import Callable, Iterator

import charset_normalizer

from streamanova.config.files import FileOptions
from streamanova.files.containers.blocks import (
    HEAD_BYTES,
    BlockError,
    blocks,
    count_lines,
    pieces,
)
from streamanova.files.containers.columnar import Arrow, Parquet
from streamanova.files.containers.json_tables import (
    JsonLines,
    as_lines,
    find_items,
    looks_like_json,
)
from streamanova.files.containers.sources import DAMAGE, Source, spool
from streamanova.files.containers.table import ParserPool, Table, Text
from streamanova.files.problems import NotTicks, UnclearFile
from streamanova.model.errors import InputError

_COLUMNAR = {b"PAR1": Parquet, b"ARROW1": Arrow, b"\xff\xff\xff\xff": Arrow}
_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "a spreadsheet workbook: save it as CSV",
    b"FEA1": "the first version of Feather: save it again, or as Parquet",
    b"DBN": "Databento's binary encoding: export it as CSV",
    b"\x89HDF": "an HDF5 file: save it as Parquet",
    b"\x80\x04\x95": "a pickle, which is never loaded: save it as Parquet",
    b"\x80\x05\x95": "a pickle, which is never loaded: save it as Parquet",
    b"7z\xbc\xaf": "a 7z archive: unpack it first",
    b"PK\3\4": "an archive within an archive: unpack it first",
    b"\x1f\x8b": "an archive within an archive: unpack it first",
}
_ENCODINGS = [
    *("utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32"),
    *("cp1252", "cp1251", "gb18030", "cp950", "cp932", "euc_kr"),
]
_MIN_HEAD_LINES = 30  # of the head, so that a very wide file has a sample too


def open_table(
    source: Source,
    options: FileOptions,
    parsers: ParserPool,
    scratch: Callable[[], str],
    count: Callable[[float], None],
) -> Table | Text | None:
    """Open a file, or return None if it is empty. `count` is called with each size read.

    Text that is not JSON is left to the caller, since ticks and fills find their headers apart.
    """
    try:
        start = source.open().read(HEAD_BYTES)
        for magic, kind in _COLUMNAR.items():
            if start.startswith(magic):
                with open(source.path, "rb") as file:
                    packed = file.read(len(magic)) != magic
                path = spool(source.open(), scratch) if packed else source.path
                table = kind(source.label, path, parsers, lambda share: count(share * source.size))
                return table if table.names else None
    except DAMAGE as error:
        raise UnclearFile(f"the file is cut short or damaged ({error})") from None
    for magic, what in _UNSUPPORTED.items():
        if start.startswith(magic) and not start[:8].decode("latin-1").isprintable():
            raise UnclearFile(f"this is {what}")
    if start[257:262] == b"ustar":
        raise UnclearFile("this is a tar archive: unpack it first")
    encoding = options.encoding or _detect_encoding(start)
    items = find_items(start.decode(encoding, "ignore").lstrip("\ufeff").encode())

    def text(count: Callable[[float], None], size: Callable[[], int]) -> Iterator[bytes]:
        found = pieces(source.open(count), size, encoding)
        return blocks(found if items is None else as_lines(found, items))

    unit = "line" if items is None else "item"
    head = _head(text(lambda size: None, lambda: HEAD_BYTES), f"{source.label}, {unit}")
    if not head.strip():
        return None
    found = Text(source.label, unit, head, lambda: text(count, parsers.block_bytes), parsers)
    return JsonLines(found) if looks_like_json(head) else found


def _detect_encoding(start: bytes) -> str:
    if len(start) == HEAD_BYTES:  # blank out a last character that may be cut in two
        start = start.rstrip(bytes(range(0x80, 0x100))).ljust(HEAD_BYTES)
    # Tables look messy beside prose, so the default threshold would refuse some.
    matches = charset_normalizer.from_bytes(
        start, cp_isolation=_ENCODINGS, threshold=1.0, preemptive_behaviour=False
    )
    encodings = [match.encoding for match in matches]  # best first
    if not encodings:
        raise NotTicks("it is not text in a known encoding: give --encoding")
    # The ranking can put a code page above UTF-8 with many accents, but UTF-8 rarely fits by luck.
    return "utf-8" if "utf_8" in encodings else encodings[0]


def _head(text: Iterator[bytes], place: str) -> bytes:
    head = b""
    try:
        for block in text:
            head = head + block
            if count_lines(head) >= _MIN_HEAD_LINES and head.strip():
                break
    except BlockError as error:
        raise InputError(f"{place} {count_lines(head) + 1}: {error}") from None
    return head
