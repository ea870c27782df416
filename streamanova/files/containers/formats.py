"""Tells a file's format from its content."""

from collections.abc import Callable, Iterator

from streamanova.config.files import FileOptions
from streamanova.files.containers.blocks import HEAD_BYTES, BlockError, blocks, count_lines
from streamanova.files.containers.delimited import Delimited
from streamanova.files.containers.json_lines import JsonLines, looks_like_json
from streamanova.files.containers.sources import DAMAGE, Source, spool
from streamanova.files.containers.table import Pace, Table
from streamanova.files.problems import Unclear
from streamanova.model.errors import InputError

_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "a spreadsheet workbook: save it as CSV",
    b"ARROW1": "an Arrow file: save it as Parquet",
    b"DBN": "Databento's binary encoding: export it as CSV",
    b"\x89HDF": "an HDF5 file: save it as Parquet",
    b"\x80\x04\x95": "a pickle, which is never loaded: save it as Parquet",
    b"\x80\x05\x95": "a pickle, which is never loaded: save it as Parquet",
    b"7z\xbc\xaf": "a 7z archive: unpack it first",
    b"PK\3\4": "an archive within an archive: unpack it first",
    b"\x1f\x8b": "an archive within an archive: unpack it first",
}
_MOST_BLANK_BYTES = 64 * HEAD_BYTES
_LEAST_LINES = 30  # of the head, so that a very wide file has a sample too


def open_table(
    source: Source,
    options: FileOptions,
    pace: Pace,
    scratch: Callable[[], str],
    count: Callable[[float], None],
) -> Table | None:
    """The table in a file, or None if it is empty. `count` is told of stored bytes as they go."""
    try:
        start = source.open().read(512)
        if start.startswith(b"PAR1"):
            from streamanova.files.containers.parquet import Parquet

            with open(source.path, "rb") as file:
                path = source.path if file.read(4) == b"PAR1" else spool(source.open(), scratch)
            return Parquet(source.label, path, pace, lambda share: count(share * source.size))
    except DAMAGE as error:
        raise Unclear(f"the file is cut short or damaged ({error})") from None
    for magic, what in _FOREIGN.items():
        if start.startswith(magic) and not start[:8].decode("latin-1").isprintable():
            raise Unclear(f"this is {what}")
    if start[257:262] == b"ustar":
        raise Unclear("this is a tar archive: unpack it first")

    def text() -> Iterator[bytes]:
        return blocks(source.open(count), pace.block_bytes, options.encoding)

    head = _head(source, options.encoding)
    if not head.strip():
        return None
    if looks_like_json(head):
        return JsonLines(source.label, head, text, pace)
    return Delimited(source.label, head, text, options.separator, pace)


def _head(source: Source, encoding: str | None) -> bytes:
    head = b""
    try:
        for block in blocks(source.open(), lambda: HEAD_BYTES, encoding):
            head = head + block
            if count_lines(head) >= _LEAST_LINES and head.strip():
                break
            if len(head) > _MOST_BLANK_BYTES and not head.strip():
                raise BlockError("it begins with megabytes of empty lines")
    except BlockError as error:
        raise InputError(f"{source.label}, line {count_lines(head) + 1}: {error}") from None
    return head
