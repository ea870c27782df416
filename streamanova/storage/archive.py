"""The archive of closed sessions, as Parquet files.

A file is DATE.SHARD-N.parquet, with its version (1) in the metadata key `streamanova.archive`.
Finals are written last, and add the hedge's `settings`; alerts add their `session`.

The columns are those of `model.table`. A column that a file lacks gives the field's default, and
an unknown one is ignored, so files stay readable as messages gain fields.
"""

import contextlib
import functools
import itertools
import logging
import operator
import os
import re
import time
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from datetime import date, timedelta
from pathlib import Path
from typing import Any, TypeVar

import msgspec
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from streamanova.config.hedge import Hedge
from streamanova.model import usual as usual_model
from streamanova.model.errors import StorageError
from streamanova.model.fields import Form, fields_of
from streamanova.model.messages import HORIZONS, Alert, Estimate, Selection, Statement
from streamanova.model.parts import with_parts_added
from streamanova.model.table import flat_columns
from streamanova.model.times import from_datetime, to_datetime
from streamanova.storage import disk
from streamanova.storage.pending import ClosedAccount, ClosedSession, FalseClose, PendingReader

log = logging.getLogger(__name__)

T = TypeVar("T")
Closed = TypeVar("Closed", ClosedSession, ClosedAccount)

FOLDER = "archive"
VERSION = 1
VERSION_KEY = b"streamanova.archive"
FINALS, COURSES, ALERTS = "finals", "courses", "alerts"
_KINDS = COURSES, ALERTS, FINALS  # in the order of writing: the finals commit a part
STATEMENTS, ACCOUNT_ALERTS = "statements", "account_alerts"
_ACCOUNT_KINDS = ACCOUNT_ALERTS, STATEMENTS  # likewise
BOOKS = "books"  # all the hedges of a date, also those that had no session
_ROWS_IN_GROUP = 8192
_PART = re.compile(r"\d{4}-\d\d-\d\d\.(\d+|front)-\d+\.parquet", re.ASCII)
_REQUIRED = ("time", "status")  # to make a message, besides its name
_ENOUGH_FOR_USUAL = (*_REQUIRED, "verdict", "r2", "money_risk")
_EVERYTHING = Selection()
_NOT_STORED = ("usual_", "muted")  # columns that are worked out when a message is sent
_PLAIN_FORMS = (Form.NUMBER, Form.COUNT, Form.FLAG, Form.CHOICE, Form.TEXT)


