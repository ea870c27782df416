"""Parquet, read a batch of rows at a time and only in the columns that are needed."""

from collections.abc import Callable, Iterator

import pyarrow as pa
import pyarrow.parquet

from streamanova.files import arrays
from streamanova.files.containers.sources import DAMAGE
from streamanova.files.containers.table import SAMPLE_ROWS, Chunk, Pace, Types
from streamanova.files.problems import Unclear
from streamanova.model.errors import InputError

_BYTES_A_CELL = 10


class Parquet:
    separator, unit = "", "row"

    def __init__(self, label: str, path: str, pace: Pace, count: Callable[[float], None]) -> None:
        """`count` is told what share of the file each chunk was."""
        self._label, self._path, self._pace, self._count = label, path, pace, count
        try:
            with self._open([]) as file:
                self.names = [f.name for f in file.schema_arrow if not pa.types.is_nested(f.type)]
                first = next(file.iter_batches(SAMPLE_ROWS, columns=self.names), None)
                self.sample = [_texts(first[name]) if first else [] for name in self.names]
        except (*DAMAGE, KeyError) as error:
            raise Unclear(f"the Parquet file is cut short or damaged ({error})") from None

    def _open(self, coded: list[str]) -> pyarrow.parquet.ParquetFile:
        return pyarrow.parquet.ParquetFile(
            self._path, read_dictionary=coded, buffer_size=1 << 16, pre_buffer=False
        )

    def is_filler(self, line: bytes, number: int) -> bool:
        return False

    def chunks(self, types: Types, decimal: str) -> Iterator[Chunk]:
        names = {column: self.names[column] for column in types}
        coded = [name for column, name in names.items() if types[column] == arrays.CODED_TEXT]
        size = max(self._pace.block_bytes() // (_BYTES_A_CELL * len(names)), 256)
        row = 1
        try:
            with self._open(coded) as file:
                for batch in file.iter_batches(
                    size, columns=list(names.values()), use_threads=False
                ):
                    columns = {column: batch[name] for column, name in names.items()}
                    yield Chunk(columns, range(len(batch)), len(batch), first=row)
                    row += len(batch)
                    self._count(len(batch) / max(file.metadata.num_rows, 1))
        except DAMAGE as error:
            raise InputError(f"{self._label}, row {row}: the file is damaged ({error})") from None


def _texts(column: pa.Array) -> list[str]:
    if pa.types.is_timestamp(column.type):
        column = column.view(pa.timestamp(column.type.unit))  # needs no database of zones
    try:
        return [arrays.decode(text or b"").strip() for text in arrays.as_text(column).to_pylist()]
    except pa.ArrowException:
        return ["?"] * len(column)
