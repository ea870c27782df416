"""JSON of any shape: parsed within limits, and read by paths such as `data.0.price`."""

import json
import re
from itertools import accumulate
from typing import Any

import msgspec

from streamanova.feeds.limits import MAX_NESTING

Path = tuple[str, ...]
MISSING: Any = object()

# The closing quote is optional so that an unclosed string is scanned only once.
_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_STEP = dict(zip(b"[{]}", (1, 1, -1, -1), strict=True))


def parse(text: bytes) -> Any:
    """One JSON document, which may hold a bare NaN or Infinity. Raises ValueError."""
    if too_deep(text):
        raise ValueError(f"JSON nested deeper than the limit of {MAX_NESTING}")
    try:
        return msgspec.json.decode(text)
    except (msgspec.DecodeError, UnicodeDecodeError):
        try:
            return json.loads(text.decode("utf-8-sig"))
        except ValueError as error:
            raise ValueError(f"not JSON ({error})") from None


def too_deep(text: bytes) -> bool:
    if text.count(b"{") + text.count(b"[") <= MAX_NESTING:
        return False
    brackets = _STRING.sub(b"", text).translate(None, _NOT_BRACKETS)
    return max(accumulate(map(_STEP.__getitem__, brackets)), default=0) > MAX_NESTING


def after_topic(line: bytes) -> bytes:
    """The JSON of `TOPIC {...}`, as publishers that use a single frame write it."""
    return line if line.startswith((b"{", b"[")) else line[max(line.find(b"{"), 0) :]


def follow(document: Any, path: Path, index: int = 0) -> Any:
    """The value at `path`, or MISSING. A `*` in the path stands for `index`."""
    for position, step in enumerate(path):
        if type(document) is dict:
            if step not in document:  # the dots may be part of one key
                return document.get(".".join(path[position:]), MISSING)
            document = document[step]
        elif type(document) is list and (step == "*" or step.isdecimal()):
            item = index if step == "*" else int(step)
            document = document[item] if item < len(document) else MISSING
        else:
            return MISSING
    return document
