"""Messages as CSV or Parquet, written as they come and put in place at the end."""

import contextlib
import os
import secrets
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet

from streamanova.analysis import frames
from streamanova.model.errors import ConfigError, StorageError
from streamanova.model.messages import Estimate, Message
from streamanova.model.text import printable

SUFFIXES = (".csv", ".csv.gz", ".parquet")
_CHUNK_ROWS = 8192


class Exporter:
    """Writes estimates to `path` and alerts to `alerts_path`: `out.csv` and `out.alerts.csv`.

    With `statements`, those go to `out.statements.csv`; without, they are passed over. The files
    appear, whole, when the `with` block ends well. If it raises, earlier files of those names are
    left as they were. `inputs` are files that it must refuse to replace.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        inputs: Iterable[str | os.PathLike[str]] = (),
        statements: bool = False,
    ) -> None:
        self.path = Path(path)
        suffix = next((s for s in SUFFIXES if self.path.name.lower().endswith(s)), None)
        if suffix is None:
            raise ConfigError(
                f"{_error_prefix(self.path)}its name must end in {' or '.join(SUFFIXES)}"
            )
        stem, spelling = self.path.name[: -len(suffix)], self.path.name[-len(suffix) :]
        self.alerts_path = self.path.with_name(f"{stem}.alerts{spelling}")
        self.paths: dict[frames.Kind, Path] = {"estimates": self.path, "alerts": self.alerts_path}
        if statements:
            self.paths["statements"] = self.path.with_name(f"{stem}.statements{spelling}")
        sources = [source for source in inputs if os.path.exists(source)]
        for output in self.paths.values():
            _check_destination(output, sources)
        self._suffix = suffix
        self._files: dict[type, _PendingFile] = {}

    def __enter__(self) -> "Exporter":
        with contextlib.ExitStack() as stack:
            self._files = {
                frames.KINDS[kind]: _PendingFile(path, kind, self._suffix, stack)
                for kind, path in reversed(self.paths.items())
            }
            self._cleanup = stack.pop_all()
        return self

    def write(self, messages: Iterable[Message]) -> None:
        if not self._files:
            raise RuntimeError("an Exporter writes only inside its `with` block")
        for message in messages:
            if file := self._files.get(type(message)):
                file.add(message)

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        files, self._files = self._files.values(), {}
        with self._cleanup:
            if failure is None:
                # All are safely on disk before any replaces anything.
                for file in files:
                    file.finish()
                for file in files:
                    file.publish()


class _PendingFile:
    """A table written to a hidden file and then renamed to `path`. `cleanup` removes the file."""

    def __init__(
        self, path: Path, kind: frames.Kind, suffix: str, cleanup: contextlib.ExitStack
    ) -> None:
        self._path, self._kind, self._is_csv = path, kind, suffix != ".parquet"
        self._target = Path(os.path.realpath(path))  # a link stays a link
        self._hidden = self._target.with_name(f".streamanova-{secrets.token_hex(8)}.tmp")
        self._rows: list[Message] = []
        self._open: list[Any] = []  # the file, then its writer
        cleanup.callback(self._discard)
        with self._errors():
            self._hidden.touch(exist_ok=False)
            if self._target.exists():
                self._hidden.chmod(self._target.stat().st_mode & 0o777 | 0o600)
            compression = "gzip" if suffix.endswith(".gz") else None
            self._open.append(pa.output_stream(self._hidden, compression))
            writer = pyarrow.csv.CSVWriter if self._is_csv else pyarrow.parquet.ParquetWriter
            self._open.append(writer(self._open[0], self._table().schema))

    def add(self, message: Message) -> None:
        self._rows.append(message)
        if len(self._rows) >= _CHUNK_ROWS:
            self._write()

    def finish(self) -> None:
        self._write()
        with self._errors():
            while self._open:
                self._open.pop().close()
            with self._hidden.open("r+b") as file:
                os.fsync(file.fileno())

    def publish(self) -> None:
        with self._errors():
            self._hidden.replace(self._target)

    def _discard(self) -> None:
        while self._open:
            with contextlib.suppress(OSError):
                self._open.pop().close()
        with contextlib.suppress(OSError):
            self._hidden.unlink()

    def _write(self) -> None:
        if self._rows:
            with self._errors():
                self._open[-1].write_table(self._table())
            self._rows.clear()

    def _table(self) -> Any:
        table = frames.to_arrow(self._rows, self._kind)
        if not self._is_csv:
            return table
        return pa.table([_for_csv(column) for column in table.columns], table.column_names)

    @contextlib.contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno else printable(str(error))
            raise StorageError(_error_prefix(self._path) + cause) from error


def csv_of(estimates: Iterable[Estimate]) -> bytes:
    """The CSV that an `Exporter` would write."""
    table, out = frames.to_arrow(estimates, "estimates"), pa.BufferOutputStream()
    pyarrow.csv.write_csv(pa.table([*map(_for_csv, table.columns)], table.column_names), out)
    return bytes(out.getvalue())


def _check_destination(path: Path, inputs: list[str | os.PathLike[str]]) -> None:
    folder, shown = os.path.dirname(os.path.realpath(path)), printable(str(path.parent))
    if not os.path.isdir(folder):
        raise ConfigError(f"{_error_prefix(path)}the folder {shown} does not exist")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise ConfigError(f"{_error_prefix(path)}the folder {shown} is not writable")
    if any(os.path.realpath(source) == folder for source in inputs):
        raise ConfigError(
            f"{_error_prefix(path)}{shown} is an input, and the next run would read it"
        )
    if os.path.exists(path):
        if not path.is_file():
            raise ConfigError(f"{_error_prefix(path)}it exists and is not a plain file")
        if any(path.samefile(source) for source in inputs):
            raise ConfigError(f"{_error_prefix(path)}it is one of the input files")


def _error_prefix(path: Path) -> str:
    return f"cannot write {printable(str(path))}: "


def _for_csv(column: Any) -> Any:
    if pa.types.is_timestamp(column.type):
        return pc.strftime(column.cast(pa.timestamp("us")), "%Y-%m-%dT%H:%M:%SZ")
    if pa.types.is_string(column.type):
        distinct = pc.unique(column)
        safe = pa.array([text and _escape(text) for text in distinct.to_pylist()], pa.string())
        return safe.take(pc.index_in(column, distinct))
    return column


def _escape(text: str) -> str:
    """Escape text so that neither a spreadsheet nor a terminal will act on it."""
    shown = printable(text)
    return f"'{shown}" if shown.lstrip().startswith(("=", "+", "-", "@")) else shown
