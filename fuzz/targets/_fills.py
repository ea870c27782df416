"""What the targets for fills check: any content gives well-formed trades, or an InputError."""

import math

from fuzz.targets._files import stored
from streamanova.config.files import FileOptions
from streamanova.files.fills.reading import read_blotters
from streamanova.files.fills.terms import Configured
from streamanova.model.errors import InputError
from streamanova.model.times import LATEST
from streamanova.model.trades import Fill, Position


def check(content: bytes) -> None:
    options = FileOptions(encoding="utf-8", fills_timezone="America/New_York")
    with stored(content) as path:
        try:
            trades, _ = read_blotters([path], options, "D", Configured())
        except InputError:
            return
    assert [trade.time for trade in trades] == sorted(trade.time for trade in trades)
    for trade in trades:
        assert 0 <= trade.time < LATEST
        assert all(math.isfinite(value) for value in trade if isinstance(value, float))
        assert not isinstance(trade, Fill | Position) or (trade.account and trade.symbol)
        "".join(value for value in trade if isinstance(value, str)).encode()
