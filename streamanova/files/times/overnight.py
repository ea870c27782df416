"""Times that run past midnight under one date.

A date that is given once, for the whole file, is that of its first row, and moves on at midnight.
A date in each row that stays the same over midnight is the trading day, which began the evening
before.
"""

import numpy as np
import pyarrow as pa

from streamanova.config.files import FileOptions
from streamanova.files import arrays
from streamanova.files.layouts.layout import TimeColumns
from streamanova.files.problems import ReadAgain, Warnings
from streamanova.files.times.dates import Numbers
from streamanova.model.times import DAY, NO_TIME, SECOND

_HOUR = 3600 * SECOND
_EARLIEST_OPEN = 15 * _HOUR  # of a night session
_ASIAN_EVENING = 18 * _HOUR  # every day session there has closed
_LATE = 21 * _HOUR  # a row before midnight is at least this late
_DAWN = 6 * _HOUR  # by which a night session has closed
_NEIGHBOURS = 256  # rows on either side of a step in time that show whether the symbols go on
_ROWS_OF_PROOF = 5  # that stay behind after midnight, as a stray row does not
_MOST_STRAYS = 0.1  # share of the steps that may go against the file's direction
_MONDAY = 4  # 1970 began on a Thursday


class OvernightDates:
    """Corrects the dates of one file's wall-clock times, chunk by chunk.

    `night_starts` has the time of day at which each file's night session was seen to open.
    """

    def __init__(
        self,
        timing: TimeColumns,
        options: FileOptions,
        label: str,
        warnings: Warnings,
        night_starts: dict[str, int],
        *,
        one_date: bool,
    ) -> None:
        self._label, self._warnings, self._night_starts = label, warnings, night_starts
        self._one_date, self._date_given = one_date, options.file_date is not None
        self._hour_given = timing.night_from is not None
        self._night_from = timing.night_from if self._hour_given else night_starts.get(label)
        # In Asia, Monday's night is on Friday. In America it is on Sunday.
        self._from_friday = str(timing.zone).startswith("Asia/") or (
            self._hour_given and not options.night_from
        )
        self._last: int | None = None
        self._last_symbols: pa.Array | None = None
        self._began = NO_TIME  # the first time under the latest date
        self._days = 0  # that have passed since the first row

    def correct(self, wall: Numbers, symbols: pa.Array | None) -> Numbers:
        if not len(wall):
            return wall
        if wall.min() == NO_TIME:
            rows, wall = np.flatnonzero(wall != NO_TIME), wall.copy()
            named = None if symbols is None else symbols.take(arrays.from_numbers(rows))
            wall[rows] = self.correct(wall[rows], named)
            return wall
        if not self._hour_given:
            steps = np.diff(wall, prepend=wall[0] if self._last is None else self._last)
            if self._one_date:
                passed = self._days_passed(wall, steps, symbols)
            else:
                self._look_for_night(wall, steps, symbols)
            self._last = int(wall[-1])
            self._last_symbols = None if symbols is None else symbols[-_NEIGHBOURS:]
            if self._one_date:
                return wall + passed * DAY
        return wall if self._night_from is None else self._by_calendar(wall, self._night_from)

    def _by_calendar(self, wall: Numbers, night_from: int) -> Numbers:
        days, clock = np.divmod(wall, DAY)
        evening = clock >= night_from
        back = evening.astype(np.int64)
        if self._from_friday and night_from < DAY:
            back += 2 * ((days % 7 == _MONDAY) & (evening | (clock < _DAWN)))
        return wall - back * DAY

    def _look_for_night(self, wall: Numbers, steps: Numbers, symbols: pa.Array | None) -> None:
        days = wall // DAY
        firsts = np.flatnonzero(np.diff(days, prepend=self._began // DAY))
        falls = np.flatnonzero(steps < -DAY // 2)
        for row in falls.tolist() if len(falls) and _direction(steps) > 0 else ():
            before, run = int(wall[row] - steps[row]), firsts.searchsorted(row, "right")
            began = int(wall[firsts[run - 1]] if run else self._began)
            if (
                before // DAY == days[row]
                and before % DAY >= _LATE
                and _EARLIEST_OPEN <= began % DAY < (self._night_from or DAY)
                and (wall[row : row + _ROWS_OF_PROOF] < began).all()
                and self._symbols_continue(symbols, row)
            ):
                self._restart_with_night(began % DAY // _HOUR * _HOUR)
        self._began = int(wall[firsts[-1]]) if len(firsts) else self._began

    def _restart_with_night(self, hour: int) -> None:
        self._night_starts[self._label] = hour = (
            min(hour, _ASIAN_EVENING) if self._from_friday else hour
        )
        self._warnings.warn(
            f"{self._label}: times run past midnight under one date, which is taken as the trading "
            f"day: rows from {hour // _HOUR}:00 on are put on the evening before. "
            "--night-from sets that hour, and 24:00 keeps the dates as they are",
            "night",
        )
        raise ReadAgain

    def _days_passed(self, wall: Numbers, steps: Numbers, symbols: pa.Array | None) -> Numbers:
        changes = np.zeros(len(wall), np.int64)
        changes[0] = self._days
        leaps = np.flatnonzero(np.abs(steps) > _HOUR)
        direction = _direction(steps) if len(leaps) else 0
        for row in leaps.tolist() if direction else ():
            step, now = int(steps[row]), int(wall[row])
            later = max(now, now - step) % DAY
            change = -int(np.sign(step)) if abs(step) > DAY // 2 and later >= _LATE else 0
            if change == -direction and (abs(step) < _LATE or not self._days):
                change = 0  # a long pause, and no stray row from the other side of midnight
            if (change or self._days) and not self._symbols_continue(symbols, row):
                change = -self._days  # the next symbol starts from the top
            changes[row] += change
            self._days += change
        if self._days and not self._date_given:
            self._warnings.warn(
                f"{self._label}: times run past midnight, and the date in its name is taken as the "
                "first row's. If it is the next day's, give --night-from or --file-date",
                "night",
            )
        return np.cumsum(changes)

    def _symbols_continue(self, symbols: pa.Array | None, row: int) -> bool:
        """Whether the rows from `row` on share a symbol with the rows just before it."""
        if symbols is None:
            return True
        before = _texts(symbols[max(row - _NEIGHBOURS, 0) : row])
        if row < _NEIGHBOURS and self._last_symbols is not None:
            before |= _texts(self._last_symbols)
        return not before.isdisjoint(_texts(symbols[row : row + _NEIGHBOURS]))


def _texts(column: pa.Array) -> set[bytes]:
    return set(arrays.as_text(column).to_pylist())


def _direction(steps: Numbers) -> int:
    """1 for rows in time order, -1 for newest first, and 0 for shuffled."""
    near = steps[np.abs(steps) <= DAY // 2]
    ups, downs = int((near > 0).sum()), int((near < 0).sum())
    if downs <= _MOST_STRAYS * ups:
        return 1
    return -1 if ups <= _MOST_STRAYS * downs else 0
