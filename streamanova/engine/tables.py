"""A book's tables and channels. Some grow, since a fill may bring a new account or symbol."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamanova.config.settings import Settings
from streamanova.kernels.arithmetic import NEVER
from streamanova.kernels.clean.channel import CHANNEL, POSITIVE, SIGNED
from streamanova.kernels.memory import address
from streamanova.model.times import DAY, SECOND

Table = NDArray[Any]
BY_KIND = ("firing", "fired_at", "fired_at_close")  # fields of a hedge
NEVER_COPIED = ("rules", "spare", *BY_KIND)  # they follow from the book, or go by name


class ChannelKey(NamedTuple):
    symbol: str
    kind: int
    leap: int
    spike_moves: float
    stub_spreads: float


def nanoseconds(seconds: float) -> int:
    return round(seconds * SECOND)


def leap_of(settings: Settings) -> int:
    """How far a stamp may move without a witness."""
    return min(nanoseconds(settings.max_gap), DAY)


def channel_key(symbol: str, settings: Settings, kind: int | None = None) -> ChannelKey:
    if kind is None:
        kind = SIGNED if settings.may_be_negative(symbol) else POSITIVE
    limits = (settings.spike_moves, settings.stub_spreads) if settings.filters else (0.0, 0.0)
    return ChannelKey(symbol, kind, leap_of(settings), *limits)


def fresh_channels(count: int) -> Table:
    channels = np.zeros(count, CHANNEL)
    channels["since_leap"] = 1
    channels["time"] = channels["time_after_leap"] = NEVER
    channels["price"] = channels["bid"] = channels["ask"] = channels["held"] = math.nan
    return channels


def concatenate(tables: list[Table]) -> Table:
    """A new table. It is copied as bytes, as numpy would go field by field and drop padding."""
    return np.concatenate([table.view(np.uint8) for table in tables]).view(tables[0].dtype)


def copy_state(table: Table, rows: Any, source: Table) -> None:
    """Copy rows field by field, by name, so that a new field keeps its starting value."""
    if table.dtype.names is None or (table.dtype == source.dtype and not _has_rules(table.dtype)):
        table[rows] = source
        return
    for name in table.dtype.names:
        if name not in NEVER_COPIED and name in (source.dtype.names or ()):
            copy_state(table[name], rows, source[name])


def _has_rules(dtype: Any) -> bool:
    return any(name in NEVER_COPIED or _has_rules(dtype[name].base) for name in dtype.names or ())


class Tables(dict[str, Table]):
    """Tables by name, whose addresses the kernels find in `header`."""

    def __init__(
        self,
        header: Any,
        tables: dict[str, Table],
        channel_keys: list[ChannelKey],
        first_channel: dict[str, int],
    ) -> None:
        self.header, self.channel_keys, self.first_channel = header, channel_keys, first_channel
        self._channel_of: dict[ChannelKey, int] = {}
        self._with_room: dict[str, Table] = {}
        for name, table in tables.items():
            self.add(name, table)
        header["channel_count"] = len(channel_keys)

    def add(self, name: str, table: Table) -> None:
        self[name], self.header[name] = table, address(table)

    def append(self, name: str, blank: Table) -> int:
        """Add a copy of a row to a table, which may then have moved. Returns its index."""
        index, with_room = len(self[name]), self._with_room.get(name, self[name])
        if index == len(with_room):
            spare = np.tile(blank.view(np.uint8), index // 2 + 4).view(blank.dtype)
            with_room = self._with_room[name] = concatenate([with_room, spare])
        self.add(name, with_room[: index + 1])
        return index

    def channel_for(self, key: ChannelKey) -> int:
        """The index of that channel, which is added if it is new."""
        if not self._channel_of:
            self._channel_of = {known: index for index, known in enumerate(self.channel_keys)}
        if key not in self._channel_of:
            index = self._channel_of[key] = self.append("channels", _BLANK_CHANNEL)
            self.channel_keys.append(key)
            self.header["channel_count"] = index + 1
            rules = self["channels"]["rules"]
            rules[index] = (*key[1:], -1, -1, -1)
            last = self.first_channel.setdefault(key.symbol, index)
            while rules["next_channel"][last] >= 0:
                last = rules["next_channel"][last]
            if last != index:
                rules["next_channel"][last] = index
        return self._channel_of[key]

    def connect_leg(self, channel: int, leg: int) -> None:
        """Put a leg in a channel's chain, in the order that a new book would give it."""
        self["legs"]["rules"]["channel"][leg] = channel
        self["legs"]["rules"]["next_leg"][leg] = self._insert(channel, leg, before=leg)

    def connect_quote(self, channel: int, quote: int) -> None:
        """Have the ledger take a channel's ticks, after all its legs."""
        self["channels"]["rules"]["end"][channel] = -2 - quote
        self._insert(channel, -2 - quote, before=len(self["legs"]))

    def _insert(self, channel: int, link: int, before: int) -> int:
        """Link the last leg below `before` to `link`, and return what it was linked to."""
        links, at = self["channels"]["rules"]["first_leg"], channel
        next_leg = self["legs"]["rules"]["next_leg"]
        while 0 <= links[at] < before:
            links, at = next_leg, links[at]
        following, links[at] = int(links[at]), link
        return following


_BLANK_CHANNEL = fresh_channels(1)
