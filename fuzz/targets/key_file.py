"""CURVE key files."""

import contextlib

from streamanova.model.errors import ConfigError
from streamanova.wire.keys import parse_keys

SEEDS = [
    b"0" * 40,
    b'curve\n    public-key = "%b"\n    secret-key = "%b"\n' % (b"1" * 40, b"a" * 40),
]


def one_input(data: bytes) -> None:
    with contextlib.suppress(ConfigError):
        parse_keys(data)
