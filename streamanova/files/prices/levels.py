"""Notices a series that keeps hopping between levels, as several things under one name do.

A price's squared moves add up to less than its squared range. Hops between levels add up to many
times that. So does a bounce between bid and ask, which is told apart by its small size.
"""

from collections.abc import Iterator

import numpy as np

from streamanova.files.arrays import Floats
from streamanova.files.problems import Warnings
from streamanova.model.ticks import UNCHANGED, Ticks, concatenate

_BUFFERED_ROWS = 1 << 18
_WINDOW, _LEAST_WINDOW, _WINDOWS = 2000, 60, 3  # ticks checked together; windows a buffer
_STRAYS = 0.02  # share at either end that is left to the monitor's filters
_NEIGHBOURS = 8  # ticks among which one of the same series is sought
# A hop is this many small moves, and this share of the price.
_SMALL_MOVES, _SHARE_OF_PRICE = 20, 0.001
# Among many levels the nearest price is another's, so a wide hop needs fewer small moves.
_WIDE_SHARE, _WIDE_MOVES = 0.05, 3
_CROSSINGS = 12  # of the whole range, that the hops must add up to
_SHARE_OF_MOVES = 0.5  # in squares, that they must make up


def warn_of_mixed_levels(batches: Iterator[Ticks], warnings: Warnings) -> Iterator[Ticks]:
    """Yield the batches unchanged, and warn of each symbol that hops between levels."""
    held: list[Ticks] = []
    rows = 0
    warned: set[int] = set()
    for ticks in batches:
        yield ticks
        held.append(ticks)
        rows += len(ticks)
        if rows >= _BUFFERED_ROWS:
            _check_batch(concatenate(held), warned, warnings)
            held, rows = [], 0
    if rows:
        _check_batch(concatenate(held), warned, warnings)


def _check_batch(ticks: Ticks, warned: set[int], warnings: Warnings) -> None:
    small = len(ticks.names) <= np.iinfo(np.int16).max  # which sorts many times faster
    order = np.argsort(ticks.symbol.astype(np.int16) if small else ticks.symbol, kind="stable")
    counts = np.bincount(ticks.symbol)
    ends = np.cumsum(counts)
    for code in sorted(set(np.flatnonzero(counts >= _LEAST_WINDOW).tolist()) - warned):
        rows = order[ends[code] - counts[code] : ends[code]]
        windows = [rows[:: -(-len(rows) // _WINDOW)]]
        if len(rows) > _WINDOW:
            starts = np.linspace(0, len(rows) - _WINDOW, _WINDOWS).astype(int)
            windows += [rows[start : start + _WINDOW] for start in starts]
        with np.errstate(all="ignore"):
            levels = next(
                filter(None, (_levels(ticks.bid[w], ticks.ask[w]) for w in windows)), None
            )
        if levels:
            warned.add(code)
            warnings.warn(
                f"{ticks.names[code]} keeps hopping between levels from {levels[0]:.6g} to "
                f"{levels[1]:.6g}, so it is probably several things under one name (contracts, "
                "venues, units or kinds of row), and its figures mean nothing: tell them apart "
                "with --symbol-column or --type-column, or give each its own SYMBOL=FILE",
                "levels",
            )


def _levels(bid: Floats, ask: Floats) -> tuple[float, float] | None:
    """The lowest and the highest level, if the prices hop."""
    spread = np.where(ask == UNCHANGED, 0.0, np.abs(ask - bid))
    usable = (bid > 0) & np.isfinite(bid + spread)
    if np.count_nonzero(usable) < _LEAST_WINDOW:
        return None
    prices, spread = bid[usable], spread[usable]
    strays = int(_STRAYS * len(prices))
    low, high = np.sort(prices)[[strays, -1 - strays]]
    steps = np.diff(prices.clip(low, high))
    # Quotes that overlap are at one level, however far one side has moved.
    apart = np.maximum(np.diff(prices) - spread[:-1], -np.diff(prices) - spread[1:])
    moves = np.minimum(np.abs(steps), apart)
    hops = moves[moves > _SHARE_OF_PRICE * high]
    enough = max(_CROSSINGS * (high - low) ** 2, _SHARE_OF_MOVES * (steps @ steps))
    if hops @ hops <= enough:
        return None
    runs = np.lib.stride_tricks.sliding_window_view(prices, _NEIGHBOURS + 1)
    distances = np.abs(runs[:, :-1] - runs[:, -1:])
    nearest = np.where(distances > 0, distances, np.inf).min(axis=1)
    small = np.median(nearest[np.isfinite(nearest)])
    hops = hops[hops > np.clip(_WIDE_SHARE * high, _WIDE_MOVES * small, _SMALL_MOVES * small)]
    return (low, high) if hops @ hops > enough else None
