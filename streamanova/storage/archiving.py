"""Moving closed sessions from the pending files to the archive, each exactly once.

The pending files go last, so a kill loses nothing. A session is known by its hedge and its final
estimate's time, so doing the work again stores nothing twice.
"""

import contextlib
import os
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import msgspec
import pyarrow.parquet as pq

from streamanova.model.messages import Alert, Estimate, Selection
from streamanova.storage import archive, disk, parquet_rows
from streamanova.storage.archive import ALERTS, COURSES, FINALS, Archive
from streamanova.storage.pending import ClosedSession, PendingReader

_ROWS_IN_GROUP = 8192
_KINDS = {COURSES: Estimate, ALERTS: Alert, FINALS: Estimate}  # finals last: they commit a part


def file_closed(pending: Path, up_to: int, into: Archive, shard: int) -> int:
    """Archive the sessions that close in the pending files up to that number. Gives how many."""
    with contextlib.closing(PendingReader(pending, up_to)) as reader:
        dates: dict[str, list[ClosedSession]] = {}
        for session in reader.closed:
            dates.setdefault(str(session.final.session), []).append(session)
        count = 0
        for day, sessions in dates.items():
            known = {(e.hedge, e.time) for e in into.closes(Selection(since=day, until=day))}
            first = {(s.final.hedge, s.final.time): s for s in reversed(sessions)}
            if new := [first[key] for key in sorted(first.keys() - known)]:
                _write_part(reader, new, into, day, shard)
                count += len(new)
        if dates:
            reader.drop_closed()
    return count


def prune(folder: Path, most_bytes: int, most_age: float) -> None:
    """Remove files past their age, and then the oldest courses while the whole is too large."""
    sizes: dict[Path, int] = {}
    for kind in reversed(_KINDS):
        for path in sorted((folder / kind).glob("*.parquet")):
            with contextlib.suppress(FileNotFoundError):  # another shard may be at the same work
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
    reader: PendingReader, sessions: Sequence[ClosedSession], into: Archive, day: str, shard: int
) -> None:
    start = f"{day}.{shard}-"
    own = (name for name in into.parts().get(day, ()) if name.startswith(start))
    number = 1 + max((int(Path(name).stem.removeprefix(start)) for name in own), default=0)
    for kind in _KINDS:
        (into.folder / kind).mkdir(parents=True, exist_ok=True)
    disk.sync_folder(into.folder)
    # Drafts stay out of the folders that others read.
    drafts = {kind: into.folder / f".{kind}-{shard}.draft" for kind in _KINDS}
    try:
        with contextlib.ExitStack() as stack:
            writers: dict[str, Any] = {}
            for kind, table in _tables(reader, sessions, day):
                if kind not in writers:
                    writers[kind] = stack.enter_context(_writer(drafts[kind], table.schema))
                writers[kind].write_table(table)
        for kind, draft in drafts.items():
            with draft.open("r+b") as file:
                os.fsync(file.fileno())
            draft.replace(into.folder / kind / f"{start}{number}.parquet")
            disk.sync_folder(into.folder / kind)
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)


def _writer(path: Path, schema: Any) -> Any:
    return pq.ParquetWriter(
        path,
        schema.with_metadata({archive.VERSION_KEY: str(archive.VERSION)}),
        compression="zstd",
        use_dictionary=False,
        write_statistics=["hedge", "session", "time"],
        write_page_checksum=True,
    )


def _tables(
    reader: PendingReader, sessions: Sequence[ClosedSession], day: str
) -> Iterator[tuple[str, Any]]:
    """The rows of each kind, a group at a time, so that a large book needs little memory."""
    course: list[Estimate] = []
    alerts: list[Alert] = []
    for session in sessions:
        points, own = reader.contents(session)
        course += points
        alerts += own
        if len(course) >= _ROWS_IN_GROUP or session is sessions[-1]:
            yield COURSES, parquet_rows.to_table(course, Estimate)
            course = []
    yield ALERTS, parquet_rows.to_table(alerts, Alert, session=[day] * len(alerts))
    settings = [msgspec.json.encode(session.settings).decode() for session in sessions]
    yield FINALS, parquet_rows.to_table([s.final for s in sessions], Estimate, settings=settings)
