"""The counts of ticks that were not used."""

import math

import numpy as np

from streamanova.engine.book import Book
from streamanova.kernels.arithmetic import NEVER
from streamanova.kernels.clean.channel import DROP_REASONS, FUTURE, UNCONFIRMED
from streamanova.model.times import DAY


def count_drops(book: Book) -> dict[str, dict[str, int]]:
    """Where hedges filter a symbol differently, each reason shows the largest count."""
    counts: dict[str, dict[str, int]] = {}

    def note(symbol: str, reason: str, count: int) -> None:
        reasons = counts.setdefault(symbol, {})
        reasons[reason] = max(reasons.get(reason, 0), int(count))

    dropped, outside = book.channels["dropped"], book.legs["outside_session"]
    for channel, reason in zip(*np.nonzero(dropped), strict=True):
        note(book.channel_keys[channel].symbol, DROP_REASONS[reason], dropped[channel, reason])
    for leg in np.flatnonzero(outside):
        note(book.leg_symbols[leg], "outside_session", outside[leg])
    return counts


def drop_unconfirmed(book: Book) -> None:
    """The input has ended, so the ticks that await another will never get it."""
    channels = book.channels
    before = channels["time_before_leap"]
    far = (channels["since_leap"] == 0) & (before != NEVER) & (channels["time"] - before > DAY)
    channels["dropped"][:, FUTURE] += far
    channels["time"][far], channels["since_leap"][far] = before[far], 1
    channels["dropped"][:, UNCONFIRMED] += ~np.isnan(channels["held"]) * (
        1 + channels["held_before"]
    )
    channels["held_before"] = channels["calm_for"] = 0
    channels["held"] = book.legs["leap_price"] = math.nan
    book.rows["leap_time"] = NEVER
