"""Formats with a tick a line: plain text, two MetaTrader bridges and cryptofeed.

The bridges also send bars, and cryptofeed channels of no use here. Those are skipped.
"""

import re
from collections.abc import Iterable
from datetime import UTC
from typing import Any

from streamanova.config.feed import FeedConfig
from streamanova.config.options import show
from streamanova.feeds.formats.base import Decoder, to_price
from streamanova.feeds.formats.documents import parse
from streamanova.feeds.formats.gathering import Item, Tick
from streamanova.feeds.formats.stamps import read_stamp
from streamanova.feeds.formats.trades import read_trade
from streamanova.feeds.symbols import Universe
from streamanova.model import times
from streamanova.model.trade_words import signed
from streamanova.model.trades import BadFill, Position, Trade

# Taken for an ask, a time would pass for a price and quietly ruin every figure.
_EPOCH_LIKE = 1e9
_BAR_FIELDS = 8  # time, open, high, low, close, tick volume, spread, real volume
_OTHER_CHANNEL = re.compile(
    rb"(?:[^-{ ]*-)?(?:(?:l\d_)?book|candles|funding|open_interest|liquidations|index"
    rb"|order_info|balances|transactions)[- ]"
)
_ACCOUNT_CHANNEL = re.compile(rb"(?:[^-{ ]*-)?(?:fills|positions)[- ]")


class TextDecoder(Decoder):
    """`SYMBOL PRICE`, or `SYMBOL BID ASK`."""

    def read_line(self, line: bytes, now: int) -> list[Tick]:
        words = line.decode().split()
        if len(words) == 2:
            bid = ask = to_price(words[1])
        elif len(words) == 3:
            bid, ask = self.quote(words[1], words[2])
            if 0 < 100 * min(bid, ask) < _EPOCH_LIKE < max(bid, ask) < float("inf"):
                raise ValueError("a time beside a price, but text has only prices: send JSON")
        else:
            raise ValueError("not `SYMBOL PRICE` or `SYMBOL BID ASK`")
        return [(self.code(words[0]), now, bid, ask)]


class DwxDecoder(Decoder):
    """Darwinex DWX: `EURUSD:|:1.084210;1.084230`. Older releases have a space for `:|:`."""

    def read_line(self, line: bytes, now: int) -> list[Tick]:
        text = line.decode()
        symbol, _, rest = text.rpartition(":|:" if ":|:" in text else " ")
        values = rest.split(";")
        if symbol and len(values) == _BAR_FIELDS:
            return []
        if not symbol or len(values) != 2:
            raise ValueError("not `SYMBOL:|:BID;ASK`")
        return [(self.code(symbol), now, *self.quote(*values))]


class Mql5Decoder(Decoder):
    """MQL5-JSON-API: `{"symbol": ..., "timeframe": "TICK", "data": [milliseconds, bid, ask]}`."""

    opener = b"{"

    def read_line(self, line: bytes, now: int) -> list[Tick]:
        match parse(line):
            case {"timeframe": "TICK", "symbol": str(symbol), "data": [stamp, bid, ask]}:
                time = self._from_broker_clock(read_stamp(stamp, now, UTC)) if stamp else now
                return [(self.code(symbol), time, *self.quote(bid, ask))]
            case {"timeframe": str(timeframe)} if timeframe != "TICK":
                return []
            case {"status": str(), **rest} if not rest.get("data"):
                return []  # the terminal lost or regained its broker
        raise ValueError('not {"symbol": ..., "timeframe": "TICK", "data": [time, bid, ask]}')

    def _from_broker_clock(self, nanos: int) -> int:
        """MetaTrader counts from 1970 on the broker's wall clock."""
        if self.zone is UTC or nanos == times.NO_TIME:
            return nanos
        return times.from_datetime(times.to_datetime(nanos).replace(tzinfo=self.zone))


class CryptofeedDecoder(Decoder):
    """cryptofeed's backend: `KRAKEN-ticker-BTC-USD {"exchange": ..., "bid": ..., ...}`.

    A symbol is `KRAKEN/BTC-USD`, or `BTC-USD` for as long as one exchange sends it. Fills and
    positions are those of an account with the exchange's name.
    """

    def __init__(self, config: FeedConfig, universe: Universe) -> None:
        super().__init__(config, universe)
        self._exchange_of: dict[str, str] = {}
        self._sides: dict[tuple[str, str], dict[str, float]] = {}  # held long and short at once

    def read_message(self, message: bytes, now: int) -> Iterable[Item]:
        # Order books are large and of no use here, so they are not even parsed.
        return [] if _OTHER_CHANNEL.match(message) else super().read_message(message, now)

    def refuse_text(self, why: str, text: bytes, now: int, quoted: bool = True) -> BadFill | None:
        if _ACCOUNT_CHANNEL.match(text) or b'"order_id"' in text or b'"entry_price"' in text:
            problem = self.refuse(why, text if quoted else b"")
            return BadFill(None, now, self._with_feed_name(problem))
        return super().refuse_text(why, text, now, quoted)

    def read_line(self, line: bytes, now: int) -> list[Item]:
        match update := parse(line[max(line.find(b"{"), 0) :]):
            case {"exchange": str(), "symbol": str()} if update.keys() & {"order_id", "position"}:
                return [self._trade(update, now)]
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

    def _trade(self, update: dict[str, Any], now: int) -> Trade:
        exchange, symbol = update["exchange"], update["symbol"]
        is_own = self._exchange_of.get(symbol, exchange) == exchange
        item = {
            "account": exchange,
            "symbol": self._name(exchange, symbol) if is_own else f"{exchange}/{symbol}",
            "time": update.get("timestamp") or update.get("receipt_timestamp"),
        }
        side = str(update.get("side"))
        if "order_id" in update:
            item |= {key: update.get(key) for key in ("price", "id", "fee")}
            item |= {"type": "fill", "quantity": update.get("amount"), "side": side}
            return read_trade(item, self.config.prefix, now, self.zone)
        item |= {"type": "position", "quantity": update.get("position")}
        position = read_trade(item, self.config.prefix, now, self.zone)
        assert isinstance(position, Position)
        if side not in ("long", "short"):
            self._sides.pop((exchange, symbol), None)
            return position
        sides = self._sides.setdefault((exchange, symbol), {})
        sides[side] = signed(position.quantity, side)
        return position._replace(quantity=sum(sides.values()))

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
