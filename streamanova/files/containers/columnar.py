"""Parquet and Arrow (Feather), read a batch of rows at a time and only in the columns needed."""

from collections.abc import Callable, Iterator

import numpy as np
import pyarrow as pa

from streamanova.files import arrays
from streamanova.files.containers.sources import DAMAGE
from streamanova.files.containers.table import SAMPLE_ROWS, Chunk, ParserPool, Types
from streamanova.files.problems import UnclearFile
from streamanova.model.errors import InputError
from streamanova.model.times import SECOND, UNITS

_BYTES_A_CELL = 10
_LEAST_ROWS = 256


class _Columnar:
    separator, unit = "", "row"

    def __init__(
        self, label: str, path: str, parsers: ParserPool, count: Callable[[float], None]
    ) -> None:
        """`count` is called with each chunk's share of the file, for the progress bar."""
        self._label, self._path, self._parsers, self._count = label, path, parsers, count
        try:
            self.names = [
                field.name for field in self._schema() if not pa.types.is_nested(field.type)
            ]
            first = next((batch for batch, _ in self._batches(self.names, [], SAMPLE_ROWS)), None)
            self.sample = [_texts(first[name]) if first else [] for name in self.names]
        except (*DAMAGE, KeyError) as error:
            raise UnclearFile(
                f"the {type(self).__name__} file is cut short or damaged ({error})"
            ) from None

    def _schema(self) -> pa.Schema:
        raise NotImplementedError

    def _batches(
        self, names: list[str], coded: list[str], size: int
    ) -> Iterator[tuple[pa.RecordBatch, float]]:
        """Batches of at most `size` rows, each with its share of the file."""
        raise NotImplementedError

    def is_filler(self, line: bytes, number: int) -> bool:
        return False

    def chunks(self, types: Types, decimal: str) -> Iterator[Chunk]:
        names = {column: self.names[column] for column in types}
        coded = [name for column, name in names.items() if types[column] == arrays.CODED_TEXT]
        size = max(self._parsers.block_bytes() // (_BYTES_A_CELL * len(names)), _LEAST_ROWS)
        row = 1
        try:
            for batch, share in self._batches(list(names.values()), coded, size):
                columns = {column: batch[name] for column, name in names.items()}
                yield Chunk(columns, range(len(batch)), len(batch), first=row)
                row += len(batch)
                self._count(share)
        except DAMAGE as error:
            raise InputError(f"{self._label}, row {row}: the file is damaged ({error})") from None


class Parquet(_Columnar):
    def _open(self, coded: list[str]) -> "pa.parquet.ParquetFile":
        import pyarrow.parquet

        return pyarrow.parquet.ParquetFile(
            self._path, read_dictionary=coded, buffer_size=1 << 16, pre_buffer=False
        )

    def _schema(self) -> pa.Schema:
        with self._open([]) as file:
            return file.schema_arrow

    def _batches(
        self, names: list[str], coded: list[str], size: int
    ) -> Iterator[tuple[pa.RecordBatch, float]]:
        with self._open(coded) as file:
            for batch in file.iter_batches(size, columns=names, use_threads=False):
                yield batch, len(batch) / max(file.metadata.num_rows, 1)


class Arrow(_Columnar):
    """Arrow's file format, which is Feather, and its stream format."""

    def _schema(self) -> pa.Schema:
        return next((batch.schema for batch, _ in self._stored()), pa.schema([]))

    def _stored(self) -> Iterator[tuple[pa.RecordBatch, float]]:
        options = pa.ipc.IpcReadOptions(use_threads=False)
        with pa.OSFile(self._path) as file:
            is_stream = file.read(6) != b"ARROW1"
            file.seek(0)
            if is_stream:
                position = 0
                for batch in pa.ipc.open_stream(file, options=options):
                    yield batch, (file.tell() - position) / file.size()
                    position = file.tell()
                return
            reader = pa.ipc.open_file(file, options=options)
            for number in range(reader.num_record_batches):
                yield reader.get_batch(number), 1 / reader.num_record_batches

    def _batches(
        self, names: list[str], coded: list[str], size: int
    ) -> Iterator[tuple[pa.RecordBatch, float]]:
        for batch, share in self._stored():
            batch.validate(full=True)  # Arrow takes a file's offsets on trust
            for start in range(0, len(batch), size):
                part = batch.slice(start, size)
                yield part, share * len(part) / len(batch)


def _texts(column: pa.Array) -> list[str]:
    if pa.types.is_duration(column.type):  # since midnight, and no count of unknown unit
        seconds = arrays.values(column, np.int64, 0) * UNITS[column.type.unit] // SECOND
        return [f"{s // 3600:02}:{s // 60 % 60:02}:{s % 60:02}" for s in seconds.tolist()]
    if pa.types.is_timestamp(column.type):
        column = column.view(pa.timestamp(column.type.unit))  # needs no database of zones
    return [
        (text or b"").decode(errors="replace").strip()
        for text in arrays.as_text(column).to_pylist()
    ]
