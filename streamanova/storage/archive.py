"""Reading the archive of closed sessions. docs/storage.md describes its files."""

import itertools
import logging
import re
from collections import Counter
from collections.abc import Collection, Iterator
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
from streamanova.model.messages import Alert, Estimate, Selection
from streamanova.storage import disk, parquet_rows

log = logging.getLogger(__name__)

T = TypeVar("T")

FOLDER = "archive"
VERSION = 1
VERSION_KEY = b"streamanova.archive"
FINALS, COURSES, ALERTS = "finals", "courses", "alerts"
_PART = re.compile(r"\d{4}-\d\d-\d\d\.\d+-\d+\.parquet", re.ASCII)
_ENOUGH_FOR_USUAL = ("time", "status", "verdict", "r2", "money_risk")
_EVERYTHING = Selection()


class Archive:
    """A state directory's closed sessions. The service may be running.

    A damaged file is passed over with a warning. Results are in order of date, hedge and time.
    """

    def __init__(self, state_dir: Path) -> None:
        self.folder = Path(state_dir) / FOLDER

    def parts(self) -> dict[str, list[str]]:
        """The names of each date's files. A part counts once its finals are there."""
        folder, parts = self.folder / FINALS, dict[str, list[str]]()
        with disk.reading(folder):
            names = sorted(path.name for path in folder.iterdir()) if folder.exists() else []
        for name in filter(_PART.fullmatch, names):
            parts.setdefault(name.partition(".")[0], []).append(name)
        return parts

    def dates(self) -> list[str]:
        return list(self.parts())

    def finals(self, selection: Selection = _EVERYTHING, usual: bool = False) -> list[Estimate]:
        """With `usual`, each has beside it what was usual before its date."""
        finals = self._messages(FINALS, Estimate, selection)
        return self._with_usual(finals) if usual and finals else finals

    def closes(self, selection: Selection) -> list[Estimate]:
        """Final estimates with only the fields that say what is usual, which is quicker."""
        return self._messages(FINALS, Estimate, selection, _ENOUGH_FOR_USUAL)

    def estimates(self, selection: Selection = _EVERYTHING, usual: bool = True) -> list[Estimate]:
        """Each session's course, and then its final estimate."""
        both = self._messages(COURSES, Estimate, selection) + self.finals(selection, usual)
        return sorted(both, key=_in_order)

    def alerts(self, selection: Selection = _EVERYTHING) -> list[Alert]:
        """Firing and resolved, in order of time."""
        return sorted(self._messages(ALERTS, Alert, selection), key=lambda a: (a.time, a.hedge))

    def hedges(self, selection: Selection = _EVERYTHING) -> tuple[Hedge, ...]:
        """Each as it was set up in the last of its chosen sessions."""
        tables: dict[str, str] = {}
        for _, table in self._tables(FINALS, selection, ("settings",)):
            tables.update(
                zip(*table.select(["hedge", "settings"]).to_pydict().values(), strict=True)
            )
        return tuple(Hedge.from_table(msgspec.json.decode(text)) for text in tables.values())

    def has_more_than(self, most: int, kind: str, selection: Selection) -> bool:
        sizes = (len(table) for _, table in self._tables(kind, selection, ()))
        return any(total > most for total in itertools.accumulate(sizes))

    def _messages(
        self, kind: str, struct: type[T], selection: Selection, columns: Any = None
    ) -> list[T]:
        messages: list[Any] = []
        for path, table in self._tables(kind, selection, columns):
            try:
                messages += parquet_rows.from_table(table, struct)
            except (ValueError, TypeError, OverflowError, RecursionError) as error:
                log.warning("%s cannot be read (%s); skipped it", path, error)
        if struct is Estimate:
            messages.sort(key=_in_order)
        return messages

    def _tables(self, kind: str, selection: Selection, columns: Any) -> Iterator[tuple[Path, Any]]:
        for names, hedges in self._chosen(selection):
            for path in (self.folder / kind / name for name in names):
                if (table := read_part(path, hedges, columns)) is not None:
                    yield path, table

    def _chosen(self, selection: Selection) -> list[tuple[list[str], Collection[str]]]:
        """For each chosen date, its parts and the hedges wanted of them: all, if none is named."""
        since, until, last = selection.since or "0", selection.until or "9", selection.last
        dates = [names for day, names in self.parts().items() if since <= day <= until]
        if last is None:
            return [(names, selection.hedges) for names in dates]
        chosen: list[tuple[list[str], Collection[str]]] = []
        counts = Counter[str]()
        for names in reversed(dates):
            lacking = [hedge for hedge in selection.hedges if counts[hedge] < last]
            if selection.hedges and not lacking:
                break
            tables = (read_part(self.folder / FINALS / name, lacking, ()) for name in names)
            found = {h for table in tables if table is not None for h in table["hedge"].to_pylist()}
            if wanted := [hedge for hedge in found if counts[hedge] < last]:
                counts.update(wanted)
                chosen.append((names, wanted))
        return chosen[::-1]

    def _with_usual(self, finals: list[Estimate]) -> list[Estimate]:
        hedges, first = tuple({e.hedge for e in finals}), str(finals[0].session)
        eve = (date.fromisoformat(first) - timedelta(days=1)).isoformat()
        usuals = usual_model.Usuals()
        usuals.learn(self.closes(Selection(hedges, until=eve, last=usual_model.SESSIONS)))
        between = self.closes(Selection(hedges, first, finals[-1].session))[::-1]
        filled = []
        for final in finals:
            while between and str(between[-1].session) < str(final.session):
                usuals.learn([between.pop()])
            filled.append(usuals.beside(final))
        return filled


def read_part(path: Any, hedges: Collection[str] = (), columns: Any = None) -> Any:
    """A file's rows of these hedges, or None if it is damaged or retention has taken it."""
    try:
        with pq.ParquetFile(path, page_checksum_verification=True) as file:
            disk.check_version(path, int(file.schema_arrow.metadata[VERSION_KEY]), VERSION)
            wanted = None if columns is None else ["hedge", "session", *columns]
            groups = [n for n in range(file.num_row_groups) if _may_hold(file, n, hedges)]
            table = file.read_row_groups(groups, wanted, use_threads=False)
        table.validate(full=True)
        return table.filter(pc.is_in(table["hedge"], pa.array(hedges))) if hedges else table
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
