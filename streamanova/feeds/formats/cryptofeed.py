"""cryptofeed's ZeroMQ backend: `KRAKEN-ticker-BTC-USD {"exchange": ..., "bid": ..., ...}`."""

import re
from collections.abc import Iterable

from streamanova.config.feed import FeedConfig
from streamanova.config.options import show
from streamanova.feeds.formats.base import Decoder, to_price
from streamanova.feeds.formats.documents import parse
from streamanova.feeds.formats.gathering import Item, Tick
from streamanova.feeds.formats.stamps import read_stamp
from streamanova.feeds.symbols import Universe

_OTHER_CHANNEL = re.compile(
    rb"(?:[^-{ ]*-)?(?:(?:l\d_)?book|candles|funding|open_interest|liquidations|index"
    rb"|order_info|fills|balances|positions|transactions)[- ]"
)


class CryptofeedDecoder(Decoder):
    """A symbol is `KRAKEN/BTC-USD`, or `BTC-USD` for as long as one exchange sends it."""

    def __init__(self, config: FeedConfig, universe: Universe) -> None:
        super().__init__(config, universe)
        self._exchange_of: dict[str, str] = {}

    def read_message(self, message: bytes, now: int) -> Iterable[Item]:
        # Order books are large and of no use here, so they are not even parsed.
        return [] if _OTHER_CHANNEL.match(message) else super().read_message(message, now)

    def read_line(self, line: bytes, now: int) -> list[Tick]:
        match update := parse(line[max(line.find(b"{"), 0) :]):
            case {"exchange": str(exchange), "symbol": str(symbol), "bid": bid, "ask": ask}:
                channel, prices = "ticker", self.quote(bid, ask)
            case {"exchange": str(exchange), "symbol": str(symbol), "price": price}:
                channel, prices = "trades", (to_price(price),) * 2
            case _:
                raise ValueError("not a cryptofeed ticker or trade")
        if self.config.channel not in (None, channel):
            return []
        stamp = update.get("timestamp") or update.get("receipt_timestamp")
        time = read_stamp(stamp, now, self.zone)
        return [(self.code(self._name(exchange, symbol)), time, *prices)]

    def _name(self, exchange: str, symbol: str) -> str:
        full = f"{exchange}/{symbol}"
        if self.codes.wants(full) or not self.codes.wants(symbol):
            return full
        first = self._exchange_of.setdefault(symbol, exchange)
        if first != exchange:
            raise ValueError(
                f"{show(symbol)} comes from two exchanges: "
                f"name it {show(f'{first}/{symbol}')} or {show(full)}"
            )
        return symbol
