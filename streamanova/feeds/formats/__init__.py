"""One decoder for each layout of message."""

from streamanova.config.feed import FeedConfig
from streamanova.feeds.formats.base import Decoder
from streamanova.feeds.formats.cryptofeed import CryptofeedDecoder
from streamanova.feeds.formats.json import JsonDecoder
from streamanova.feeds.formats.metatrader import DwxDecoder, Mql5Decoder
from streamanova.feeds.formats.packed import PackedDecoder
from streamanova.feeds.formats.text import TextDecoder
from streamanova.feeds.symbols import Universe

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