class Archive:
    """A state directory's closed sessions. The service may be running.

    A damaged file is skipped with a warning. Results are in order of date, hedge and time.
    """

    def __init__(self, state_dir: Path) -> None:
        self.folder = Path(state_dir) / FOLDER

    def parts(self, kind: str = FINALS) -> dict[str, list[str]]:
        """Return each date's file names. A part exists once its file of final figures does."""
        folder, parts = self.folder / _committed_by(kind), dict[str, list[str]]()
        with disk.reading(folder):
            names = sorted(path.name for path in folder.iterdir()) if folder.exists() else []
        for name in filter(_PART.fullmatch, names):
            parts.setdefault(name.partition(".")[0], []).append(name)
        return parts

    def dates(self) -> list[str]:
        return sorted(self.parts() | self.parts(STATEMENTS))

    def finals(self, selection: Selection = _EVERYTHING, usual: bool = False) -> list[Estimate]:
        """Return final estimates. With `usual`, each has its hedge's earlier medians too."""
        finals = self._messages(FINALS, Estimate, selection)
        return self._with_usual(finals) if usual and finals else finals

    def brief_finals(self, selection: Selection) -> list[Estimate]:
        """Return final estimates quickly, with only the fields that `Usual` is made from."""
        return self._messages(FINALS, Estimate, selection, _ENOUGH_FOR_USUAL)

    def estimates(self, selection: Selection = _EVERYTHING, usual: bool = True) -> list[Estimate]:
        """Return each session's estimates, minute by minute, ending with its final one."""
        both = self._messages(COURSES, Estimate, selection) + self.finals(selection, usual)
        return sorted(both, key=_in_order)

    def alerts(self, selection: Selection = _EVERYTHING) -> list[Alert]:
        """Return the firing and resolved alerts, in order of time. A hedge has none of accounts."""
        alerts = self._messages(ALERTS, Alert, selection)
        if not selection.hedges:
            alerts += self._messages(ACCOUNT_ALERTS, Alert, selection)
        return sorted(alerts, key=lambda alert: (alert.time, alert.hedge))

    def statements(self, selection: Selection = _EVERYTHING) -> list[Statement]:
        """Return final statements, each date's groups first. `selection.hedges` names accounts."""
        finals = with_parts_added(self._messages(STATEMENTS, Statement, selection))
        return sorted(finals, key=lambda s: (s.session, not s.members, s.account, s.time))

    def hedges(self, selection: Selection = _EVERYTHING) -> tuple[Hedge, ...]:
        """Return each hedge with the settings of its last selected session."""
        tables: dict[str, str] = {}
        for _, table in self._tables(FINALS, selection, ("settings",)):
            tables.update(
                zip(*table.select(["hedge", "settings"]).to_pydict().values(), strict=True)
            )
        return tuple(map(_hedge_from, tables.values()))

    def book(self, day: str, names: tuple[str, ...] = ()) -> tuple[Hedge, ...]:
        """Return the hedges of that date with their settings then, watched or not; or only `names`.

        A shard that closed no session that day is taken to have kept its book of the date before.
        """
        earlier = [names for known, names in self.parts(BOOKS).items() if known < day]
        own = sorted(self.parts(BOOKS).get(day, ()), key=len)  # so part 10 comes after part 9
        files = [*sorted(earlier[-1] if earlier else (), key=len), *own]
        latest = {name.split(".")[1].partition("-")[0]: name for name in files}
        tables = (_read_part(self.folder / BOOKS / name, names) for name in latest.values())
        listed = [text for t in tables if t is not None for text in t["settings"].to_pylist()]
        hedges = map(_hedge_from, listed)
        watched = self.hedges(Selection(names, day, day))
        return tuple({hedge.name: hedge for hedge in (*watched, *hedges)}.values())

    def has_more_than(self, most: int, kind: str, selection: Selection) -> bool:
        sizes = (len(table) for _, table in self._tables(kind, selection, ()))
        return any(total > most for total in itertools.accumulate(sizes))

    def add_closed(self, pending_folder: Path, up_to: int, shard: int) -> int:
        """Move in the sessions that close in the pending files up to `up_to`, and return how many.

        The pending files are removed last, so a kill loses nothing. A session is identified by its
        hedge and its final estimate's time, so repeating the work stores nothing twice.
        """
        with contextlib.closing(PendingReader(pending_folder, up_to)) as reader:
            for false in reader.false_closes:
                self.withdraw(false)
            count = 0
            for day, new in self._unstored(FINALS, reader.closed):
                if book := reader.books.get(day):
                    self._write_part([BOOKS], [(BOOKS, _book_table(book, day))], day, shard)
                self._write_part(_KINDS, _new_tables(reader, new, day), day, shard)
                count += len(new)
            self.add_accounts(reader.closed_accounts, shard)
            if reader.closed or reader.closed_accounts or reader.false_closes:
                reader.drop_closed()
        return count

    def add_accounts(self, closed: Sequence[ClosedAccount], shard: int | str) -> None:
        """Store final statements, with their alerts. Repeating it stores nothing twice."""
        for day, new in self._unstored(STATEMENTS, closed):
            alerts = [alert for each in new for alert in each.alerts]
            tables = (
                (ACCOUNT_ALERTS, _to_table(alerts, Alert, session=[day] * len(alerts))),
                (STATEMENTS, _to_table([each.final for each in new], Statement)),
            )
            self._write_part(_ACCOUNT_KINDS, tables, day, shard)

    def withdraw(self, false: FalseClose) -> None:
        """Remove a false close, if it is here. The course and the alerts before it were real."""
        kind = FINALS if false.owner.hedge else STATEMENTS
        name, key = false.owner.hedge or false.owner.account, _key_of(kind)
        until = from_datetime(false.until) // 1000  # as stored, in microseconds
        closes: list[tuple[int, Path]] = []
        for path in (self.folder / kind / part for part in self.parts(kind).get(false.day, ())):
            if (table := _read_part(path, [name], ["time"], key)) is not None:
                closes += ((time, path) for time in table["time"].cast(pa.int64()).to_pylist())
        own = [c for c in closes if (c[0] == until if false.is_exact else c[0] <= until)]
        if own and (table := _read_part((close := max(own))[1])) is not None:
            is_then = pc.equal(table["time"].cast(pa.int64()), close[0])
            table = table.filter(pc.invert(pc.and_(pc.equal(table[key], name), is_then)))
            with _parquet_writer(sink := pa.BufferOutputStream(), table.schema) as writer:
                writer.write_table(table)
            disk.write_atomically(close[1], [sink.getvalue()], draft=f".{close[1].stem}.draft")

    def _unstored(self, kind: str, closed: Sequence[Closed]) -> Iterator[tuple[str, list[Closed]]]:
        """Yield each date with its closes that are not stored yet, in order and without repeats."""
        struct = Estimate if kind == FINALS else Statement
        identity = operator.attrgetter(_key_of(kind), "time")
        dates: dict[str, dict[Any, Closed]] = {}
        for each in closed:
            dates.setdefault(str(each.final.session), {}).setdefault(identity(each.final), each)
        for day, first in dates.items():
            stored = self._messages(kind, struct, Selection(since=day, until=day), _REQUIRED)
            if new := sorted(first.keys() - set(map(identity, stored))):
                yield day, [first[key] for key in new]

    def prune(self, most_bytes: int, most_age: float) -> None:
        """Remove files past their age, and then the oldest courses while the whole is too large."""
        sizes: dict[Path, int] = {}
        for kind in reversed((BOOKS, *_KINDS, *_ACCOUNT_KINDS)):
            for path in sorted((self.folder / kind).glob("*.parquet")):
                with contextlib.suppress(FileNotFoundError):  # another shard may be pruning too
                    if time.time() - (status := path.stat()).st_mtime < most_age:
                        sizes[path] = status.st_size
                    else:
                        path.unlink()
        excess = sum(sizes.values()) - most_bytes
        for path, size in sizes.items():
            if excess > 0 and path.parent.name == COURSES:
                path.unlink(missing_ok=True)
                excess -= size

    def _write_part(
        self, kinds: Sequence[str], tables: Iterable[tuple[str, Any]], day: str, shard: int | str
    ) -> None:
        start = f"{day}.{shard}-"
        own = (name for name in self.parts(kinds[-1]).get(day, ()) if name.startswith(start))
        number = 1 + max((int(Path(name).stem.removeprefix(start)) for name in own), default=0)
        for kind in kinds:
            (self.folder / kind).mkdir(parents=True, exist_ok=True)
        disk.sync_folder(self.folder)
        # Drafts stay out of the folders that others read.
        drafts = {kind: self.folder / f".{kind}-{shard}.draft" for kind in kinds}
        try:
            with contextlib.ExitStack() as stack:
                writers: dict[str, Any] = {}
                for kind, table in tables:
                    if kind not in writers:
                        writers[kind] = stack.enter_context(
                            _parquet_writer(drafts[kind], table.schema)
                        )
                    writers[kind].write_table(table)
            for kind, draft in drafts.items():
                with draft.open("r+b") as file:
                    os.fsync(file.fileno())
                draft.replace(self.folder / kind / f"{start}{number}.parquet")
                disk.sync_folder(self.folder / kind)
        finally:
            for draft in drafts.values():
                draft.unlink(missing_ok=True)

    def _messages(
        self, kind: str, struct: type[T], selection: Selection, columns: Any = None
    ) -> list[T]:
        messages: list[Any] = []
        for path, table in self._tables(kind, selection, columns):
            try:
                messages += _from_table(table, struct)
            except (ValueError, TypeError, OverflowError, RecursionError) as error:
                log.warning("%s cannot be read (%s); skipped it", path, error)
        if struct is Estimate:
            messages.sort(key=_in_order)
        return messages

    def _tables(self, kind: str, selection: Selection, columns: Any) -> Iterator[tuple[Path, Any]]:
        for names, hedges in self._selected_parts(kind, selection):
            for path in (self.folder / kind / name for name in names):
                if (table := _read_part(path, hedges, columns, _key_of(kind))) is not None:
                    yield path, table

    def _selected_parts(
        self, kind: str, selection: Selection
    ) -> list[tuple[list[str], Collection[str]]]:
        """Return each selected date's parts, and the hedges to read: none means all."""
        since, until, last = selection.since or "0", selection.until or "9", selection.last
        dates = [names for day, names in self.parts(kind).items() if since <= day <= until]
        if last is None:
            return [(names, selection.hedges) for names in dates]
        chosen: list[tuple[list[str], Collection[str]]] = []
        counts = Counter[str]()
        for names in reversed(dates):
            lacking = [hedge for hedge in selection.hedges if counts[hedge] < last]
            if selection.hedges and not lacking:
                break
            folder, key = self.folder / _committed_by(kind), _key_of(kind)
            tables = (_read_part(folder / name, lacking, (), key) for name in names)
            found = {h for table in tables if table is not None for h in table[key].to_pylist()}
            if wanted := [hedge for hedge in found if counts[hedge] < last]:
                counts.update(wanted)
                chosen.append((names, wanted))
        return chosen[::-1]

    def _with_usual(self, finals: list[Estimate]) -> list[Estimate]:
        hedges, first = tuple({e.hedge for e in finals}), str(finals[0].session)
        day_before = (date.fromisoformat(first) - timedelta(days=1)).isoformat()
        recent_sessions = usual_model.RecentSessions()
        recent_sessions.add(
            self.brief_finals(Selection(hedges, until=day_before, last=usual_model.SESSIONS))
        )
        between = self.brief_finals(Selection(hedges, first, finals[-1].session))[::-1]
        filled = []
        for final in finals:
            while between and str(between[-1].session) < str(final.session):
                recent_sessions.add([between.pop()])
            filled.append(recent_sessions.with_usual(final))
        return filled


