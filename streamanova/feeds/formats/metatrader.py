"""The two common MetaTrader bridges. Both send bars beside ticks, and bars are passed over."""

from datetime import UTC

from streamanova.feeds.formats.base import Decoder
from streamanova.feeds.formats.documents import parse
from streamanova.feeds.formats.gathering import Tick
from streamanova.feeds.formats.stamps import read_stamp
from streamanova.model import times

_BAR_FIELDS = 8  # time, open, high, low, close, tick volume, spread, real volume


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
