"""Read long CSV files."""

from collections.abc import Callable, Collection, Iterable, Iterator
from os import PathLike, fspath
from typing import TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.csv

from streamanova.config.files import FileOptions
from streamanova.ticks import SymbolTable, Ticks, concatenate
from streamanova.times import from_epochs

T = TypeVar("T")


def read_files(
    paths: Iterable[str | PathLike[str]],
    consume: Callable[[Iterator[Ticks]], T],
    options: FileOptions = FileOptions(),  # noqa: B008
    *,
    symbols: Collection[str] | None = None,
    progress: bool = False,
) -> T:
    table, parts = SymbolTable(), []
    for path in paths:
        rows = pyarrow.csv.read_csv(fspath(path))
        coded = rows["symbol"].combine_chunks().dictionary_encode()
        codes = np.array([table.code(name) for name in coded.dictionary.to_pylist()], np.int32)
        time = rows["time"].to_numpy()
        time = time.astype("M8[ns]").view(np.int64) if time.dtype.kind == "M" else from_epochs(time)
        sides = ("bid", "ask") if "bid" in rows.column_names else ("price", "price")
        bid, ask = (rows[side].cast(pa.float64()).to_numpy() for side in sides)
        parts.append(Ticks(table.names, codes[coded.indices.to_numpy()], time, bid, ask))
    ticks = concatenate(parts)
    return consume(iter([ticks[np.argsort(ticks.time, kind="stable")]]))