def _committed_by(kind: str) -> str:
    if kind in _ACCOUNT_KINDS:
        return STATEMENTS
    return BOOKS if kind == BOOKS else FINALS


def _key_of(kind: str) -> str:
    """The column that a selection's names are looked for in."""
    return "account" if kind in _ACCOUNT_KINDS else "hedge"


def _read_part(
    path: Any, hedges: Collection[str] = (), columns: Any = None, key: str = "hedge"
) -> Any:
    """Return a file's rows for these hedges, or None if it is damaged or has been pruned."""
    try:
        with pq.ParquetFile(path, page_checksum_verification=True) as file:
            disk.check_version(path, int(file.schema_arrow.metadata[VERSION_KEY]), VERSION)
            wanted = None if columns is None else [key, "session", *columns]
            sorted_by = hedges if key == "hedge" else ()
            groups = [n for n in range(file.num_row_groups) if _may_hold(file, n, sorted_by)]
            table = file.read_row_groups(groups, wanted, use_threads=False)
        table.validate(full=True)
        return table.filter(pc.is_in(table[key], pa.array(hedges))) if hedges else table
    except FileNotFoundError:
        return None
    except PermissionError:
        raise StorageError(f"cannot read {path}: Permission denied") from None
    except (OSError, pa.ArrowException, ValueError, TypeError, KeyError) as error:
        log.warning("%s is damaged (%.200s); skipped it", path, str(error).strip())
        return None


