"""Converts wall-clock times to UTC."""

import functools
from datetime import UTC, datetime, timedelta, tzinfo

import numpy as np
from numpy.typing import NDArray

from streamanova.config.files import zone_of
from streamanova.model.times import LATEST, NO_TIME, SECOND

# CST, IST and the like are left out: each names several zones.
_ABBREVIATIONS = {
    **dict.fromkeys(["Z", "UT", "UTC", "GMT"], "UTC"),
    **{"ET": "America/New_York", "EST": "-5", "EDT": "-4", "CT": "America/Chicago", "CDT": "-5"},
    **{"MST": "-7", "MDT": "-6", "PST": "-8", "PDT": "-7", "BST": "+1", "CET": "+1", "CEST": "+2"},
    **{"EET": "+2", "EEST": "+3", "MSK": "+3", "HKT": "+8", "SGT": "+8", "JST": "+9", "KST": "+9"},
    **{"AEST": "+10", "AEDT": "+11"},
}
# Over a whole column, a winter name stands for the region, summers included.
_REGIONS = {"EST": "America/New_York", "CET": "Europe/Berlin", "EET": "Europe/Athens"}
_STEP = 900 * SECOND  # clocks change on a quarter of an hour


@functools.lru_cache(maxsize=256)
def named_zone(name: str, *, in_header: bool = False) -> tzinfo | None:
    """The zone that a file names beside a time, or in the time column's header."""
    known = (in_header and _REGIONS.get(name.upper())) or _ABBREVIATIONS.get(name.upper())
    if known == "UTC":
        return UTC
    try:
        return zone_of(known or name) if known or any(mark in name for mark in "/+-") else None
    except ValueError:
        return None


class WallClock:
    """Converts one file's times in one zone, a chunk after another.

    The hour that repeats when clocks go back is told apart by the order of the rows.
    """

    def __init__(self, zone: tzinfo) -> None:
        self._zone = zone
        self._last: int | None = None  # the last time, if it lay in the repeated hour
        self._turned = False
        self._descending = False
        self.ambiguous: list[int] = []  # in UTC, those of the last chunk that had two readings

    def to_utc(self, wall: NDArray[np.int64]) -> NDArray[np.int64]:
        if self._zone is UTC or not len(wall):
            return wall
        known = (wall >= 0) & (wall < LATEST)
        if not known.all():
            times = np.full(len(wall), NO_TIME)
            times[known] = self.to_utc(wall[known])
            return times
        steps = wall // _STEP
        changes = np.flatnonzero(np.diff(steps, prepend=-1))
        quarters, which = np.unique(steps[changes], return_inverse=True)
        offsets = np.array([self._offsets(int(quarter)) for quarter in quarters])[which]
        lengths = np.diff(changes, append=len(wall))
        earlier, later = (np.repeat(offsets[:, fold], lengths) for fold in (0, 1))
        moves = np.sign(np.diff(wall)).sum()
        self._descending = bool(moves < 0) if moves else self._descending
        times = wall - np.where(self._second_time(wall, earlier - later), later, earlier)
        self.ambiguous = times[earlier != later].tolist()
        return times

    def _offsets(self, quarter: int) -> list[int]:
        moment = datetime(1970, 1, 1) + timedelta(minutes=15 * quarter)
        offsets = (self._zone.utcoffset(moment.replace(fold=fold)) for fold in (0, 1))
        return [int(offset.total_seconds()) * SECOND if offset else 0 for offset in offsets]

    def _second_time(self, wall: NDArray[np.int64], shift: NDArray[np.int64]) -> NDArray[np.bool_]:
        second = np.zeros(len(wall), bool)
        previous = -1
        for row in np.flatnonzero(shift > 0).tolist():
            if row != previous + 1 or self._last is None:
                self._turned = False
            else:
                step = int(wall[row]) - self._last
                self._turned ^= (step if self._descending else -step) > shift[row] // 4
            second[row] = self._turned != self._descending
            previous, self._last = row, int(wall[row])
        if previous != len(wall) - 1:
            self._last = None
        return second
