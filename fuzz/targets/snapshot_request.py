"""Requests on the snapshot socket."""

import contextlib

from streamanova.model.errors import InputError
from streamanova.wire.publisher import parse_request

SEEDS = [b"", b"{}", b'{"hedge": "AAA"}', b'{"hedge": null}']
SEEDS += [b'{"archive": {"what": "finals", "selection": {"hedges": ["AAA"], "last": 20}}}']


def one_input(data: bytes) -> None:
    with contextlib.suppress(InputError):
        parse_request(data)
