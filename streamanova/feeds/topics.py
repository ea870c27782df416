"""What to subscribe to, and how a replay can tell that a subscriber has finished."""

from collections.abc import Iterable

from streamanova.config.feed import FeedConfig

EVERYTHING = b""
# Subscriptions reach a publisher one by one, in byte order. These two match no message, and
# stand before and after every real one.
FIRST = b"\x00streamanova"
LAST = b"\xffstreamanova"
FILL, POSITION = b"fill|", b"position|"
# Always subscribed to, so that trades arrive under their own topic or, as bare JSON, under none.
_TRADES = (b"fill", b"position", b"{")


def subscriptions(config: FeedConfig, symbols: Iterable[str]) -> set[bytes]:
    if config.socket != "sub":
        return set()
    if config.topic is None:
        return {EVERYTHING}
    if "{symbol}" not in config.topic and "{exchange}" not in config.topic:
        return {FIRST, LAST, *_TRADES, config.topic.encode()}
    own = (name.removeprefix(config.prefix) for name in symbols if name.startswith(config.prefix))
    return {FIRST, LAST, *_TRADES, *(_fill(config.topic, name).encode() for name in own)}


def _fill(template: str, symbol: str) -> str:
    if "{exchange}" not in template:
        return template.replace("{symbol}", symbol)
    exchange, slash, pair = symbol.partition("/")
    if not slash:  # any exchange may send it
        return template.partition("{exchange}")[0].replace("{symbol}", symbol)
    return template.replace("{exchange}", exchange).replace("{symbol}", pair)
