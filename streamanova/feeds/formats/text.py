"""Plain text, a tick a line: `SYMBOL PRICE`, or `SYMBOL BID ASK`."""

from streamanova.feeds.formats.base import Decoder, to_price
from streamanova.feeds.formats.gathering import Tick

# Taken for an ask, a time would pass for a price and quietly ruin every figure.
_EPOCH_LIKE = 1e9


class TextDecoder(Decoder):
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
