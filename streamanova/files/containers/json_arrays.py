"""One JSON array, of any size and however it is wrapped, as a line for each of its items.

Objects become JSON Lines, and arrays become comma-separated rows.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamanova.files.containers.blocks import BlockError

_OF_ARRAYS = re.compile(rb"\s*\[\s*\[")
_OF_OBJECTS = re.compile(rb"\s*\[\s*\{")
_ARRAY_A_LINE = re.compile(rb"\s*\[[^\[\]\n]*,[^\[\]\n]*\]\s*?\n\s*(\[|$)")
# This is JSON Lines but for its first and last line, and a bad line then costs no other.
_OBJECT_A_LINE = re.compile(rb"\s*\[ *\r?\n\s*\{.*\},? *\r?\n")
_REPLY = re.compile(
    rb'\s*\{[^\[]{0,1000}?"(?:data|results?|list|rows|candles|bars|ticks|trades|quotes)"\s*:\s*'
    rb"(?=\[\s*[\[{])"
)
_NEXT_OBJECT = re.compile(rb"[\r\n]\{")  # at the start of a line, as in JSON Lines
_ESCAPE = re.compile(rb"\\.", re.DOTALL)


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
