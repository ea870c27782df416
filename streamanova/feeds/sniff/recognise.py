"""Name a sample's format, by trying each real decoder on it."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from streamanova.config.feed import FeedConfig
from streamanova.feeds.formats import decode, decoder_for
from streamanova.feeds.formats.base import is_pickle
from streamanova.feeds.formats.trades import mentions_trade
from streamanova.feeds.sniff.fields import guess_fields
from streamanova.feeds.symbols import Universe
from streamanova.model.errors import InputError
from streamanova.model.ticks import Ticks, concatenate

_TRIAL = 300  # messages
_ARRIVAL = 1  # a time that no feed sends
_CRYPTOFEED = re.compile(rb'"receipt_timestamp"|^[A-Z][\w.]*-(?:ticker|trades)-')
_OWN_OUTPUT = re.compile(rb'"type": ?"heartbeat".*"hedges"')


@dataclass(frozen=True)
class Finding:
    """The result of reading a sample with `config`."""

    config: FeedConfig
    ticks: dict[str, int]  # those with usable prices, by symbol, busiest first
    one_sided: int
    timeless: bool
    malformed: int
    last_error: str | None

    @property
    def total(self) -> int:
        return sum(self.ticks.values())


def recognise(messages: Sequence[bytes], base: FeedConfig) -> Finding:
    """The best reading of `messages`, as a configuration that has `base`'s address and keys."""
    messages = [m for m in messages if b"\n" in m or not mentions_trade(m)] or messages
    trial = messages[:: len(messages) // _TRIAL + 1]
    if trial and 2 * sum(map(is_pickle, trial)) >= len(trial):
        raise InputError(
            "the feed sends Python pickles, as vn.py does. Loading one can run any code, so they "
            "are never read: have the publisher send JSON"
        )
    readings = [_read(trial, config) for config in _candidates(trial, base)]
    best = max(readings, key=lambda finding: finding.total + finding.one_sided)
    config = best.config
    if config.format != "packed" and 4 * best.one_sided > best.total:
        config = replace(config, changes_only=True)
    if config.format == "cryptofeed":
        quotes, trades = (_read(messages, replace(config, channel=c)) for c in ("ticker", "trades"))
        if trades.ticks and trades.ticks.keys() <= quotes.ticks.keys():
            return quotes
    finding = _read(messages, config)
    if not finding.ticks:
        raise InputError(_why_not(messages, readings))
    return finding


def _candidates(trial: Sequence[bytes], base: FeedConfig) -> Iterator[FeedConfig]:
    """Yield the formats to try, the more specific first, since the first wins a tie."""
    if any(map(_CRYPTOFEED.search, trial)):
        yield replace(base, format="cryptofeed")
    for format in "packed", "mql5", "dwx":
        yield replace(base, format=format)
    yield replace(base, format="json", fields=guess_fields(trial))
    yield replace(base, format="text")


def _read(messages: Sequence[bytes], config: FeedConfig) -> Finding:
    decoder = decoder_for(config, Universe(None))
    batches = [event for event in decode(decoder, messages, _ARRIVAL) if isinstance(event, Ticks)]
    if not batches:
        return Finding(config, {}, 0, False, decoder.malformed, decoder.last_error)
    ticks = concatenate(batches)
    sides = np.isfinite(ticks.bid), np.isfinite(ticks.ask)
    counts = np.bincount(ticks.symbol[sides[0] & sides[1]], minlength=len(ticks.names))
    busiest = np.argsort(-counts, kind="stable").tolist()
    return Finding(
        config,
        {ticks.names[i]: int(counts[i]) for i in busiest if counts[i] and ticks.names[i].strip()},
        # In text, any word followed by a number would pass for half a quote.
        0 if config.format == "text" else int(np.count_nonzero(sides[0] ^ sides[1])),
        bool((ticks.time == _ARRIVAL).any()),
        decoder.malformed,
        decoder.last_error,
    )


def _why_not(messages: Sequence[bytes], readings: list[Finding]) -> str:
    if any(_OWN_OUTPUT.search(message[:2000]) for message in messages):
        return "this is the output of a streamanova service, not a feed: try `streamanova watch`"
    if messages and all(map(mentions_trade, messages)):
        return "no ticks came, only trades or a Publisher's pulses, which any [[feed]] reads"
    first = messages[0] if messages else b""
    seen = f"{len(messages):,} messages came, such as {first[:200]!r}"
    for finding in readings:
        if not finding.malformed and finding.config.format in ("cryptofeed", "dwx", "mql5"):
            return f"{seen}. That is {finding.config.format}, but no ticks: have it send ticks too"
    if b"{" in first[:100]:
        return (
            f"{seen}, but no symbol and price were found in them. If they are there, name them: "
            'in [[feed]], fields = { symbol = "data.s", time = "data.t", price = "data.p" }'
        )
    return (
        f"{seen}, in no known format. Have the publisher send "
        '{"symbol": "ETF", "time": 1767623400.25, "price": 23.5}, or SYMBOL PRICE as text'
    )
