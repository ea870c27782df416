"""One JSON array, of any size and however it is wrapped, as a line for each of its items.

Objects become JSON Lines, and arrays become comma-separated rows.
"""

import re
from collections.abc import Iterator

import numpy as np

from streamanova.files.containers.blocks import BlockError

_OF_ARRAYS = re.compile(rb"\s*\[\s*\[")
_OF_OBJECTS = re.compile(rb"\s*\[\s*\{")
_ARRAY_A_LINE = re.compile(rb"\s*\[[^\[\]\n]*,[^\[\]\n]*\]\s*?\n\s*(\[|$)")
# This is JSON Lines but for its first and last line, and a bad line then costs no other.
_OBJECT_A_LINE = re.compile(rb"\s*\[ *\r?\n\s*\{.*\},? *\r?\n")
_ESCAPE = re.compile(rb"\\.", re.DOTALL)


def item_depth(start: bytes) -> int | None:
    """How many brackets stand around each item, if the text is an array or a line for each."""
    if _OF_ARRAYS.match(start) or (_OF_OBJECTS.match(start) and not _OBJECT_A_LINE.match(start)):
        return 1
    return 0 if _ARRAY_A_LINE.match(start) else None


def as_lines(pieces: Iterator[bytes], around: int) -> Iterator[bytes]:
    depth, in_text, rest = 0, False, b""
    for piece in pieces:
        piece = rest + piece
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
        text = np.frombuffer(piece, np.uint8, whole)[kept]
        yield np.insert(text, np.cumsum(kept, dtype=np.int32)[ends], ord("\n")).tobytes()
    if depth:
        raise BlockError("the JSON array is cut short")
