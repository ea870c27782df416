"""JSON Lines, by the fast path and the lenient one."""

from fuzz.targets._files import check
from streamanova.files import FileOptions

_GOOD = b'{"time": "2026-03-17T14:30:00Z", "symbol": "A", "price": 1.5}\n'
SEEDS = [
    _GOOD,
    b'{"ts": 1773757800.25, "symbol": "A", "bid": "1,5", "ask": NaN}\n',
    b'{"data": {"time": 1773757800000, "sym": "A", "price": 1, "tags": [1, {"a": null}]}}\n',
    b'// wide\n{"time": 1773757800, "A": 1}\r\n{"time": 1773757801, "B": 2e0},\n',
]


def one_input(data: bytes) -> None:
    check(data if len(data) % 2 else _GOOD * 2 + data, FileOptions(), ["A", "C"])
