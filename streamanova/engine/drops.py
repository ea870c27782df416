"""The ticks that a book did not use."""

import math

import numpy as np

from streamanova.engine.book import Book
from streamanova.kernels.clean.channel import DROP_REASONS, UNCONFIRMED

_OF_STAMPS = ("future", "late", "unconfirmed")  # which each hedge judges for itself


def count_drops(book: Book) -> dict[str, dict[str, int]]:
    """Unused ticks by symbol and reason; the largest count, where hedges filter differently."""
    counts: dict[str, dict[str, int]] = {}

    def note(symbol: str, reason: str, count: int) -> None:
        reasons = counts.setdefault(symbol, {})
        reasons[reason] = max(reasons.get(reason, 0), int(count))

    dropped, legs = book.channels["dropped"], book.legs
    for channel, reason in zip(*np.nonzero(dropped), strict=True):
        note(book.channel_keys[channel].symbol, DROP_REASONS[reason], dropped[channel, reason])
    for name in _OF_STAMPS:
        own = legs["stamps"][name]
        for leg in np.flatnonzero(own):
            before = dropped[legs["rules"]["channel"][leg], DROP_REASONS.index(name)]
            note(book.leg_symbols[leg], name, before + own[leg])
    for leg in np.flatnonzero(legs["outside_session"]):
        note(book.leg_symbols[leg], "outside_session", legs["outside_session"][leg])
    return counts


def drop_unconfirmed(book: Book) -> None:
    """At the end of the input, drop the large moves that still await a confirming tick."""
    channels = book.channels
    waiting = np.where(np.isnan(channels["held"]), 0, 1 + channels["held_before"])
    channels["dropped"][:, UNCONFIRMED] += waiting
    channels["held_before"] = channels["calm_for"] = 0
    channels["held"] = math.nan
