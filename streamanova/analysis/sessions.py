"""A service's closed sessions as a `Result`."""

import os
from collections.abc import Iterable
from datetime import date, datetime
from pathlib import Path

from streamanova.analysis.result import Result
from streamanova.model.errors import ConfigError
from streamanova.model.messages import Alert, Message, Owner, Selection, owner_of
from streamanova.model.text import listing
from streamanova.model.times import EPOCH
from streamanova.storage import state_summary
from streamanova.storage.archive import Archive


def read_sessions(
    state_dir: str | os.PathLike[str],
    hedges: str | Iterable[str] = (),
    since: str | date | None = None,
    until: str | date | None = None,
    last: int | None = None,
    courses: bool = True,
) -> Result:
    """Read the sessions that a service has closed. It may be running, and needs no journal.

    Args:
        state_dir: The state directory of a single or a sharded service.
        hedges: The names to keep; all by default.
        since, until: The first and the last date of a session, such as "2026-01-05".
        last: Keep only each hedge's last so many dates.
        courses: False leaves out the estimate of each minute, and is much quicker.

    Returns:
        The sessions' estimates, alerts and hedges. Final estimates have `usual`.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as state:
    ...     (pathlib.Path(state) / "journal").mkdir()  # a service that has closed no session
    ...     read_sessions(state, since="2026-01-05").finals
    []
    """
    state_summary.check_is_state(Path(state_dir))
    archive, chosen = Archive(Path(state_dir)), select(hedges, since, until, last)
    estimates = (archive.estimates if courses else archive.finals)(chosen, True)
    statements = () if chosen.hedges else archive.statements(chosen)
    books = {
        day: archive.book(day, chosen.hedges)
        for day in sorted({e.session for e in estimates if e.session})
    }
    book = {hedge.name: hedge for hedges in books.values() for hedge in hedges}
    if last is not None:  # each hedge has dates of its own
        book = {hedge.name: hedge for hedge in archive.hedges(chosen)}
    closed = frozenset([*book, *(statement.account for statement in statements)])
    alerts, all_hedges = archive.alerts(chosen), tuple(book.values())
    return Result(estimates, alerts, all_hedges, statements=statements, books=books, closed=closed)


def read_archived_day(state_dir: Path, day: str | None) -> Result | None:
    """Read one date from the archive. Return None if it must be computed from ticks instead."""
    dates = Archive(state_dir).dates() if state_dir.is_dir() else []
    if day in dates:
        return read_sessions(state_dir, since=day, until=day)
    if dates and not any(state_dir.glob("**/journal/*.journal")):
        raise ConfigError(
            f"{state_dir} has no journal, so give a --date that its archive has: "
            + listing(reversed(dates))
        )
    return None


def only_date(messages: Iterable[Message], day: str) -> list[Message]:
    """The messages of that date's sessions. A session's alerts come before its final figures."""
    kept: list[Message] = []
    alerts: dict[Owner, list[Alert]] = {}
    dates: set[str | None] = set()
    for message in messages:
        if isinstance(message, Alert):
            alerts.setdefault(owner_of(message), []).append(message)
        else:
            dates.add(message.session)
            waiting = alerts.pop(owner_of(message), []) if message.final else []
            kept += [*waiting, message] if message.session == day else []
    for (hedge, _), of_no_session in alerts.items():
        kept += [a for a in of_no_session if not hedge and a.time.date().isoformat() == day]
    if day not in dates:
        known = listing(sorted(filter(None, dates), reverse=True))
        raise ConfigError(f"there is no session of {day}; there are {known}")
    return sorted(kept, key=lambda message: message.time or EPOCH)


def select(
    hedges: str | Iterable[str] = (),
    since: str | date | None = None,
    until: str | date | None = None,
    last: int | None = None,
) -> Selection:
    if last is not None and last < 1:
        raise ConfigError(f"last = {last!r} must be at least 1")
    names = (hedges,) if isinstance(hedges, str) else tuple(hedges)
    return Selection(names, session_date(since), session_date(until), last)


def session_date(given: str | date | None) -> str | None:
    if isinstance(given, date):
        return (given.date() if isinstance(given, datetime) else given).isoformat()
    try:
        return None if given is None else date.fromisoformat(given.strip()).isoformat()
    except (ValueError, AttributeError):
        raise ConfigError(f"{given!r} is not a date such as 2026-01-05") from None