def _may_hold(file: Any, group: int, hedges: Collection[str]) -> bool:
    """Rows are sorted by hedge, the first column, so one hedge's course costs one row group."""
    known = file.metadata.row_group(group).column(0).statistics
    if not hedges or known is None or not known.has_min_max:
        return True
    least, most = known.min, known.max
    return any(least <= hedge <= most for hedge in hedges)


def _in_order(estimate: Estimate) -> tuple[Any, ...]:
    return estimate.session, estimate.hedge, estimate.time, estimate.final


def _parquet_writer(path: Path, schema: Any) -> Any:
    return pq.ParquetWriter(
        path,
        schema.with_metadata({VERSION_KEY: str(VERSION)}),
        compression="zstd",
        use_dictionary=False,
        write_statistics=["hedge", "session", "time"],
        write_page_checksum=True,
    )


def _new_tables(
    reader: PendingReader, sessions: Sequence[ClosedSession], day: str
) -> Iterator[tuple[str, Any]]:
    """Yield the rows of each kind, a group at a time, so that a large book needs little memory."""
    course: list[Estimate] = []
    alerts: list[Alert] = []
    for session in sessions:
        points, own = reader.contents(session)
        course += points
        alerts += own
        if len(course) >= _ROWS_IN_GROUP or session is sessions[-1]:
            yield COURSES, _to_table(course, Estimate)
            course = []
    yield ALERTS, _to_table(alerts, Alert, session=[day] * len(alerts))
    settings = [msgspec.json.encode(session.settings).decode() for session in sessions]
    yield FINALS, _to_table([s.final for s in sessions], Estimate, settings=settings)


