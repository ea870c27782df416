"""An outlet's cursor file."""

import contextlib

from streamanova.model.errors import StorageError
from streamanova.outlets.cursor import parse_cursor

SEEDS = [b'{"version":1,"delivered":2}\n']


def one_input(data: bytes) -> None:
    with contextlib.suppress(StorageError):
        parse_cursor(data)
