"""What the feed targets check: a decoder never raises, and a good message outlives any other."""

from streamanova.config.feed import FeedConfig
from streamanova.feeds.formats import decoder_for
from streamanova.feeds.symbols import Universe


def check(config: FeedConfig, good: bytes, data: bytes, copies: int = 1) -> None:
    decoder = decoder_for(config, Universe(None))
    ticks = decoder.decode([*[data] * copies, good], 1_767_623_400 * 10**9)
    assert ticks is not None and ticks.bid[-1] == 7.25
    assert len(ticks.symbol) == len(ticks.time) == len(ticks.bid) == len(ticks.ask)
    assert 0 <= ticks.symbol.min() <= ticks.symbol.max() < len(ticks.names)
    assert (decoder.last_error or "").isprintable()
    "".join(ticks.names).encode()
