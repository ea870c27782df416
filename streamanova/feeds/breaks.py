"""Breaks in a feed across which trades could be lost: a restart, or a lost connection.

Trades with no number may be lost at any break but a clean stop of a PULL feed. A numbered stream
has a few seconds to show how far it has come, and then a gap tells what was lost.
"""

import math

import msgspec

from streamanova.config.feed import FeedConfig
from streamanova.feeds.sequence import Gaps

GRACE = 3.0  # seconds; a `Publisher` gives its number every second
_LONGEST_BACKLOG = 30.0  # seconds more, while the number may be in the queue


class FeedRecord(msgspec.Struct):
    """What a checkpoint keeps of a feed."""

    was_connected: bool = False
    has_ticks: bool = False
    has_trades: bool = False
    has_unnumbered_trades: bool = False
    was_emptied: bool = False  # at a stop, all that had been sent was taken
    streams: dict[str, int] = {}  # the last number that was applied, of each stream of trades

    @property
    def trades_only(self) -> bool:
        return self.has_trades and not self.has_ticks


class Breaks:
    """One feed's breaks. Call `check` before and after each read, while `is_open`."""

    def __init__(self, config: FeedConfig, gaps: Gaps) -> None:
        self.record = FeedRecord()
        self.is_open = False  # a break has yet to be judged, or lasts
        self.is_down = False  # it may carry trades, and has stayed disconnected
        self._config, self._gaps = config, gaps
        self._cause = ""
        self._broke_at: float | None = None  # until what came before the break has been read
        self._was_lossless = False
        self._deadline = math.inf

    @property
    def is_new(self) -> bool:
        """Whether a break that may have lost trades has yet to be told of."""
        return self._broke_at is not None and not self._was_lossless

    def note(self, cause: str, now: float, lossless: bool = False) -> None:
        """`cause` completes "fills may have been lost when". Use -inf if nothing is unread."""
        self._cause, self._was_lossless = cause, lossless and not self.is_new
        self.is_open = True
        if self._broke_at is None:
            self._broke_at = now

    def check(self, now: float, connected: bool, drained: bool) -> str | None:
        """Return why trades may have been lost, at the moment when that becomes so."""
        if self.is_down and connected:
            self.is_down = False
            self.note("it was disconnected", -math.inf)
        if self._broke_at is not None:
            if not drained and now < self._broke_at + GRACE:
                return None
            self._broke_at, self._deadline = None, now + GRACE
            self._gaps.await_streams(also_unused=not self.record.has_ticks)
            if self._cannot_tell and not self._was_lossless:
                return f"fills may have been lost when {self._cause}, as they are not numbered"
        if now < self._deadline + (0 if drained else _LONGEST_BACKLOG):
            return None
        self._deadline, self.is_open = math.inf, False
        if connected:
            if self._gaps.give_up_streams():
                return f"fills may have been lost when {self._cause}, and a sender is not back"
            return None
        # Senders that connect to us may come and go. One that we connect to is meant to be there.
        is_missed = self.record.trades_only and self._config.connect is not None
        self.is_open = self.is_down = self._cannot_tell or bool(self._gaps.awaited) or is_missed
        return "it is not connected, so fills are not arriving" if self.is_down else None

    @property
    def _cannot_tell(self) -> bool:
        """A feed that has sent nothing at all may be one of fills."""
        record = self.record
        is_idle = not (record.has_ticks or record.has_trades or self._gaps.trade_streams)
        return record.has_unnumbered_trades or (record.was_connected and is_idle)
