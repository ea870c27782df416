"""The `packed` feed format."""

from fuzz.targets._feeds import check
from streamanova.config.feed import FeedConfig
from streamanova.feeds import pack_ticks

SEEDS = [pack_ticks("B", 1767623400, 7.25), pack_ticks(["A", "é"], [1, 2], [1, 2], [3, 4])]
SEEDS.append(b"\x93SNV\2" + SEEDS[0][5:16] + b"stream".ljust(24, b"\0") + SEEDS[0][16:])


def one_input(data: bytes) -> None:
    check(FeedConfig("ipc://x", format="packed"), SEEDS[0], data, copies=2)
