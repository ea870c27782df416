"""`sniff`: the handshake reader, and the guesses, whose configuration must always load."""

import contextlib

from fuzz.targets import feed_json, feed_lines, feed_packed
from streamanova.config.feed import FeedConfig
from streamanova.config.service import parse_config
from streamanova.feeds.sniff.listening import Sample, socket_type
from streamanova.feeds.sniff.recognise import recognise
from streamanova.feeds.sniff.report import configuration
from streamanova.model.errors import InputError

_HANDSHAKE = (
    b"\xff" + bytes(8) + b"\x7f\3\1NULL" + bytes(48) + b"\4\x19\5READY\x0bSocket-Type\0\0\0\3PUB"
)
SEEDS = [_HANDSHAKE, *feed_json.SEEDS, *feed_lines.SEEDS, *feed_packed.SEEDS]


def one_input(data: bytes) -> None:
    with contextlib.suppress(InputError):
        socket_type(data)
    with contextlib.suppress(InputError):
        finding = recognise([data], FeedConfig("ipc://x"))
        parse_config(configuration(finding, Sample([data], 1.0)).encode())
