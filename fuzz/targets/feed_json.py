"""The `json` feed format, by each of its paths."""

from fuzz.targets._feeds import check
from streamanova.config.feed import FeedConfig, FieldPaths

SEEDS = [
    b'{"symbol": "AAA", "time": 1767623400.25, "price": 23.5}',
    b'{"symbol": "AAA", "time": "2026-01-05T14:30:00.123456789Z", "bid": "1", "ask": NaN}',
    b'{"symbol": "AAA", "time": "2026-01-05 09:30:00-05:00", "price": 2}',
    b'AAA {"symbol": "AAA", "time": 1767623400000000001, "bid": 1}\n[{"symbol": 5, "price": 1}]',
    b'{"s": "AAA", "d": [{"t": "1767623400", "b": [[1, 2]]}, {"t": null}]}',
    b'{"type": "fill", "account": "D", "symbol": "A", "quantity": 5, "side": "S", "id": 1}',
    b'{"stream":"a.fills","seq":2,"type":"position","account":"D","symbol":"A","quantity":"-5"}',
]
_FLAT = b'{"symbol": "B", "time": 1767623400, "price": 7.25}'
_NESTED = FieldPaths(symbol="s", time="d.*.t", price="d.*.b.0.0")


def one_input(data: bytes) -> None:
    check(FeedConfig("ipc://x"), _FLAT, data, copies=20)
    check(FeedConfig("ipc://x", changes_only=True, time_zone="Asia/Tokyo"), _FLAT, data)
    check(FeedConfig("ipc://x", fields=_NESTED), b'{"s": "B", "d": [{"b": [[7.25]]}]}', data)
