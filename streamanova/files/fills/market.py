"""Checks the times of a file's fills against the ticks, since fills at wrong times hide risk."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from datetime import timedelta, tzinfo
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from streamanova.files.fills.reading import FillTimes
from streamanova.model.ticks import Ticks
from streamanova.model.times import DAY, LATEST, SECOND, to_datetime
from streamanova.model.trades import BadFill, Fill, Trade

_MINUTE = 60 * SECOND
_MINUTES = 2 * LATEST // _MINUTE  # more than there are, to make one key of a symbol and a minute
_WIDEST_ZONE = 14 * 60  # minutes from UTC
_SHIFTS = np.arange(-_WIDEST_ZONE, _WIDEST_ZONE + 1, 30)
_NEIGHBOURS = np.arange(-1, 2)  # the minutes whose prices a fill is held against
_SAMPLED = 200  # fills of a file
_EDGE, _LONGEST_PAUSE = 5, 240  # minutes beside the ticks, and between them, that are their hours
_SLACK = 0.001  # of the price, for the spread
_FAR = 0.02  # of the price; the monitor itself judges one fill, by a wider margin
_MOST, _FEW = 0.9, 0.5  # shares of the fills that fit
_LEAST_PROOF = 4  # fills, for prices alone to show another zone
_ZONES = (
    *("UTC", "America/New_York", "America/Chicago", "America/Los_Angeles", "Europe/London"),
    *("Europe/Berlin", "Europe/Athens", "Asia/Kolkata", "Asia/Shanghai", "Asia/Tokyo"),
)


class MarketCheck:
    """Notes the ticks' hours, and their prices at each time that a fill would have in any zone."""

    def __init__(self, files: Sequence[FillTimes], trades: Iterable[Trade]) -> None:
        """`trades` are the files' own, as the monitor gets them."""
        self._files = [file for file in files if file.fills]
        self._accounts = {trade.account for trade in trades if isinstance(trade, Fill)}
        self._samples = [f.fills[:: -(-len(f.fills) // _SAMPLED)] for f in self._files]
        symbols = dict.fromkeys(f.symbol.casefold() for sample in self._samples for f in sample)
        self._codes = {symbol: code for code, symbol in enumerate(symbols)}
        keys = [self._keys_of(sample).ravel() for sample in self._samples]
        self._keys = np.unique(np.concatenate([*keys, [np.iinfo(np.int64).max]]))
        self._low, self._high = np.full(len(self._keys), np.inf), np.full(len(self._keys), -np.inf)
        self._minutes: set[int] = set()

    def _keys_of(self, fills: Sequence[Fill]) -> NDArray[np.int64]:
        """By fill, shift and neighbouring minute."""
        codes = np.array([self._codes[fill.symbol.casefold()] for fill in fills])
        own = codes * _MINUTES + _minutes_of(fills)
        return own[:, None, None] + _SHIFTS[:, None] + _NEIGHBOURS

    def watch(self, batches: Iterable[Ticks]) -> Iterator[Ticks]:
        codes = np.empty(0, np.int64)
        for ticks in batches:
            if len(codes) < len(ticks.names):
                codes = np.array([self._codes.get(name.casefold(), -1) for name in ticks.names])
            minutes = ticks.time // _MINUTE
            self._minutes.update(minutes[np.diff(minutes, prepend=-1) != 0].tolist())
            keys = codes[ticks.symbol] * _MINUTES + minutes
            places = self._keys.searchsorted(keys)
            wanted = self._keys[places] == keys
            np.fmin.at(self._low, places[wanted], ticks.bid[wanted])
            np.fmax.at(self._high, places[wanted], ticks.ask[wanted])
            yield ticks

    def doubts(self) -> list[BadFill]:
        """One for each account of each file whose times do not fit the ticks that were watched."""
        if not self._minutes:
            return []
        minutes = np.array(sorted(self._minutes))
        outside = [not _in_hours(minutes, _minutes_of(file.fills)).any() for file in self._files]
        doubts = []
        for file, sample, is_outside in zip(self._files, self._samples, outside, strict=True):
            off = self._distances(sample)
            zone = _better_zone(file, off, is_outside)
            why = _problem(file, minutes, zone, is_outside, all(outside))
            if (
                not (why or is_outside)
                and len(off) > 1
                and (off.min(axis=1) > _FAR).mean() >= _MOST
            ):
                why = "its fills are far from the market all day: check their date and currency"
            if why:
                own = {fill.account for fill in file.fills}
                accounts = sorted(own if own <= self._accounts else self._accounts)
                start = int(minutes[0]) * _MINUTE
                doubts += [BadFill(name, start, f"{file.label}: {why}") for name in accounts]
        return doubts

    def _distances(self, sample: Sequence[Fill]) -> NDArray[np.float64]:
        """By fill that can be judged, and by shift: the share by which its price is off."""
        places = self._keys.searchsorted(self._keys_of(sample))
        low, high = self._low[places].min(axis=2), self._high[places].max(axis=2)
        prices = np.array([fill.price or np.nan for fill in sample])[:, None]
        judged = np.isfinite(low).any(axis=1) & ~np.isnan(prices[:, 0])
        return (np.maximum(np.maximum(low - prices, prices - high), 0) / np.abs(prices))[judged]


def _better_zone(file: FillTimes, off: NDArray[np.float64], is_outside: bool) -> str | None:
    """A zone in which most fills are at the price of their moment, if few are as read."""
    if file.local_zone is None or len(off) < (1 if is_outside else _LEAST_PROOF):
        return None
    fitting = (off <= _SLACK).mean(axis=0)
    best = np.lexsort((np.abs(_SHIFTS), np.minimum(off, 1).sum(axis=0), -fitting))[0]
    if fitting[best] < _MOST or fitting[len(_SHIFTS) // 2] >= _FEW:
        return None
    return _zone_name(file.local_zone, file.fills[0].time, int(_SHIFTS[best]))


def _minutes_of(fills: Sequence[Fill]) -> NDArray[np.int64]:
    return np.array([fill.time // _MINUTE for fill in fills], np.int64)


def _in_hours(minutes: NDArray[np.int64], times: NDArray[np.int64]) -> NDArray[np.bool_]:
    padded = np.concatenate([[-_MINUTES], minutes, [2 * _MINUTES]])
    after = padded.searchsorted(times)
    since, until = times - padded[after - 1], padded[after] - times
    return (np.minimum(since, until) <= _EDGE) | (since + until <= _LONGEST_PAUSE)


def _problem(
    file: FillTimes, minutes: NDArray[np.int64], zone: str | None, is_outside: bool, all_are: bool
) -> str | None:
    first, times = int(minutes[0]), _minutes_of(file.fills)
    if any(_has_ticks(minutes, day) for day in file.dates_only):
        return "its fills have no time of day, so the risk between them is not known"
    if times.max() < first:
        where = "all its fills come before the first tick"
    elif times.min() > minutes[-1]:
        where = "all its fills come after the last tick"
    else:
        where = "all its fills lie outside the ticks' hours"
    if zone:
        where = where if is_outside else "its fills are far from the prices of their moments"
        return f"{where}, but they fit in another time zone. Give --fills-timezone {zone}"
    if not all_are or (times.max() < first - _WIDEST_ZONE and _only_build(file.fills)):
        return None
    return (
        f"{where}, so the risk between them is not known. Check their time zone with "
        "--fills-timezone, or state what was held as positions"
    )


def _has_ticks(minutes: NDArray[np.int64], midnight: int) -> bool:
    start, end = minutes.searchsorted([midnight // _MINUTE, (midnight + DAY) // _MINUTE])
    return bool(start < end)


def _only_build(fills: Sequence[Fill]) -> bool:
    """Whether no fill undoes another, as when they say how a position was come by."""
    sides = {(fill.account, fill.symbol, fill.quantity > 0) for fill in fills}
    return all(a[:2] != b[:2] for a, b in itertools.pairwise(sorted(sides)))


def _zone_name(read_in: tzinfo, time: int, shift: int) -> str | None:
    """The zone in which a time that was read in another is `shift` minutes later."""
    moment = to_datetime(time)
    offset = (moment.astimezone(read_in).utcoffset() or timedelta()) - timedelta(minutes=shift)
    for name in _ZONES:
        if moment.astimezone(ZoneInfo(name)).utcoffset() == offset:
            return name
    hours, rest = divmod(abs(int(offset.total_seconds())) // 60, 60)
    sign = "-" if offset < timedelta() else "+"
    return f"UTC{sign}{hours}:{rest:02}" if hours * 60 <= _WIDEST_ZONE else None
