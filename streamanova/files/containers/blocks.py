"""Reads text as blocks of whole lines, converted to UTF-8."""

import codecs
from collections.abc import Callable, Iterator
from typing import IO

from streamanova.files import limits
from streamanova.files.containers.sources import DAMAGE

HEAD_BYTES = 1 << 16

_LONGEST_QUOTED = 4096
_SHORTEST_ROW = len(b"1,2\n")


class BlockError(Exception):
    """The rest of the text cannot be read. The caller adds the line number."""


def blocks(pieces: Iterator[bytes]) -> Iterator[bytes]:
    """Regroup pieces of text into blocks that end at the end of a line."""
    rest, empty = b"", 0
    for piece in pieces:
        text = rest + piece
        end = _end_of_lines(text)
        too_long = len(text) - end > limits.LINE_BYTES
        if end and not too_long and len(text) < HEAD_BYTES:
            end = 0  # the end of the file is near, and its last line may have no line end
        if end:
            empty += end if _is_empty(text) else 0
            if empty > limits.EMPTY_BYTES:
                raise BlockError(f"there are over {limits.EMPTY_BYTES:,} bytes of empty lines")
            yield text[:end]
        if too_long:
            raise BlockError(f"the line is longer than the limit of {limits.LINE_BYTES:,} bytes")
        rest = text[end:]
    if rest:
        yield rest if rest.endswith((b"\n", b"\r")) else rest + b"\n"


def _is_empty(text: bytes) -> bool:
    """Whether the lines are blank, or on the whole too short to be rows."""
    middle = text[len(text) // 2 :][:_LONGEST_QUOTED]  # spares nearly every block the full count
    short = _SHORTEST_ROW * count_lines(middle) > len(middle)
    return text.isspace() or (short and _SHORTEST_ROW * count_lines(text) > len(text))


def pieces(stream: IO[bytes], size: Callable[[], int], encoding: str) -> Iterator[bytes]:
    """Yield the text in UTF-8: first HEAD_BYTES, then about `size()` bytes at a time."""
    try:
        piece = stream.read(HEAD_BYTES)
        decoder = codecs.getincrementaldecoder(encoding)("replace")
        piece = piece.removeprefix(codecs.BOM_UTF8)
        while piece:
            yield piece if encoding == "utf-8" else decoder.decode(piece).encode(errors="replace")
            piece = stream.read(size())
    except DAMAGE as error:
        raise BlockError(f"the file is cut short or damaged here or soon after ({error})") from None


def _end_of_lines(text: bytes) -> int:
    """Return the offset after the last whole line, stopping before any line that is too long."""
    end = 0
    while True:
        stop = end + limits.LINE_BYTES + 1
        # A carriage return at the very end may be half of a line end.
        last = text.rfind(b"\n", end, stop)
        last = max(last, text.rfind(b"\r", max(last, end), min(stop, len(text) - 1)))
        if last < 0:
            break
        end = last + 1
    quote = text.rfind(b'"', max(end - _LONGEST_QUOTED, 0), end)
    if quote >= 0:
        line = text.rfind(b"\n", 0, quote) + 1
        opens = text[quote - 1 : quote] in b",;\t|" and text.count(b'"', line, end) % 2
        if opens and line and end - line < _LONGEST_QUOTED:
            return line  # keep a quoted line break within one block
    return end


def count_lines(block: bytes) -> int:
    feeds = block.count(b"\n")
    return feeds + block.count(b"\r") - block.count(b"\r\n") if b"\r" in block else feeds
