"""The `cryptofeed`, `dwx`, `mql5` and `text` feed formats."""

from fuzz.targets._feeds import check
from streamanova.config.feed import FeedConfig

_GOOD = {
    "cryptofeed": b'X-ticker-B {"exchange":"X","symbol":"B","bid":7.25,"ask":8,"timestamp":1.7e9}',
    "dwx": b"B:|:7.25;8",
    "mql5": b'{"status":"CONNECTED","symbol":"B","timeframe":"TICK","data":[1767623400000,7.25,8]}',
    "text": b"B 7.25 8",
}
SEEDS = [*_GOOD.values(), b'{"type": "fill", "account": "D", "symbol": "A", "quantity": 5}']
SEEDS += [
    b'X-fills-A {"exchange":"X","symbol":"A","side":"buy","amount":2,"price":7,"fee":0.1,'
    b'"id":"t","order_id":"o","timestamp":1.7e9}',
    b'X-positions-A {"exchange":"X","symbol":"A","position":2,"entry_price":7,"side":"short"}',
]


def one_input(data: bytes) -> None:
    for format, good in _GOOD.items():
        zone = "Europe/Athens" if format == "mql5" else None
        check(FeedConfig("ipc://x", format=format, time_zone=zone), good, data)
