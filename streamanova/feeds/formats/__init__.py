"""One decoder for each layout of message."""

from collections.abc import Iterator, Sequence

from streamanova.config.feed import FeedConfig
from streamanova.feeds.formats.base import Decoder
from streamanova.feeds.formats.gathering import gather
from streamanova.feeds.formats.json import JsonDecoder
from streamanova.feeds.formats.lines import CryptofeedDecoder, DwxDecoder, Mql5Decoder, TextDecoder
from streamanova.feeds.formats.packed import PackedDecoder
from streamanova.feeds.symbols import Universe
from streamanova.model.source import MarketEvent

DECODERS: dict[str, type[Decoder]] = {
    "json": JsonDecoder,
    "packed": PackedDecoder,
    "cryptofeed": CryptofeedDecoder,
    "dwx": DwxDecoder,
    "mql5": Mql5Decoder,
    "text": TextDecoder,
}


def decoder_for(config: FeedConfig, universe: Universe) -> Decoder:
    return DECODERS[config.format](config, universe)


def decode(decoder: Decoder, messages: Sequence[bytes], now: int) -> Iterator[MarketEvent]:
    """Yield all the events in `messages`, for a caller that needs no pauses between slices."""
    items, more = decoder.read(messages, now), True
    while more:
        events, more = gather(items, decoder.names)
        yield from events
