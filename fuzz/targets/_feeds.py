"""What the feed targets check: a decoder never raises, and a good message outlives any other."""

from streamanova.config.feed import FeedConfig
from streamanova.feeds.encoding import trade_message
from streamanova.feeds.formats import decode, decoder_for
from streamanova.feeds.sequence import Gaps
from streamanova.feeds.symbols import Universe
from streamanova.model.ticks import Ticks, concatenate


def check(config: FeedConfig, good: bytes, data: bytes, copies: int = 1) -> None:
    decoder = decoder_for(config, Universe(None))
    messages = [*[data] * copies, good]
    Gaps(by_topic=False).follow(messages)
    events = list(decode(decoder, messages, 1_767_623_400 * 10**9))
    for trade in (event for event in events if not isinstance(event, Ticks)):
        assert list(decode(decoder, [trade_message(trade)[1]], 0)) == [trade]
    ticks = concatenate([event for event in events if isinstance(event, Ticks)])
    assert ticks.bid[-1] == 7.25
    assert len(ticks.symbol) == len(ticks.time) == len(ticks.bid) == len(ticks.ask)
    assert 0 <= ticks.symbol.min() <= ticks.symbol.max() < len(ticks.names)
    assert (decoder.last_error or "").isprintable()
    "".join(ticks.names).encode()