@functools.lru_cache(maxsize=20_000)
def _hedge_from(settings: str) -> Hedge:
    """A book seldom changes from one date to the next, so each table is parsed once."""
    return Hedge.from_table(msgspec.json.decode(settings))


def _book_table(book: dict[str, Any], day: str) -> Any:
    settings = [msgspec.json.encode(table).decode() for table in book.values()]
    return pa.table({"hedge": list(book), "session": [day] * len(book), "settings": settings})


def _to_table(rows: Sequence[Any], struct: type, **texts: Sequence[str]) -> Any:
    """Return the messages as a table, with `texts` as further columns."""
    own = {n: c for n, c in flat_columns(rows, struct) if not n.startswith(_NOT_STORED)}
    return pa.table(own | {name: pa.array(values, pa.string()) for name, values in texts.items()})


def _from_table(table: Any, struct: type[T]) -> list[T]:
    columns = dict(zip(table.column_names, table.columns, strict=True))
    return msgspec.convert(_rows(columns, struct, ""), list[struct])  # type: ignore[valid-type]


def _rows(columns: dict[str, Any], struct: type, prefix: str) -> list[Any]:
    """Return each row's fields, or None if all are null. Return [] if `struct` has no column."""
    fields = {name: values for name, values in _fields(columns, struct, prefix) if values}
    rows = zip(*fields.values(), strict=True)
    return [
        None if row.count(None) == len(row) else dict(zip(fields, row, strict=True)) for row in rows
    ]


def _fields(columns: dict[str, Any], struct: type, prefix: str) -> Iterator[tuple[str, list[Any]]]:
    for name, form, inner in fields_of(struct):
        column = prefix + name
        if form in (Form.GROUP, Form.OPTIONAL_GROUP):
            yield name, _rows(columns, inner, f"{column}_")
        elif form is Form.HORIZONS:
            each = (
                [row and row | {"multiple": n} for row in _rows(columns, inner, f"horizon_{n}_")]
                for n in HORIZONS
            )
            yield name, [list(filter(None, row)) for row in zip(*filter(None, each), strict=True)]
        elif form is Form.INTERVAL and f"{column}_low" in columns:
            ends = (columns[f"{column}_{end}"].to_pylist() for end in ("low", "high"))
            yield name, [None if None in pair else pair for pair in zip(*ends, strict=True)]
        elif column in columns:
            yield name, _values(columns[column], form)


def _values(column: Any, form: Form) -> list[Any]:
    if form in _PLAIN_FORMS:
        return list(column.to_pylist())
    if form is Form.TIME:  # Arrow would import pandas for the time zone
        micros = column.cast(pa.int64()).to_pylist()
        return [None if each is None else to_datetime(1000 * each) for each in micros]
    return [text and msgspec.json.decode(text) for text in column.to_pylist()]
