"""The bid and ask of each row: its quote, one side of it, or else its last price."""

import numpy as np
from numpy.typing import NDArray

from streamanova.files.arrays import Floats, Mask
from streamanova.files.layouts.layout import Layout, QuoteColumns, RowKind
from streamanova.files.prices.numbers import MISSING, PriceColumn, to_float
from streamanova.model.ticks import UNCHANGED
from streamanova.model.times import SECOND

_QUOTE_LIFETIME = 300 * SECOND  # for so long, trades are not mixed in with a symbol's quotes
_NEVER = -(2**62)
_NEAR = 0.005  # of the price
_NO_QUOTE = (0.0, -1.0)
# Shares of a sample's quotes that have one side, from which the other is taken as unchanged.
_EMPTY_SHARE, _ZERO_SHARE = 0.25, 0.9


def quote_or_price(quote: QuoteColumns, prices: dict[int, PriceColumn]) -> tuple[Floats, Floats]:
    """Return the bids and asks, with the price as both in rows that have no quote."""
    if quote.bid is None or quote.ask is None:
        price = prices[quote.columns()[0]].values
        return price, price
    bid, ask = prices[quote.bid].values, prices[quote.ask].values
    if quote.price is None or (bid.min(initial=1) > 0 and ask.min(initial=1) > 0):
        return bid, ask
    price = prices[quote.price].values
    no_bid, no_ask = (
        prices[side].missing() | np.isin(prices[side].values, _NO_QUOTE)
        for side in (quote.bid, quote.ask)
    )
    # A spread may truly be quoted at -1 to 0.
    unquoted = no_bid & no_ask & ~(bid < ask) & ((price > 0) | (np.isnan(bid) & np.isnan(ask)))
    # One side alone vouches for a last price that is close to it. A spread may be bid at 0.
    with np.errstate(invalid="ignore"):
        near = np.abs(price - np.fmax(bid, ask)) < _NEAR * price
    unquoted |= near & (no_bid | no_ask) & (np.minimum(bid, ask) != 0)
    return np.where(unquoted, price, bid), np.where(unquoted, price, ask)


class QuoteReader:
    """Reads the bids and asks of a long table, chunk by chunk."""

    def __init__(self, layout: Layout, sample: list[list[str]], mark: str) -> None:
        self._quote = layout.quote
        self._zero_is_empty = _has_one_side(layout, sample, mark, zeros=True)
        self._changes_only = layout.quote.bid is not None and (
            layout.vendor.changes_only or self._zero_is_empty or _has_one_side(layout, sample, mark)
        )
        self._quoted_at = np.empty(0, np.int64)  # by symbol

    def read(
        self,
        prices: dict[int, PriceColumn],
        kinds: NDArray[np.int8] | None,
        symbol: NDArray[np.int32],
        time: NDArray[np.int64],
    ) -> tuple[Floats, Floats, Mask | None]:
        """Return the bids, the asks, and a mask of the rows to keep (None for all)."""
        quote = self._quote
        if quote.bid is not None and quote.ask is not None and self._changes_only:
            bid, ask = self._changed(prices[quote.bid]), self._changed(prices[quote.ask])
            traded = (bid == UNCHANGED) & (ask == UNCHANGED)
            if quote.price is None:
                return bid, ask, ~traded
        else:
            bid, ask = quote_or_price(quote, prices)
            if kinds is None or quote.price is None:
                return bid, ask, None
            if quote.bid is None:
                bid = np.where(kinds == RowKind.ASK, UNCHANGED, bid)
                ask = np.where(kinds == RowKind.BID, UNCHANGED, ask)
                traded = kinds <= RowKind.TRADE
            else:
                traded = (kinds == RowKind.TRADE) & prices[quote.bid].missing()
        price = prices[quote.price].values
        if traded.all() and not len(self._quoted_at):
            return price, price, None
        stands = self._has_recent_quote(~traded, np.maximum(bid, ask) > 0, symbol, time)
        return np.where(traded, price, bid), np.where(traded, price, ask), ~(traded & stands)

    def _changed(self, side: PriceColumn) -> Floats:
        empty = side.missing() | (side.values == 0) if self._zero_is_empty else side.missing()
        return np.where(empty, UNCHANGED, side.values)

    def _has_recent_quote(
        self, quoted: Mask, usable: Mask, symbol: NDArray[np.int32], time: NDArray[np.int64]
    ) -> Mask:
        """Whether the latest quote of each row's symbol is usable and recent."""
        known = len(self._quoted_at)
        count = max(known, int(symbol.max(initial=0)) + 1)
        # Each symbol's state comes first, as a row of its own.
        symbols = np.concatenate([np.arange(count), symbol])
        since = np.where(usable, time, _NEVER)
        since = np.concatenate([self._quoted_at, np.full(count - known, _NEVER), since])
        order = np.argsort(symbols, kind="stable")
        is_quote = np.concatenate([np.ones(count, bool), quoted])[order]
        latest = np.maximum.accumulate(np.where(is_quote, np.arange(len(order)), 0))
        since[order] = since[order][latest]
        self._quoted_at = since[order[np.cumsum(np.bincount(symbols)) - 1]]
        return np.abs(time - since[count:]) <= _QUOTE_LIFETIME


def _has_one_side(layout: Layout, sample: list[list[str]], mark: str, zeros: bool = False) -> bool:
    """Whether rows give a bid or an ask in turn. A market with no buyers has only asks."""
    if layout.quote.bid is None or layout.quote.ask is None:
        return False

    def is_given(text: str) -> bool:
        return text not in MISSING and not (zeros and to_float(text, mark) == 0)

    bids, asks = (list(map(is_given, sample[c])) for c in (layout.quote.bid, layout.quote.ask))
    names = [sample[c] for c in (layout.symbol, *layout.contract.values()) if c is not None]
    rows = [row for row in zip(bids, asks, *names, strict=True) if row[0] or row[1]]
    lone = [row for row in rows if row[0] != row[1]]
    in_turn = any((ask, bid, *name) in lone for bid, ask, *name in set(lone))
    return in_turn and len(lone) >= (_ZERO_SHARE if zeros else _EMPTY_SHARE) * len(rows)
